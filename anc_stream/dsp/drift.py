"""Find by how much two devices' clocks differ, and put one signal on the other's clock."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from anc_stream.arrays import Array, ComplexArray

LARGEST = 1e-3
_LEAST_SEGMENTS = 6
_SIGNIFICANT = 100.0  # times what one more parameter would explain by chance
_LEAST_SLIP = 0.02  # frames over the whole measurement, which makes an error of 2%
_LEAST_SPREAD = 0.12  # of the times at which a frequency is played, over the whole time
_HALF_WIDTH = 128  # of the interpolator, which is true to within 1.5% of half the rate
_WINDOW = np.kaiser(2 * _HALF_WIDTH + 1, 5)
_SLIP_PER_PIECE = 0.05


def find_drift(played: Array, recorded: Array, taps: int) -> float | None:
    """Return the share by which the recorder's clock is fast.

    That is 0 if it is not plain, and None if it cannot be told. A drift delays each later segment
    more, which turns its cross-spectrum. The answer is the drift that, turned back, makes them all
    add up best. One sweep cannot show it: it plays each frequency at one time only, so a drift
    looks like a slightly different path.
    """
    size = 1 << max(2 * taps, 1024).bit_length()
    while size > 256 and len(played) < size * (_LEAST_SEGMENTS + 1) // 2:
        size //= 2
    if len(played) < size * (_LEAST_SEGMENTS + 1) // 2:
        return None
    sent, received = _segments(played, size), _segments(recorded, size)
    power = np.abs(sent) ** 2
    total = power.sum(axis=1) + 1e-6 * power.sum(axis=1).mean() + 1e-300
    # The strongest pair of channels is enough, as all share the two clocks.
    steady = np.einsum(
        "ktf,mtf->kmf", sent[:, 1:].conj() * sent[:, :-1], received[:, 1:] * received[:, :-1].conj()
    )
    strength = np.abs(steady) / total[:, None]
    speaker, mic = np.unravel_index(np.argmax(strength.sum(axis=-1)), strength.shape[:2])
    cross = received[mic] * sent[speaker].conj() / np.sqrt(total[speaker])
    if _spread_in_time(power[speaker], np.abs(cross).sum(axis=0)) < _LEAST_SPREAD:
        return None
    drift = _best_drift(cross, size // 2)
    explained = _coherent_energy(cross, drift * (size // 2))
    gained = explained - _coherent_energy(cross, 0)
    unexplained = max(float(np.sum(np.abs(received[mic]) ** 2)) - explained, 1e-300)
    is_plain = gained * len(played) > _SIGNIFICANT * unexplained
    return drift if is_plain and abs(drift) * len(played) > _LEAST_SLIP else 0.0


def _segments(signal: Array, size: int) -> ComplexArray:
    """Return the spectra of half-overlapping segments, as (channels, segments, bins)."""
    windows = np.lib.stride_tricks.sliding_window_view(signal.T, size, axis=1)[:, :: size // 2]
    return np.asarray(fft.rfft(windows * np.hanning(size + 2)[1:-1]))


def _spread_in_time(power: Array, weights: Array) -> float:
    times = np.linspace(0, 1, len(power))[:, None]
    shares = power / (power.sum(axis=0) + 1e-300)
    spreads = np.sqrt(np.sum(shares * (times - np.sum(shares * times, axis=0)) ** 2, axis=0))
    return float(np.sum(spreads * weights) / (weights.sum() + 1e-300))


def _turned_back(cross: ComplexArray, slip: float) -> ComplexArray:
    """Undo a `slip`, in frames from one segment to the next, in the cross-spectra."""
    turn = np.exp(1j * np.pi * slip * np.linspace(0, 1, cross.shape[1]))
    turns = np.cumprod(np.broadcast_to(turn, cross.shape), axis=0)
    return np.asarray(cross * turns)


def _coherent_energy(cross: ComplexArray, slip: float) -> float:
    return float(np.sum(np.abs(_turned_back(cross, slip).sum(axis=0)) ** 2))


def _best_drift(cross: ComplexArray, hop: int) -> float:
    """Search for the drift from neighbouring segments, and then more finely from distant ones."""
    angles = np.pi * np.linspace(0, 1, cross.shape[1])
    slip, reach, apart = 0.0, LARGEST * hop, 1
    while apart < len(cross):
        turned = _turned_back(cross, slip)
        products = np.sum(turned[apart:] * turned[:-apart].conj(), axis=0)
        tried = np.linspace(-reach, reach, 2 * math.ceil(8 * reach * apart) + 33)
        scores = np.einsum("sf,f->s", np.exp(1j * np.outer(tried * apart, angles)), products).real
        slip += float(tried[np.argmax(scores)])
        reach, apart = 0.5 / apart, 2 * apart
    step = 0.1 / len(cross)
    for _ in range(3):  # the top of a parabola
        before, at, after = (_coherent_energy(cross, slip + turn * step) for turn in (-1, 0, 1))
        if (bend := 2 * at - before - after) > 0:
            slip += step * float(np.clip((after - before) / (2 * bend), -2, 2))
    return slip / hop


class Reclocker:
    """A `Reclocker` samples a signal as a clock that is fast by the share `drift` would have.

    soxr would drop the top tenth of the band, and with it that part of the path.
    """

    def __init__(self, take: Callable[[int], Array], channels: int, drift: float) -> None:
        self._take, self._slip = take, drift / (1 + drift)
        self._piece = int(np.clip(_SLIP_PER_PIECE / abs(drift), 1, 4096))
        self._held = np.zeros((_HALF_WIDTH + 1, channels))
        self._held_from, self._done = -len(self._held), 0
        self._source_frames: float = math.inf

    def take(self, frames: int) -> Array:
        """Return the next `frames` frames, or as many as are left."""
        self._fill(self._done + frames + math.ceil(LARGEST * 2 * (self._done + frames)))
        end = int(min(self._done + frames, self._source_frames / (1 - self._slip)))
        starts = range(self._done, end, self._piece)
        pieces = [self._interpolate(start, min(start + self._piece, end)) for start in starts]
        self._done = max(end, self._done)
        spent = max(int(self._done * (1 - self._slip)) - _HALF_WIDTH - 2 - self._held_from, 0)
        self._held, self._held_from = self._held[spent:], self._held_from + spent
        return np.concatenate([self._held[:0], *pieces])

    def _fill(self, until: int) -> None:
        missing = until + _HALF_WIDTH + 2 - self._held_from - len(self._held)
        if missing > 0:
            more = self._take(missing)
            if len(more) < missing:
                ends = self._held_from + len(self._held) + len(more)
                self._source_frames = min(self._source_frames, ends)
            self._held = np.vstack([self._held, np.pad(more, ((0, missing - len(more)), (0, 0)))])

    def _interpolate(self, start: int, stop: int) -> Array:
        """Fade from the filter for the delay at a piece's start to that for its end."""
        whole = round(start * self._slip)
        first = start - whole - _HALF_WIDTH - self._held_from
        windows = np.lib.stride_tricks.sliding_window_view(
            self._held[first : first + stop - start + 2 * _HALF_WIDTH], 2 * _HALF_WIDTH + 1, axis=0
        )
        lags = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1)
        early, late = (
            windows @ (np.sinc(lags + time * self._slip - whole) * _WINDOW)
            for time in (start, stop)
        )
        return np.asarray(
            early + (np.arange(stop - start) / (stop - start))[:, None] * (late - early)
        )
