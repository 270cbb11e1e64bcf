"""Translate some functions and all that they call, with everything constant folded away.

At first every field, argument and local is taken to be constant. Each pass that finds one of them
changing notes that, and the passes end once one has found nothing new.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anc_stream.tools.export.c import arithmetic, layout
from anc_stream.tools.export.c.source import Remarks, source_of
from anc_stream.tools.export.c.tree import Constant, Function, Kind, Node, Number, Slot, Struct


@dataclass
class Program:
    """What the translations of its functions share."""

    state: Struct
    translate: Callable[[Program, Any, Sequence[Any]], Function]
    overrides: Mapping[str, float]  # of module constants, by name
    functions: dict[Hashable, Function] = field(default_factory=dict)  # callees first

    # What the passes have found. A local is known by its function's key and its name.
    changing: set[Hashable] = field(default_factory=set)  # slots and locals
    arguments: dict[Hashable, Node] = field(default_factory=dict)
    kinds: dict[Hashable, Kind] = field(default_factory=dict)
    _constants: dict[Hashable, Constant] = field(default_factory=dict)

    def settle(self, entries: Sequence[Callable[..., Any]]) -> list[Function]:
        while True:
            before = len(self.changing), dict(self.kinds)
            self.functions = {}
            for entry in entries:
                self.translate(self, entry, ()).is_public = True
            if before == (len(self.changing), self.kinds):
                return list(self.functions.values())

    def constant(self, name: str, value: Number, group: str, remarks: Remarks) -> Node:
        constant = Constant(name.strip("_").upper(), value, group, remarks)
        return arithmetic.named(self._constants.setdefault((group, name, value), constant))

    def module_constant(self, names: Mapping[str, Any], name: str) -> Node:
        """One of a module's `names`, as the module that defines it describes it."""
        source = source_of(names.get("__file__", ""))
        if name in source.imports and source.imports[name].startswith("anc_stream."):
            return self.module_constant(vars(sys.modules[source.imports[name]]), name)
        value = self.overrides.get(name, names[name])
        return self.constant(name, value, module_name(names["__file__"]), source.constants[name])

    def member(self, owner: Node, slot: Slot) -> Node:
        """As it is read."""
        if slot.kind == Kind.BUFFER:
            home, start = layout.home_of(slot)
            array = Node("member", Kind.BUFFER, (owner,), home)
            if start and (row := slot.owner.slots.get("row")):
                width = self.member(owner, row)
                lines = arithmetic.literal(start // int(width.value or 1))
                return arithmetic.offset(array, arithmetic.binary("*", lines, width))
            return arithmetic.offset(array, arithmetic.literal(start))
        if slot.kind == Kind.PART or (value := self.fixed_value(slot)) is None:
            return Node("member", slot.kind, (owner,), slot)
        if slot.owner.instances[0].declared()[slot.name] in ("Value", "Count") and value in (0, 1):
            return arithmetic.literal(value)
        part = slot.owner.name
        name = slot.name if part == "core" else f"{part}_{slot.name}"
        return self.constant(name, value, part, slot.remarks)

    def fixed_value(self, slot: Slot) -> Number | None:
        return None if slot in self.changing else layout.common_value(slot)


def module_name(file: str) -> str:
    """Such as control/core.py. Of a user's file, only its own name."""
    path, package = Path(file), Path(__file__).parents[3]
    return path.relative_to(package).as_posix() if path.is_relative_to(package) else path.name
