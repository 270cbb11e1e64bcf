"""Give Python's operators, and the functions that are not pieces, their meaning in a kernel.

Each takes a `Call`, with which it may call a piece, and then its own operands.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from anc_stream.kernels import memory, vectors
from anc_stream.kernels.front import arithmetic, library
from anc_stream.kernels.front.arithmetic import cast, known, literal, one_number
from anc_stream.kernels.front.tree import BOOL, INT, Node, Sort, TranslationError, Type

Call: TypeAlias = Callable[..., Node]  # of a function and its arguments

# The front end translates these as it does pieces.
PIECES = {
    *(vectors.minimum, vectors.maximum, vectors.exp),
    *(library.lesser, library.greater, library.square),
    *(library.floor_divide, library.floor_remainder),
}


def operate(call: Call, op: str, left: Node, right: Node) -> Node:
    """Apply one of Python's binary operators, other than `and` and `or`."""
    sort = max(one_number(left).sort, one_number(right).sort)
    if op in arithmetic.COMPARISONS:
        return arithmetic.comparison(op, left, right)
    if op == "**":
        return _power(call, left, right)
    if op == "@":
        raise TranslationError("uses @ on single numbers")
    if op in ("+", "-") and sort == Sort.BOOL:
        raise TranslationError(
            f"uses {op} on two truth values, where Python and NumPy differ. Multiply one by 1"
        )
    if op in ("//", "%") and sort < Sort.REAL:
        return _divide(call, op, left, right)
    return arithmetic.binary(op, left, right)


def _divide(call: Call, op: str, left: Node, right: Node) -> Node:
    """Round down, as Python does. The processor's division serves if no operand is negative."""
    (low, high), (least, most) = left.bounds, right.bounds
    is_folded = right.value == 1 or known(divmod, left, right) is not None
    if is_folded or (low >= 0 and least > 0):
        return arithmetic.binary(op, left, right)
    if op == "%":
        limits = min(least + 1, 0), max(most - 1, 0)
        return replace(call(library.floor_remainder, left, right), limits=limits)
    largest = max(-low, high)
    limits = 0 if min(low, least) >= 0 else -largest, largest
    return replace(call(library.floor_divide, left, right), limits=limits)


def _power(call: Call, base: Node, exponent: Node) -> Node:
    """Give a real, but for the square of an integer and a known power of one."""
    result = arithmetic.common_type([base.type, exponent.type], Sort.INT)
    if result.sort == Sort.INT and known(math.pow, base, exponent) is not None:
        return literal(known(pow, base, exponent) or 0)
    if exponent.value != 2:
        return arithmetic.math_function("pow", base, exponent)
    base = cast(base, result)
    if result.sort == Sort.INT or base.op in ("local", "constant", "member", "literal"):
        return arithmetic.binary("*", base, base)
    return call(library.square, base)


def _extreme(function: Any, call: Call, first: Node, second: Node, *others: Node) -> Node:
    """Build `min` or `max`. As in Python, a NaN comes through only if it is the first."""
    result = arithmetic.common_type([one_number(each).type for each in (first, second)], Sort.INT)
    if (value := known(function, first, second)) is not None:
        found = cast(first if value is first.value else second, result)
    elif result.sort == Sort.REAL:
        found = call(vectors.minimum if function is min else vectors.maximum, first, second)
    else:
        low, high = map(function, first.bounds, second.bounds)
        found = call(library.lesser if function is min else library.greater, first, second)
        found = replace(found, limits=(low, high))
    return _extreme(function, call, found, *others) if others else found


def _absolute(call: Call, a: Node) -> Node:
    if one_number(a).sort == Sort.REAL:
        return arithmetic.math_function("fabs", a)
    greater = _extreme(max, call, a, arithmetic.negate(a))
    return replace(greater, limits=(0, greater.bounds[1]))


def _quotient(call: Call, a: Node, b: Node) -> Node:
    return Node("/", INT, (a, b), value=known(library.truncated_quotient, a, b))


def _rounded(name: str, call: Call, a: Node) -> Node:
    return cast(arithmetic.math_function(name, a) if a.sort == Sort.REAL else a, INT)


def _length(call: Call, array: Node) -> Node:
    if array.type.shape[0] is None:
        raise TranslationError("takes the length of a buffer or a slice, which is not known")
    return array.type.shape[0]


def _in_lanes(buffer: Node, lanes: int) -> Node:
    wanted = buffer.type._replace(width=lanes, lanes=lanes)
    return buffer if buffer.type == wanted else Node("cast", wanted, (buffer,))


def _reduced(op: str, vector: Node, result: Type) -> Node:
    if vector.type == result:
        return vector
    if op == "anywhere" and vector.value is not None:
        return literal(vector.value, result)
    return Node(op, result, (vector,))


def _one_lane(call: Call, part: Node, lane: Node) -> Node:
    if lanes_of(part) == 1:
        return part
    narrowed = Type(Sort.PART, record=part.type.record.of_one_lane)
    return Node("lane", narrowed, (part, arithmetic.converted(lane, INT)))


def lanes_of(part: Any) -> int:
    """Return the lanes of a part, or of what stands for a `Memory` of no particular class."""
    return int((part.type.record if isinstance(part, Node) else part).lanes)


def _math(name: str) -> Call:
    return lambda call, *operands: arithmetic.math_function(name, *operands)


def _value(lanes: int) -> Type:
    return Type(Sort.REAL, lanes, lanes)


def primitives(width: int) -> dict[Any, Call]:
    """Return the meaning of each function, for a back end whose packs hold `width` numbers."""
    return {
        min: functools.partial(_extreme, min),
        max: functools.partial(_extreme, max),
        abs: _absolute,
        int: lambda call, a: cast(a, INT),
        float: lambda call, a: arithmetic.as_real(a),
        len: _length,
        math.floor: functools.partial(_rounded, "floor"),
        math.ceil: functools.partial(_rounded, "ceil"),
        **{getattr(math, name): _math(name) for name in ("sqrt", "exp", "fmod")},
        library.truncated_quotient: _quotient,
        vectors.where: lambda call, *operands: arithmetic.choice_by_lane(*operands),
        vectors.magnitude: _math("fabs"),
        vectors.sqrt: _math("sqrt"),
        vectors.raised: _math("pow"),
        vectors.arctan: _math("atan"),
        vectors.sin: _math("sin"),
        vectors.cos: _math("cos"),
        vectors.sinh: _math("sinh"),
        vectors.unbounded_exp: lambda call, a: Node("math", a.type, (a,), "unbounded_exp"),
        vectors.total: lambda call, pack: _reduced("total", pack, _value(pack.type.lanes)),
        vectors.anywhere: lambda call, a: _reduced("anywhere", arithmetic.as_truth(a), BOOL),
        memory.load: lambda call, buffer, index: arithmetic.element(buffer, index, width),
        memory.zero: lambda call, s: literal(0.0, _value(lanes_of(s))),
        memory.zero_pack: lambda call, s: literal(0.0, Type(Sort.REAL, width, lanes_of(s))),
        memory.numbers: lambda call, buffer: _in_lanes(buffer, 1),
        memory.in_lanes: lambda call, buffer, s: _in_lanes(buffer, lanes_of(s)),
        memory.one_lane: _one_lane,
    }
