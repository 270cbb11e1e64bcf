"""Translate the expressions of one function.

An expression comes out as a `Node`, or as the Python object that it names, such as a module. What
is known is worked out at once, so a branch that a variant does not take is never even read.
"""

import ast
import builtins
import contextlib
import functools
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Protocol

from anc_stream.kernels import memory
from anc_stream.kernels.front import arithmetic, primitives
from anc_stream.kernels.front.arithmetic import cast, converted, literal
from anc_stream.kernels.front.tree import (
    BOOL,
    INT,
    Assign,
    If,
    Local,
    Node,
    Sort,
    Statement,
    TranslationError,
    disturbs,
    local,
)

_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.MatMult: "@",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


class Linker(Protocol):
    """This is what expressions need of a `translation.Program`, which describes each."""

    primitives: dict[Any, primitives.Call]

    def member(self, owner: Node, name: str) -> Any: ...
    def module_constant(self, names: Mapping[str, Any], name: str) -> Any: ...
    def call(self, function: Any, arguments: Sequence[Any], block: list[Statement]) -> Any: ...


class Method(NamedTuple):
    function: Any
    owner: Any


def not_plain(tree: ast.AST) -> TranslationError:
    text = ast.unparse(tree).splitlines()[0]
    return TranslationError(f"has `{text}`, which is not plain arithmetic")


def operator_of(op: ast.AST, tree: ast.AST) -> str:
    if type(op) not in _OPERATORS:
        raise not_plain(tree)
    return _OPERATORS[type(op)]


class Expressions:
    def __init__(self, program: Linker, names: Mapping[str, Any]) -> None:
        self.linker, self.names = program, names  # those of the function's module
        self.own_names: Collection[str] = ()  # its locals, which hide the module's
        self.bound: dict[str, Any] = {}  # the arguments and locals that have a value here
        self.block: list[Statement] = []  # to which statements are being added

    def evaluate(self, tree: ast.expr | None) -> Any:
        match tree:
            case None:
                return None
            case ast.Constant(value):
                return self.from_python(value)
            case ast.Name(name):
                return self.look_up(name)
            case ast.Attribute(owner, name):
                return self.attribute(self.evaluate(owner), name)
            case ast.Tuple(items):
                return tuple(self.in_order(items))
            case ast.Slice(lower, upper, step):
                return slice(*self.in_order([lower, upper, step]))
            case ast.Subscript(owner, index):
                return self.subscript(*self.in_order([owner, index]))
            case ast.UnaryOp(ast.Not(), operand):
                return arithmetic.logical_not(self.truth(operand))
            case ast.UnaryOp(ast.USub(), operand):
                return self.negate(self.evaluate(operand))
            case ast.BinOp(left, op, right):
                return self.operate(operator_of(op, tree), *self.in_order([left, right]))
            case ast.Compare(left, ops, rights):
                symbols = [operator_of(op, tree) for op in ops]
                return self._compare(self.evaluate(left), symbols, rights)
            case ast.BoolOp(op, operands):
                return self._shortcut(isinstance(op, ast.And), operands)
            case ast.IfExp(test, yes, no):
                ways = (functools.partial(self.evaluate, each) for each in (yes, no))
                return self._either(self.truth(test), *ways)
            case ast.Call():
                return self.evaluate_call(tree)
        raise not_plain(tree)

    def truth(self, tree: ast.expr) -> Node:
        return cast(arithmetic.one_number(self.evaluate(tree)), BOOL)

    def from_python(self, value: Any) -> Any:
        return literal(value) if isinstance(value, bool | int | float) else value

    def look_up(self, name: str) -> Any:
        if name in self.bound:
            return self.bound[name]
        if name not in self.own_names and name in self.names:
            return self.global_name(self.names, name)
        if name in self.own_names or not hasattr(builtins, name):
            raise TranslationError(f"reads {name} where it has no value, on some way to here")
        return getattr(builtins, name)

    def global_name(self, names: Mapping[str, Any], name: str) -> Any:
        return self.from_python(self.linker.module_constant(names, name))

    # Python computes from left to right, and a call may change what was computed before it.

    def temporary(self, name: str, value: Node, at: int | None = None) -> Node:
        """Compute the value once, at that place in the present block or at its end."""
        if value.value is not None:
            return arithmetic.by_itself(value)
        variable = local(Local(name, value.type))
        self.block.insert(len(self.block) if at is None else at, Assign(variable, value))
        return arithmetic.any_of(variable, [value])

    def kept(self, value: Any, since: int) -> Any:
        """Keep a value as it was when the present block had that many statements."""
        if since == len(self.block):
            return value
        if type(value) in (tuple, list):
            return type(value)(self.kept(each, since) for each in value)
        if isinstance(value, slice):
            return slice(*self.kept((value.start, value.stop, value.step), since))
        is_disturbed = isinstance(value, Node) and disturbs(self.block[since:], value)
        return self.temporary("old", value, since) if is_disturbed else value

    def in_order(self, trees: Sequence[ast.expr | None]) -> list[Any]:
        found = [(self.evaluate(each), len(self.block)) for each in trees]
        return [self.kept(value, since) for value, since in reversed(found)][::-1]

    @contextlib.contextmanager
    def inner_block(self) -> Iterator[list[Statement]]:
        outer, self.block = self.block, []
        try:
            yield self.block
        finally:
            self.block = outer

    # Operators

    def negate(self, operand: Any) -> Any:
        if arithmetic.one_number(operand).sort == Sort.BOOL:
            raise TranslationError("negates a truth value, as NumPy cannot. Multiply it by -1")
        return arithmetic.negate(operand)

    def operate(self, op: str, left: Any, right: Any) -> Any:
        return primitives.operate(self.call, op, left, right)

    def _either(self, condition: Node, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        """Choose between two values, of which only the chosen one is computed."""
        if condition.value is not None:
            return yes() if condition.value else no()
        with self.inner_block() as body:
            first = yes()
        with self.inner_block() as otherwise:
            second = no()
        values = [x if isinstance(x, Node) else arithmetic.one_number(x) for x in (first, second)]
        chosen = arithmetic.choice(condition, *values)
        if not (body or otherwise):
            return chosen
        result = local(Local("chosen", chosen.type))
        for block, value in zip((body, otherwise), values, strict=True):
            if value == condition:
                value = literal(block is body)
            block.append(Assign(result, cast(value, chosen.type)))
        self.block.append(If(condition, body, otherwise))
        return arithmetic.any_of(result, [chosen])

    def _used_twice(self, value: Any) -> Node:
        every = arithmetic.one_number(value).walk()
        is_dear = any(each.op in ("call", "math") and each.subject != "fabs" for each in every)
        return self.temporary("operand", value) if is_dear else arithmetic.one_number(value)

    def _shortcut(self, needs_all: bool, operands: Sequence[ast.expr]) -> Any:
        """Translate `and` or `or`, whose value is that of the operand that decides."""
        first = self.evaluate(operands[0])
        if len(operands) == 1:
            return first
        if arithmetic.one_number(first).sort != Sort.BOOL:
            first = self._used_twice(first)
        ways = (lambda: self._shortcut(needs_all, operands[1:]), lambda: first)
        return self._either(cast(first, BOOL), *(ways if needs_all else ways[::-1]))

    def _compare(self, left: Any, ops: Sequence[str], rights: Sequence[ast.expr]) -> Any:
        since, right = len(self.block), self.evaluate(rights[0])
        if len(ops) == 1:
            return self.operate(ops[0], self.kept(left, since), right)
        right = self._used_twice(right)
        holds = cast(self.operate(ops[0], self.kept(left, since), right), BOOL)
        rest = functools.partial(self._compare, right, ops[1:], rights[1:])
        return self._either(holds, rest, lambda: literal(False))

    # Fields, elements and calls

    def attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Node) and owner.sort == Sort.PART:
            return self.linker.member(owner, name)
        if isinstance(owner, Node) and owner.sort == Sort.BUFFER and name == "shape":
            return owner.type.shape
        if isinstance(owner, ModuleType) and name in vars(owner):
            return self.global_name(vars(owner), name)
        if isinstance(owner, Node) or not hasattr(owner, name):
            raise TranslationError(f"has `.{name}`, which is not plain arithmetic")
        return self.from_python(getattr(owner, name))

    def subscript(self, owner: Any, index: Any) -> Any:
        """Index a tuple, or a C-contiguous array, whose last index may be a slice's start."""
        if not isinstance(owner, Node):
            return self.from_python(owner[known_integer(index)])
        *indices, last = index if isinstance(index, tuple) else [index]
        if is_slice := isinstance(last, slice):
            if last.start is None or last.stop or last.step:
                raise TranslationError("has a slice with more or less than a start")
            last = last.start
        indices = [converted(as_index(each), INT) for each in (*indices, last)]
        shape = owner.type.shape
        if owner.sort != Sort.BUFFER or len(indices) > len(shape):
            raise TranslationError("has more indices than there are axes")
        if any(size and each.bounds[1] < 0 for each, size in zip(indices, shape, strict=False)):
            raise TranslationError("counts from the end of an array")
        at = indices[0]
        for axis, size in enumerate(shape[1:], 1):
            assert size is not None
            at = arithmetic.binary("*", at, size)
            at = arithmetic.binary("+", at, indices[axis]) if axis < len(indices) else at
        if not (rest := (None,) * is_slice + shape[len(indices) :]):
            return arithmetic.element(owner, at)
        moved = arithmetic.offset(owner, at)
        return moved if rest == shape else Node("cast", owner.type._replace(shape=rest), (moved,))

    def evaluate_call(self, tree: ast.Call) -> Any:
        if tree.keywords:
            raise not_plain(tree)
        return self.call(*self.in_order([tree.func, *tree.args]))

    def call(self, function: Any, *arguments: Any) -> Any:
        if isinstance(function, Method):
            return self.call(function.function, function.owner, *arguments)
        if function is getattr:
            return self.attribute(*arguments)
        if function is memory.store:
            return self.store(self.call(memory.load, *arguments[:2]), *arguments[2:])
        if function in self.linker.primitives:
            return self.linker.primitives[function](self.call, *arguments)
        if not inspect.isfunction(function):
            name = getattr(function, "__name__", "something")
            raise TranslationError(f"calls {name}, which is not a piece")
        return self.linker.call(function, arguments, self.block)

    def store(self, target: Node, value: Any) -> None:
        if not isinstance(value, Node):
            raise TranslationError("puts text, a tuple or an array where one number belongs")
        if (value := converted(value, target.type)) != target:
            self.block.append(Assign(target, value))


def as_index(value: Any) -> Node:
    if (index := arithmetic.one_number(value)).sort == Sort.BOOL:
        raise TranslationError("has a truth value for an index, which NumPy takes for a mask")
    return index


def known_integer(value: Any) -> int:
    if not (isinstance(value, Node) and value.sort == Sort.INT and value.value is not None):
        raise TranslationError("needs a whole number that is the same in every call")
    return int(value.value)
