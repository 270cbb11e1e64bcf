"""Make a controller's parts, and do the work that Python does between samples."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from anc_stream.arrays import Array
from anc_stream.control.core import Adaptation, Core, Events, weights_view
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.learner import Schedule
from anc_stream.control.safeguards.known_noise import KnownNoise
from anc_stream.control.spec import ControllerSpec, PathEstimates, Variant
from anc_stream.control.step import compose, load_part
from anc_stream.control.tails import LineTail
from anc_stream.control.thresholds import GLANCE, ORDER_SHORT_TIME, RECENT_TIME, SHORT_TIME, TICK
from anc_stream.kernels.memory import Assembly, Memory


def _make_parts(variant: Variant, core: Core, spec: ControllerSpec) -> dict[str, Memory]:
    """Load and make the parts that the variant uses, by the names that `control.step` has."""
    safeguarded, is_robust = variant.safeguarded, variant.weight is not None
    kinds = {
        "lattice": ("lattice.fitting", "LatticeFit", variant.whitened),
        "oscillators": ("orders", "Oscillators", variant.has_orders),
        "equalising": ("equalising", "Equalising", variant.equalised),
        "weighting": ("weighting", "Weighting", safeguarded),
        "dc_blocker": ("safeguards.dc_blocker", "DcBlocker", safeguarded),
        "modified": ("safeguards.modified_fxlms", "ModifiedError", safeguarded),
        "regulariser": ("safeguards.regularisation", "Regulariser", safeguarded),
        "detector": ("safeguards.double_talk", "DoubleTalkDetector", safeguarded),
        "effort": ("safeguards.effort", "EffortPenalty", safeguarded),
        "sensors": ("safeguards.sensors", "Sensors", safeguarded),
        "supervisor": ("safeguards.supervisor", "Supervisor", safeguarded),
        "mute_test": ("safeguards.mute_test", "MuteTest", safeguarded),
        "watchdog": ("safeguards.watchdog", "Watchdog", safeguarded),
        "howl_detector": ("safeguards.howl_detector", "HowlDetector", safeguarded),
        "anti_windup": ("textbook", "AntiWindup", not safeguarded),
        "noise": ("online.samples", "AddedNoise", variant.online),
        "remote": ("remote", "RemoteMicrophones", variant.aimed),
        "loops": ("loops", "Loops", variant.closed),
        "decorrelator": ("decorrelation", "Decorrelator", variant.decorrelated),
        "robust": ("robust", "RobustWeight", is_robust),
        "width": ("robust", "KernelWidth", is_robust and safeguarded),
    }
    parts: dict[str, Memory] = {
        name: getattr(load_part(module), kind)(core, spec)
        for name, (module, kind, is_used) in kinds.items()
        if is_used
    }
    if safeguarded:
        parts["quick_noise"] = KnownNoise(core.lanes, spec, RECENT_TIME, GLANCE)
        span = ORDER_SHORT_TIME if variant.has_orders else SHORT_TIME
        parts["steady_noise"] = KnownNoise(core.lanes, spec, span, TICK)
    return parts


def prepare_first_frame(s: Any, estimate: EstimateFigures) -> None:
    """Set what depends on the estimate only at the start, with safeguards."""
    s.mute_test.plan_first_rise(estimate)
    s.adaptation.level, s.adaptation.weight_scale = 0.0, s.regulariser.least_scale


class Controller:
    """A `Controller` holds the state of one controller, or of one in each lane.

    A part that depends on ŝ has `use_estimate(figures)`, one that must forget what it learnt with a
    wrong ŝ has `start_again()`, and one that acts otherwise once the weights are fixed has
    `freeze()`.
    """

    def __init__(
        self, spec: ControllerSpec, weights: Array, lanes: int, output_history: int
    ) -> None:
        """Start from `weights`, as (lanes in use, loudspeakers, references, taps).

        It keeps at least `output_history` samples of what it has played.
        """
        self.variant, self._spec = Variant.of(spec, lanes), spec
        self._learner = compose(self.variant).learner
        core = Core(spec, lanes, output_history, extra_lines(spec))
        adaptation = Adaptation(lanes)
        parts = _make_parts(self.variant, core, spec)
        parts["learner"] = self._learner.state(core, adaptation, spec)
        shared = {"core": core, "adaptation": adaptation, "events": Events(lanes)}
        self.parts = shared | parts
        self.state: Any = Assembly(lanes, self.parts)
        if spec.safeguarded:
            figures = EstimateFigures(spec)
            self._tell_parts("use_estimate", figures)
            prepare_first_frame(self.state, figures)
        self._taps = weights_view(core.weights, spec.taps)[: len(weights)]
        self._taps[:] = weights
        if spec.safeguarded and weights.any():
            parts["sensors"].familiar = math.inf  # No onset drops weights that were given.
        self._tails: list[Schedule] = [LineTail(*tail, core.history) for tail in core.tails]
        self._frame = 0
        self._start_solver()
        self.modeller = None
        if spec.online:
            from anc_stream.control.online.modeller import Modeller

            self.modeller = Modeller(self.state, spec, self._use_estimates)
        self._freeze = spec.freeze_frame

    def _tell_parts(self, method: str, *arguments: Any) -> None:
        for part in self.parts.values():
            if hasattr(part, method):
                getattr(part, method)(*arguments)

    def _start_solver(self) -> None:
        schedule = self._learner.schedule
        self._solver = schedule(self.state, self._spec) if schedule else None
        if self._solver:
            self._solver.due += self._frame

    def _schedules(self) -> list[Schedule]:
        adaptive = [self._solver, self.modeller] if self.state.core.adapting else []
        return list(filter(None, [*self._tails, *adaptive]))

    def _use_estimates(self, belief: PathEstimates, starts_again: bool) -> None:
        self.state.core.set_estimate(belief.secondary)
        self._tell_parts("use_estimate", EstimateFigures(replace(self._spec, belief=belief)))
        if starts_again:
            self._tell_parts("start_again")
            self._start_solver()

    def weights(self) -> Array:
        """Copy the learnt weights, in the units of the true path if those of ŝ proved wrong."""
        if not self._spec.safeguarded:
            return self._taps.copy()
        path_gain: Array = self.state.mute_test.read("path_gain")[: len(self._taps)]
        return self._taps / path_gain[:, None, None, None]

    def before_frame(self, frame: int) -> float:
        """Return the frame up to which the loop may run without calling again."""
        if frame == self._freeze:
            self._freeze = math.inf
            self._tell_parts("freeze")
        return min([self._freeze, *(schedule.due for schedule in self._schedules())])

    def check(self) -> None:
        """Raise what the compiled loop could not."""
        if check := self._learner.check:
            check(self.state, self._spec)

    def after_frames(self, frames: int) -> None:
        """Do the work that is due, whenever the loop has stopped after so many frames in all."""
        self._frame = frames
        self.check()
        for schedule in self._schedules():
            if frames == schedule.due:
                schedule.run()


def extra_lines(spec: ControllerSpec) -> int:
    """Count the delay lines that the parts need, beyond the core's."""
    directions = spec.outputs * spec.loudspeakers * spec.references  # in use, and again as a draft
    added_noise = spec.microphones + spec.loudspeakers
    remote = spec.real_microphones if spec.belief.aim else 0
    equalised = spec.loudspeakers * (1 + spec.is_penalised * spec.loudspeakers * spec.references)
    optional = added_noise * spec.online + equalised * bool(spec.equaliser)
    return 2 * directions * spec.whitened + optional + remote
