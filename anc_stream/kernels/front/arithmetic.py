"""Build typed expressions, and fold what is known.

Reals are never reordered, so that every back end rounds them alike.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from anc_stream.kernels.front.tree import (
    BOOL,
    INT,
    REAL,
    For,
    Node,
    Scalar,
    Sort,
    TranslationError,
    Type,
)

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "&": operator.and_,
    "|": operator.or_,
    "<<": operator.lshift,
    ">>": operator.rshift,
}
_CASTS = (bool, int, float)  # by sort


def literal(value: Scalar, like: Type | None = None) -> Node:
    like = like or (BOOL if isinstance(value, bool) else INT if isinstance(value, int) else REAL)
    value = _CASTS[like.sort](value)
    return Node("literal", like, subject=repr(value), value=value)


def known(function: Callable[..., Any], *operands: Node) -> Scalar | None:
    """Return the function's value, if those of its operands are known and it raises nothing."""
    if any(each.value is None for each in operands):
        return None
    try:
        result: Scalar = function(*(each.value for each in operands))
    except (ArithmeticError, ValueError):
        return None
    return result


def by_itself(node: Node) -> Node:
    """Return a known value for use in another function, by the names of its constants if it can."""
    assert node.value is not None
    has_locals = any(each.op in ("local", "call") for each in node.walk())
    return literal(node.value, node.type) if has_locals or node.value in (0, 1) else node


def one_number(value: Any) -> Node:
    if not isinstance(value, Node) or value.sort > Sort.REAL:
        raise TranslationError("needs one number where it has something else")
    return value


def common_type(types: Sequence[Type], least: Sort = Sort.BOOL) -> Type:
    """Return the narrowest type that holds them all."""
    if (sort := max(least, *(each.sort for each in types))) <= Sort.REAL:
        return max(types, key=lambda each: each.width)._replace(sort=sort)
    if len(set(types)) > 1:
        raise TranslationError("chooses between things of different types or shapes")
    return types[0]


def any_of(name: Node, values: Sequence[Node]) -> Node:
    """Return the node `name` with what is known of it, if it holds one of these values."""
    lows, highs = zip(*(each.bounds for each in values), strict=True)
    is_known = len({repr(each.value) for each in values}) == 1
    value = converted(values[0], name.type).value if is_known else None
    return replace(name, value=value, limits=(min(lows), max(highs)))


def cast(node: Node, wanted: Type) -> Node:
    """Convert as `bool`, `int` or `float` would, and repeat the result until it is that wide."""
    if node.type == wanted:
        return node
    if one_number(node).type.width > wanted.width:
        raise TranslationError(f"has {node.type.width} numbers where {wanted.width} must go")
    if wanted.sort == Sort.BOOL != node.sort:
        return cast(as_truth(node), wanted)
    value = known(_CASTS[wanted.sort], node)
    if node.op == "literal" and value is not None:
        return literal(value, wanted)
    if node.sort == Sort.REAL:
        return Node("cast", wanted, (node,), value=value)
    return Node("cast", wanted, (node,), value=value, limits=node.bounds)


def converted(node: Node, wanted: Type) -> Node:
    """Convert for a place of that type, without cutting off a fraction."""
    if wanted.sort == Sort.INT and node.sort == Sort.REAL:
        raise TranslationError("has a fraction where a whole number is needed")
    return cast(node, wanted)


def widened(node: Node, least: Sort) -> Node:
    return cast(node, common_type([node.type], least)) if node.sort < least else node


def as_real(node: Node) -> Node:
    return widened(one_number(node), Sort.REAL)


def as_truth(node: Node) -> Node:
    if one_number(node).sort == Sort.BOOL:
        return node
    if node.op == "cast" and node.type._replace(sort=Sort.BOOL) == node.operands[0].type:
        return node.operands[0]
    if node.op == "?:" and node.type.width == 1:  # which `and` and `or` make
        condition, yes, no = map(as_truth, node.operands)
        if condition in (yes, no):
            return choice(condition, yes, no)
    return comparison("!=", node, literal(0))


def binary(op: str, left: Node, right: Node) -> Node:
    """Apply one of `OPERATIONS`. `//` and `%` round towards zero, unless they can be folded."""
    least = {"/": Sort.REAL, "&": Sort.BOOL, "|": Sort.BOOL}.get(op, Sort.INT)
    result = common_type([left.type, right.type], least)
    if result.sort == Sort.REAL and op not in ("+", "-", "*", "/"):
        raise TranslationError(f"uses {op} on a fraction")
    value = known(OPERATIONS[op], left, right)
    if (op in ("*", "/", "//") and right.value == 1) or (op == "*" and left.value == 1):
        return cast(left if right.value == 1 else right, result)
    if op == "*" and left.value == -1:
        return negate(cast(right, result))
    if result.sort == Sort.REAL:
        if op == "/" and Sort.REAL not in (left.sort, right.sort):
            left = as_real(left)
        right = as_real(right) if right.value == 0 else right  # or a C compiler warns of it
        return Node(op, result, (left, right), value=value)
    if result.sort == Sort.BOOL and (left.value is not None or right.value is not None):
        sure, other = (left, right) if left.value is not None else (right, left)
        return cast(sure if sure.value == (op == "|") else other, result)
    return _of_integers(op, result, left, right, value)


def _of_integers(op: str, result: Type, left: Node, right: Node, value: Scalar | None) -> Node:
    if (op in ("+", "-") and right.value == 0) or (op == "+" and left.value == 0):
        return cast(left if right.value == 0 else right, result)
    if (op == "*" and 0 in (left.value, right.value)) or (op, right.value) == ("%", 1):
        return literal(0, result)
    (low, high), (least, most) = left.bounds, right.bounds
    if value is not None and (value in (0, 1) or left.op == right.op == "literal"):
        return literal(value, result)
    if value is not None and op in ("//", "%") and min(low, least) < 0:
        return literal(value, result)
    if op == "+" and right.op == "-" and right.operands[0].op == "literal":  # n + (1 - size)
        return binary("-", binary("+", left, right.operands[0]), right.operands[1])
    if op == "<<" and low < 0:  # which C leaves undefined
        return binary("*", left, binary("<<", literal(1), right))
    ends = [-math.inf, math.inf]
    if op == "-" and right.op == "%" and right.operands[0] == left:  # rounded down to a multiple
        ends = [0, high]
    elif op in ("+", "-", "*"):
        corners = ((a, b) for a in (low, high) for b in (least, most))
        ends = [0 if op == "*" and 0 in pair else OPERATIONS[op](*pair) for pair in corners]
        ends = [each for each in ends if not math.isnan(each)]
    elif min(low, least) >= 0 and op in ("//", ">>", "%"):
        ends = [0, most - 1 if op == "%" else high]
    elif op == "&" and max(low, least) >= 0:
        ends = [0, high if low >= 0 else most]
    limits = min(ends), max(ends)
    return Node("/" if op == "//" else op, result, (left, right), value=value, limits=limits)


def negate(node: Node) -> Node:
    node = widened(one_number(node), Sort.INT)
    if node.op == "literal" and node.value is not None:
        return literal(-node.value, node.type)
    low, high = node.bounds
    return Node("negate", node.type, (node,), value=known(operator.neg, node), limits=(-high, -low))


def comparison(op: str, left: Node, right: Node) -> Node:
    result = common_type([left.type, right.type])._replace(sort=Sort.BOOL)
    if (value := known(COMPARISONS[op], left, right)) is not None:
        return literal(value, result)
    if op == ">" and right.value == math.inf:
        return literal(False, result)
    return Node(op, result, (left, right))


def logical_not(node: Node) -> Node:
    node = cast(node, BOOL)
    if node.value is not None:
        return literal(not node.value)
    if node.op in ("==", "!="):
        return Node("==" if node.op == "!=" else "!=", BOOL, node.operands)
    return Node("!", BOOL, (node,))


def _are_same(a: Node, b: Node) -> bool:
    return a == b or (a.value is not None and repr(a.value) == repr(b.value))


def choice(condition: Node, yes: Node, no: Node) -> Node:
    """Build `yes if condition else no`, for a condition that is one truth value."""
    if yes.sort == Sort.BOOL and no.type.width == 1 and no.sort <= Sort.REAL:
        no = literal(False) if as_truth(no) == condition else no  # since it is then 0
    if no.value == 0 and yes.sort <= Sort.REAL and as_truth(yes) == condition:  # as in `x or 0`
        return yes if yes.sort == Sort.BOOL else cast(yes, common_type([yes.type, no.type]))
    result = common_type([yes.type, no.type])
    yes, no = cast(yes, result), cast(no, result)
    if condition.value is not None or _are_same(yes, no):
        return yes if condition.value else no
    if result == BOOL and no.value is False:
        if yes.value is not None:
            return condition if yes.value else no
        return Node("&&", BOOL, (condition, yes))
    if result == BOOL and (yes.value or yes == condition):
        return literal(True) if no.value else Node("||", BOOL, (condition, no))
    return any_of(Node("?:", result, (condition, yes, no)), [yes, no])


def choice_by_lane(condition: Node, yes: Node, no: Node) -> Node:
    """Build `where`, which has no branch and always gives reals."""
    result = common_type([one_number(each).type for each in (condition, yes, no)], Sort.REAL)
    condition, yes, no = as_truth(condition), cast(yes, result), cast(no, result)
    if condition.value is not None or _are_same(yes, no):
        return yes if condition.value else no
    return Node("where", result, (condition, yes, no))


def math_function(name: str, *operands: Node) -> Node:
    """Call a function of math.h."""
    operands, value = tuple(map(as_real, operands)), known(getattr(math, name), *operands)
    result = common_type([each.type for each in operands])
    return Node("math", result, operands, name, None if value is None else float(value))


def offset(buffer: Node, index: Node) -> Node:
    """Build `buffer[index:]`."""
    index = converted(index, INT)
    if buffer.op == "offset":
        buffer, index = buffer.operands[0], binary("+", buffer.operands[1], index)
    return buffer if index.value == 0 else Node("offset", buffer.type, (buffer, index))


def element(buffer: Node, index: Node, width: int | None = None) -> Node:
    """Build `buffer[index]`, or with a `width` that many numbers from there on."""
    if buffer.sort != Sort.BUFFER:
        raise TranslationError("takes an element of what is no array")
    index, item = converted(index, INT), buffer.type.item
    if buffer.op == "offset":
        buffer, index = buffer.operands[0], binary("+", buffer.operands[1], index)
    return Node("element", item._replace(width=width or item.width), (buffer, index))


def goes_on(loop: For) -> Node:
    """Build the condition under which the loop takes another turn."""
    counter = Node("local", INT, subject=loop.counter)
    below, above = (comparison(op, counter, loop.stop) for op in "<>")
    return choice(comparison(">", loop.step, literal(0)), below, above)
