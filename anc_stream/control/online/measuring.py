"""Measure what one hop of the added noise shows of the secondary paths, and how precisely.

The noise is independent of everything else, so its correlation with the model's error is unbiased
in any topology. Moments and bands count by how quiet that error is in them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.powers import fft_size, power_of_two_above
from anc_stream.dsp.smoothing import autocorrelation, moving_mean, rising_edge, smooth_spectrum

_TINY = 1e-200
_FAINTEST = 1e-4  # of the error's power: fainter bands and moments count no more
_FAINTEST_COLOUR = 0.05


class HopSizes:
    """These are the sizes that measure paths of up to `taps`."""

    def __init__(self, taps: int) -> None:
        self.size = max(512, power_of_two_above(2 * taps))  # of the FFT on which all spectra lie
        self.margin = self.size // 16  # lags beyond each end, and the detail of smooth spectra
        self.order = self.margin // 4  # of the whitening filter
        self.taps, self.bins, self.span = taps, self.size // 2 + 1, taps + 2 * self.margin


@dataclass(frozen=True)
class HopMeasurement:
    """It covers each path and frequency, and adds up as terms of weighted least squares do."""

    weighted: ComplexArray  # S times the precision
    precision: Array  # one over the noise of a tap
    # Of what ŝ makes of the noise, over the error's power: its energy, and how much failed to come
    expected: float = 0.0
    absent: float = 0.0
    absent_variance: float = 0.0

    def followed_by(self, later: HopMeasurement, keep: float) -> HopMeasurement:
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return HopMeasurement(*(keep * old + new for old, new in pairs))


def measure_hop(
    grid: HopSizes, added: Array, errors: Array, paths: Array, window: int
) -> HopMeasurement:
    """Measure by a hop's `errors`, which `paths` left of e, with their power over `window`.

    They start `order` frames early. The `added` noise starts a further `taps` and `margin` before
    them, and ends `margin` after.
    """
    hop = _WhiteHop(grid, added, errors, window)
    peak = grid.margin + int(np.argmax(np.sum(paths**2, axis=(0, 1))))
    gradient, precision = hop.gradient_and_precision(peak)
    test = (0.0, 0.0, 0.0) if hop.is_long else hop.test(paths)
    return HopMeasurement(gradient + precision * fft.rfft(paths, grid.size), precision, *test)


class _WhiteHop:
    """It has the errors and the noise, through a filter that whitens each microphone's error.

    Lags are counted from −`margin`.
    """

    def __init__(self, grid: HopSizes, added: Array, errors: Array, window: int) -> None:
        self._grid, self._frames = grid, errors.shape[-1] - grid.order
        self._size = size = fft_size(added.shape[-1])
        lags = autocorrelation(errors, grid.order + 1, grid.order)
        whitening = fft.rfft([_whitener(each) for each in lags], size)
        white = fft.irfft(whitening * fft.rfft(errors, size), size)
        noise = fft.irfft(whitening[:, None] * fft.rfft(added, size), size)
        self._errors = white[:, grid.order : errors.shape[-1]]
        self._noise = noise[..., grid.order : added.shape[-1]]
        power = moving_mean(self._errors**2, window)
        self._importance = 1 / (power + _FAINTEST * power.mean(axis=-1, keepdims=True) + _TINY)
        self._weights = np.sqrt(self._importance)
        # Hops grow long only once ŝ has settled. All lags then hear much the same noise.
        self.is_long = self._frames >= 2 * grid.size
        self._detail = min(max(self._frames // 4, 2 * grid.margin), grid.size // 2)

    def _correlate(self, early: Array, late: Array) -> Array:
        spectra = fft.rfft(early, self._size) * fft.rfft(late, self._size).conj()[:, None]
        return np.asarray(fft.irfft(spectra, self._size)[..., self._grid.span : 0 : -1])

    def _at_lag(self, signals: Array, lag: int) -> Array:
        return signals[..., self._grid.span - lag :][..., : self._frames]

    def _colour(self, signals: Array, detail: int) -> Array:
        """Return the spectrum of the weighted (M, any, frames) signals, over its mean."""
        lags = autocorrelation(signals * self._weights[:, None], detail, self._grid.order)
        return smooth_spectrum(lags / (lags[..., :1] + _TINY), self._grid.size)

    def gradient_and_precision(self, peak: int) -> tuple[ComplexArray, Array]:
        """Return both by frequency. If the noise changes, some lags have had more of it.

        The precision is that of the `peak`, and lags that have heard more are scaled down to it.
        """
        grid, edge = self._grid, rising_edge(self._grid.margin)
        information = np.maximum(self._correlate(self._noise**2, self._importance), _TINY)
        usual = information[..., peak, None]
        gradient = -self._correlate(self._noise, self._importance * self._errors)
        gradient *= np.minimum(usual / information, 1)
        gradient *= np.concatenate([edge, np.ones(grid.taps), edge[::-1]])
        # The whitener suits the hop's loudest moments, and the quietest count most.
        left = self._colour(self._errors[:, None], self._detail // 4) + _FAINTEST_COLOUR
        worth = (1.0 if self.is_long else self._share_of_loudest(information, peak)) / left
        precision = worth * usual * self._colour(self._at_lag(self._noise, peak), self._detail)
        advance = np.exp(2j * np.pi * grid.margin / grid.size * np.arange(grid.bins))
        return worth * advance * fft.rfft(gradient, grid.size), precision

    def _share_of_loudest(self, information: Array, peak: int) -> Array:
        """Return in each band the noise that the `peak` has had, over the most of any lag."""
        grid = self._grid
        own = loudest = self._colour(self._at_lag(self._noise, peak), grid.order)
        for lag in (grid.margin, grid.span // 2, grid.span - grid.margin):
            level = np.minimum(information[..., lag] / information[..., peak], 1)[..., None]
            colour = self._colour(self._at_lag(self._noise, lag), grid.order)
            loudest = np.maximum(loudest, level * colour)
        return np.asarray((own + _TINY) / (loudest + _TINY))

    def test(self, paths: Array) -> tuple[float, float, float]:
        """Return the last three fields of a `HopMeasurement`."""
        spectra = np.sum(fft.rfft(paths, self._size) * fft.rfft(self._noise, self._size), axis=1)
        predicted = self._at_lag(fft.irfft(spectra, self._size), self._grid.margin)
        expected = np.sum(self._importance * predicted**2, axis=-1)
        colours = self._colour(np.stack([predicted, self._errors], axis=1), self._detail)
        overlap = np.mean(colours[:, 0] * colours[:, 1], axis=-1)
        absent = np.sum(self._importance * predicted * self._errors)
        return float(expected.sum()), float(absent), float(np.sum(expected * overlap))


def _whitener(lags: Array) -> Array:
    if not lags[0]:
        return np.asarray(np.eye(len(lags))[0])
    # A notch that is too narrow for the precision to show would hide an error for good.
    widened = lags / lags[0] * np.exp(-0.5 * (np.arange(len(lags)) / (2 * len(lags))) ** 2)
    widened[0] += _FAINTEST
    return np.concatenate([[1.0], -linalg.solve_toeplitz(widened[:-1], widened[1:])])
