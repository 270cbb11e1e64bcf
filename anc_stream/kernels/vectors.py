"""SIMD arithmetic, so that one loop serves one channel or eight side by side.

A `Value` holds one number per lane: a plain float with one lane, a vector with `LANES`. A `Pack`
holds `WIDTH` numbers: that many neighbouring taps of one lane, or a few taps of every lane. Code
written over both, with `where` in place of `if`, compiles for either layout.

The vectors are explicit, so the order of every sum is fixed by the source. That is what makes
results independent of the block size, and it needs none of the fast-math flags that drop NaNs.
"""

from __future__ import annotations

import ast
import functools
import itertools
import math
import platform
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir

from anc_stream.kernels.operations import Emitter, extreme, llvm_function, select
from anc_stream.kernels.plain import as_value
from anc_stream.kernels.symbols import (
    BOOL,
    DOUBLE,
    INT32,
    INT64,
    Builder,
    Number,
    alike,
    as_number,
    call_function,
    convert,
    intrinsic,
    shuffle,
)

Value: TypeAlias = float
Pack: TypeAlias = float

WIDTH = 16
LANES = 8


def _libm(name: str) -> Emitter:
    def emit(builder: Builder, operand: Any) -> Number:
        (value,), lanes = alike(builder, [operand], DOUBLE)
        if value.type == DOUBLE:
            return Number(call_function(builder, name, DOUBLE, value))
        for lane in map(INT32, range(value.type.count)):
            result = call_function(builder, name, DOUBLE, builder.extract_element(value, lane))
            value = builder.insert_element(value, result, lane)
        return Number(value, lanes)

    return emit


@intrinsic(functools.partial(select, least=DOUBLE))
def where(condition: bool, yes: Value, no: Value) -> Value:
    return cast(Value, as_value(np.where(condition, yes, no)))


@intrinsic(extreme(ast.Lt, DOUBLE))
def minimum(a: Value, b: Value) -> Value:
    """A NaN in `a` comes through."""
    return where(b < a, b, a)


@intrinsic(extreme(ast.Gt, DOUBLE))
def maximum(a: Value, b: Value) -> Value:
    """A NaN in `a` comes through."""
    return where(b > a, b, a)


@intrinsic(llvm_function("fabs"))
def magnitude(a: Value) -> Value:
    return abs(a)


@intrinsic(llvm_function("sqrt"))
def sqrt(a: Value) -> Value:
    return cast(Value, np.sqrt(a))


def _emit_exp(builder: Builder, operand: Any) -> Number:
    """2^k·e^r with |r| ≤ ln(2)/2. libm would go lane by lane, and spill every register."""
    bounded = extreme(ast.Gt, DOUBLE)(builder, operand, -708.0)
    x = bounded.value

    def like(number: float, element: Any = DOUBLE) -> Any:
        return convert(builder, number, element, bounded.width)

    def fma(*values: Any) -> Any:
        return llvm_function("fmuladd")(builder, *map(Number, values)).value

    shifted = fma(x, like(1 / math.log(2)), like(1.5 * 2**52 + 1023))  # k + 1023 in the low bits
    k = builder.fsub(shifted, like(1.5 * 2**52 + 1023))
    r = fma(k, like(-1.9082149292705877e-10), fma(k, like(-0.6931471803691238), x))
    terms = [like(1 / math.factorial(n)) for n in range(14)]
    while len(terms) > 1:  # Estrin's scheme
        pairs = itertools.zip_longest(terms[::2], terms[1::2])
        terms = [low if high is None else fma(high, r, low) for low, high in pairs]
        r = builder.fmul(r, r)
    bits = builder.shl(builder.bitcast(shifted, like(0, INT64).type), like(52, INT64))
    return Number(builder.fmul(terms[0], builder.bitcast(bits, x.type)), bounded.lanes)


@intrinsic(_emit_exp)
def exp(a: Value) -> Value:
    """For `a` up to 709. Results below 1e-307 come out as about that."""
    return cast(Value, np.exp(maximum(a, -708.0)))


@intrinsic(llvm_function("pow"))
def raised(base: Value, exponent: Value) -> Value:
    return cast(Value, np.power(base, exponent))


@intrinsic(_libm("atan"))
def arctan(a: Value) -> Value:
    return cast(Value, np.arctan(a))


@intrinsic(_libm("sin"))
def sin(a: Value) -> Value:
    return cast(Value, np.sin(a))


@intrinsic(_libm("cos"))
def cos(a: Value) -> Value:
    return cast(Value, np.cos(a))


@intrinsic(_libm("sinh"))
def sinh(a: Value) -> Value:
    return cast(Value, np.sinh(a))


def _emit_total(builder: Builder, pack: Number) -> Number:
    vector, lanes = pack.value, pack.lanes
    while (count := vector.type.count) > lanes:
        low = shuffle(builder, vector, list(range(count // 2)))
        vector = builder.fadd(low, shuffle(builder, vector, list(range(count // 2, count))))
    return Number(builder.extract_element(vector, INT32(0)) if lanes == 1 else vector, lanes)


@intrinsic(_emit_total)
def total(pack: Pack) -> Value:
    """Sum a pack over its taps, for each lane."""
    return cast(Value, as_value(np.sum(pack, axis=0)))


def _emit_anywhere(builder: Builder, condition: Any) -> Any:
    if (width := as_number(condition).width) == 1:
        return condition
    bits = ir.IntType(width)
    return Number(builder.icmp_unsigned("!=", builder.bitcast(condition.value, bits), bits(0)))


@intrinsic(_emit_anywhere)
def anywhere(condition: bool) -> bool:
    """Whether the condition holds in any lane."""
    return bool(np.any(condition))


def _emit_flush(builder: Builder, wanted: Any) -> Any:
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return wanted
    flush_bits = INT32(0x8040)  # MXCSR's "flush to zero" and "denormals are zero"
    with builder.goto_entry_block():
        slot = builder.alloca(INT32)
    address = builder.bitcast(slot, ir.IntType(8).as_pointer())
    call_function(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), address)
    mode = builder.load(slot)
    cleared = builder.and_(mode, builder.not_(flush_bits))
    flushing = builder.or_(mode, flush_bits)
    builder.store(builder.select(convert(builder, wanted, BOOL), flushing, cleared), slot)
    call_function(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), address)
    return Number(builder.icmp_unsigned("!=", mode, cleared))


@intrinsic(_emit_flush)
def flush_subnormals(wanted: bool) -> bool:
    """Have this thread treat subnormal numbers, which are slow on x86, as zero, or stop it.

    Returns the previous choice, to be restored before the kernel returns. Plain Python keeps them.
    """
    return False
