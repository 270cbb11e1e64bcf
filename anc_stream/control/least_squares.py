"""Solve for the best recent filter once per hop (block-ls), in place of descending a gradient.

In each sample `collect` keeps x_f, d̂ and the double-talk detector's confidence.
Between two calls of the loop, `Solver` takes in the hop and moves the weights.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control import thresholds
from anc_stream.control.core import Adaptation, Core, weights_view
from anc_stream.control.learner import Learner, LearnerCost
from anc_stream.control.safeguards.double_talk import confidence
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.control.thresholds import FIRST_HOP
from anc_stream.dsp.recursive import RecursiveFit, words_needed
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.kernels.taps import add_scaled

_MOST_SAMPLES = 1 << 22  # of all signals together, unless `hop` asks for more


class State(Memory):
    hop_size: int
    collected: Count
    change: Buffer  # from the last solution to the new one
    fade: int  # the frames over which it is made
    faded: Count
    has_failed: Count  # whether the supervisor has found harm since the last solution
    is_dropped: Count  # whether the weights were, at an onset since then
    hop_filtered: Buffer  # (M, K·J, hop_size)
    drive_lines: int
    hop_drive: Buffer  # (drive_lines, hop_size)
    hop_target: Buffer  # (M, hop_size)
    hop_confidence: Buffer  # (hop_size,)

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.hop_size = size = _hops(spec)[1]
        self.change = self.zeros(*core.weights.shape[:-1])
        self.hop_filtered = self.zeros(core.mics, core.speakers * core.references, size)
        self.drive_lines, self.hop_drive = len(core.drive), self.zeros(len(core.drive), size)
        self.hop_target = self.zeros(core.mics, size)
        self.hop_confidence = self.zeros(size)


def _hops(spec: ControllerSpec) -> tuple[int, int]:
    """Return the frames between solutions, and the most that are collected for one."""
    affordable = _MOST_SAMPLES * spec.taps // (spec.outputs * spec.size)
    # The fit is exact only within a hop, so a short one would make it as slow as a step rule.
    exact = 2 * spec.size // spec.microphones
    hop = max(int(spec.params["hop"]), min(exact, affordable // 2))
    # A few more frames change a long memory little, and can wait while there is nothing new.
    patience = min(4 * hop, int(spec.params["memory"] * spec.rate / 4), affordable)
    return hop, max(2 * hop, patience)


@piece
def _eased(t: float) -> float:
    return t * t * (3 - 2 * t)


@piece
def collect(whole: Any, n: int) -> None:
    s, core, detector = whole.learner, whole.core, whole.detector
    for line in range(core.mics * core.speakers * core.references):
        s.hop_filtered[line * s.hop_size + s.collected] = core.filtered[line * core.row + n]
    for line in range(s.drive_lines):
        s.hop_drive[line * s.hop_size + s.collected] = core.drive[line * core.row + n]
    for m in range(core.mics):
        s.hop_target[m * s.hop_size + s.collected] = whole.modified.rebuilt[m]
    # One frame among so many does less harm than it would to a step rule.
    tolerance = detector.tolerance * detector.tolerance
    weight = whole.supervisor.learning * confidence(detector, tolerance)
    s.hop_confidence[s.collected] = whole.adaptation.robust = weight
    if s.faded < s.fade:
        # A jump in y would click, loudly so if much of y is below the loudspeaker's band.
        done, next_done = _eased(s.faded / s.fade), _eased((s.faded + 1) / s.fade)
        add_scaled(core, core.weights, next_done - done, s.change, core.size)
        s.faded += 1
    s.collected += 1


@piece
def _restart(whole: Any, changed: bool, failed: bool) -> None:
    """Forget what led to harm. `Solver` has a sharper test of its own for a changed path."""
    s = whole.learner
    is_just_blamed = whole.mute_test.holding == whole.mute_test.hold_ticks
    is_spoilt = is_just_blamed and whole.mute_test.strikes > thresholds.BACKOFF
    if is_spoilt or whole.supervisor.retention == 0:
        s.has_failed, s.faded = 1, s.fade
    if whole.sensors.is_dropped:
        s.is_dropped, s.faded = 1, s.fade
    if is_just_blamed or whole.supervisor.is_stray:  # then d̂ or x was wrong before it showed
        for frame in range(s.collected):
            s.hop_confidence[frame] = 0.0


def _cost(spec: ControllerSpec) -> LearnerCost:
    (hop, most), filters, outputs = _hops(spec), spec.size // spec.taps, spec.outputs
    lasting, passing = words_needed(outputs, filters, spec.taps, most)
    collected = (outputs * (filters + 1) + spec.references) * most
    return LearnerCost(lasting + collected, operations=200 * passing // hop, passing_words=passing)


def make_learner(variant: Variant) -> Learner:
    return Learner(collect, _restart, State, _cost, Solver)


class _Sums(NamedTuple):
    """Each frame counts by its confidence."""

    frames: float = 0.0
    energy: float = 0.0  # of d̂
    misfit: float = 0.0

    def followed_by(self, later: _Sums, keep: float) -> _Sums:
        return _Sums(*(keep * old + new for old, new in zip(self, later, strict=True)))


class Solver:
    def __init__(self, whole: Any, spec: ControllerSpec) -> None:
        self._whole, self._spec = whole, spec
        self._s = s = whole.learner
        self._weights = weights_view(whole.core.weights, spec.taps)
        self._change = weights_view(s.change, spec.taps)
        s.collected = s.fade = 0
        self._fit = RecursiveFit(spec.outputs, np.zeros((spec.size // spec.taps, spec.taps)))
        self._forget()
        self._memory = spec.params["memory"] * spec.rate
        self.due = self._hop = self._frames = FIRST_HOP  # `_frames` are collected by then

    def _forget(self) -> None:
        """Start afresh from the weights as they are, which hold where new data says nothing."""
        self._fit.weights = self._weights.reshape(self._fit.weights.shape).copy()
        self._is_young, self._age, self._sums = True, 0.0, _Sums()

    def run(self) -> None:
        s, spec = self._s, self._spec
        is_learnable = bool(self._whole.detector.read("detections")[0])
        if s.count("has_failed"):
            self._forget()
            s.has_failed = s.collected = 0
            self._hop = self._frames = FIRST_HOP
            self.due += self._hop
            return
        if s.count("is_dropped"):
            self._forget()
            s.is_dropped = 0
        can_wait = self._frames + self._hop <= min(s.hop_size, self._age / 8)
        if is_learnable or not can_wait:
            self._solve(is_learnable)
            self._hop = min(_hops(spec)[0], max(FIRST_HOP, int(self._age) // 2))
            s.fade = min(self._hop // 2, 1 + int(thresholds.FADE_TIME * spec.rate))
            s.faded, self._whole.detector.detections = 0, 0.0
            if self._is_young and self._sums.energy and self._frames + self._hop <= s.hop_size:
                # While there is room for all its frames, it fits them all again, which is exact.
                self._fit.rewind()
                self._sums = _Sums()
            else:
                s.collected = self._frames = 0
                self._is_young = not self._sums.energy
        self._frames += self._hop
        self.due += self._hop

    def _solve(self, is_learnable: bool) -> None:
        s, spec, fit = self._s, self._spec, self._fit
        signals, targets = self._collected()
        importance = s.hop_confidence[: self._frames, 0]
        frames, energy = float(importance.sum()), float(np.sum(targets**2 * importance))
        if self._is_young:
            keep, self._age = 0.0, 0.0
        else:
            # The first solutions were the worst, so at first it forgets sooner.
            keep = math.exp(-frames / min(self._memory, (self._age + frames) / 2 + 1))
        if is_learnable:
            self._age = thresholds.AGE_RETENTION * min(self._age, 2 * self._memory)
        if energy > thresholds.ONSET * self._sums.energy:
            self._age = 0.0
        shares = np.tile(self._whole.core.ridge_shares[:, 0], self._spec.loudspeakers)
        # w ← w + Δ, where Δ minimises Σ a·(ê − Δᵀx_f)² + ΔᵀTΔ + ridge·‖Δ‖², and T is the past
        with one_blas_thread():
            # NLMS with a step of 1 and this leak would settle where this penalty does.
            error = fit.take(signals, targets, importance, keep, spec.settings.leak * spec.size)
            hop = _Sums(frames, energy, fit.solve(self._ridge(error, frames), shares))
        if is_learnable and self._is_contradicted(hop):
            # This hop goes too, since part of it may be from before the change.
            self._forget()
            self._whole.events.resets = self._whole.events.read("resets") + 1
        else:
            self._age += frames * (energy > 0)
            self._sums = self._sums.followed_by(hop, keep)
        self._change[:] = fit.weights.reshape(self._weights.shape) - self._weights

    def _collected(self) -> tuple[Array, Array]:
        s, frames = self._s, self._frames
        signals, targets = s.hop_filtered[..., :frames, 0], s.hop_target[:, :frames, 0]
        if self._spec.outputs == self._spec.microphones:
            return signals, targets
        speakers, drives = self._spec.loudspeakers, s.hop_drive[:, :frames, 0]
        if not self._whole.core.has_drive:  # then each loudspeaker has x in its own filters' lines
            drives = np.einsum("kl,jt->kljt", np.eye(speakers), drives)
        drives = math.sqrt(self._whole.effort.read("weight")[0]) * drives.reshape(
            speakers, -1, frames
        )
        silence = np.zeros((speakers, frames))
        return np.concatenate([signals, drives]), np.concatenate([targets, silence])

    def _ridge(self, error: float, frames: float) -> float:
        """Return the ridge, which is heavier while the error is large."""
        whole, spec = self._whole, self._spec
        likely_size = whole.adaptation.read("weight_scale")[0]
        likely_move = float(likely_size * whole.regulariser.read("rumble_pace")[0])
        samples = max(frames, 1) * spec.microphones
        against_noise = spec.tuning.error_floor * error / (samples * likely_move)
        return thresholds.RIDGE * self._fit.mean_diagonal + spec.size * against_noise

    def _is_contradicted(self, hop: _Sums) -> bool:
        """Tell whether no one filter fits both the hop and the memory.

        A new kind of noise raises the error too, but one filter still fits it and the old. A lull
        may be fitted badly for its energy, but not for its length.
        """
        past = self._sums
        if self._age * self._spec.microphones < 2 * self._spec.size or not past.energy:
            return False
        usual = past.misfit / past.energy
        most = min(self._spec.tuning.jump * usual + 1e-6, 1 + usual)
        is_louder = hop.misfit * past.frames > past.misfit * hop.frames
        return is_louder and hop.misfit > most * hop.energy
