"""Pieces compute with these functions."""

# They let one loop serve one channel, or eight side by side. A `Value` holds one number per lane: a
# plain float with one lane, a vector with `LANES`. A `Pack` holds `WIDTH` numbers: that many
# neighbouring taps of one lane, or a few taps of every lane. Code written over both, with `where`
# in place of `if`, compiles for either layout.
#
# The vectors are explicit, so the order of every sum is fixed by the source. That is what makes
# results independent of the block size, and it needs none of the fast-math flags that drop NaNs.
#
# The bodies here are the plain Python forms. `front.primitives` gives the compiled ones.

from typing import TypeAlias, cast

import numpy as np

from anc_stream.kernels.plain import as_value

Value: TypeAlias = float
Pack: TypeAlias = float

WIDTH = 16
LANES = 8


def where(condition: bool, yes: Value, no: Value) -> Value:
    return cast(Value, as_value(np.where(condition, yes, no)))


def minimum(a: Value, b: Value) -> Value:
    """Return the lesser. A NaN in `a` comes through."""
    return where(b < a, b, a)


def maximum(a: Value, b: Value) -> Value:
    """Return the greater. A NaN in `a` comes through."""
    return where(b > a, b, a)


def magnitude(a: Value) -> Value:
    return abs(a)


def sqrt(a: Value) -> Value:
    return cast(Value, np.sqrt(a))


def unbounded_exp(a: Value) -> Value:
    return cast(Value, np.exp(a))


def exp(a: Value) -> Value:
    """Return e^a, for `a` up to 709. Results below 1e-307 come out as about that."""
    return unbounded_exp(maximum(a, -708.0))


def raised(base: Value, exponent: Value) -> Value:
    return cast(Value, np.power(base, exponent))


def arctan(a: Value) -> Value:
    return cast(Value, np.arctan(a))


def sin(a: Value) -> Value:
    return cast(Value, np.sin(a))


def cos(a: Value) -> Value:
    return cast(Value, np.cos(a))


def sinh(a: Value) -> Value:
    return cast(Value, np.sinh(a))


def total(pack: Pack) -> Value:
    """Sum a pack over its taps, for each lane."""
    return cast(Value, as_value(np.sum(pack, axis=0)))


def anywhere(condition: bool) -> bool:
    """Return whether the condition holds in any lane."""
    return bool(np.any(condition))


def flush_subnormals(wanted: bool) -> bool:
    """Have this thread treat subnormal numbers, which are slow on x86, as zero, or stop it.

    Returns the previous choice, to be restored before the kernel returns. Plain Python keeps them.
    """
    return False
