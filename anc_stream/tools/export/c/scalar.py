"""The primitives that the simulator runs on vectors, for single numbers."""

from __future__ import annotations

import math

from anc_stream.control.thresholds import LEAST_EXPONENT
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.taps import dot
from anc_stream.kernels.vectors import Value


def minimum(a: Value, b: Value) -> Value:
    return b if b < a else a


def maximum(a: Value, b: Value) -> Value:
    return b if b > a else a


def lesser(a: int, b: int) -> int:
    return b if b < a else a


def greater(a: int, b: int) -> int:
    return b if b > a else a


def square(a: Value) -> Value:
    return a * a


def exponential(a: Value) -> Value:
    """Without an underflow, which would set errno."""
    return math.exp(maximum(a, LEAST_EXPONENT))


def convolve(s: Memory, path: Buffer, length: int, newest: Buffer) -> Value:
    """One sample of a path's output, for the signal that ends at `newest[0]`."""
    return dot(s, path, newest[1 - length :], length)


def filter_samples(
    s: Memory, path: Buffer, length: int, stride: int, signal: Buffer, result: Buffer, count: int
) -> None:
    """FIR-filter a signal whose past lies before it."""
    for n in range(count):
        result[n] = convolve(s, path, length, signal[n * stride :])
