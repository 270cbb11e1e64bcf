"""Estimate ŝ and its uncertainty, from all measurements since the paths last changed."""

import math
from dataclasses import replace

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.online.finding import find_difference
from anc_stream.control.online.measuring import HopMeasurement, HopSizes
from anc_stream.dsp.smoothing import autocorrelation, smooth_spectrum

_LONG_TIME, _RECENT_TIME = 300.0, 2.0
_DRIFT_TEST_TIME = 1.0
_RECENT_HOPS = 4
_WORTH_AN_UPDATE = 0.05
_TEST_RETENTION = 0.7  # per hop
_SIGMAS = 5.0  # by which a thing must stand out from chance
_FOUND = 2.0  # a difference's energy over its noise's, at which it is better than none
_MARGIN = 10.0  # over the largest error that is expected
_WRONG = 0.25  # the square of a relative error
_GATED_ERROR = 2.0  # what was kept has its noise, and what was dropped is about as much again
# The added noise as heard, over the residual: at most, at least, and over the squared uncertainty
_LOUDEST, _FAINTEST, _PER_VARIANCE = 0.25, 0.003, 5.0
_PEAKEDNESS = 4.0  # the most that a band of that noise stands over its mean, at the loudest
_WEAKEST_BAND = 0.03  # of the paths' mean gain; weaker ones are not driven any harder


class PathEstimator:
    """Gains, errors and variances are all squares, in the paths' own units."""

    def __init__(self, grid: HopSizes, rate: int, paths: Array) -> None:
        self._grid, self._rate = grid, rate
        self.paths = paths
        self._gains = np.zeros((paths.shape[1], grid.bins))
        self.doubt(0.0, 0.0)

    @property
    def gain(self) -> float:
        return float(np.mean(np.sum(self.paths**2, axis=-1)))

    def doubt(self, error: float, most_error: float) -> None:
        """Start again from the present ŝ, with its likely error and its largest."""
        self._assumed, self._error, self._most_error = self.paths, error, most_error
        zeros = np.zeros((*self.paths.shape[:2], self._grid.bins))
        self._long = self._recent = self._test = HopMeasurement(zeros.astype(complex), zeros)
        self._unused = zeros.copy()  # the precision that has come since the last update
        self._age = self._untested = 0.0  # in seconds
        self.variance = zeros + most_error  # for each path and frequency, as measured
        self.likely_variance = zeros + error  # the same, trusting ŝ where nothing contradicts it
        self._hidden = zeros[..., :1] + most_error  # the most that may be there unseen

    def forget(self, rise: float) -> None:
        """Forget all but the paths' gain, which may have grown by this factor."""
        most = rise * (self.gain + float(self._hidden.mean()))
        self.paths = np.zeros_like(self.paths)
        self.doubt(most, most)

    def is_refuted_by(self, measured: HopMeasurement) -> bool:
        """Tell whether under half of the noise that ŝ predicts has come, lately."""
        test = self._test = self._test.followed_by(measured, _TEST_RETENTION)
        return test.absent > max(test.expected / 2, _SIGMAS * math.sqrt(test.absent_variance))

    def learn(self, measured: HopMeasurement, frames: int) -> None:
        seconds = frames / self._rate
        self._age, self._untested = self._age + seconds, self._untested + seconds
        self._long = self._long.followed_by(measured, math.exp(-seconds / _LONG_TIME))
        # Precise measurements from before a change must not outweigh the rough ones after it.
        limit = _RECENT_HOPS * measured.precision.mean() / (self._recent.precision.mean() + 1e-200)
        keep = min(math.exp(-seconds / _RECENT_TIME), float(limit))
        self._recent = self._recent.followed_by(measured, keep)
        self._unused += measured.precision
        if np.mean(self._unused / (self._long.precision + 1e-200)) > _WORTH_AN_UPDATE:
            self._update()

    def _update(self) -> None:
        self._unused[:] = 0.0
        grid, most = self._grid, _MARGIN * self._most_error
        found = find_difference(grid, self._long, self._assumed, most)
        if self._assumed.any() and found.energy <= _FOUND * found.energy_by_chance:
            found = replace(found, difference=0 * found.difference, variance=0 * found.variance)
        elif found.energy > _WRONG * np.sum(self._assumed**2) > 0:
            # What is not yet disproved of it is likely to be wrong too, and worse than nothing.
            self._assumed, self._error = np.zeros_like(self._assumed), self._most_error
            found = find_difference(grid, self._long, self._assumed, most)
        self.paths = self._assumed + found.difference
        spread = math.sqrt(2 * grid.taps)  # of the energy of all taps' noise, in that of one
        unseen = np.minimum((found.excess + spread) * found.noise, self._most_error)
        hidden = (found.excess + _SIGMAS * spread) * found.noise.mean(axis=-1, keepdims=True)
        self._hidden = np.minimum(hidden, self._most_error)
        self.variance = _GATED_ERROR * found.variance + unseen
        self.likely_variance = _GATED_ERROR * found.variance + np.minimum(unseen, self._error)

    def follow_drift(self) -> bool:
        """Keep only the last seconds if they contradict ŝ, and return whether they did."""
        if self._untested < min(_DRIFT_TEST_TIME, self._age / 4):
            return False
        self._untested = 0.0
        found = find_difference(self._grid, self._recent, self.paths, _MARGIN * self.gain)
        own_error = float(np.sum(self.variance.mean(axis=-1)))
        if found.energy <= _SIGMAS * (found.energy_by_chance + own_error):
            return False
        recent = self._recent
        self.doubt(self.gain, self.gain)
        self.learn(recent, 0)
        return True

    def allowed_noise(self, residual: Array, *, may_fade: bool) -> Array:
        """Return the spectra to add to each loudspeaker, for a residual with this spectrum."""
        lags = autocorrelation(self.paths, self._grid.margin // 2, 0)
        gains = smooth_spectrum(lags, self._grid.size).sum(axis=0)
        # They fall slowly, since an ŝ that is on its way to the other sign passes through 0.
        self._gains = gains = np.maximum(gains + _WEAKEST_BAND * gains.mean(), self._gains / 2)
        share = _PER_VARIANCE * self.variance.sum(axis=0) / (gains + 1e-200)
        share = np.clip(share, _FAINTEST if may_fade else _LOUDEST, _LOUDEST)
        # While nothing is found, the noise rises as fast as `_hidden` falls. That is a mean over
        # the bands, and may all lie in the residual's loudest, so those must wait.
        peaks = np.maximum(residual / (residual.mean() + 1e-200), 1.0)
        hidden = peaks * self._hidden.sum(axis=0)
        if not may_fade:  # or noise that crowds round a tone would beat with it
            share /= np.maximum(peaks / _PEAKEDNESS, 1.0)
        return np.asarray(residual / (len(gains) * (gains / share + hidden)))
