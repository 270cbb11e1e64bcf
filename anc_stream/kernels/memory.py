"""Python sets up named state, which compiled code reads and writes in place.

A `Memory` subclass is a C struct, declared by annotations:

- `int`, `bool`, `float`: a constant. Python may change it between calls; compiled code only reads.
- `Count`: an integer that compiled code may change.
- `Value`: a number per lane that compiled code may change.
- `Buffer`: a C-contiguous float64 array whose last axis is the lanes. Compiled code sees it flat
  and unchecked: `buffer[i]` is a `Value`, `buffer[i:]` another buffer, `load(buffer, i)` a `Pack`.
  C needs its shape, declared as `Annotated[Buffer, "K, length"]`.

An `Assembly` holds several such parts under names, as a struct holds structs.

In plain Python a kernel gets a `CheckedMemory`, which acts alike and checks every index.
"""

from __future__ import annotations

import contextlib
import contextvars
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from anc_stream.kernels.layout import CHANGING, MemoryLayout, assembled_layout, declared_layout
from anc_stream.kernels.plain import CheckedBuffer, as_value
from anc_stream.kernels.vectors import WIDTH, Pack

Buffer: TypeAlias = NDArray[np.float64]
Count: TypeAlias = int
Part = TypeVar("Part", bound="Memory")

_is_unpacked = contextvars.ContextVar("is_unpacked", default=False)


@contextlib.contextmanager
def unpacked() -> Iterator[None]:
    """Make a pack one tap, in memory that is made meanwhile. That serves for C, and cannot run."""
    token = _is_unpacked.set(True)
    try:
        yield
    finally:
        _is_unpacked.reset(token)


def aligned_zeros(*shape: int) -> Buffer:
    """Return zeros that start on a cache line and share none, so that threads do not contend."""
    size = math.prod(shape)
    spare = np.zeros(size + 16)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size].reshape(shape)


class Memory:
    """A subclass declares fields. Integers given to the constructor are fixed at compile time."""

    lanes: int
    span: int  # the taps in a pack

    def __init__(self, lanes: int, **fixed: int) -> None:
        fixed |= {"lanes": lanes, "span": 1 if _is_unpacked.get() else WIDTH // lanes}
        layout = declared_layout(type(self), tuple(sorted(fixed.items())))  # type: ignore[arg-type]
        vars(self).update(_layout=layout)
        self.move_to(aligned_zeros(layout.words))
        for name, value in fixed.items():
            setattr(self, name, value)

    def move_to(self, words: Buffer) -> None:
        words[:] = vars(self).get("_words", 0.0)
        vars(self).update(_words=words, _integers=words.view(np.int64), _address=words.ctypes.data)

    def __setattr__(self, name: str, value: Any) -> None:
        own = vars(self)
        kind, at = own["_layout"].fields[name]
        if kind == "Value":
            own["_words"][at : at + self.lanes] = value
        elif kind == "Buffer":
            if value.dtype != np.float64 or not value.flags.c_contiguous:
                raise TypeError(f"{name} must be a C-contiguous float64 array")
            own["_integers"][at], own[name] = value.ctypes.data, value
        elif kind == "float":
            own["_words"][at : at + self.lanes] = own[name] = value
        else:
            own["_integers"][at] = own[name] = bool(value) if kind == "bool" else value

    def read(self, name: str) -> Buffer:
        """Return a copy of a `Value` or a `float`, one number per lane."""
        at = layout_of(self).fields[name][1]
        return np.array(vars(self)["_words"][at : at + self.lanes])

    def count(self, name: str) -> int:
        """Return the present value of a `Count`, an `int` or a `bool`."""
        return int(vars(self)["_integers"][layout_of(self).fields[name][1]])

    def zeros(self, *shape: int) -> Buffer:
        return aligned_zeros(*shape, self.lanes)

    def spread(self, values: Any) -> Buffer:
        """Return a buffer with the same values in every lane."""
        buffer = self.zeros(*np.shape(values))
        buffer[...] = np.asarray(values)[..., None]
        return buffer

    def padded(self, taps: int) -> int:
        """Round up to whole packs."""
        return -(-taps // self.span) * self.span


def layout_of(memory: Memory) -> MemoryLayout:
    return cast(MemoryLayout, vars(memory)["_layout"])


def address_of_memory(memory: Memory) -> int:
    return cast(int, vars(memory)["_address"])


class Assembly(Memory):
    """An `Assembly`'s parts move into one block of memory, and stay in use as they are."""

    def __init__(self, lanes: int, parts: Mapping[str, Memory]) -> None:
        layouts = {name: layout_of(part) for name, part in parts.items()}
        layout = assembled_layout(tuple(layouts.items()), lanes)
        vars(self).update(parts, lanes=lanes, _layout=layout)
        self.move_to(aligned_zeros(layout.words))
        for name, part in parts.items():
            part.move_to(vars(self)["_words"][layout.fields[name][1] :][: layouts[name].words])


class CheckedMemory:
    """It shows a `Memory` as compiled code sees it, to a kernel that runs as plain Python."""

    def __init__(self, memory: Memory, lane: int | None = None) -> None:
        vars(self).update(_memory=memory, _kinds=layout_of(memory).fields, _lane=lane)

    def __getattr__(self, name: str) -> Any:
        if name not in self._kinds:
            raise AttributeError(f"{type(self._memory).__name__} declares no {name}")
        own, (kind, at) = vars(self._memory), self._kinds[name]
        if name in own["_layout"].fixed:
            value = own["_layout"].fixed[name]
        elif kind == "Buffer":
            value = CheckedBuffer(name, own.get(name, np.empty(0)).reshape(-1), own["lanes"])
        elif kind == "Part":
            value = CheckedMemory(own[name])
        elif kind == "Value":  # which the view of a lane may change too, so it is not kept
            return as_value(self._memory.read(name)[self._lane])
        else:
            value = own["_words"][at] if kind == "float" else int(own["_integers"][at])
        vars(self)[name] = value  # where Python finds it next time, without asking
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        if self._kinds[name][0] not in CHANGING:
            raise TypeError(f"compiled code cannot assign to the constant {name}")
        if self._lane is not None:
            value = np.where(
                np.arange(self._memory.lanes) == self._lane, value, self._memory.read(name)
            )
        setattr(self._memory, name, value)
        vars(self).pop(name, None)

    def __dir__(self) -> list[str]:
        return list(self._kinds)


def load(buffer: Buffer, index: int) -> Pack:
    """Return the pack of taps that starts at `index`."""
    return cast(Pack, as_value(_plain_pack(buffer, index)))


def store(buffer: Buffer, index: int, pack: Pack) -> None:
    """Write a pack of taps from `index` on."""
    _plain_pack(buffer, index)[:] = pack


def _plain_pack(buffer: Any, index: int) -> Any:
    return buffer.span(index, WIDTH).reshape(-1, buffer.lanes)


def zero_pack(memory: Memory) -> Pack:
    """Return the start of a sum over taps."""
    return cast(Pack, as_value(np.zeros((memory.span, memory.lanes))))


def zero(memory: Memory) -> Pack:
    """Return the start of a sum of values."""
    return cast(Pack, as_value(np.zeros(memory.lanes)))


def numbers(buffer: Buffer) -> Buffer:
    """Return the same buffer, indexed by number rather than by value, whatever the lanes."""
    return cast(Buffer, cast(CheckedBuffer, buffer).with_lanes(1))


def in_lanes(buffer: Buffer, memory: Memory) -> Buffer:
    """Return the same buffer, indexed by the values of this memory's lanes. It undoes `numbers`."""
    return cast(Buffer, cast(CheckedBuffer, buffer).with_lanes(memory.lanes))


def one_lane(memory: Part, lane: int) -> Part:
    """Return the memory with one lane's values as plain numbers, for code that branches on them."""
    return cast(Part, CheckedMemory(vars(memory)["_memory"], lane))
