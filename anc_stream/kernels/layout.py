"""Where each field of a `memory.Memory` lies, and the instructions that read and write it."""

from __future__ import annotations

import functools
import inspect
import re
from dataclasses import dataclass, field
from typing import Any

from anc_stream.kernels.symbols import (
    DOUBLE,
    INT64,
    Builder,
    Number,
    Pointer,
    address_in,
    convert,
    vector_type,
)

_KINDS = ("int", "bool", "float", "Count", "Value", "Buffer")
CHANGING = ("Value", "Count")  # the kinds that compiled code may assign to


@dataclass(frozen=True, eq=False)
class Layout:
    """Its `repr` says all that compiled code depends on."""

    fields: dict[str, tuple[str, int]]  # the kind of each, and its first word
    words: int
    fixed: dict[str, int]
    parts: dict[str, Layout] = field(default_factory=dict)

    @property
    def lanes(self) -> int:
        return self.fixed["lanes"]

    def of_one_lane(self) -> Layout:
        """For a pointer that is moved to that lane."""
        kept = {name: each for name, each in self.fields.items() if each[0] in ("Value", "float")}
        return Layout(kept, self.words, {"lanes": 1})


def kind_and_shape(annotation: object) -> tuple[str, str]:
    """Split `Annotated[Buffer, "K, length"]` in two. Any other annotation has no shape."""
    shaped = re.fullmatch(r"Annotated\[(Buffer), '(.+)'\]", str(annotation))
    return (shaped[1], shaped[2]) if shaped else (str(annotation), "")


@functools.cache
def declared_layout(declared: type, fixed: tuple[tuple[str, int], ...]) -> Layout:
    lanes, words = dict(fixed)["lanes"], 0
    fields: dict[str, tuple[str, int]] = {}
    for part in reversed(declared.__mro__):
        for name, annotation in inspect.get_annotations(part).items():
            kind, _ = kind_and_shape(annotation)
            if name in fields or kind not in _KINDS:
                raise TypeError(
                    f"{part.__name__}.{name} is declared twice or has an unknown type "
                    "(the module needs `from __future__ import annotations`)"
                )
            size = lanes if kind in ("Value", "float") else 1
            words += -words % size
            fields[name] = (kind, words)
            words += size
    return Layout(fields, words, dict(fixed))


@functools.cache
def assembled_layout(parts: tuple[tuple[str, Layout], ...], lanes: int) -> Layout:
    fields, words = {}, 0
    for name, part in parts:
        fields[name] = ("Part", words)
        words += part.words + -part.words % lanes
    return Layout(fields, words, {"lanes": lanes}, dict(parts))


@dataclass(frozen=True, eq=False)
class Struct:
    """A `Memory` while a piece is translated."""

    value: Any
    layout: Layout

    @property
    def lanes(self) -> int:
        return self.layout.lanes

    def _field(self, name: str) -> tuple[str, int]:
        if name not in self.layout.fields:
            raise AttributeError(f"this memory declares no {name}")
        return self.layout.fields[name]

    def _address(self, builder: Builder, kind: str, word: int) -> Any:
        kinds = {
            "float": DOUBLE,
            "Value": vector_type(DOUBLE, self.lanes),
            "Buffer": DOUBLE.as_pointer(),
        }
        return address_in(builder, self.value, INT64(word), kinds.get(kind, INT64))

    def get(self, builder: Builder, name: str) -> Any:
        if name in self.layout.fixed:
            return self.layout.fixed[name]
        kind, word = self._field(name)
        if kind == "Part":
            part = builder.gep(self.value, [INT64(word)], inbounds=True)
            return Struct(part, self.layout.parts[name])
        value = builder.load(self._address(builder, kind, word), align=8)
        if kind not in CHANGING:
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        if kind == "Buffer":
            return Pointer(value, lanes=self.lanes)
        return Number(value, self.lanes if kind == "Value" else 1)

    def set(self, builder: Builder, name: str, operand: Any) -> None:
        kind, word = self._field(name)
        if kind not in CHANGING:
            raise TypeError(f"compiled code cannot assign to the constant {name}")
        element, width = (INT64, 1) if kind == "Count" else (DOUBLE, self.lanes)
        value = convert(builder, operand, element, width)
        builder.store(value, self._address(builder, kind, word), align=8)
