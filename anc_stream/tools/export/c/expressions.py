"""Translate the expressions of one function.

An expression comes out as a `Node`, or as the Python object that it names, such as a module.
"""

from __future__ import annotations

import ast
import builtins
import functools
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from anc_stream.tools.export.c import arithmetic, primitives, scalar
from anc_stream.tools.export.c.arithmetic import literal
from anc_stream.tools.export.c.program import Program
from anc_stream.tools.export.c.tree import Function, Kind, Node, Return, Untranslatable, statements

# All that a function needs of a `Memory` of no particular class
ANY_MEMORY = SimpleNamespace(lanes=1, span=1)

OPERATORS: dict[type, str] = {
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
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


@dataclass(frozen=True)
class Method:
    function: Any
    owner: Any


def not_plain(tree: ast.AST) -> Untranslatable:
    text = ast.unparse(tree).splitlines()[0]
    return Untranslatable(f"has `{text}`, which is not plain arithmetic")


class Expressions:
    def __init__(self, program: Program, names: Mapping[str, Any]) -> None:
        """`names` are the module's."""
        self.program, self.names = program, names
        self.bound: dict[str, Any] = {}  # arguments, locals, and what a closure holds

    def evaluate(self, tree: ast.expr) -> Any:
        visit = getattr(self, f"visit_{type(tree).__name__}", None)
        if visit is None:
            raise not_plain(tree)
        return visit(tree)

    def node(self, tree: ast.expr) -> Node:
        value = self.evaluate(tree)
        if not isinstance(value, Node) or value.kind == Kind.NOTHING:
            raise Untranslatable(f"needs one number where it has `{ast.unparse(tree)}`")
        return value

    def from_python(self, value: Any) -> Any:
        return literal(value) if isinstance(value, bool | int | float) else value

    def global_name(self, names: Mapping[str, Any], name: str) -> Any:
        if isinstance(names[name], int | float) and name.isupper():
            return self.program.module_constant(names, name)
        return self.from_python(names[name])

    def visit_Constant(self, tree: ast.Constant) -> Any:
        return self.from_python(tree.value)

    def visit_Tuple(self, tree: ast.Tuple) -> tuple[Any, ...]:
        return tuple(map(self.evaluate, tree.elts))

    def visit_Name(self, tree: ast.Name) -> Any:
        if tree.id in self.bound:
            return self.bound[tree.id]
        if tree.id in self.names:
            return self.global_name(self.names, tree.id)
        if not hasattr(builtins, tree.id):
            raise Untranslatable(f"reads {tree.id} where it has no value")
        return getattr(builtins, tree.id)

    def visit_Attribute(self, tree: ast.Attribute) -> Any:
        return self.attribute(self.evaluate(tree.value), tree.attr)

    def attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Node) and owner.kind == Kind.PART:
            struct = owner.subject.struct
            if name in struct.slots:
                return self.program.member(owner, struct.slots[name])
            if hasattr(ANY_MEMORY, name):
                return literal(getattr(ANY_MEMORY, name))
            return Method(getattr(type(struct.instances[0]), name), owner)
        if isinstance(owner, ModuleType) and name in vars(owner):
            return self.global_name(vars(owner), name)
        if isinstance(owner, Node) or not hasattr(owner, name):
            raise Untranslatable(f"has `.{name}`, which is not plain arithmetic")
        return self.from_python(getattr(owner, name))

    def visit_Subscript(self, tree: ast.Subscript) -> Any:
        buffer, index = self.node(tree.value), tree.slice
        if not isinstance(index, ast.Slice):
            return arithmetic.element(buffer, self.node(index))
        if index.lower is None or index.upper or index.step:
            raise not_plain(tree)
        return arithmetic.offset(buffer, self.node(index.lower))

    def visit_UnaryOp(self, tree: ast.UnaryOp) -> Any:
        if isinstance(tree.op, ast.Not):
            return arithmetic.logical_not(self.node(tree.operand))
        if not isinstance(tree.op, ast.USub):
            raise not_plain(tree)
        return arithmetic.negate(self.node(tree.operand))

    def visit_BinOp(self, tree: ast.BinOp) -> Any:
        if type(tree.op) not in OPERATORS:
            raise not_plain(tree)
        return self.operate(OPERATORS[type(tree.op)], *map(self.evaluate, (tree.left, tree.right)))

    def operate(self, op: str, left: Any, right: Any) -> Any:
        if op in arithmetic.COMPARISONS:
            return arithmetic.compare(op, left, right)
        if op in ("&", "|") and left.kind == right.kind == Kind.BOOL:
            arithmetic.without_effects(right)
            return arithmetic.logical(2 * op, left, right)
        if op == "**" and right.value == 2:
            if left.op in ("local", "constant", "member", "literal"):
                return arithmetic.binary("*", left, left)
            return self.call(scalar.square, [left])
        if op == "**":
            return arithmetic.library("pow", left, right)
        if op in ("|", "@"):
            raise Untranslatable(f"uses {op} on single numbers")
        return arithmetic.binary(op, left, right)

    def visit_Compare(self, tree: ast.Compare) -> Any:
        if any(type(op) not in OPERATORS for op in tree.ops):
            raise not_plain(tree)
        operands = [self.evaluate(each) for each in (tree.left, *tree.comparators)]
        pairs = zip(tree.ops, operands, operands[1:], strict=False)
        results = [self.operate(OPERATORS[type(op)], left, right) for op, left, right in pairs]
        return functools.reduce(functools.partial(self.operate, "&"), results)

    def visit_BoolOp(self, tree: ast.BoolOp) -> Any:
        """Only its truth is kept."""
        op = "&&" if isinstance(tree.op, ast.And) else "||"
        result = literal(op == "&&")
        for operand in tree.values:
            if result.value != (op == "||"):
                result = arithmetic.logical(op, result, self.node(operand))
        return result

    def visit_IfExp(self, tree: ast.IfExp) -> Any:
        condition = arithmetic.as_truth(self.node(tree.test))
        if condition.value is not None:
            return self.evaluate(tree.body if condition.value else tree.orelse)
        return arithmetic.select(condition, self.node(tree.body), self.node(tree.orelse))

    def visit_Call(self, tree: ast.Call) -> Any:
        if tree.keywords:
            raise not_plain(tree)
        return self.call(self.evaluate(tree.func), [self.evaluate(each) for each in tree.args])

    def call(self, function: Any, arguments: Sequence[Any]) -> Any:
        if isinstance(function, Method):
            return self.call(function.function, [function.owner, *arguments])
        if function is getattr:
            return self.attribute(*arguments)
        if function in primitives.EXPRESSIONS:
            return primitives.EXPRESSIONS[function](*arguments)
        if function in primitives.EXTREMES:
            return functools.reduce(functools.partial(self._extreme, function), arguments)
        function = primitives.STAND_INS.get(function, function)
        if not inspect.isfunction(function):
            raise Untranslatable(f"calls {function!r}, which has no form in C")
        return self._call_translated(function, arguments)

    def _extreme(self, function: Any, a: Node, b: Node) -> Node:
        if (value := arithmetic.known(function, a, b)) is not None:
            return a if value == a.value else b
        for_integers, for_reals = primitives.EXTREMES[function]
        is_real = Kind.REAL in (a.kind, b.kind)
        return self._call_translated(for_reals if is_real else for_integers, [a, b])

    def _call_translated(self, function: Any, arguments: Sequence[Any]) -> Node:
        assert isinstance(function, FunctionType)
        callee = self.program.translate(self.program, function, arguments)
        given = dict(zip(inspect.signature(function).parameters, arguments, strict=True))
        operands = tuple(
            arithmetic.converted(given[each.name], each.kind) for each in callee.parameters
        )
        call = Node("call", callee.result.kind, operands, callee)
        return call if call.has_effects else _shortcut(callee, operands) or call


def constant_result(function: Function) -> Node | None:
    returns = (each for each in statements(function.body) if isinstance(each, Return))
    results = {each.value for each in returns}
    if len(results) == 1 and (result := results.pop()) and result.value is not None:
        return arithmetic.by_itself(result)
    return None


def _shortcut(function: Function, operands: Sequence[Node]) -> Node | None:
    """For a function of which nothing is left but a constant, or one of its arguments."""
    match function.body:
        case [Return(Node(op="local", subject=variable))] if variable in function.parameters:
            return operands[function.parameters.index(variable)]
    return constant_result(function)
