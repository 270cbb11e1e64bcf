"""Translate a user's function, with those that it calls written out in place."""

from __future__ import annotations

import ast
import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream.kernels.fingerprint import is_users, plain_function
from anc_stream.tools.export.c import arithmetic
from anc_stream.tools.export.c.arithmetic import literal
from anc_stream.tools.export.c.custom import library
from anc_stream.tools.export.c.custom.arrays import ArrayValue, View, elementwise, in_memory
from anc_stream.tools.export.c.custom.numbers import NumberTranslation
from anc_stream.tools.export.c.custom.returns import RESULT, without_returns
from anc_stream.tools.export.c.expressions import OPERATORS, Method, not_plain
from anc_stream.tools.export.c.program import Program
from anc_stream.tools.export.c.tree import (
    Assign,
    For,
    Kind,
    Node,
    Statement,
    Untranslatable,
    Variable,
    local,
    stores,
)


class ArrayTranslation(NumberTranslation):
    def __init__(self, program: Program, function: Any) -> None:
        super().__init__(program, function)
        self.callers: tuple[Any, ...] = ()
        self._depth = 0  # of the branches and loops that it is in
        self._own_arrays: dict[str, ArrayValue] = {}  # of names whose array depends on a branch
        self._whole_statement: ast.expr | None = None

    def write_out(self, caller: NumberTranslation, site: Any, given: Mapping[str, Any]) -> Any:
        """Add its body to the caller's block. Returns its result."""
        self.key, self.block, self.counters = (caller.key, site), caller.block, caller.counters
        names = (each for each in ast.walk(self.definition) if isinstance(each, ast.Name))
        assigned = {each.id for each in names if isinstance(each.ctx, ast.Store)}
        for name, value in given.items():
            if isinstance(value, Node) and value.op == "local" and name not in assigned:
                self.bound[name] = value
            else:
                self.assign_local(name, self.from_python(value))
        self.run(without_returns(self.definition.body))
        return self.bound.get(RESULT)

    @contextlib.contextmanager
    def inner_block(self) -> Iterator[list[Statement]]:
        self._depth += 1
        with super().inner_block() as block:
            yield block
        self._depth -= 1

    def run(self, body: Sequence[ast.stmt]) -> None:
        for tree in body:
            self._whole_statement = getattr(tree, "value", None)
            super().run([tree])

    def run_Return(self, tree: ast.Return) -> None:
        raise Untranslatable("returns from within a loop")

    # Expressions

    def apply(self, function: Callable[..., Node], *operands: Any) -> Any:
        """With an array among them, each single number is computed once, before the loop."""
        if any(isinstance(each, ArrayValue) for each in operands):
            operands = tuple(map(self._held, operands))
        return elementwise(function, *operands)

    def _held(self, value: Any) -> Any:
        is_computed = isinstance(value, Node) and value.op != "local"
        return self.temporary("factor", value) if is_computed else value

    def operate(self, op: str, left: Any, right: Any) -> Any:
        if op == "@":
            return library.RULES[np.dot](self, left, right)
        return self.apply(functools.partial(self.operate_on_numbers, op), left, right)

    def reduce(self, name: str, array: Any, join: Callable[[Node, Node], Node]) -> Node:
        result = local(Variable(name, Kind.REAL))
        first = literal(0.0) if name == "sum" else array.element(literal(0))
        self.block.append(Assign(result, arithmetic.as_real(first)))
        self._loop(array, lambda index: Assign(result, join(result, array.element(index))))
        return result

    def _loop(self, array: ArrayValue, statement: Callable[[Node], Statement]) -> None:
        index = self.counter("i", literal(0), array.length, 1)
        self.block.append(For(index.subject, literal(0), array.length, 1, [statement(index)]))

    def visit_UnaryOp(self, tree: ast.UnaryOp) -> Any:
        if isinstance(tree.op, ast.USub):
            return self.apply(arithmetic.negate, self.evaluate(tree.operand))
        return super().visit_UnaryOp(tree)

    def attribute(self, owner: Any, name: str) -> Any:
        if not isinstance(owner, ArrayValue):
            return super().attribute(owner, name)
        if name in library.METHODS:
            return Method(getattr(np, name), owner)
        if name not in ("size", "shape"):
            raise Untranslatable(f"has `.{name}`, which is not plain arithmetic")
        return owner.length if name == "size" else (owner.length,)

    def visit_Subscript(self, tree: ast.Subscript) -> Any:
        array, index = self.evaluate(tree.value), tree.slice
        if isinstance(array, tuple):
            return self.from_python(array[library.whole(self.evaluate(index))])
        if not isinstance(array, ArrayValue):
            raise not_plain(tree)
        if not isinstance(index, ast.Slice):
            return array.element(self.checked_index(self.node(index), array.length))
        ends = (index.lower, index.upper, index.step)
        part = slice(*(each and library.whole(self.evaluate(each)) for each in ends))
        return (array if array.view else self._new_array("whole", array)).sliced(part)

    def visit_Tuple(self, tree: ast.Tuple) -> tuple[Any, ...]:
        """Its parts are computed before any of them is stored."""
        return tuple(
            self._new_array("part", each)
            if isinstance(each, ArrayValue) and not each.view
            else each
            for each in super().visit_Tuple(tree)
        )

    def visit_Call(self, tree: ast.Call) -> Any:
        function = self.evaluate(tree.func)
        arguments = [self.evaluate(each) for each in tree.args]
        keywords = {each.arg or "": self.evaluate(each.value) for each in tree.keywords}
        if isinstance(function, Method):
            function, arguments = function.function, [function.owner, *arguments]
        function = plain_function(function)
        if inspect.isfunction(function) and is_users(function):
            return self._call_own(
                tree, function, inspect.signature(function).bind(*arguments, **keywords)
            )
        if not callable(function) or function not in library.RULES:
            raise not_plain(tree.func)
        try:
            return library.RULES[function](self, *arguments, **keywords)
        except (TypeError, AttributeError):
            called = ast.unparse(tree.func)
            raise Untranslatable(f"gives {called} arguments that it cannot take in C") from None

    def _call_own(self, tree: ast.Call, function: Any, given: inspect.BoundArguments) -> Any:
        if function in (self.python, *self.callers):
            raise Untranslatable("calls a function from within itself")
        given.apply_defaults()
        callee, first = ArrayTranslation(self.program, function), len(self.block)
        callee.callers = (*self.callers, self.python)
        result = callee.write_out(self, (tree.lineno, tree.col_offset), given.arguments)
        lent = {x.view.buffer for x in given.args if isinstance(x, ArrayValue) and x.view}
        targets = (each for each in stores(self.block[first:]) if each.op == "element")
        if tree is not self._whole_statement and any(x.operands[0] in lent for x in targets):
            raise Untranslatable("hides a call that changes an array. Give it a line of its own")
        return result

    # Assignments

    def run_AugAssign(self, tree: ast.AugAssign) -> None:
        if not isinstance(target := self.evaluate(tree.target), ArrayValue):
            super().run_AugAssign(tree)
        elif (op := OPERATORS.get(type(tree.op), "@")) == "@":
            raise not_plain(tree)
        else:
            self._fill(self._writable(target), self.operate(op, target, self.evaluate(tree.value)))

    def assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Attribute):
            raise not_plain(target)
        if isinstance(target, ast.Subscript):
            self._writable(self.evaluate(target.value))
            if isinstance(place := self.evaluate(target), ArrayValue):
                self._fill(place, value)
            elif isinstance(value, Node):
                self.store(place, value)
            else:
                raise Untranslatable("puts an array where one number belongs")
        else:
            super().assign(target, value)

    def _writable(self, array: Any) -> ArrayValue:
        if not isinstance(array, ArrayValue) or not array.view or array.is_copied:
            raise Untranslatable("changes an array that may be one of several")
        return array

    def _fill(self, target: ArrayValue, value: Any) -> None:
        """Through a copy, if it would otherwise read what it has just written."""
        assert target.view is not None
        value = self.apply(
            lambda old, new: arithmetic.as_real(new), replace(target, reads=frozenset()), value
        )
        if any(each.buffer == target.view.buffer and each != target.view for each in value.reads):
            value = self._new_array("copy", value)
        self._loop(target, lambda index: Assign(target.element(index), value.element(index)))

    def _new_array(self, name: str, value: ArrayValue) -> ArrayValue:
        array = in_memory(
            View(local(Variable(name, Kind.BUFFER, length=value.length))), value.length
        )
        self._fill(array, value)
        return array

    def assign_local(self, name: str, value: Any) -> None:
        """A name that a branch or a loop gives another array copies each into one of its own."""
        before = self.bound.get(name, value)
        if self._depth and (
            type(before) is not type(value) or not isinstance(value, Node | ArrayValue)
        ):
            raise Untranslatable(f"makes the kind of {name} depend on a branch")
        if not isinstance(value, ArrayValue):
            if name in self.variables and not isinstance(before, Node):
                raise Untranslatable(f"uses {name} for arrays and for numbers")
            super().assign_local(name, value)
            return
        key = (self.key, name, "array")
        if self._depth and name in self.bound:
            self.program.changing.add(key)
        is_unsteady = any(_shares(each, value) for each in self._own_arrays.values())
        if name in self._own_arrays:
            self._fill(own := self._own_arrays[name], value)
        elif key in self.program.changing or not value.view or is_unsteady:
            own = self._new_array(name, value)
        else:
            self.bound[name] = value
            return
        self.bound[name] = own = replace(own, is_copied=own.is_copied or value.view is not None)
        if key in self.program.changing:
            self._own_arrays[name] = own


def _shares(a: ArrayValue, b: ArrayValue) -> bool:
    return bool(a.view and b.view and a.view.buffer == b.view.buffer)
