"""These stand in for functions that the simulator runs on vectors."""

from __future__ import annotations

import math

from anc_stream.control.thresholds import LEAST_EXPONENT
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.taps import dot
from anc_stream.kernels.vectors import Value, maximum


def exponential(a: Value) -> Value:
    """Return e^a without an underflow, which would set errno."""
    return math.exp(maximum(a, LEAST_EXPONENT))


def path_output(s: Memory, path: Buffer, length: int, newest: Buffer) -> Value:
    """Return one sample of a path's output, for the signal that ends at `newest[0]`."""
    return dot(s, path, newest[1 - length :], length)


def filter_samples(
    s: Memory, path: Buffer, length: int, stride: int, signal: Buffer, result: Buffer, count: int
) -> None:
    """FIR-filter a signal whose past lies before it."""
    for n in range(count):
        result[n] = path_output(s, path, length, signal[n * stride :])
