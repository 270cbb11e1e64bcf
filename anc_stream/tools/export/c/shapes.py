"""The size of each array by name, from its declared shape."""

from __future__ import annotations

import ast
import functools
import sys
from typing import Any

from anc_stream.tools.export.c import arithmetic, layout
from anc_stream.tools.export.c.expressions import Expressions
from anc_stream.tools.export.c.program import Program
from anc_stream.tools.export.c.tree import Kind, Node, Slot, Variable, local

_SYMBOLS = {"J": "references", "K": "speakers", "M": "mics"}


class _Dimensions(Expressions):
    """A name is a field of the array's own part or of another, or a constant of its module."""

    def __init__(self, program: Program, slot: Slot) -> None:
        super().__init__(program, vars(sys.modules[type(slot.owner.instances[0]).__module__]))
        self._structs = [slot.owner, *(struct for _, struct, _ in layout.parts_of(program.state))]

    def visit_Name(self, tree: ast.Name) -> Any:
        name = _SYMBOLS.get(tree.id, tree.id)
        for struct in self._structs:
            if name in struct.slots:
                return self.attribute(local(Variable(name, Kind.PART, struct)), name)
        return super().visit_Name(tree)


def size_of(program: Program, slot: Slot) -> Node:
    assert slot.shape, f"{slot.owner.name}.{slot.name} must declare its shape"
    tree = ast.parse(f"{slot.shape},", mode="eval").body
    dimensions = _Dimensions(program, slot).evaluate(tree)
    size: Node = functools.reduce(functools.partial(arithmetic.binary, "*"), dimensions)
    assert size.value == layout.first_array(slot).size, f"{slot.name} has not its declared shape"
    return size
