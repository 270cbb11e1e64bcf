"""Build expressions with Python's meaning, and fold what is known.

Reals are never reordered, so that the C rounds as the simulator does.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from anc_stream.tools.export.c.tree import Constant, Kind, Node, Number, Untranslatable

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "&": operator.and_,
}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def kind_of(value: Number) -> Kind:
    return Kind.BOOL if isinstance(value, bool) else Kind(1 + isinstance(value, float))


def literal(value: Number) -> Node:
    return Node("literal", kind_of(value), value=value)


def named(constant: Constant) -> Node:
    return Node("constant", kind_of(constant.value), subject=constant, value=constant.value)


def by_itself(node: Node) -> Node:
    """A known value for use in another function: by the names of its constants, if it can be."""
    assert node.value is not None
    has_locals = any(each.op in ("local", "call") for each in node.walk())
    return literal(node.value) if has_locals or node.value in (0, 1) else node


def known(function: Callable[..., Any], *operands: Node) -> Number | None:
    """The function's value, if those of its operands are known."""
    if any(each.value is None for each in operands):
        return None
    try:
        result: Number = function(*(each.value for each in operands))
    except (ArithmeticError, ValueError):
        return None
    return result


def as_truth(node: Node) -> Node:
    return node if node.kind == Kind.BOOL else compare("!=", node, literal(0))


def as_real(node: Node) -> Node:
    if node.kind == Kind.REAL:
        return node
    if node.op == "literal" and node.value is not None:
        return literal(float(node.value))
    return Node("cast", Kind.REAL, (node,), value=known(float, node))


def converted(node: Node, kind: Kind) -> Node:
    """For a place of that kind."""
    if kind == Kind.INT and node.kind == Kind.REAL:
        raise Untranslatable("has a fraction where a whole number is needed")
    return {Kind.BOOL: as_truth, Kind.REAL: as_real}.get(kind, lambda same: same)(node)


def binary(op: str, left: Node, right: Node) -> Node:
    """`//`, `%` and `&` are for integers that are not negative."""
    kind = Kind.REAL if op == "/" else max(left.kind, right.kind, Kind.INT)
    if kind == Kind.REAL and op in ("//", "%", "&"):
        raise Untranslatable(f"uses {op} on a fraction")
    value = known(_OPERATIONS[op], left, right)
    neutral = 0 if op in "+-" else 1
    if right.value == neutral and op not in "%&":
        return converted(left, kind) if left.kind != Kind.BOOL else _as_number(left, kind)
    if left.value == neutral and op in "+*":
        return converted(right, kind) if right.kind != Kind.BOOL else _as_number(right, kind)
    if kind == Kind.INT:
        is_zero = (op == "*" and 0 in (left.value, right.value)) or (op, right.value) == ("%", 1)
        if is_zero and not (left.has_effects or right.has_effects):
            return literal(0)
        if value is not None and (value in (0, 1) or left.op == right.op == "literal"):
            return literal(int(value))
        if op == "+" and right.op == "-" and right.operands[0].op == "literal":  # n + (1 - size)
            return binary("-", binary("+", left, right.operands[0]), right.operands[1])
    if op == "*" and left.value == -1:
        return negate(converted(right, kind))
    if op == "/" and Kind.REAL not in (left.kind, right.kind):
        left = as_real(left)
    return Node("/" if op == "//" else op, kind, (left, right), value=value)


def _as_number(truth: Node, kind: Kind) -> Node:
    return Node("cast", kind, (truth,), value=known(float if kind == Kind.REAL else int, truth))


def negate(node: Node) -> Node:
    if node.op == "literal" and node.value is not None:
        return literal(-node.value)
    return Node("negate", max(node.kind, Kind.INT), (node,), value=known(operator.neg, node))


def compare(op: str, left: Node, right: Node) -> Node:
    if (value := known(COMPARISONS[op], left, right)) is not None:
        return literal(bool(value))
    if op == ">" and right.value == math.inf and not left.has_effects:
        return literal(False)
    return Node(op, Kind.BOOL, (left, right))


def logical_not(node: Node) -> Node:
    node = as_truth(node)
    if node.value is not None:
        return literal(not node.value)
    if node.op in ("==", "!="):
        return Node("==" if node.op == "!=" else "!=", Kind.BOOL, node.operands)
    return Node("!", Kind.BOOL, (node,))


def logical(op: str, left: Node, right: Node) -> Node:
    """ "&&" or "||"."""
    left, right, decisive = as_truth(left), as_truth(right), op == "||"
    if left.value is not None:
        return literal(decisive) if left.value == decisive else right
    if right.value is not None and right.value != decisive:
        return left
    if right.value is not None and not left.has_effects:
        return literal(decisive)
    return Node(op, Kind.BOOL, (left, right))


def select(condition: Node, yes: Node, no: Node) -> Node:
    condition, kind = as_truth(condition), max(yes.kind, no.kind)
    yes, no = converted(yes, kind), converted(no, kind)
    if condition.value is not None:
        return yes if condition.value else no
    is_same = yes == no or (yes.value is not None and yes.value == no.value)
    return yes if is_same and not condition.has_effects else Node("?:", kind, (condition, yes, no))


def without_effects(*operands: Node) -> None:
    """For those that Python always evaluates, and C perhaps not, or twice."""
    if any(each.has_effects for each in operands):
        raise Untranslatable("hides a call that changes something. Give it a line of its own")


def library(name: str, *operands: Node) -> Node:
    """A function of math.h."""
    value = known(getattr(math, name), *operands)
    return Node(
        "math",
        Kind.REAL,
        tuple(map(as_real, operands)),
        name,
        None if value is None else 1.0 * value,
    )


def offset(buffer: Node, index: Node) -> Node:
    if buffer.op == "offset":
        buffer, index = buffer.operands[0], binary("+", buffer.operands[1], index)
    return buffer if index.value == 0 else Node("offset", Kind.BUFFER, (buffer, index))


def element(buffer: Node, index: Node) -> Node:
    if buffer.op == "offset":
        buffer, index = buffer.operands[0], binary("+", buffer.operands[1], index)
    return Node("element", Kind.REAL, (buffer, converted(index, Kind.INT)))


def integer_result(op: str, operands: list[Any]) -> Any:
    """Of an operator of C on integers, of which those that are None are unknown."""
    if op in ("&&", "||") and (op == "||") in (bool(x) for x in operands if x is not None):
        return op == "||"
    if op == "?:":
        return None if operands[0] is None else operands[2 - bool(operands[0])]
    if None in operands:
        return None
    others: dict[str, Callable[..., Any]] = {
        "!": operator.not_,
        "negate": operator.neg,
        "cast": int,
    }
    others |= {"/": operator.floordiv, "&&": min, "||": max}
    return (others.get(op) or _OPERATIONS.get(op) or COMPARISONS[op])(*operands)
