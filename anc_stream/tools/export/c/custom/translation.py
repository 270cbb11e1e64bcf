"""Translate a user's function, with those that it calls written out in place."""

import ast
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream.kernels.fingerprint import is_users, plain_function
from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.arithmetic import literal
from anc_stream.kernels.front.expressions import Method, as_index, known_integer, not_plain
from anc_stream.kernels.front.translation import Program, assigned_names
from anc_stream.kernels.front.tree import (
    REAL,
    Assign,
    For,
    Local,
    Node,
    Sort,
    Statement,
    TranslationError,
    Type,
    local,
)
from anc_stream.tools.export.c.custom import library
from anc_stream.tools.export.c.custom.arrays import ArrayValue, View, elementwise, in_memory
from anc_stream.tools.export.c.custom.numbers import NumberTranslation

_RESULT = "the_result"


class ArrayTranslation(NumberTranslation):
    """It adds NumPy's arrays to the front end, which still decides all else."""

    def __init__(self, program: Program, function: Any) -> None:
        super().__init__(program, function)
        self.calls: tuple[tuple[Any, ast.Call], ...] = ()  # that lead here, each with its caller
        self.changed: list[Node] = []  # the buffers that the user's code has changed so far
        self._own_arrays: dict[str, ArrayValue] = {}  # of names whose array depends on a branch
        self._whole_statement: ast.expr | None = None

    def write_out(self, block: list[Statement], given: Mapping[str, Any]) -> Any:
        """Add its body to the caller's block, and return its result."""
        self.block, assigned = block, assigned_names([self.definition])
        for name, value in given.items():
            if isinstance(value, Node) and value.op == "local" and name not in assigned:
                self.bound[name] = value
            else:
                self.assign_local(name, self.from_python(value))
        self.run(_without_returns(self.definition.body))
        return self.look_up(_RESULT) if _RESULT in self.bound else None

    def run_statement(self, tree: ast.stmt) -> bool:
        if isinstance(tree, ast.Return):
            raise TranslationError("returns from within a loop")
        if isinstance(tree, ast.While):
            raise not_plain(tree)
        self._whole_statement, first = getattr(tree, "value", None), len(self.changed)
        before = dict(self.bound)
        goes_on = super().run_statement(tree)
        if not isinstance(tree, ast.If):
            self._check_copies(tree, before, self.changed[first:])
        return goes_on

    def _check_copies(self, tree: ast.stmt, names: Mapping[str, Any], changed: list[Node]) -> None:
        """Refuse to change an array of which C has a copy that Python would see change too."""
        last = tree.lineno - 1 if isinstance(tree, ast.For) else tree.end_lineno or 0
        for node in ast.walk(self.definition) if changed else ():
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load) and node.lineno > last:
                for value in (names.get(node.id), self.bound.get(node.id)):
                    if isinstance(value, ArrayValue) and not value.originals.isdisjoint(changed):
                        raise TranslationError(
                            f"changes an array that {node.id} may or may not be. Use .copy()"
                        )

    # Expressions

    def apply(self, function: Callable[..., Node], *operands: Any) -> Any:
        """Apply a function element by element. Each single number is computed once, beforehand."""
        if any(isinstance(each, ArrayValue) for each in operands):
            operands = tuple(map(self._held, operands))
        return elementwise(function, *operands)

    def _held(self, value: Any) -> Any:
        is_computed = isinstance(value, Node) and value.op != "local"
        return self.temporary("factor", value) if is_computed else value

    def operate(self, op: str, left: Any, right: Any) -> Any:
        if op == "@":
            return library.FUNCTIONS[np.dot](self, left, right)
        return self.apply(functools.partial(self.operate_on_numbers, op), left, right)

    def reduce(self, name: str, array: Any, join: Callable[[Node, Node], Node]) -> Node:
        result = local(Local(name, REAL))
        first = literal(0.0) if name == "sum" else array.element(literal(0))
        self.block.append(Assign(result, arithmetic.as_real(first)))
        self._loop(array, lambda index: Assign(result, join(result, array.element(index))))
        return result

    def _loop(self, array: ArrayValue, statement: Callable[[Node], Statement]) -> None:
        index = self.counter("i", literal(0), array.length, literal(1))
        self.block.append(
            For(index.subject, literal(0), array.length, literal(1), [statement(index)])
        )

    def negate(self, operand: Any) -> Any:
        return self.apply(super().negate, operand)

    def attribute(self, owner: Any, name: str) -> Any:
        if not isinstance(owner, ArrayValue):
            return super().attribute(owner, name)
        if name in library.METHODS:
            return Method(getattr(np, name), owner)
        if name not in ("size", "shape"):
            raise TranslationError(f"has `.{name}`, which is not plain arithmetic")
        return owner.length if name == "size" else (owner.length,)

    def subscript(self, owner: Any, index: Any) -> Any:
        if not isinstance(owner, ArrayValue):
            return super().subscript(owner, index)
        if not isinstance(index, slice):
            return owner.element(self.checked_index(as_index(index), owner.length))
        ends = (index.start, index.stop, index.step)
        part = slice(*(None if each is None else known_integer(each) for each in ends))
        return (owner if owner.view else self._new_array("whole", owner)).sliced(part)

    def evaluate(self, tree: ast.expr | None) -> Any:
        """Evaluate as ever, but compute a tuple's arrays before any of them is stored."""
        value = super().evaluate(tree)
        if not isinstance(tree, ast.Tuple):
            return value
        return tuple(self._steady("part", x) if isinstance(x, ArrayValue) else x for x in value)

    def evaluate_call(self, tree: ast.Call) -> Any:
        function, *given = self.in_order([tree.func, *tree.args, *(x.value for x in tree.keywords)])
        arguments, names = given[: len(tree.args)], (each.arg or "" for each in tree.keywords)
        keywords = dict(zip(names, given[len(tree.args) :], strict=True))
        if isinstance(function, Method):
            function, arguments = function.function, [function.owner, *arguments]
        function = plain_function(function)
        if inspect.isfunction(function) and is_users(function):
            return self._call_own(
                tree, function, inspect.signature(function).bind(*arguments, **keywords)
            )
        if not callable(function) or function not in library.FUNCTIONS:
            raise not_plain(tree.func)
        try:
            return library.FUNCTIONS[function](self, *arguments, **keywords)
        except TranslationError:
            raise
        except (TypeError, AttributeError):
            called = ast.unparse(tree.func)
            raise TranslationError(f"gives {called} arguments that it cannot take in C") from None

    def _call_own(self, tree: ast.Call, function: Any, given: inspect.BoundArguments) -> Any:
        if function in (self.python, *(caller for caller, _ in self.calls)):
            raise TranslationError("calls a function from within itself")
        given.apply_defaults()
        callee, first = ArrayTranslation(self.program, function), len(self.changed)
        callee.calls, callee.changed = (*self.calls, (self.python, tree)), self.changed
        result = callee.write_out(self.block, given.arguments)
        lent = (x for x in given.arguments.values() if isinstance(x, ArrayValue))
        changes = any(each.view and each.view.buffer in self.changed[first:] for each in lent)
        if changes and tree is not self._whole_statement:
            raise TranslationError("hides a call that changes an array. Give it a line of its own")
        return result

    # Assignments

    def augment(self, op: str, old: Any, change: Any) -> Any:
        if not isinstance(old, ArrayValue):
            return super().augment(op, old, change)
        if op == "@":
            raise TranslationError("has `@=`, which is not plain arithmetic")
        self._fill(self._writable(old), self.operate(op, old, change))
        return old

    def assign_item(self, owner: Any, index: Any, value: Any) -> None:
        place = self.subscript(self._writable(owner), index)
        if not isinstance(place, ArrayValue):
            self.store(place, value)
        elif not _are_one(place, value):
            self._fill(place, value)

    def _writable(self, array: Any) -> ArrayValue:
        if not isinstance(array, ArrayValue) or not array.view or array.is_copied:
            raise TranslationError("changes an array that may be one of several")
        self.changed.append(array.view.buffer)
        return array

    def _fill(self, target: ArrayValue, value: Any) -> None:
        """Fill an array, through a copy if it would otherwise read what it has just written."""
        assert target.view is not None
        value = self.apply(
            lambda old, new: arithmetic.cast(new, old.type),
            replace(target, reads=frozenset()),
            value,
        )
        if any(each.buffer == target.view.buffer and each != target.view for each in value.reads):
            value = self._new_array("copy", value)
        self._loop(target, lambda index: Assign(target.element(index), value.element(index)))

    def _new_array(self, name: str, value: ArrayValue, least: Sort = Sort.BOOL) -> ArrayValue:
        is_mask = max(value.element(literal(0)).sort, least) == Sort.BOOL
        buffer = Type(Sort.BUFFER, element=Sort.BOOL if is_mask else Sort.REAL)
        array = in_memory(View(local(Local(name, buffer, value.length))), value.length)
        self._fill(array, value)
        return array

    def _steady(self, name: str, value: ArrayValue) -> ArrayValue:
        """Return the array in memory that no later assignment to a name will fill anew."""
        refilled = {each.view.buffer for each in self._own_arrays.values() if each.view}
        if value.view and value.view.buffer not in refilled:
            return value
        return self._new_array(name, value).copy_of(_second_names(value))

    def assign_local(self, name: str, value: Any) -> None:
        """Bind a name. One whose array depends on a branch copies each into an array of its own."""
        if not isinstance(value, ArrayValue):
            super().assign_local(name, value)
        elif (self.calls, name) not in self.program.changing:
            self.bound[name] = self._steady(name, value)
        elif value is not self.bound.get(name):
            if name in self._own_arrays:
                self._fill(self._own_arrays[name], value)
            else:
                self._own_arrays[name] = self._new_array(name, value, Sort.REAL)
            self.bound[name] = self._own_arrays[name].copy_of(_second_names(value))

    def joined(self, name: str, values: Sequence[Any]) -> Any:
        if not all(isinstance(each, ArrayValue) for each in values):
            return super().joined(name, values)
        if not all(_are_one(values[0], each) for each in values):
            self.program.changing.add((self.calls, name))  # for the next pass
        return values[0].copy_of(frozenset().union(*(x.originals for x in values)))

    def carried(self, name: str, value: Any) -> Any:
        return value if isinstance(value, ArrayValue) else super().carried(name, value)


def _without_returns(body: Sequence[ast.stmt]) -> list[ast.stmt]:
    """Rewrite returns as assignments, so that the body can stand in its caller's.

    What follows an `if` that may return moves into its branches. A return in a loop is left.
    """
    for index, statement in enumerate(body):
        replacement: ast.stmt
        if isinstance(statement, ast.Return):
            target = ast.Name(_RESULT, ast.Store())
            replacement = ast.Assign([target], statement.value) if statement.value else ast.Pass()
        elif isinstance(statement, ast.If) and ast.Return in map(type, ast.walk(statement)):
            rest = body[index + 1 :]
            yes, no = (
                _without_returns([*each, *rest]) for each in (statement.body, statement.orelse)
            )
            replacement = ast.If(statement.test, yes, no)
        else:
            continue
        return [*body[:index], ast.copy_location(replacement, statement)]
    return list(body)


def _second_names(array: ArrayValue) -> frozenset[Node]:
    """Return the buffers for which, in Python, a name that is given this array may stand."""
    return array.originals | {array.view.buffer} if array.view else frozenset()


def _are_one(array: ArrayValue, other: Any) -> bool:
    return isinstance(other, ArrayValue) and (array.view, len(array)) == (other.view, len(other))
