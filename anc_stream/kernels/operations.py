"""Python's operators and built-in functions, as instructions.

They mean what they do in Python, but that integers wrap at 64 bits, and nothing raises: a float's
division by zero is infinite, and an integer's divides by one.
"""

from __future__ import annotations

import ast
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from anc_stream.kernels.symbols import (
    BOOL,
    DOUBLE,
    EMITTERS,
    INT64,
    Builder,
    Number,
    Pointer,
    alike,
    as_number,
    call_function,
    common_type,
    convert,
)

Emitter = Callable[..., Any]

_FUSABLE = ("contract",)  # allows fused multiply-adds only: NaNs and the order of sums are kept


def llvm_function(name: str) -> Emitter:
    """Of floats, lane by lane."""

    def emit(builder: Builder, *operands: Any) -> Number:
        values, lanes = alike(builder, operands, DOUBLE)
        kind = values[0].type
        suffix = "f64" if kind == DOUBLE else f"v{kind.count}f64"
        return Number(call_function(builder, f"llvm.{name}.{suffix}", kind, *values), lanes)

    return emit


def _has_floats(*operands: Any) -> bool:
    return bool(common_type(operands)[0] == DOUBLE)


def _arithmetic(name: str, least: Any = INT64) -> Emitter:
    def emit(builder: Builder, a: Any, b: Any) -> Number:
        values, lanes = alike(builder, (a, b), least)
        if least == DOUBLE or _has_floats(a, b):
            return Number(getattr(builder, f"f{name}")(*values, flags=_FUSABLE), lanes)
        return Number(getattr(builder, name)(*values))

    return emit


def _of_integers(name: str, least: Any) -> Emitter:
    def emit(builder: Builder, a: Any, b: Any) -> Number:
        if _has_floats(a, b):
            raise TypeError("this operator takes no floats")
        values, lanes = alike(builder, (a, b), least)
        return Number(getattr(builder, name)(*values), lanes)

    return emit


def _divmod(builder: Builder, a: Any, b: Any) -> tuple[Number, Number]:
    """The processor rounds towards zero, and Python down."""
    divisor = select(builder, b, b, 1)
    quotient, rest = (_of_integers(name, INT64)(builder, a, divisor) for name in ("sdiv", "srem"))
    signs_differ = builder.icmp_signed("<", builder.xor(rest.value, divisor.value), INT64(0))
    is_over = builder.and_(signs_differ, convert(builder, rest, BOOL))
    return (
        Number(builder.sub(quotient.value, builder.zext(is_over, INT64))),
        Number(builder.add(rest.value, builder.select(is_over, divisor.value, INT64(0)))),
    )


def _power(builder: Builder, base: Any, exponent: Any) -> Any:
    if exponent == 2:
        return _arithmetic("mul")(builder, base, base)
    return llvm_function("pow")(builder, base, exponent)


def _comparison(symbol: str) -> Emitter:
    def emit(builder: Builder, a: Any, b: Any) -> Number:
        values, lanes = alike(builder, (a, b), INT64)
        if not _has_floats(a, b):
            return Number(builder.icmp_signed(symbol, *values), lanes)
        compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        return Number(compare(symbol, *values), lanes)

    return emit


def _negate(builder: Builder, a: Number) -> Number:
    if a.element == DOUBLE:
        return Number(builder.fneg(a.value, flags=_FUSABLE), a.lanes)
    return Number(builder.neg(convert(builder, a, INT64)))


# For each, what Python does with constants, and the instructions for the rest
_OPERATORS: dict[type, tuple[Callable[..., Any], Emitter]] = {
    ast.Add: (operator.add, _arithmetic("add")),
    ast.Sub: (operator.sub, _arithmetic("sub")),
    ast.Mult: (operator.mul, _arithmetic("mul")),
    ast.Div: (operator.truediv, _arithmetic("div", DOUBLE)),
    ast.FloorDiv: (operator.floordiv, lambda builder, a, b: _divmod(builder, a, b)[0]),
    ast.Mod: (operator.mod, lambda builder, a, b: _divmod(builder, a, b)[1]),
    ast.Pow: (operator.pow, _power),
    ast.LShift: (operator.lshift, _of_integers("shl", INT64)),
    ast.RShift: (operator.rshift, _of_integers("ashr", INT64)),
    ast.BitAnd: (operator.and_, _of_integers("and_", BOOL)),
    ast.BitOr: (operator.or_, _of_integers("or_", BOOL)),
    ast.Lt: (operator.lt, _comparison("<")),
    ast.LtE: (operator.le, _comparison("<=")),
    ast.Gt: (operator.gt, _comparison(">")),
    ast.GtE: (operator.ge, _comparison(">=")),
    ast.Eq: (operator.eq, _comparison("==")),
    ast.NotEq: (operator.ne, _comparison("!=")),
    ast.USub: (operator.neg, _negate),
    ast.Not: (operator.not_, lambda builder, a: Number(builder.not_(convert(builder, a, BOOL)))),
}


def operate(builder: Builder, kind: type, *operands: Any) -> Any:
    """`kind` is the operator's class in the syntax tree."""
    if kind not in _OPERATORS:
        raise TypeError(f"compiled code has no operator {kind.__name__}")
    fold, emit = _OPERATORS[kind]
    if any(isinstance(each, Number) for each in operands):
        return emit(builder, *operands)
    return fold(*operands)


def select(builder: Builder, condition: Any, yes: Any, no: Any, least: Any = BOOL) -> Number:
    """Lane by lane, without a branch."""
    element = common_type((yes, no), least)[0]
    _, width, lanes = common_type((condition, yes, no))
    choices = (convert(builder, each, element, width) for each in (yes, no))
    return Number(builder.select(convert(builder, condition, BOOL, width), *choices), lanes)


def extreme(beats: type, least: Any = BOOL) -> Emitter:
    """The least or the greatest. As in Python, a NaN comes through only if it is the first."""

    def emit(builder: Builder, *operands: Any) -> Any:
        def better(a: Any, b: Any) -> Number:
            return select(builder, operate(builder, beats, b, a), b, a, least)

        return functools.reduce(better, operands)

    return emit


def _absolute(builder: Builder, a: Any) -> Any:
    if _has_floats(a):
        return llvm_function("fabs")(builder, a)
    return extreme(ast.Gt)(builder, a, operate(builder, ast.USub, a))


def _cast(element: Any) -> Emitter:
    def emit(builder: Builder, a: Any) -> Number:
        number = as_number(a)
        return Number(convert(builder, number, element, number.width), number.lanes)

    return emit


def _length(builder: Builder, array: Pointer) -> Number:
    if array.shape[0] is None:
        raise TypeError("a buffer or a slice does not know its length")
    return array.shape[0]


EMITTERS.update(
    {
        min: extreme(ast.Lt),
        max: extreme(ast.Gt),
        abs: _absolute,
        int: _cast(INT64),
        float: _cast(DOUBLE),
        len: _length,
        math.floor: lambda builder, a: _cast(INT64)(builder, llvm_function("floor")(builder, a)),
        math.exp: llvm_function("exp"),
        math.sqrt: llvm_function("sqrt"),
    }
)
