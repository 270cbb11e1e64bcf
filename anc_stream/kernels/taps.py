"""These pieces loop over taps. Every window is oldest first.

Every length is a whole number of packs.
"""

from __future__ import annotations

import numpy as np

from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, load, store, zero, zero_pack
from anc_stream.kernels.vectors import WIDTH, Value, total

# The newest samples of a signal are read one by one: a vector load of numbers that were only just
# stored has to wait for them to reach the cache.
RECENT = 8
# `filter_ahead` works on four packs at once, so it reads and writes up to this far past its end.
SLACK = 4 * WIDTH


def oldest_first(s: Memory, taps: Buffer, length: int) -> Buffer:
    """Reverse impulse responses along the last axis, and pad them to `length`, to suit a window."""
    padding = [(0, 0)] * (taps.ndim - 1) + [(length - taps.shape[-1], 0)]
    return s.spread(np.pad(taps[..., ::-1], padding))


def path_length(s: Memory, taps: int) -> int:
    """Return the length to which `convolve` needs a path padded."""
    return RECENT + s.padded(max(taps - RECENT, 0))


@piece
def dot(s: Memory, a: Buffer, b: Buffer, length: int) -> Value:
    products = zero_pack(s)
    for i in range(0, length, s.span):
        products += load(a, i) * load(b, i)
    return total(products)


@piece
def convolve(s: Memory, path: Buffer, length: int, newest: Buffer) -> Value:
    """Return one sample of a path's output, for the signal that ends at `newest[0]`."""
    window = newest[1 - length :]
    result = dot(s, path, window, length - RECENT) if length > RECENT else zero(s)
    for i in range(RECENT):
        result += path[length - RECENT + i] * newest[i + 1 - RECENT]
    return result


@piece
def add_scaled(s: Memory, target: Buffer, factor: Value, source: Buffer, length: int) -> None:
    for i in range(0, length, s.span):
        store(target, i, load(target, i) + factor * load(source, i))


@piece
def rescale(s: Memory, target: Buffer, factor: Value, length: int) -> None:
    for i in range(0, length, s.span):
        store(target, i, factor * load(target, i))


@piece
def erase(s: Memory, target: Buffer, length: int) -> None:
    for i in range(0, length, s.span):
        store(target, i, zero_pack(s))


@piece
def copy(s: Memory, target: Buffer, source: Buffer, length: int) -> None:
    for i in range(0, length, s.span):
        store(target, i, load(source, i))


@piece
def filter_ahead(
    s: Memory, path: Buffer, length: int, stride: int, signal: Buffer, result: Buffer, count: int
) -> None:
    """FIR-filter `count` samples of `stride` interleaved signals, whose past lies before them."""
    span = s.span
    for n in range(0, count, 4 * span):
        a = b = c = d = zero_pack(s)
        for i in range(length):
            tap, window = path[i], signal[n + (i + 1 - length) * stride :]
            a += tap * load(window, 0)
            b += tap * load(window, span)
            c += tap * load(window, 2 * span)
            d += tap * load(window, 3 * span)
        store(result, n, a)
        store(result, n + span, b)
        store(result, n + 2 * span, c)
        store(result, n + 3 * span, d)
