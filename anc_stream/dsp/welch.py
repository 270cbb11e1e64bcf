"""Sum the power spectra of half-overlapping segments as a stream passes, by Welch's method.

NumPy's FFT alone would take longer than a short controller does, so this one transforms 16
segments at once: 8 in vector lanes, times a real and an imaginary part. Only the sum of their
powers is wanted, so they need never be taken apart, nor the bins put in order until the end.
"""

from __future__ import annotations

import functools

import numpy as np

from anc_stream.arrays import Array, kernel_input
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.memory import Buffer, Memory, in_lanes, numbers
from anc_stream.kernels.vectors import LANES, Value, flush_subnormals

_LEAF = 64  # bins that are finished together
_KAISER_BETA = 24  # leaks under −125 dB beyond 16 bins


class _Welch(Memory):
    size: int  # of a segment, which is two hops
    window: Buffer  # (size,)
    turns: Buffer  # e^(−2πik/size), (size, 2)
    work: Buffer  # (size, 2, lanes)
    signal: Buffer  # (frames, channels), with a frame to spare for lanes that have no channel
    slices: int
    columns: int  # slices · channels
    sliced: Buffer  # (3 hops, channels, slices)
    power: Buffer  # (columns / lanes, size, lanes), in bit-reversed order


@piece
def _turned(s: _Welch, real: Value, imaginary: Value, turn: int) -> tuple[Value, Value]:
    cosine, sine = numbers(s.turns)[2 * turn], numbers(s.turns)[2 * turn + 1]
    return real * cosine - imaginary * sine, real * sine + imaginary * cosine


@piece
def _two_stages(s: _Welch, work: Buffer, quarter: int, stride: int) -> None:
    """Do two stages of decimation in frequency on 4·`quarter` complex values, in one pass."""
    for n in range(quarter):
        a, b = work[2 * n :], work[2 * (n + quarter) :]
        c, d = work[2 * (n + 2 * quarter) :], work[2 * (n + 3 * quarter) :]
        sum_real, sum_imaginary = a[0] + c[0], a[1] + c[1]
        real, imaginary = a[0] - c[0], a[1] - c[1]
        odd_real, odd_imaginary = b[0] + d[0], b[1] + d[1]
        across, along = b[0] - d[0], b[1] - d[1]
        a[0], a[1] = sum_real + odd_real, sum_imaginary + odd_imaginary
        b[0], b[1] = _turned(s, sum_real - odd_real, sum_imaginary - odd_imaginary, 2 * n * stride)
        c[0], c[1] = _turned(s, real + along, imaginary - across, n * stride)
        d[0], d[1] = _turned(s, real - along, imaginary + across, 3 * n * stride)


@piece
def _transform(s: _Welch, signal: Buffer, power: Buffer) -> None:
    """Add the powers of the two segments in three hops. The size is twice a power of 4."""
    hop, work, window = s.size // 2, s.work, numbers(s.window)
    for n in range(hop):
        first = in_lanes(signal[n * s.columns :], s)[0]
        second = in_lanes(signal[(hop + n) * s.columns :], s)[0]
        third = in_lanes(signal[(2 * hop + n) * s.columns :], s)[0]
        a, b = window[n] * first, window[n] * second
        c, d = window[hop + n] * second, window[hop + n] * third
        work[2 * n], work[2 * n + 1] = a + c, b + d
        work[2 * (hop + n)], work[2 * (hop + n) + 1] = _turned(s, a - c, b - d, n)
    for start in range(0, s.size, _LEAF):  # depth first, for the cache's sake
        length = hop
        while length > 1:
            if start & (length - 1) == 0:
                stride = s.size // length
                for at in range(start, start + max(length, _LEAF), length):
                    _two_stages(s, work[2 * at :], length // 4, stride)
            length //= 4
        for n in range(start, start + _LEAF):
            power[n] += work[2 * n] * work[2 * n] + work[2 * n + 1] * work[2 * n + 1]


def _add_powers(s: _Welch, pairs: int) -> None:
    flushing = flush_subnormals(True)
    channels = s.columns // s.slices
    for pair in range(pairs):
        signal = numbers(s.signal)[pair * s.size * s.columns :]
        if s.slices > 1:
            for channel in range(channels):
                for n in range(3 * s.size // 2):
                    row = numbers(s.sliced)[n * s.columns + channel * LANES :]
                    for lane in range(LANES):
                        row[lane] = signal[(lane * s.size + n) * channels + channel]
            signal = numbers(s.sliced)
        for group in range((s.columns + LANES - 1) // LANES):
            _transform(s, signal[group * LANES :], s.power[group * s.size :])
    flush_subnormals(flushing)


_KERNEL = Kernel(_add_powers)


@functools.lru_cache(maxsize=8)
def fade_in(frames: int) -> Array:
    """Return the first half of a Kaiser-Bessel-derived window.

    Its square and that of its mirror image sum to 1, so at half overlap every sample counts
    equally. With Hann's window, the result for impulsive noise would depend on where blows fall.
    """
    area = np.cumsum(np.kaiser(frames + 1, _KAISER_BETA))
    rising: Array = np.sqrt(area[:-1] / area[-1])
    return rising


def periodogram(samples: Array, size: int) -> Array:
    """Return the unscaled power spectrum of (frames, channels), as (bins, channels)."""
    spectrum = np.fft.rfft(samples, size, axis=0)
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


class Segments:
    """This sums the periodograms of windowed segments of `size`, which is twice a power of 4."""

    def __init__(self, size: int, channels: int) -> None:
        self._size, self._channels = size, channels
        self._window = np.concatenate([fade_in(size // 2), fade_in(size // 2)[::-1]])
        # Too few channels to fill the lanes are cut into consecutive slices that do.
        self._slices = LANES if channels < LANES else 1
        self._held, self._filled = np.zeros((self._slices * size + size // 2 + 1, channels)), 0
        self._s: _Welch | None = None  # a short signal never needs it

    def push(self, samples: Array) -> None:
        samples, hop = kernel_input(samples, self._channels), self._size // 2
        step, capacity = self._size * self._slices, len(self._held) - 1
        done = 0
        while done < len(samples):
            # The bulk of a block is transformed where it lies, and only its ends are copied.
            start = done - self._filled
            if start >= 0 and (pairs := (len(samples) - 1 - start - hop) // step) > 0:
                self._add(samples[start:], pairs)
                done, self._filled = start + pairs * step, 0
            count = min(capacity - self._filled, len(samples) - done)
            self._held[self._filled : self._filled + count] = samples[done : done + count]
            done, self._filled = done + count, self._filled + count
            if self._filled == capacity:
                self._add(self._held, 1)
                self._held[:hop], self._filled = self._held[step:capacity], hop

    def _add(self, frames: Array, pairs: int) -> None:
        if (s := self._s) is None:
            self._s = s = _Welch(LANES)
            s.size, s.window, s.slices = self._size, self._window, self._slices
            s.turns = np.exp(-2j * np.pi * np.arange(s.size) / s.size).view(np.float64)
            s.columns = s.slices * self._channels
            s.sliced = s.zeros(3 * s.size // 2, self._channels if s.slices > 1 else 0)
            s.work, s.power = s.zeros(s.size, 2), s.zeros(-(-s.columns // LANES), s.size)
        s.signal = frames
        _KERNEL(s, pairs)

    def drain(self) -> Array:
        """Return the sum, as (bins, channels), over the segments completed since the last call."""
        size, hop = self._size, self._size // 2
        total = np.zeros((hop + 1, self._channels))
        if (s := self._s) is not None:
            columns = s.power.transpose(1, 0, 2).reshape(size, -1)[:, : s.columns]
            slices = np.einsum("fcs->fc", columns.reshape(size, self._channels, self._slices))
            bits = slices.reshape(*[2] * hop.bit_length(), self._channels)
            power = bits.transpose(*range(bits.ndim - 2, -1, -1), -1).reshape(size, -1)
            total += (power[: hop + 1] + power[-np.arange(hop + 1)]) / 2
            s.power[:] = 0
        starts = range(0, self._filled - size + 1, hop)
        for start in starts:
            total += periodogram(self._window[:, None] * self._held[start : start + size], size)
        rest = self._held[len(starts) * hop : self._filled]
        self._held[: len(rest)], self._filled = rest, len(rest)
        return total

    @property
    def rest(self) -> Array:
        """After `drain`, these are the samples from where the next segment would start."""
        return self._held[: self._filled]
