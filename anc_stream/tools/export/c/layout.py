"""A controller's parts as C structs, with their first values."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping

import numpy as np

from anc_stream.arrays import Array
from anc_stream.kernels.layout import kind_and_shape
from anc_stream.kernels.memory import Memory
from anc_stream.tools.export.c.source import Remarks, source_of
from anc_stream.tools.export.c.tree import Kind, Number, Slot, Struct

_KINDS = {
    "bool": Kind.BOOL,
    "int": Kind.INT,
    "Count": Kind.INT,
    "float": Kind.REAL,
    "Value": Kind.REAL,
    "Buffer": Kind.BUFFER,
}
_ALL_LINES = "lines"  # the core's block of them. In C, each is an array of its own.


def lay_out(parts: Mapping[str, Memory]) -> Struct:
    """The whole state. Parts of one class share a struct."""
    state = Struct("state", "", [])
    structs: dict[type, Struct] = {}
    for name, part in parts.items():
        if type(part) not in structs:
            alike = [each for each in parts.values() if type(each) is type(part)]
            class_name = re.sub(r"(?<=.)([A-Z])", r"_\1", type(part).__name__).lower()
            structs[type(part)] = _struct(name if len(alike) == 1 else class_name, alike)
        state.slots[name] = Slot(state, name, Kind.PART, struct=structs[type(part)])
    return state


def _struct(name: str, instances: list[Memory]) -> Struct:
    kind = type(instances[0])
    struct = Struct(name, inspect.cleandoc(kind.__doc__ or ""), instances)
    remarks: dict[str, Remarks] = {}
    shapes: dict[str, str] = {}
    for base in kind.__mro__[: kind.__mro__.index(Memory)]:
        remarks |= source_of(inspect.getfile(base)).fields(base.__name__)
        shapes |= {n: kind_and_shape(a)[1] for n, a in inspect.get_annotations(base).items()}
    for field, declared in instances[0].declared().items():
        if field in remarks and field != _ALL_LINES:
            struct.slots[field] = Slot(struct, field, _KINDS[declared], remarks[field])
            struct.slots[field].shape = shapes[field]
    return struct


def first_value(slot: Slot, part: Memory) -> Number:
    if slot.kind == Kind.REAL:
        return float(part.read(slot.name)[0])
    return bool(part.count(slot.name)) if slot.kind == Kind.BOOL else part.count(slot.name)


def common_value(slot: Slot) -> Number | None:
    """None if the parts that share its struct start with different ones."""
    values = {first_value(slot, part) for part in slot.owner.instances}
    return values.pop() if len(values) == 1 else None


def first_array(slot: Slot, part: Memory | None = None) -> Array:
    array: Array = vars(part or slot.owner.instances[0]).get(slot.name, np.empty(0))
    return array.reshape(-1)


def home_of(slot: Slot) -> tuple[Slot, int]:
    """The first buffer of its part that holds all of this one, and where in it."""
    own = first_array(slot)
    for other in slot.owner.slots.values():
        if other.kind == Kind.BUFFER and own.size:
            whole = first_array(other)
            start = (own.ctypes.data - whole.ctypes.data) // own.itemsize
            if 0 <= start <= whole.size - own.size:
                return other, start
    return slot, 0


def parts_of(state: Struct) -> list[tuple[str, Struct, Memory]]:
    """Each with its name, its struct, and the memory that holds its first values."""
    found: list[tuple[str, Struct, Memory]] = []
    for slot in state.slots.values():
        assert slot.struct is not None
        earlier = sum(struct is slot.struct for _, struct, _ in found)
        found.append((slot.name, slot.struct, slot.struct.instances[earlier]))
    return found
