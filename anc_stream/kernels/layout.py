"""Say where each field of a `memory.Memory` lies."""

from __future__ import annotations

import functools
import inspect
import re
from dataclasses import dataclass, field

_KINDS = ("int", "bool", "float", "Count", "Value", "Buffer")
CHANGING = ("Value", "Count")  # the kinds that compiled code may assign to


@dataclass(frozen=True, eq=False)
class MemoryLayout:
    """It places fields in words of 8 bytes. Its `repr` says all that compiled code depends on."""

    fields: dict[str, tuple[str, int]]  # the kind of each, and its first word
    words: int
    fixed: dict[str, int]
    parts: dict[str, MemoryLayout] = field(default_factory=dict)

    @property
    def lanes(self) -> int:
        return self.fixed["lanes"]

    @functools.cached_property
    def of_one_lane(self) -> MemoryLayout:
        """This is the layout for a pointer that has been moved to one lane."""
        kept = {name: each for name, each in self.fields.items() if each[0] in ("Value", "float")}
        return MemoryLayout(kept, self.words, {"lanes": 1})


def kind_and_shape(annotation: object) -> tuple[str, str]:
    """Split `Annotated[Buffer, "K, length"]` in two. Any other annotation has no shape."""
    shaped = re.fullmatch(r"Annotated\[(Buffer), '(.+)'\]", str(annotation))
    return (shaped[1], shaped[2]) if shaped else (str(annotation), "")


@functools.cache
def declared_layout(declared: type, fixed: tuple[tuple[str, int], ...]) -> MemoryLayout:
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
    return MemoryLayout(fields, words, dict(fixed))


@functools.cache
def assembled_layout(parts: tuple[tuple[str, MemoryLayout], ...], lanes: int) -> MemoryLayout:
    fields, words = {}, 0
    for name, part in parts:
        fields[name] = ("Part", words)
        words += part.words + -part.words % lanes
    return MemoryLayout(fields, words, {"lanes": lanes}, dict(parts))
