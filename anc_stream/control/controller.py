"""A controller, composed from a learner, a robust weight, and safeguards or none."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from anc_stream.arrays import Array
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import anywhere
from anc_stream.control import core, decorrelation, robust, textbook
from anc_stream.control.core import Core, error_power, filter_reference, gather
from anc_stream.control.decorrelation import decorrelate
from anc_stream.control.design import Design, Variant
from anc_stream.control.learner import Learner, find_learner
from anc_stream.control.safeguards import effort, guard, offsets, pacing, probe, signals, tracking
from anc_stream.control.safeguards.effort import effort_energy
from anc_stream.control.safeguards.guard import restrain
from anc_stream.control.safeguards.levels import follow_levels, start_tick
from anc_stream.control.safeguards.offsets import clean_errors, clean_references, look_at_errors
from anc_stream.control.safeguards.pacing import set_pace
from anc_stream.control.safeguards.probe import listen


@dataclass(frozen=True)
class Composition:
    learner: Learner
    parts: list[ModuleType]  # in the order to `prepare` them
    state: type[Core]  # which joins the `State` of each part
    hear: Callable[[Any, int], None]  # the piece that takes in some frames of x
    adapt: Callable[[Any, int], None]  # the piece that follows each sample of e


@functools.cache
def compose(variant: Variant) -> Composition:
    learner = find_learner(variant)
    parts = [signals, tracking, guard, pacing, offsets] if variant.safeguarded else [textbook]
    if variant.uncertain:
        parts += [effort, probe]
    if variant.decorrelated:
        parts.append(decorrelation)
    parts += [robust, learner.part]
    states = [part.State for part in parts]
    inherited = {base for state in states for base in state.__mro__[1:]}
    joined = type("State", tuple(state for state in states if state not in inherited), {})
    hear = _hear_safely if variant.safeguarded else filter_reference
    return Composition(learner, parts, joined, hear, _compose_adaptation(variant, learner))


@piece
def _hear_safely(s: Any, frames: int) -> None:
    clean_references(s, frames)
    filter_reference(s, frames)


def _compose_adaptation(variant: Variant, learner: Learner) -> Callable[[Any, int], None]:
    """numba drops the branches on the variant's constants, and compiles only what is left."""
    safeguarded, uncertain = variant.safeguarded, variant.uncertain
    decorrelated = variant.decorrelated
    mode: ModuleType = signals if safeguarded else textbook
    form_error, outlyingness, normalise = mode.form_error, mode.outlyingness, mode.normalise
    weigh = robust.WEIGHTS[variant.weight]
    learn, has_changed, restart = learner.learn, learner.has_changed, learner.restart

    @piece
    def adapt(s: Any, n: int) -> None:
        if safeguarded:
            clean_errors(s)
        form_error(s, n)
        if decorrelated:
            decorrelate(s, n)
        energy, power = gather(s, n), error_power(s)
        s.robust = weigh(s, outlyingness(s, power, energy))
        if uncertain:
            energy += effort_energy(s, n)
        learn(s, n, power, normalise(s, power, energy))
        if safeguarded:
            s.until_tick -= 1
            if s.until_tick == 0:
                look_at_errors(s)
                follow_levels(s)
                restrain(s)
                set_pace(s)
                changed = has_changed(s)
                if uncertain:
                    changed = listen(s) or changed
                if anywhere(changed):
                    restart(s, changed)
                start_tick(s)

    return adapt


class Controller:
    """The state of one controller, or of one in each lane, and its work between samples."""

    def __init__(self, design: Design, weights: Array, lanes: int, output_history: int) -> None:
        """`weights`, to start from, is (lanes in use, loudspeakers, references, taps).

        It keeps at least `output_history` samples of what it has played.
        """
        self.variant = Variant.of(design, lanes)
        composition = compose(self.variant)
        single = {} if design.coupled else {"references": 1, "speakers": 1, "mics": 1}
        self.state = composition.state(lanes, **single)
        core.prepare(self.state, design, output_history)
        for part in composition.parts:
            part.prepare(self.state, design)
        self.weights = core.weights_view(self.state.weights, design.taps)[: len(weights)]
        self.weights[:] = weights
        schedule = composition.learner.schedule
        self._schedule = schedule(self.state, design) if schedule else None
        freeze = design.settings.freeze_after
        self._freeze = math.inf if freeze is None else round(freeze * design.rate)

    def before_frame(self, frame: int) -> float:
        """Returns the frame up to which the loop may run without calling again."""
        if frame == self._freeze:
            self.state.adapting, self.state.step, self.state.audible = False, 0.0, 1.0
            self._schedule, self._freeze = None, math.inf
        return min(self._freeze, self._schedule.due if self._schedule else math.inf)

    def after_frames(self, frames: int) -> None:
        """Call it whenever the loop has stopped, with the number of frames so far."""
        if self._schedule and frames == self._schedule.due:
            self._schedule.run()
