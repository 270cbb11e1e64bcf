"""Read variables as Octave's `save` writes them, and as its window or MATLAB's shows them."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from anc_stream import limits
from anc_stream.errors import AncError
from anc_stream.files import nesting
from anc_stream.files.rates import rates_in_titles
from anc_stream.files.text.cells import NUMBER, parse_number
from anc_stream.files.variables import COMPLEX, Numbers, Variable, as_variable, refused

SAVED = re.compile(r"^[#%] name: (.*?)\s*\n[#%] type: (?:global )?(.*?)[ \t]*$", re.M)
_FIELD = re.compile(r"^[#%] (\w+): (.*?)\s*$", re.M)
_NUMERIC = re.compile(r"(?:(u?int\d+) |float )?(?:scalar|matrix)")
_NAME = re.compile(rf"([A-Za-z]\w*) =(?:\s+({NUMBER}))?")
_COLUMNS = re.compile(r"Columns? ([\d,]+)(?: (?:through|and) ([\d,]+))?:?")
_FACTOR = re.compile(rf"({NUMBER})\s+\*")
_IGNORED = re.compile(r"(?:>>|octave:\d+>|[#%]).*|\d+×\d+ \w+ (?:row|column|matrix).*|")
SHOWN = re.compile(
    rf"^ *(?:Columns \d+ (?:through|and) \d+:?|{NUMBER} +\*"
    r"|[A-Za-z]\w* =\s*\n *[-\d][-+\d.eE ]*) *$",
    re.M,
)


@dataclass(frozen=True)
class _Block:
    name: str
    kind: str
    fields: dict[str, str]
    lines: list[str]  # that are not comments

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.fields:
            return tuple(map(int, self.lines[0].split()))
        return int(self.fields.get("rows", 1)), int(self.fields.get("columns", 1))


def read_saved(text: str, name: str) -> dict[str, Variable]:
    starts = list(SAVED.finditer(text))
    ends = [start.start() for start in starts[1:]] + [len(text)]
    blocks = (_block(at, text[at.end() : end]) for at, end in zip(starts, ends, strict=True))
    variables: dict[str, Variable] = {}
    for block in blocks:
        try:
            variables |= nesting.flatten(block.name, _value(block, blocks))
        except (ValueError, StopIteration, IndexError):
            raise AncError(
                f"{name} was saved by Octave, but {block.name} is damaged or cut short. "
                "Save it again."
            ) from None
    return variables


def _block(start: re.Match[str], body: str) -> _Block:
    lines = [line for line in body.split("\n") if line.strip() and line.lstrip()[0] not in "#%"]
    return _Block(start[1], start[2], dict(_FIELD.findall(body)), lines)


def _value(block: _Block, following: Iterator[_Block]) -> nesting.Value:
    """Read a block. A cell array or a struct takes its contents from the `following` blocks."""
    kind = block.kind
    if numeric := _NUMERIC.fullmatch(kind):
        return as_variable(_numbers(block).astype(numeric[1] or float))
    if kind == "cell":
        items = [_value(next(following), following) for _ in range(math.prod(block.shape))]
        return nesting.CellArray(block.shape, items)
    if kind in ("scalar struct", "struct", "class", "function handle"):
        fields = {}
        for _ in range(int(block.fields.get("length", 0))):
            inner = next(following)
            fields[inner.name] = _value(inner, following)
        if kind.endswith("struct"):
            return nesting.struct_array(block.shape, fields) if kind == "struct" else fields
        return nesting.object_variable(block.fields.get("classname", kind))
    if kind.endswith("range"):
        return _range(block)
    if kind.endswith("string"):
        return nesting.TEXT
    if "bool" in kind:
        return nesting.LOGICAL
    if "complex" in kind:
        return refused(COMPLEX, block.shape)
    if kind == "null_matrix":
        return as_variable(np.empty(0))
    return refused(f"is of Octave's type {kind!r}. Save it as a full matrix.", may_be_wanted=True)


def _numbers(block: _Block) -> Numbers:
    """Read a matrix by rows. With more axes, or as integers, the first axis runs fastest."""
    has_axes = "ndims" in block.fields
    words = " ".join(block.lines[has_axes:]).replace("NA", "NaN").split()
    return np.array(words, float).reshape(block.shape, order="F" if has_axes else "C")


def _range(block: _Block) -> Variable:
    first, last, step = map(float, block.lines[0].split()[:3])
    count = max(0, math.floor((last - first) / step + 1e-9) + 1) if step else int(last)
    if count > limits.ARRAY_NUMBERS:
        return refused("is too long a range.")
    return as_variable(first + step * np.arange(count))


@dataclass
class _Shown:
    factor: float = 1
    groups: list[list[list[float]]] = field(default_factory=lambda: [[]])  # of columns, by rows
    width: int | None = None  # that the last heading promises

    @property
    def columns(self) -> int:
        return sum(len(rows[0]) for rows in self.groups if rows)


def read_shown(text: str, name: str) -> dict[str, Variable]:
    shown: dict[str, _Shown] = {}
    current, titles = _Shown(), []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        row = [parse_number(word) for word in line.split()]
        if (named := _NAME.fullmatch(line)) and named[1] not in shown:
            current = shown[named[1]] = _Shown()
            if named[2]:
                current.groups[0].append([parse_number(named[2]) or 0])
        elif (factor := _FACTOR.fullmatch(line)) and not current.columns:
            current.factor = parse_number(factor[1]) or 0
        elif (heading := _COLUMNS.fullmatch(line)) and _whole(heading[1]) == current.columns + 1:
            current.groups.append([])
            current.width = _whole(heading[2] or heading[1])
        elif row and None not in row:
            current.groups[-1].append([value or 0 for value in row])
            if not shown:
                shown["ans"] = current
        elif _IGNORED.fullmatch(line) or not (shown or re.match(r"[-+.\d]|Column", line)):
            titles.append(line)
        else:
            raise AncError(
                f"{name} is copied from MATLAB's or Octave's window, but has {line[:60]!r} on line "
                f"{number}, which does not fit there. Use save or writematrix."
            )
    rates = rates_in_titles(titles)
    return {
        key: as_variable(_joined(each, f"{name}:{key}"), rates=rates) for key, each in shown.items()
    }


def _whole(text: str) -> int:
    return int(text.replace(",", ""))


def _joined(shown: _Shown, name: str) -> Numbers:
    """Put the groups of columns side by side."""
    with contextlib.suppress(ValueError):
        if shown.width in (None, shown.columns):
            return np.asarray(shown.factor * np.hstack([rows for rows in shown.groups if rows]))
    raise AncError(f"{name} has lost some of its numbers in copying. Use save or writematrix.")
