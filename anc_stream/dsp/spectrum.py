"""Estimate a stream's spectrum so that every sample counts equally, and faint bands are right.

The two aims conflict at a signal's ends. Cut off sharply, loud components leak into faint bands.
Faded, what happens at the ends is missed, such as a controller's convergence. So both estimates
are made, and a band takes the faded one only where the cut would leak into it.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.dsp.welch import Segments, fade_in, periodogram

_TOLERATED_LEAK = 0.01  # of a band's power
_SILENT_START = 1e-3  # of the mean power, in the first few samples
_FIRST_SAMPLES = 4
_FINE_NUMBERS = 1 << 20  # in one segment of all channels
_MARKS_PER_DOUBLING = 4
_NEAR_THE_MIDDLE = 0.1


def segment_size(rate: int, channels: int) -> int:
    """Return the length of segment for bins 4 to 16 Hz apart at common rates."""
    return int(2 * 4 ** np.clip(round(np.log2(rate / 16) / 2), 3, 6 if channels <= 128 else 5))


def fine_segment_size(rate: int, channels: int) -> int:
    """Return the length of segment for bins at most 2 Hz apart, as far as memory allows."""
    size = segment_size(rate, channels)
    while size < rate / 2 and 4 * size * channels <= _FINE_NUMBERS:
        size *= 4
    return size


@dataclass(frozen=True)
class Powers:
    """These are mean squares in bins or bands, each as (bins or bands, channels)."""

    cut: Array  # every sample counts equally
    faded: Array
    leak: Array  # what cutting the ends of such a signal adds, on average

    def stacked(self) -> Array:
        return np.stack([self.cut, self.faded, self.leak])


def without_leakage(*signals: Powers) -> list[Array]:
    """Return each signal's powers. All are faded in the same bands, so that their ratios hold."""
    leaks = np.any([each.leak > _TOLERATED_LEAK * each.faded for each in signals], axis=0)
    return [np.where(leaks, each.faded, each.cut) for each in signals]


def mean_powers(parts: Sequence[Powers], frames: Sequence[int]) -> Powers:
    return Powers(*np.average([part.stacked() for part in parts], axis=0, weights=frames))


@dataclass
class _Span:
    """A `_Span` runs from a frame to the end.

    Its head ends halfway into its first whole segment.
    """

    start: int
    head_stop: int
    head: list[Array] = field(default_factory=list)
    segments: Array | float = 0.0


def _middles(frames: int | None, rate: int) -> Iterator[int]:
    """Yield the frames at which the second half may start, if there are at most `frames`."""
    marks = (round(rate * 2 ** (n / _MARKS_PER_DOUBLING - 5)) + n + 1 for n in itertools.count())
    if frames is None:
        return marks
    earlier = itertools.takewhile(lambda mark: mark < frames // 2, marks)
    return itertools.chain(earlier, [frames // 2] * (frames > 1))


class Spectrum:
    """A `Spectrum` is kept of all of a signal and of its second half, in bounded memory.

    Unless the signal has just so many `frames`, that half starts within a tenth of its middle.
    """

    def __init__(self, rate: int, channels: int, size: int = 0, frames: int | None = 0) -> None:
        size = size or segment_size(rate, channels)
        self.frequency: Array = np.linspace(0, rate / 2, size // 2 + 1)
        self._segments, self._hop, self.frames = Segments(size, channels), size // 2, 0
        self._spans = [_Span(0, self._hop)]
        self._middles = _middles(frames, rate)
        self._next_start = next(self._middles, None)

    def push(self, samples: Array) -> None:
        while len(samples):
            if self.frames == self._next_start:
                self._open_span()
            unfinished = [span for span in self._spans if span.head_stop > self.frames]
            stops = [*(span.head_stop for span in unfinished), self._next_start]
            count = min([len(samples), *(stop - self.frames for stop in stops if stop)])
            self._segments.push(samples[:count])
            for span in unfinished:
                span.head.append(samples[:count].copy())
            if any(span.head_stop == self.frames + count for span in unfinished):
                self._drain()
            samples, self.frames = samples[count:], self.frames + count

    def _open_span(self) -> None:
        whole, *halves = self._spans
        passed = sum(span.start <= self.frames // 2 for span in halves)
        opened = _Span(self.frames, self.frames + -self.frames % self._hop + self._hop)
        self._spans = [whole, *halves[max(passed - 1, 0) :], opened]
        self._next_start = next(self._middles, None)

    def _drain(self) -> None:
        power = self._segments.drain()
        for span in self._spans:
            if span.head_stop <= self.frames:
                span.segments = span.segments + power

    def starts_from_silence(self) -> NDArray[np.bool_]:
        """Tell for each channel whether it starts from silence, so that its start is no cut."""
        squares = np.concatenate(self._spans[0].head) ** 2
        return np.asarray(squares[:_FIRST_SAMPLES].mean(0) <= _SILENT_START * squares.mean(0))

    def whole(self, keeps_start: NDArray[np.bool_] | bool = False) -> Powers:
        """Return the powers of all of it. In channels that `keeps_start`, only the end is faded."""
        return self._powers(self._spans[0], keeps_start)

    def second_half(self) -> Powers | None:
        """Return the second half's powers, or None if no mark lies near the signal's middle."""
        middle = self.frames // 2
        span = min(self._spans, key=lambda each: abs(each.start - middle))
        is_near = abs(span.start - middle) <= _NEAR_THE_MIDDLE * middle
        return self._powers(span, False) if is_near else None

    def _powers(self, span: _Span, keeps_start: NDArray[np.bool_] | bool) -> Powers:
        self._drain()
        hop, frames = self._hop, self.frames - span.start
        head, rising = np.concatenate(span.head), fade_in(min(hop, max(frames // 2, 1)))[:, None]
        opening = np.where(keeps_start, 1, _padded(rising, len(head)))
        # Each piece that the segments leave, with its window and its fade
        if self.frames < span.head_stop:
            pieces = [(head, np.ones((frames, 1)), opening * _padded(rising, frames)[::-1])]
        else:
            tail, overlap = self._segments.rest, fade_in(hop)[:, None]
            pieces = [
                (head, _padded(overlap, len(head))[::-1], opening),
                (tail, _padded(overlap, len(tail)), _padded(rising, len(tail))[::-1]),
            ]
        cut = faded = span.segments
        counted = np.array(float(frames))
        for samples, window, fade in pieces:
            cut = cut + periodogram(window * samples, 2 * hop)
            faded = faded + periodogram(window * fade * samples, 2 * hop)
            counted = counted - np.sum(window**2 * (1 - fade**2), axis=0)
        cut, faded = np.divide(cut, frames), np.divide(faded, counted)
        # Of a steady signal's products at each lag, the cuts lose as many as the lag is long.
        lags = hop - np.abs(np.arange(-hop, hop))[:, None]
        leak = np.fft.rfft(-lags * np.fft.irfft(faded, axis=0), axis=0).real / frames
        both_sides = np.r_[1, np.full(hop - 1, 2), 1][:, None] / (2 * hop)
        return Powers(both_sides * cut, both_sides * faded, both_sides * leak)

    def density(self) -> Array:
        """Return the whole signal's density, as (bins, channels), in full scale² per hertz."""
        return np.asarray(without_leakage(self.whole())[0] / self.frequency[1])


def _padded(rising: Array, frames: int) -> Array:
    return np.pad(rising, ((0, frames - len(rising)), (0, 0)), constant_values=1)
