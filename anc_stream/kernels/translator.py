"""From a kernel's Python source to LLVM's instructions, with every piece inlined.

It takes assignments, `if`, `while`, `for … in range`, `return`, and calls with positional
arguments. What is known beforehand is worked out in Python, so a branch that a variant does not
take is never even read.
"""

from __future__ import annotations

import ast
import builtins
import functools
import linecache
import weakref
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

from anc_stream.kernels.layout import Struct
from anc_stream.kernels.operations import operate, select
from anc_stream.kernels.symbols import (
    BOOL,
    EMITTERS,
    INT64,
    Builder,
    Function,
    Number,
    Pointer,
    convert,
    feed,
    junction,
    read,
    view,
    write,
)

Names = dict[str, Any]

_RESULT = "the result"  # not an identifier, so that it shadows none
_pieces: weakref.WeakSet[Callable[..., Any]] = weakref.WeakSet()


class TranslationError(TypeError):
    """A kernel holds what cannot be compiled."""


def piece(function: Function) -> Function:
    """Let kernels call `function`, which is inlined into them."""
    _pieces.add(function)
    return function


def first_line(definition: ast.FunctionDef) -> int:
    """As a function's code gives it."""
    return min([definition.lineno, *(decorator.lineno for decorator in definition.decorator_list)])


@functools.cache
def _definitions(file: str) -> dict[tuple[str, int], ast.FunctionDef]:
    nodes = ast.walk(ast.parse("".join(linecache.getlines(file))))
    return {(n.name, first_line(n)): n for n in nodes if isinstance(n, ast.FunctionDef)}


def inline(builder: Builder, function: FunctionType, arguments: Sequence[Any]) -> Any:
    """Add the function's instructions at the builder's place. Returns its result."""
    code = function.__code__
    definition = _definitions(code.co_filename).get((code.co_name, code.co_firstlineno))
    if definition is None:
        raise TranslationError(
            f"{code.co_filename} does not define {code.co_name} at line {code.co_firstlineno}. "
            "If the file has changed since it was imported, start Python again."
        )
    if len(arguments) != code.co_argcount:
        raise TypeError(f"{code.co_name} takes {code.co_argcount} arguments")
    names = dict(zip(code.co_varnames, arguments, strict=False))
    return _Call(builder, function, names).run(definition.body)


def _is_same(a: Any, b: Any) -> bool:
    return a is b or (isinstance(a, int | float) and repr(a) == repr(b))


def _join(builder: Builder, ways: Sequence[tuple[Any, Names]]) -> Names:
    """Go on where these blocks meet, with the names that all of them have."""
    if len(ways) == 1:
        builder.position_at_end(ways[0][0])
        return ways[0][1]
    meeting = builder.append_basic_block()
    for block, _ in ways:
        builder.position_at_end(block)
        builder.branch(meeting)
    builder.position_at_end(meeting)
    joined = {name: each for name, each in ways[0][1].items() if all(name in w[1] for w in ways)}
    for name, first in joined.items():
        arrivals = [names[name] for _, names in ways]
        if not all(_is_same(first, each) for each in arrivals):
            joined[name] = junction(builder, arrivals)
            for block, names in ways:
                feed(builder, joined[name], names[name], block)
    return joined


def _assigned(body: Sequence[ast.stmt]) -> set[str]:
    nodes = (node for statement in body for node in ast.walk(statement))
    return {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}


class _Call:
    """One call of a function. Methods that take statements return whether the way goes on."""

    def __init__(self, builder: Builder, function: FunctionType, arguments: Names) -> None:
        self._builder, self._function, self._names = builder, function, arguments
        self._returns: list[tuple[Any, Names]] = []

    def run(self, body: Sequence[ast.stmt]) -> Any:
        if self._statements(body):
            self._return(None)
        return _join(self._builder, self._returns)[_RESULT]

    def _return(self, result: Any) -> None:
        self._returns.append((self._builder.block, {_RESULT: result}))

    def _statements(self, body: Sequence[ast.stmt]) -> bool:
        for statement in body:
            try:
                if not self._statement(statement):
                    return False
            except TranslationError:
                raise
            except (TypeError, AttributeError, NameError, ValueError) as error:
                file = self._function.__code__.co_filename
                raise TranslationError(f"{file}, line {statement.lineno}: {error}") from error
        return True

    def _statement(self, statement: ast.stmt) -> bool:
        match statement:
            case ast.Assign(targets, value):
                result = self._evaluate(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AnnAssign(target, _, ast.expr() as value):
                self._assign(target, self._evaluate(value))
            case ast.AugAssign(target, op, value):
                operands = self._evaluate(target), self._evaluate(value)
                self._assign(target, operate(self._builder, type(op), *operands))
            case ast.If(test, body, otherwise):
                yes, no = (functools.partial(self._statements, each) for each in (body, otherwise))
                return self._branch(self._evaluate(test), yes, no)
            case ast.While(test, body, []):
                self._repeat(
                    _assigned(body), lambda: self._evaluate(test), lambda: self._statements(body)
                )
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds, []), body, []):
                return self._count(name, [self._evaluate(each) for each in bounds], body)
            case ast.Return(value):
                self._return(value and self._evaluate(value))
                return False
            case ast.Expr(value):
                self._evaluate(value)
            case ast.Pass():
                pass
            case _:
                raise TypeError("compiled code has no such statement")
        return True

    def _branch(self, condition: Any, yes: Callable[[], bool], no: Callable[[], bool]) -> bool:
        if not isinstance(condition, Number):
            return yes() if condition else no()
        builder, before, ways = self._builder, self._names, []
        blocks = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(convert(builder, condition, BOOL), *blocks)
        for block, way in zip(blocks, (yes, no), strict=True):
            builder.position_at_end(block)
            self._names = dict(before)
            if way():
                ways.append((builder.block, self._names))
        if ways:
            self._names = _join(builder, ways)
        return bool(ways)

    def _repeat(
        self, changing: set[str], condition: Callable[[], Any], body: Callable[[], bool]
    ) -> None:
        """A name that is first given in a loop is not known after it."""
        builder, entry, before = self._builder, self._builder.block, self._names
        head, inside, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        carried = {name: junction(builder, [before[name]]) for name in before if name in changing}
        for name, joined in carried.items():
            feed(builder, joined, before[name], entry)
        self._names = before | carried
        builder.cbranch(convert(builder, condition(), BOOL), inside, after)
        builder.position_at_end(inside)
        if body():
            for name, joined in carried.items():
                feed(builder, joined, self._names[name], builder.block)
            builder.branch(head)
        builder.position_at_end(after)
        self._names = before | carried

    def _count(self, name: str, bounds: Sequence[Any], body: Sequence[ast.stmt]) -> bool:
        builder = self._builder
        start, stop, step = {1: (0, *bounds, 1), 2: (*bounds, 1), 3: bounds}[len(bounds)]
        if not any(isinstance(each, Number) for each in bounds) and len(range(*bounds)) <= 1:
            self._names[name] = start
            return not range(*bounds) or self._statements(body)
        counter = f"the count of {name} at line {body[0].lineno}"
        self._names.pop(name, None)
        self._names[counter] = start

        def goes_on() -> Any:
            count = self._names[counter]
            below, above = (operate(builder, kind, count, stop) for kind in (ast.Lt, ast.Gt))
            return select(builder, operate(builder, ast.Gt, step, 0), below, above)

        def turn() -> bool:
            self._names[name] = count = self._names[counter]
            if not self._statements(body):
                return False
            following = builder.add(count.value, convert(builder, step, INT64), flags=("nsw",))
            self._names[counter] = Number(following)
            return True

        self._repeat({counter, *_assigned(body)}, goes_on, turn)
        del self._names[counter]
        return True

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._names[name] = value
            case ast.Tuple(targets):
                for each, item in zip(targets, value, strict=True):
                    self._assign(each, item)
            case ast.Attribute(owner, name):
                self._evaluate(owner).set(self._builder, name, value)
            case ast.Subscript(owner, index):
                item = self._item(self._evaluate(owner), index)
                if item.shape:
                    raise TypeError("compiled code assigns to one item at a time")
                write(self._builder, item, item.lanes, value)
            case _:
                raise TypeError("compiled code cannot assign to that")

    def _item(self, array: Pointer, index: ast.expr) -> Pointer:
        indices = self._evaluate(index)
        return view(self._builder, array, indices if isinstance(indices, tuple) else [indices])

    def _look_up(self, name: str) -> Any:
        function, code = self._function, self._function.__code__
        if name in self._names:
            return self._names[name]
        if name in code.co_freevars and function.__closure__:
            return function.__closure__[code.co_freevars.index(name)].cell_contents
        if name not in code.co_varnames:
            for names in (function.__globals__, vars(builtins)):
                if name in names:
                    return names[name]
        raise NameError(f"{name} has no value on some way to here")

    def _evaluate(self, node: ast.expr) -> Any:
        builder, evaluate = self._builder, self._evaluate
        match node:
            case ast.Name(name):
                return self._look_up(name)
            case ast.Attribute(value, name):
                if isinstance(owner := evaluate(value), Struct):
                    return owner.get(builder, name)
                return getattr(owner, name)
            case ast.Constant(constant):
                return constant
            case ast.BinOp(left, op, right):
                return operate(builder, type(op), evaluate(left), evaluate(right))
            case ast.UnaryOp(sign, operand):
                return operate(builder, type(sign), evaluate(operand))
            case ast.Compare(left, comparisons, rights):
                return self._compare(evaluate(left), comparisons, rights)
            case ast.BoolOp(logic, operands):
                return self._shortcut(isinstance(logic, ast.And), operands)
            case ast.IfExp(test, yes, no):
                return self._either(evaluate(test), lambda: evaluate(yes), lambda: evaluate(no))
            case ast.Tuple(items):
                return tuple(map(evaluate, items))
            case ast.Slice(ast.expr() as start, None, None):
                return slice(evaluate(start), None)
            case ast.Subscript(value, index):
                if not isinstance(owner := evaluate(value), Pointer):
                    return owner[evaluate(index)]
                item = self._item(owner, index)
                return item if item.shape else read(builder, item, item.lanes)
            case ast.Call(function, arguments, []):
                return self._call(evaluate(function), [evaluate(each) for each in arguments])
        raise TypeError(f"compiled code has no `{ast.unparse(node)}`")

    def _either(self, condition: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        def keep(evaluate: Callable[[], Any]) -> bool:
            result = evaluate()
            self._names[_RESULT] = result
            return True

        self._branch(condition, lambda: keep(yes), lambda: keep(no))
        return self._names.pop(_RESULT)

    def _shortcut(self, needs_all: bool, operands: Sequence[ast.expr]) -> Any:
        first = self._evaluate(operands[0])
        if len(operands) == 1:
            return first
        ways = (lambda: self._shortcut(needs_all, operands[1:]), lambda: first)
        return self._either(first, *(ways if needs_all else ways[::-1]))

    def _compare(self, left: Any, kinds: Sequence[ast.cmpop], rights: Sequence[ast.expr]) -> Any:
        right = self._evaluate(rights[0])
        holds = operate(self._builder, type(kinds[0]), left, right)
        if len(kinds) == 1:
            return holds
        return self._either(holds, lambda: self._compare(right, kinds[1:], rights[1:]), bool)

    def _call(self, function: Any, arguments: Sequence[Any]) -> Any:
        if function in EMITTERS:
            return EMITTERS[function](self._builder, *arguments)
        if function in _pieces:
            return inline(self._builder, function, arguments)
        raise TypeError(f"{function.__name__} is not a piece")
