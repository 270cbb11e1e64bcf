"""Plan the added noise, learn from each hop, and switch the filters on and off.

While ŝ is unknown the controller is given 0, and so does not move. Once ŝ is roughly known the
filters adapt, muted. Once it is good and has stopped improving fast, they play.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.core import CHUNK
from anc_stream.control.learner import LearnerCost
from anc_stream.control.online.hops import Hop, Hops, hop_limits
from anc_stream.control.online.knowledge import PathEstimator
from anc_stream.control.online.measuring import HopSizes
from anc_stream.control.online.noise import ShapedNoise
from anc_stream.control.online.samples import primary_taps
from anc_stream.control.spec import DEFAULT_ESTIMATE_ERROR, ControllerSpec, PathEstimates
from anc_stream.dsp.recursive import words_needed
from anc_stream.dsp.responses import energy_point
from anc_stream.dsp.smoothing import autocorrelation, smooth_spectrum
from anc_stream.kernels.parallel import one_blas_thread

# The noise starts faint enough for a path of this gain, or of this much more than was thought.
_STRONGEST = 1e8
_OVER_AN_ESTIMATE, _AFTER_A_CHANGE, _AFTER_A_RUNAWAY = 1e6, 10.0, 1e4
_RUNAWAY_RISE, _RUNAWAY_HOPS = 4.0, 3
# The uncertainties at which the filters adapt, fall silent, may play, and play at once
_ROUGH, _TOO_ROUGH, _GOOD, _VERY_GOOD = 0.7, 0.35, 0.3, 0.02
_IMPROVING = 0.9  # per hop
_SETTLING_TIME = 1.0
_PLAIN_CHANGE = 0.05  # of d̂
_MARGIN = 4.0  # over an error's usual power
_SPECTRUM_TIME = 0.25
_FAINTEST_BAND = 1e-3  # of the residual's power
_NEGLIGIBLE = 0.01  # of the energy of ŝ's error: a tail that is not worth its time


def cost(spec: ControllerSpec) -> LearnerCost:
    grid, longest = HopSizes(spec.online_taps), hop_limits(spec)[1]
    paths, inputs = spec.microphones * spec.loudspeakers, spec.sensors + 1
    lasting, passing = words_needed(1, inputs, primary_taps(spec), longest)
    frames = longest + 2 * grid.size + spec.taps
    signals = (inputs + 3 * spec.loudspeakers + spec.microphones) * frames
    operations = paths * (3 * grid.taps + 4000) + spec.microphones * inputs * 4000
    words = spec.microphones * lasting + 8 * paths * grid.size + signals
    return LearnerCost(words, operations, passing + 8 * paths * frames)


class Modeller:
    """This `Schedule` calls `use_estimate` with each belief, and whether to start again."""

    def __init__(
        self, s: Any, spec: ControllerSpec, use_estimate: Callable[[PathEstimates, bool], None]
    ) -> None:
        self._s, self._spec, self._use_estimates = s, spec, use_estimate
        self._grid = grid = HopSizes(spec.online_taps)
        given = spec.estimate[..., : grid.taps]
        paths = np.pad(given, ((0, 0), (0, 0), (0, grid.taps - given.shape[-1])))
        self._known = known = PathEstimator(grid, spec.rate, paths)
        self._plays = self._adapts = bool(known.gain) and not spec.is_doubted
        if known.gain:
            most = 1.0 if self._plays else _OVER_AN_ESTIMATE
            known.doubt(spec.stated_error**2 * known.gain, most * known.gain)
        else:
            known.doubt(_STRONGEST, _STRONGEST)
        self._hops = Hops(s.core, s.noise, spec, grid)
        self._noise = ShapedNoise(spec.loudspeakers, spec.seed, grid.margin)
        self._planned = np.zeros((spec.loudspeakers, hop_limits(spec)[0]))
        self._spectra, self._spectra_weight = np.zeros((2, grid.bins)), 0.0  # of e and of d̂
        self._age = 0  # the frames played since ŝ was last in doubt
        self._rises, self._last_power, self._last_error = 0, math.inf, math.inf
        self.first_played = self.muted = 0  # frames, as in `LearntPaths`
        self.due, self._convictions = CHUNK, 0.0
        self._play(self._plays)
        self._hand_over(starts_again=False)

    @property
    def estimate(self) -> Array:
        return self._known.paths

    @property
    def uncertainty(self) -> float:
        """This is the likely ‖s − ŝ‖ over ‖ŝ‖, or 1 if that is more."""
        known = self._known
        variance = known.likely_variance if self._plays else known.variance
        return math.sqrt(min(float(variance.mean()) / known.gain, 1.0)) if known.gain else 1.0

    def run(self) -> None:
        s, hops = self._s, self._hops
        if not self._plays:
            self.first_played += CHUNK * (self.muted == self.due - CHUNK)
            self.muted += CHUNK
        self.due += CHUNK
        hops.take_chunk()
        convictions = float(s.mute_test.read("convictions")[0])
        is_alarmed, self._convictions = self._plays and convictions > self._convictions, convictions
        if is_alarmed or hops.frames == self._planned.shape[-1]:
            if is_alarmed:
                self._switch_off()
            else:
                with one_blas_thread():
                    self._learn(hops.analyse(self.estimate))
            hops.start_next()
            self._plan()
        noise = self._planned[:, hops.frames : hops.frames + CHUNK]
        s.noise.added[:, s.core.history : s.core.history + CHUNK, 0] = noise

    def _learn(self, hop: Hop) -> None:
        known, settling = self._known, _SETTLING_TIME * self._spec.rate
        self._follow_spectra(hop)
        if self._is_running_away(hop):
            self._switch_off(_AFTER_A_RUNAWAY)
        elif hop.has_changed and self._age > settling and self._is_beyond_doubt(hop):
            # Either path may have changed. The filters go on, while the noise shows which.
            known.doubt(DEFAULT_ESTIMATE_ERROR**2 * known.gain, known.gain)
            self._age = 0
        elif hop.measured and known.is_refuted_by(hop.measured):
            self._switch_off()
        elif hop.measured:
            known.learn(hop.measured, self._hops.frames)
            if self._plays:
                self._age = 0 if known.follow_drift() else self._age + self._hops.frames
            if self._plays and self.uncertainty > _TOO_ROUGH:
                self._switch_off()
        self._switch_on()

    def _play(self, plays: bool) -> None:
        self._plays, self._s.noise.is_learning = plays, not plays
        self._s.supervisor.enable(plays)

    def _switch_off(self, rise: float = _AFTER_A_CHANGE) -> None:
        s = self._s
        s.events.relearnings = s.events.read("relearnings") + self._plays
        s.core.weights[:] = 0.0
        self._known.forget(rise)
        self._play(False)
        self._adapts = False
        self._age = self._rises = 0
        self._hand_over(starts_again=True)

    def _switch_on(self) -> None:
        """Let the filters adapt and play, as far as ŝ allows."""
        before, error = self._last_error, self._error_where_loud(self._known.variance)
        begins, self._last_error = not self._adapts and error < _ROUGH, error
        self._adapts |= begins
        # A quiet residual masks less noise, so it waits while ŝ is improving fast.
        is_improving = _VERY_GOOD < error < _IMPROVING * before
        is_ready = not (self._plays or is_improving) and max(error, self.uncertainty) < _GOOD
        if self._adapts:
            self._hand_over(starts_again=begins)
        if is_ready:
            self._play(True)
            self._s.mute_test.fade_in()

    def _hand_over(self, *, starts_again: bool) -> None:
        known = self._known
        paths, error = np.zeros_like(known.paths[..., :1]), 0.0
        if self._adapts:
            error = min(self._error_where_loud(known.likely_variance), 1.0)
            negligible = max(_NEGLIGIBLE * error**2, 1e-8)
            paths = known.paths[..., : energy_point(known.paths, 1 - negligible) + 1]
        belief = replace(self._spec.belief, secondary=paths, measured_error=error)
        self._use_estimates(belief, starts_again)

    def _error_where_loud(self, variance: Array) -> float:
        """Return the error over the bands of d̂, relative to the paths' gain."""
        gain, by_band, weights = self._known.gain, variance.mean(axis=(0, 1)), self._spectra[1]
        mean = np.sum(by_band * weights) / np.sum(weights) if weights.any() else by_band.mean()
        return math.sqrt(mean / gain) if gain else math.inf

    def _spectrum(self, signals: Array) -> Array:
        """Return smooth spectra, whose mean is the signals' power."""
        lags = autocorrelation(signals, self._grid.margin, self._grid.margin)
        return smooth_spectrum(lags / signals.shape[-1], self._grid.size)

    def _follow_spectra(self, hop: Hop) -> None:
        keep = math.exp(-self._hops.frames / (_SPECTRUM_TIME * self._spec.rate))
        self._spectra_weight = keep * self._spectra_weight + 1
        newest = self._spectrum(np.array([hop.residual, hop.rebuilt])).sum(axis=1)
        self._spectra += (newest - self._spectra) / self._spectra_weight

    def _is_beyond_doubt(self, hop: Hop) -> bool:
        """Tell whether d̂ has changed by more than ŝ's known error would explain."""
        expected = np.sum(self._known.variance * self._spectrum(hop.output)) / self._grid.bins
        usual = _PLAIN_CHANGE**2 * _power(hop.rebuilt) + _MARGIN * float(expected)
        return _power(hop.errors) > usual

    def _is_running_away(self, hop: Hop) -> bool:
        """Tell whether the noise, which follows e, feeds on itself through too strong paths."""
        before, self._last_power = self._last_power, _power(hop.residual)
        self._rises = self._rises + 1 if self._last_power > _RUNAWAY_RISE * before else 0
        return self._rises >= _RUNAWAY_HOPS and not self._plays

    def _plan(self) -> None:
        shortest, longest = hop_limits(self._spec)
        frames = min(max(self._age // (2 * CHUNK) * CHUNK, shortest), longest)
        self._s.noise.planned_power = power = float(self._spectra[0].mean())
        residual = self._spectra[0] + _FAINTEST_BAND * power
        spectra = self._known.allowed_noise(residual, may_fade=self._plays)
        self._planned = self._noise.next(spectra, frames)


def _power(signals: Array) -> float:
    """Return the power, summed over the channels."""
    return float(np.sum(signals**2) / signals.shape[-1])
