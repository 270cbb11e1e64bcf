"""Translate some public functions and all that they call, with everything constant folded away.

At first every field and argument is taken to be constant, and every integer to be at least 0. Each
pass notes those of which that is not so, and the passes end once one has found nothing new.
"""

import ast
import functools
import math
import sys
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from anc_stream.kernels.c.source import Remarks, commented_source
from anc_stream.kernels.c.structs import Constant, Slot, Struct
from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.arithmetic import literal
from anc_stream.kernels.front.expressions import Expressions, Method
from anc_stream.kernels.front.translation import (
    DECLARED_SORTS,
    Names,
    Program,
    annotation_of,
    definition_of,
)
from anc_stream.kernels.front.tree import (
    Function,
    Local,
    Node,
    Scalar,
    Sort,
    Statement,
    TranslationError,
    Type,
    local,
)
from anc_stream.kernels.layout import CHANGING


class CProgram(Program):
    """A `CProgram` works on one state, whose parts start as they are now. A pack is one number."""

    symbols: Mapping[str, str] = {}  # for fields, in the shapes of buffers

    def __init__(self, state: Struct, opaque: Collection[Any] = ()) -> None:
        """Make one for this state. `Listing` writes the bodies of the `opaque` functions."""
        super().__init__(1)
        self.state, self._opaque = state, opaque
        self.changing: set[Hashable] = set()  # what the passes have found
        self._arguments: dict[Hashable, Scalar] = {}
        self._constants: dict[Hashable, Constant] = {}

    def settle(self, entries: Sequence[Any]) -> list[Function]:
        """Translate the public functions, and return them with all others, callees first."""
        found = -1
        while found < (found := len(self.changing)):
            self.functions = {}
            for entry in entries:
                arguments = [self._outer_argument(each) for each in definition_of(entry).args.args]
                self.translate(entry, arguments)[0].is_public = True
        return list(self.functions.values())

    def _outer_argument(self, parameter: ast.arg) -> Node:
        """Make one from its annotation. What is neither a number nor a `Buffer` is the state."""
        sorts = DECLARED_SORTS | {"Buffer": Sort.BUFFER}
        sort = sorts.get(annotation_of(parameter.annotation), Sort.PART)
        return Node("argument", Type(sort, record=self.state if sort == Sort.PART else None))

    def is_opaque(self, function: Any) -> bool:
        return function in self._opaque

    def signature(self, argument: Node) -> Hashable:
        return argument.type

    def parameter(self, key: Hashable, variable: Local, arguments: Names) -> Node:
        """Make a constant of a flag or a count that is always 0, or always 1.

        A function of numbers alone, such as `minimum`, would then belie its name.
        """
        key, given = (key, variable.name), arguments[variable.name]
        is_flag = given.value in (0, 1) and any(x.sort > Sort.REAL for x in arguments.values())
        if not is_flag or self._arguments.setdefault(key, given.value) != given.value:
            self.changing.add(key)
        self._note_sign(key, given)
        if key in self.changing:
            return self._with_sign(key, local(variable))
        return literal(given.value, variable.type)

    def _note_sign(self, key: Hashable, value: Node) -> None:
        if value.sort == Sort.INT and value.bounds[0] < 0:
            self.changing.add((key, "sign"))

    def _with_sign(self, key: Hashable, node: Node) -> Node:
        is_unsigned = node.sort == Sort.INT and (key, "sign") not in self.changing
        return replace(node, limits=(0, math.inf)) if is_unsigned else node

    def comment(self, added: Sequence[Statement], file: str, line: int) -> None:
        if added:
            source = commented_source(file)
            added[0].above = (*source.above(line), *added[0].above)
            added[-1].beside = added[-1].beside or source.beside(line)

    def constant(self, name: str, value: Scalar, group: str, remarks: Remarks) -> Node:
        constant = Constant(name.strip("_").upper(), value, group, remarks)
        constant = self._constants.setdefault((group, name, value), constant)
        return Node("constant", literal(value).type, subject=constant, value=value)

    def module_constant(self, names: Mapping[str, Any], name: str) -> Any:
        """Name a number that is in capitals, as the module that defines it describes it."""
        if not (name.isupper() and isinstance(names[name], int | float)):
            return names[name]
        source = commented_source(names.get("__file__", ""))
        if source.imports.get(name, "").startswith("anc_stream."):
            return self.module_constant(vars(sys.modules[source.imports[name]]), name)
        group, remarks = module_name(names.get("__file__", "")), source.constants.get(name)
        return self.constant(name, self.value_of(names, name), group, remarks or Remarks())

    def value_of(self, names: Mapping[str, Any], name: str) -> Any:
        return names[name]

    def member(self, owner: Node, name: str) -> Any:
        struct: Struct = owner.type.record
        if name in ("lanes", "span"):
            return literal(1)
        if (slot := struct.slots.get(name)) is None:
            if not callable(method := getattr(type(struct.first), name, None)):
                raise TranslationError(f"reads {name}, which that memory does not declare")
            return Method(method, owner)
        if slot.sort == Sort.BUFFER:
            home, start = slot.home()
            array = Node("member", slot.type, (owner,), home)
            return arithmetic.offset(array, self.start_within(owner, start))
        if slot.sort == Sort.PART:
            return Node("member", slot.type, (owner,), slot)
        values = slot.first_values()
        if slot in self.changing or len(values) > 1:
            self._note_sign(slot, literal(min(values)))
            return self._with_sign(slot, Node("member", slot.type, (owner,), slot))
        if (value := values.pop()) in (0, 1) and struct.fields[name][0] in CHANGING:
            return literal(value)
        return self.constant(self.name_of(slot), value, struct.name, slot.remarks)

    def start_within(self, owner: Node, start: int) -> Node:
        """Express where one of the part's buffers starts within another."""
        return literal(start)

    def name_of(self, slot: Slot) -> str:
        """Name the constant that a field has turned out to be."""
        return f"{slot.owner.name}_{slot.name}"

    def place(self, owner: Node, name: str, value: Node) -> Node | None:
        slot, present = owner.type.record.slots[name], self.member(owner, name)
        value = arithmetic.converted(value, slot.type)
        if value == present or (value.value is not None and value.value == present.value):
            return None
        self.changing.add(slot)
        self._note_sign(slot, value)
        return Node("member", slot.type, (owner,), slot)

    def size_of(self, slot: Slot) -> Node:
        """Return a buffer's size by the names in its declared shape, which must be its true one."""
        what = f"{type(slot.owner.first).__name__}.{slot.name}"
        if not slot.shape:
            raise TypeError(f'C needs the shape of {what}, as in Annotated[Buffer, "K, length"]')
        scope = Expressions(self, vars(sys.modules[type(slot.owner.first).__module__]))
        tree = ast.parse(f"{slot.shape},", mode="eval").body
        structs = [slot.owner, *(struct for _, struct, _ in self.state.parts())]
        for name in (each.id for each in ast.walk(tree) if isinstance(each, ast.Name)):
            field = self.symbols.get(name, name)
            if owner := next((each for each in structs if field in each.slots), None):
                part = Node("argument", Type(Sort.PART, record=owner))
                scope.bound[name] = self.member(part, field)
        size: Node = functools.reduce(
            functools.partial(arithmetic.binary, "*"), scope.evaluate(tree)
        )
        if size.value != slot.first_array().size:
            raise TypeError(f"{what} has not its declared shape, ({slot.shape})")
        return size


def module_name(file: str) -> str:
    """Return a name such as control/core.py. A user's file has only its own name."""
    path, package = Path(file), Path(__file__).parents[2]
    return path.relative_to(package).as_posix() if path.is_relative_to(package) else path.name
