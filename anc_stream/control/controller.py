"""A controller: its parts, and the work that Python does between samples."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from anc_stream.arrays import Array
from anc_stream.control.core import Adaptation, Core, Events, weights_view
from anc_stream.control.decorrelation import Decorrelator
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.lattice import fitting
from anc_stream.control.learner import Schedule
from anc_stream.control.loops import Loops
from anc_stream.control.online import samples
from anc_stream.control.online.modeller import Modeller
from anc_stream.control.orders import Oscillators
from anc_stream.control.remote import RemoteMicrophones
from anc_stream.control.robust import KernelWidth, RobustWeight
from anc_stream.control.safeguards.balance import Balance
from anc_stream.control.safeguards.dc_blocker import DcBlocker
from anc_stream.control.safeguards.double_talk import DoubleTalkDetector
from anc_stream.control.safeguards.effort import EffortPenalty
from anc_stream.control.safeguards.howl_detector import HowlDetector
from anc_stream.control.safeguards.known_noise import KnownNoise
from anc_stream.control.safeguards.modified_fxlms import ModifiedError
from anc_stream.control.safeguards.mute_test import MuteTest
from anc_stream.control.safeguards.regularisation import Regulariser
from anc_stream.control.safeguards.supervisor import Supervisor
from anc_stream.control.safeguards.watchdog import Watchdog
from anc_stream.control.spec import Belief, ControllerSpec, Variant
from anc_stream.control.step import compose
from anc_stream.control.tails import LineTail
from anc_stream.control.textbook import AntiWindup
from anc_stream.control.thresholds import GLANCE, ORDER_SHORT_TIME, RECENT_TIME, SHORT_TIME, TICK
from anc_stream.control.weighting import Weighting
from anc_stream.kernels.memory import Assembly, Memory


def _make_parts(variant: Variant, core: Core, spec: ControllerSpec) -> dict[str, Memory]:
    """Only those that the variant uses, by the names that `control.step` has for them."""
    safeguarded, is_robust = variant.safeguarded, variant.weight is not None
    kinds = {
        "lattice": (fitting.LatticeFit, variant.whitened),
        "oscillators": (Oscillators, variant.has_orders),
        "weighting": (Weighting, safeguarded),
        "dc_blocker": (DcBlocker, safeguarded),
        "modified": (ModifiedError, safeguarded),
        "regulariser": (Regulariser, safeguarded),
        "detector": (DoubleTalkDetector, safeguarded),
        "effort": (EffortPenalty, safeguarded),
        "balance": (Balance, safeguarded),
        "supervisor": (Supervisor, safeguarded),
        "mute_test": (MuteTest, safeguarded),
        "watchdog": (Watchdog, safeguarded),
        "howl_detector": (HowlDetector, safeguarded),
        "anti_windup": (AntiWindup, not safeguarded),
        "noise": (samples.AddedNoise, variant.online),
        "remote": (RemoteMicrophones, variant.aimed),
        "loops": (Loops, variant.closed),
        "decorrelator": (Decorrelator, variant.decorrelated),
        "robust": (RobustWeight, is_robust),
        "width": (KernelWidth, is_robust and safeguarded),
    }
    parts: dict[str, Memory] = {
        name: kind(core, spec) for name, (kind, is_used) in kinds.items() if is_used
    }
    if safeguarded:
        parts["quick_noise"] = KnownNoise(core.lanes, spec, RECENT_TIME, GLANCE)
        span = ORDER_SHORT_TIME if variant.has_orders else SHORT_TIME
        parts["steady_noise"] = KnownNoise(core.lanes, spec, span, TICK)
    return parts


def prepare_first_frame(s: Any, estimate: EstimateFigures) -> None:
    """What depends on the estimate only at the start, with safeguards."""
    s.mute_test.plan_first_rise(estimate)
    s.adaptation.level, s.adaptation.weight_scale = 0.0, s.regulariser.least_scale


class Controller:
    """The state of one controller, or of one in each lane.

    A part that depends on ŝ has `believe(figures)`, one that must forget what it learnt with a
    wrong ŝ has `start_again()`, and one that acts otherwise once the weights are fixed has
    `freeze()`.
    """

    def __init__(
        self, spec: ControllerSpec, weights: Array, lanes: int, output_history: int
    ) -> None:
        """`weights`, to start from, is (lanes in use, loudspeakers, references, taps).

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
        s: Any = Assembly(lanes, self.parts)
        self.state = s
        if spec.safeguarded:
            figures = EstimateFigures(spec)
            self._tell_parts("believe", figures)
            prepare_first_frame(s, figures)
        weights_view(core.weights, spec.taps)[: len(weights)] = weights
        self._taps = weights_view(core.weights, spec.taps)[: len(weights)]
        self._tails: list[Schedule] = [LineTail(*tail, core.history) for tail in core.tails]
        self._frame = 0
        self._start_solver()
        self.modeller = Modeller(s, spec, self._believe) if spec.online else None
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

    def _believe(self, belief: Belief, starts_again: bool) -> None:
        self.state.core.set_estimate(belief.secondary)
        self._tell_parts("believe", EstimateFigures(replace(self._spec, belief=belief)))
        if starts_again:
            self._tell_parts("start_again")
            self._start_solver()

    def weights(self) -> Array:
        """A copy of the filters, in the units of the true path if those of ŝ proved wrong."""
        if not self._spec.safeguarded:
            return self._taps.copy()
        path_gain: Array = self.state.mute_test.read("path_gain")[: len(self._taps)]
        return self._taps / path_gain[:, None, None, None]

    def before_frame(self, frame: int) -> float:
        """Returns the frame up to which the loop may run without calling again."""
        if frame == self._freeze:
            self._freeze = math.inf
            self._tell_parts("freeze")
        return min([self._freeze, *(schedule.due for schedule in self._schedules())])

    def check(self) -> None:
        """Raise what the compiled loop could not."""
        if check := self._learner.check:
            check(self.state, self._spec)

    def after_frames(self, frames: int) -> None:
        """Call it whenever the loop has stopped, with the number of frames so far."""
        self._frame = frames
        self.check()
        for schedule in self._schedules():
            if frames == schedule.due:
                schedule.run()


def extra_lines(spec: ControllerSpec) -> int:
    """The delay lines that its parts need, beyond the core's."""
    return (
        (fitting.extra_lines(spec) if spec.whitened else 0)
        + (spec.real_microphones if spec.belief.aim else 0)
        + (samples.extra_lines(spec) if spec.online else 0)
    )
