"""Lay parts out as C structs, and find their first values."""

from __future__ import annotations

import inspect
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from anc_stream.arrays import Array
from anc_stream.kernels.c.source import Remarks, commented_source
from anc_stream.kernels.front.translation import DECLARED_SORTS
from anc_stream.kernels.front.tree import Scalar, Sort, Type
from anc_stream.kernels.layout import kind_and_shape
from anc_stream.kernels.memory import Memory, layout_of


@dataclass(eq=False)
class Constant:
    """A `Constant` becomes a #define."""

    name: str
    value: Scalar
    group: str  # the heading that it is listed under
    remarks: Remarks


@dataclass(eq=False)
class Struct:
    name: str
    instances: dict[str, Memory]  # by name, the parts that hold the first values
    slots: dict[str, Slot] = field(default_factory=dict)
    fields: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # as in a `MemoryLayout`
    lanes = 1

    @property
    def first(self) -> Memory:
        return next(iter(self.instances.values()))

    def parts(self) -> Iterator[tuple[str, Struct, Memory]]:
        """Yield each part of the whole state, with its name and its struct."""
        for name, slot in self.slots.items():
            yield name, slot.type.record, self.instances[name]


@dataclass(eq=False)
class Slot:
    """A `Slot` is a field of a struct."""

    owner: Struct = field(repr=False)
    name: str
    type: Type
    remarks: Remarks = field(default_factory=Remarks)
    shape: str = ""  # of a buffer

    @property
    def sort(self) -> Sort:
        return self.type.sort

    def first_value(self, part: Memory) -> Scalar:
        if self.sort == Sort.REAL:
            return float(part.read(self.name)[0])
        return bool(part.count(self.name)) if self.sort == Sort.BOOL else part.count(self.name)

    def first_values(self) -> set[Scalar]:
        """Return those of all the parts that share its struct."""
        return set(map(self.first_value, self.owner.instances.values()))

    def first_array(self, part: Memory | None = None) -> Array:
        array: Array = vars(part or self.owner.first).get(self.name, np.empty(0))
        return array.reshape(-1)

    def home(self) -> tuple[Slot, int]:
        """Return the first buffer of its part that holds all of this one, and where in it."""
        own = self.first_array()
        for other in self.owner.slots.values():
            if other.sort == Sort.BUFFER and own.size:
                whole = other.first_array()
                start = (own.ctypes.data - whole.ctypes.data) // own.itemsize
                if 0 <= start <= whole.size - own.size:
                    return other, start
        return self, 0


def lay_out(parts: Mapping[str, Memory], without: Collection[str] = ()) -> Struct:
    """Return the whole state, `without` some fields. Parts of one class share a struct."""
    state = Struct("state", dict(parts))
    structs: dict[type, Struct] = {}
    for name, part in parts.items():
        if type(part) not in structs:
            alike = {other: each for other, each in parts.items() if type(each) is type(part)}
            class_name = re.sub(r"(?<=.)([A-Z])", r"_\1", type(part).__name__).lower()
            struct = Struct(name if len(alike) == 1 else class_name, alike)
            struct.slots = {each.name: each for each in _slots(struct) if each.name not in without}
            struct.fields, structs[type(part)] = layout_of(part).fields, struct
        state.slots[name] = Slot(state, name, Type(Sort.PART, record=structs[type(part)]))
    return state


def _slots(struct: Struct) -> Iterator[Slot]:
    classes = type(struct.first).__mro__
    for base in reversed(classes[: classes.index(Memory)]):
        remarks = commented_source(inspect.getfile(base)).fields(base.__name__)
        for name, annotation in inspect.get_annotations(base).items():
            kind, shape = kind_and_shape(annotation)
            declared = Type(DECLARED_SORTS.get(kind, Sort.BUFFER))
            yield Slot(struct, name, declared, remarks.get(name, Remarks()), shape)
