"""Take what can be predicted out of d̂, so that the added noise stands out from the rest."""

import math

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control import thresholds
from anc_stream.dsp.recursive import RecursiveFit
from anc_stream.dsp.smoothing import moving_mean

_MEMORY_TIME = 3.0
_DEEPEST = 1e-6  # of d̂'s power; a smaller error counts no more
_HEAVIEST = 30.0  # a frame's weight, over that of the hop's mean error
_HARMFUL = 2.0  # the error over d̂
_JUMP = 8.0  # times the usual error
_FAINTEST_INPUT = 1e-12
_SETTLED_STRIDE = 3  # it then learns from one hop in so many, to save time


class PrimaryModel:
    """It fits one microphone's d̂ by least squares. A frame counts by how well it is fitted."""

    def __init__(self, inputs: int, taps: int, rate: int, error_floor: float) -> None:
        self._fit = RecursiveFit(1, np.zeros((inputs, taps)))
        self._memory, self._error_floor = _MEMORY_TIME * rate, error_floor
        self._window = smoothing_frames(rate)
        self._powers = np.zeros(inputs)
        # Over the memory: the frames, and those divided by the error's power and by its share of d̂
        self._sums = np.zeros(3)
        self._hops = 0

    @property
    def weights(self) -> Array:
        return self._fit.weights

    def learn(self, inputs: Array, target: Array, error: Array) -> bool:
        """Learn from a hop and the present weights' `error`. Return whether the paths changed.

        The `inputs` start earlier than the others, by the taps or more.
        """
        frames, energy, left = len(target), float(np.sum(target**2)), float(np.sum(error**2))
        hop = inputs[None, :, -frames:]
        if not (energy and hop.any()):
            self._fit.set_past(inputs[None])
            return False
        left += _DEEPEST * energy
        usual = self._sums[0] / (self._sums[1:] + 1e-200)
        is_louder, is_worse = left / frames > _JUMP * usual[0], left / energy > _JUMP * usual[1]
        if left > _HARMFUL * energy and is_louder:  # as after a fit to near silence
            self._fit, self._sums = self._fresh_fit(0 * self.weights, inputs, frames), np.zeros(3)
            self.learn(inputs, target, target)
            return bool(is_worse)
        self._hops += 1
        is_settled = self._sums[0] > self._memory / 2 and not (is_louder and is_worse)
        if is_settled and self._hops % _SETTLED_STRIDE:
            self._fit.set_past(inputs[None])
            return False
        keep, before = math.exp(-frames / self._memory), self.weights
        self._powers = keep * self._powers + np.sum(hop[0] ** 2, axis=-1)
        importance = 1 / (moving_mean(error**2, self._window) + left / frames / _HEAVIEST)
        unfitted = self._solve(self._fit, hop, target, importance, keep)
        has_changed = False
        if is_louder and is_worse and unfitted > 0.5 and self._sums[0]:
            # No one filter fits both the hop and the memory. Of a talker, none fits the hop alone.
            fresh = self._fresh_fit(before, inputs, frames)
            by_chance = 1 - before.size / frames
            if self._solve(fresh, hop, target, importance, 0.0) < by_chance / 4:
                self._fit, keep, has_changed = fresh, 0.0, True
        self._sums = keep * self._sums + frames * np.array([1, frames / left, energy / left])
        return has_changed

    @staticmethod
    def _fresh_fit(weights: Array, inputs: Array, frames: int) -> RecursiveFit:
        fit = RecursiveFit(1, weights)
        fit.set_past(inputs[None, :, :-frames])
        return fit

    def _solve(
        self, fit: RecursiveFit, hop: Array, target: Array, importance: Array, keep: float
    ) -> float:
        """Fit the hop, and return the share of the error that is left."""
        error = fit.take(hop, target[None], importance, keep)
        likely_size = float(np.sum(target**2) / np.sum(hop**2))
        against_noise = fit.weights.size * error / (len(target) * likely_size)
        ridge = thresholds.RIDGE * fit.mean_diagonal + self._error_floor * against_noise
        shares = np.maximum(self._powers / self._powers.mean(), _FAINTEST_INPUT)
        return fit.solve(ridge, shares) / error if error else 0.0


def smoothing_frames(rate: int) -> int:
    """Return the frames over which an error's power is taken, to weigh a frame."""
    return max(64, round(thresholds.SHORT_TIME * rate))
