"""Welch's estimate of power spectra, as a stream passes.

NumPy's FFT alone would take longer than a short controller does, so this one transforms 16
segments at once: 8 in vector lanes, times a real and an imaginary part. Only the sum of their
powers is wanted, so they need never be taken apart, nor the bins put in order until the end.
"""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import Kernel, piece
from anc_stream.compiled.memory import Buffer, Count, Memory, aligned_zeros, in_lanes, numbers
from anc_stream.compiled.vectors import LANES, Value, across_lanes, flush_subnormals
from anc_stream.stream import Array, kernel_input

_SEGMENTS = 2 * LANES
_ROW = _SEGMENTS + 1
_STAGGER = 8  # hops a power of two apart would share one cache set


class _Welch(Memory):
    channels: int
    block: Buffer
    size: int  # of a segment: 2 hops
    window: Buffer  # (size,)
    turns: Buffer  # e^(−2πik/size), (size / 2, 2)
    work: Buffer  # (size, 2, lanes)
    held: Buffer  # (channels, _ROW, hop + _STAGGER): the last hop, and then the new ones
    rows: Buffer  # (8, _ROW): some of it transposed, so that each lane has a segment
    power: Buffer  # (channels, size), in bit-reversed order
    filled: Count  # frames since the last transform


@piece
def _butterfly(s: _Welch, a: Buffer, b: Buffer, turn: int) -> None:
    cosine, sine = numbers(s.turns)[2 * turn], numbers(s.turns)[2 * turn + 1]
    a_real, a_imaginary, b_real, b_imaginary = a[0], a[1], b[0], b[1]
    real: Value = a_real - b_real
    imaginary: Value = a_imaginary - b_imaginary
    a[0], a[1] = a_real + b_real, a_imaginary + b_imaginary
    b[0], b[1] = real * cosine - imaginary * sine, real * sine + imaginary * cosine


@piece
def _transform(s: _Welch, held: Buffer, power: Buffer) -> None:
    """Decimation in frequency, depth first so that the short stages stay in the cache."""
    hop, work = s.size // 2, s.work
    for n in range(hop):
        if n % 8 == 0:
            for column in range(_ROW):
                source = held[column * (hop + _STAGGER) + n :]
                for i in range(8):
                    numbers(s.rows)[i * _ROW + column] = source[i]
        row = numbers(s.rows)[n % 8 * _ROW :]
        for half in range(2):
            weight, at = numbers(s.window)[half * hop + n], 2 * (half * hop + n)
            work[at] = weight * in_lanes(row[half:], s)[0]
            work[at + 1] = weight * in_lanes(row[half + LANES :], s)[0]
        _butterfly(s, work[2 * n :], work[2 * (hop + n) :], n)
        held[n] = row[_SEGMENTS]
    for start in range(0, s.size, 64):
        length = min(start & -start or hop, hop)
        while length > 1:
            stride, half = s.size // length, length // 2
            for first in range(start, start + max(length, 64), length):
                for n in range(half):
                    _butterfly(
                        s, work[2 * (first + n) :], work[2 * (first + half + n) :], n * stride
                    )
            length = half
        for n in range(start, start + 64):
            power[n] += across_lanes(work[2 * n] * work[2 * n] + work[2 * n + 1] * work[2 * n + 1])


def _push(s: _Welch, frames: int) -> None:
    flushing = flush_subnormals(True)
    hop, done = s.size // 2, 0
    while done < frames:
        column, first = 1 + s.filled // hop, s.filled % hop
        count = min(hop - first, frames - done)
        s.filled = (s.filled + count) % (_SEGMENTS * hop)
        for channel in range(s.channels):
            held = numbers(s.held)[channel * (hop + _STAGGER) * _ROW :]
            target = held[column * (hop + _STAGGER) + first :]
            source = numbers(s.block)[done * s.channels + channel :]
            if s.channels == 1:
                for n in range(count):
                    target[n] = source[n]
            else:
                for n in range(0, count, 4):  # LLVM would make a slower gather of a plain loop
                    for i in range(n, n + 4):
                        if i < count:
                            target[i] = source[i * s.channels]
            if s.filled == 0:
                _transform(s, held, numbers(s.power)[channel * s.size :])
        done += count
    flush_subnormals(flushing)


_KERNEL = Kernel(_push)


class Spectrum:
    """Of each channel, with bins about 8 Hz apart: wider at high rates, or with many channels."""

    def __init__(self, rate: int, channels: int) -> None:
        self._rate, self._frames = rate, 0
        self._s = s = _Welch(LANES)
        s.size = size = 2 ** int(
            np.clip(round(np.log2(rate / 8)), 7, 12 if channels <= 128 else 10)
        )
        # At half overlap this window's squares sum to 1, so every sample counts equally. With
        # Hann's, the result for impulsive noise would depend on where the blows fall.
        s.window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)
        s.turns = np.exp(-2j * np.pi * np.arange(size // 2) / size).view(np.float64)
        s.work, s.held = s.zeros(size, 2), aligned_zeros(channels, _ROW, size // 2 + _STAGGER)
        s.channels, s.rows = channels, aligned_zeros(8, _ROW)
        s.power = aligned_zeros(channels, size)
        self.frequency: Array = np.linspace(0, rate / 2, size // 2 + 1)

    def push(self, samples: Array) -> None:
        self._frames += len(samples)
        self._s.block = kernel_input(samples, self._s.channels)
        _KERNEL(self._s, len(samples))

    def finish(self) -> Array:
        """As (bins, channels), in full scale squared per hertz."""
        (channels, size), frames = self._s.power.shape, max(self._frames, 1)
        hop = size // 2
        self.push(np.zeros((hop + -(self._frames + hop) % (_SEGMENTS * hop), channels)))
        bits = self._s.power.T.reshape(*[2] * (size.bit_length() - 1), channels)
        power = bits.transpose(*range(bits.ndim - 2, -1, -1), -1).reshape(size, channels)
        density: Array = (power[: hop + 1] + power[-np.arange(hop + 1)]) / (self._rate * frames)
        density[[0, -1]] /= 2
        return density
