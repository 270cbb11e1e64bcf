"""Define what every format is read into: named variables, whose numbers load on demand."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from anc_stream import limits
from anc_stream.errors import AncError

Numbers: TypeAlias = NDArray[Any]  # of the type that the file stores
Pieces: TypeAlias = Callable[[Sequence[int]], Iterator[Numbers]]

_PIECE_SAMPLES = 1 << 17
COMPLEX = (
    'is complex. Give an impulse response, or for a path a table that is headed "Hz, real, '
    'imaginary".'
)


@dataclass(frozen=True)
class Column:
    label: str
    length: int  # a table's columns may differ, and are filled up with zeros
    is_text: bool = False  # it holds words, nothing, or times of day, which are given in seconds
    # Its first cell that is no number, and so is NaN, as the end of a sentence about the table.
    fault: str | None = None
    is_garbled: bool = False  # that cell is no mere gap, so the rest of its row is in doubt too


@dataclass(frozen=True)
class Variable:
    """A `Variable` is an array in a file. A matrix holds a series in each of its "columns"."""

    shape: tuple[int, ...]
    read: Callable[[], Numbers]
    # The given columns, as (frames, columns), if the format can be read a piece at a time.
    stream: Pieces | None = None
    # (frames, channels) of signals and nothing else, as in audio.
    is_signals: bool = False
    # Of a table, which is (rows, columns) too. Which of them are a path cannot be assumed.
    columns: tuple[Column, ...] = ()
    # Why it is no signal, as the end of a sentence that starts with its name.
    refusal: str | None = None
    # A second view of the numbers in other variables, which is neither offered nor assumed.
    is_alias: bool = False
    # The rates that come with it, each under the words that state it.
    rates: tuple[tuple[str, float], ...] = ()
    # The time of its first row, in samples, if the format defines a time 0.
    start: float = 0
    # Why its decimal points could group thousands, as the end of a sentence like `refusal`.
    thousands_doubt: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_matrix(self) -> bool:
        return sum(length != 1 for length in self.shape) <= 2

    @property
    def frames(self) -> int:
        return self.shape[self.time_axis] if self.shape else 1

    @property
    def width(self) -> int:
        return self.size // max(self.frames, 1)

    @property
    def time_axis(self) -> int:
        return 0 if self.is_signals or self.columns else longest_axis(self.shape)

    def example_slice(self) -> str:
        """Return the slice that picks its first signal, such as [:,1,1]."""
        longest = longest_axis(self.shape)
        return f"[{','.join(':' if axis == longest else '1' for axis in range(len(self.shape)))}]"

    def lengths(self, columns: Iterable[int]) -> list[int]:
        return [self.columns[index].length if self.columns else self.frames for index in columns]

    def as_columns(self, numbers: Numbers) -> Numbers:
        return np.moveaxis(np.atleast_1d(numbers), self.time_axis, 0).reshape(self.frames, -1)


@dataclass(frozen=True)
class Container:
    """A `Container` holds the variables of one file, by their names."""

    path: Path
    variables: dict[str, Variable]

    def full_name(self, key: str) -> str:
        """Return a variable's name as the user would write it."""
        return f"{self.path}:{key}" if key and len(self.variables) > 1 else str(self.path)

    def check_size(self, key: str) -> None:
        if (variable := self.variables[key]).size > limits.ARRAY_NUMBERS:
            raise AncError(
                f"{self.full_name(key)} has shape {variable.shape}, "
                f"and the limit is {limits.ARRAY_NUMBERS:,} numbers."
            )

    def load(self, key: str) -> Numbers:
        """Return all of a variable's numbers in its own shape, even if they are no signal."""
        self.check_size(key)
        with decoding(self.path):
            return self.variables[key].read()

    def pieces(self, key: str, columns: Sequence[int]) -> Iterator[Numbers]:
        """Yield some columns of a matrix, as (frames, columns), to the end of the longest."""
        variable, size = self.variables[key], piece_frames(len(columns))
        with decoding(self.path):
            if variable.stream:
                yield from variable.stream(list(columns))
                return
            whole = variable.as_columns(variable.read())[: max(variable.lengths(columns))]
        for start in range(0, len(whole), size):
            yield whole[start : start + size, columns]


def longest_axis(shape: tuple[int, ...]) -> int:
    """Return the axis along which time runs, unless the format says. Of equals, it is the last."""
    return max(range(len(shape)), key=lambda axis: (shape[axis], axis), default=0)


def piece_frames(channels: int) -> int:
    return max(_PIECE_SAMPLES // channels, min(1024, 8 * _PIECE_SAMPLES // channels), 1)


def as_variable(numbers: Numbers, **facts: Any) -> Variable:
    """Make a variable of numbers that have been read already."""
    if numbers.dtype.kind == "c":
        facts = {"refusal": COMPLEX}
    return Variable(numbers.shape, lambda: numbers, **facts)


def refused(reason: str, shape: tuple[int, ...] = (), *, may_be_wanted: bool = False) -> Variable:
    """Make a variable that is no signal. If it `may_be_wanted`, no other is taken unnamed."""
    return Variable(shape or (2 if may_be_wanted else 1,), lambda: np.empty(0), refusal=reason)


def own_name(name: str) -> str:
    """Return a name without the structs or groups that hold it."""
    return re.split(r"[./]", name)[-1]


def base_name(name: str) -> str:
    return own_name(name).lower()


def scope_of(name: str) -> list[str]:
    """Return the structs or groups that hold a name, from the outermost."""
    return re.split(r"[./]", name)[:-1]


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except (AncError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        cause = str(error).strip().split("\n")[0][:100].rstrip(".")
        raise AncError(f"Cannot read {path}: {cause}. It may be damaged; save it again.") from error
