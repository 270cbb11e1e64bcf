"""A controller, composed from a learner, a robust weight, and safeguards or none."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, cast

from anc_stream.arrays import Array
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import as_last_base
from anc_stream.compiled.vectors import anywhere
from anc_stream.control import core, decorrelation, loops, robust, textbook, weighting
from anc_stream.control.core import (
    CHUNK,
    Core,
    advance,
    error_power,
    filter_reference,
    gather,
    play,
)
from anc_stream.control.decorrelation import decorrelate
from anc_stream.control.design import Belief, Design, Variant
from anc_stream.control.lattice import coordinates, fitting
from anc_stream.control.lattice.coordinates import spread_references, to_taps, whiten
from anc_stream.control.lattice.fitting import refit
from anc_stream.control.learner import Learner, Schedule, find_learner
from anc_stream.control.loops import filter_newest, form_references, rebuild
from anc_stream.control.online import samples
from anc_stream.control.online.modeller import Modeller
from anc_stream.control.online.samples import hide_added_noise, is_restarted
from anc_stream.control.registry import CUSTOM_RULE
from anc_stream.control.safeguards import (
    balance,
    effort,
    guard,
    howl,
    listening,
    loop_gain,
    offsets,
    pacing,
    probe,
    signals,
)
from anc_stream.control.safeguards.balance import Balancer
from anc_stream.control.safeguards.effort import effort_energy
from anc_stream.control.safeguards.guard import fade_weights, restrain
from anc_stream.control.safeguards.howl import watch_for_howl
from anc_stream.control.safeguards.levels import follow_levels, start_tick
from anc_stream.control.safeguards.listening import attend, listen
from anc_stream.control.safeguards.loop_gain import Governor, add_dither, limit_volume
from anc_stream.control.safeguards.offsets import (
    clean_errors,
    clean_references,
    look_at_errors,
    offset_moves,
)
from anc_stream.control.safeguards.pacing import set_pace
from anc_stream.control.safeguards.probe import probe_output
from anc_stream.control.tails import LineTail
from anc_stream.control.weighting import weight_filtered

Piece = Callable[[Any, int], None]


class _Shared(
    samples.State,
    loop_gain.State,
    pacing.State,
    fitting.State,
    offsets.State,
    textbook.State,
    decorrelation.State,
    robust.State,
):
    """The state of every part but the learner, in use or not, so that all variants are alike."""


@dataclass(frozen=True)
class Composition:
    learner: Learner
    # In the order to `prepare` them. One that depends on ŝ also has `believe(s, design)`, and one
    # that must forget what it learnt with a wrong ŝ has `start_again(s)`.
    parts: list[ModuleType]
    state: type[Core]  # the learner's, and then `_Shared`
    # The pieces, in the order of the loop. All but `adapt` need only the shared state.
    hear: Piece  # takes in some frames of x, unless the loop is closed
    play: Piece  # makes a sample of y
    adapt: Piece  # follows that sample of e
    move_on: Piece  # after those frames
    show_weights: Callable[[Any], None]  # brings `fir` up to date


@functools.cache
def compose(variant: Variant) -> Composition:
    learner = find_learner(variant)
    safeguards = [weighting, signals, listening, guard, pacing, offsets, balance, effort]
    parts = safeguards if variant.safeguarded else [textbook]
    if variant.online:
        parts.append(samples)
    elif variant.uncertain:
        parts.append(probe)
    if variant.closed:
        parts += [loops, howl, loop_gain] if variant.safeguarded else [loops]
    if variant.decorrelated:
        parts.append(decorrelation)
    if variant.whitened:
        parts.insert(0, coordinates)  # its lines follow the core's
        parts.append(fitting)
    parts += [robust, learner.part]
    joined = type("State", (learner.part.State, _Shared), {})
    adapt = _compose_adaptation(variant, learner)
    hear, play_sample = _compose_output(variant.safeguarded, variant.whitened, variant.closed)
    ending = (_move_on_in_lattice, to_taps) if variant.whitened else (advance, _leave_as_they_are)
    return Composition(learner, parts, joined, hear, play_sample, adapt, *ending)


@functools.cache
def _compose_output(safeguarded: bool, whitened: bool, closed: bool) -> tuple[Piece, Piece]:
    """Where nothing comes back to x, it is heard many frames at once, which is faster."""

    @piece
    def hear(s: Any, frames: int) -> None:
        if not closed:
            if safeguarded:
                clean_references(s, s.now, frames)
            filter_reference(s, frames)
            if safeguarded:
                weight_filtered(s, s.now, frames)
            if whitened:
                spread_references(s, s.now, frames)

    @piece
    def play_sample(s: Any, n: int) -> None:
        if closed:
            form_references(s, n)
            if safeguarded:
                clean_references(s, n, 1)
            filter_newest(s, n)
            if safeguarded:
                weight_filtered(s, n, 1)
                add_dither(s, n)
            if whitened:
                spread_references(s, n, 1)
        if whitened:
            whiten(s, n)
        play(s, n)

    return hear, play_sample


@piece
def _move_on_in_lattice(s: Any, frames: int) -> None:
    if s.adapting and s.now + frames == s.history + CHUNK:
        refit(s, offset_moves(s) > 0)  # an offset that was just found has swamped x_f
    advance(s, frames)


@piece
def _leave_as_they_are(s: Any) -> None:
    pass


def _compose_adaptation(variant: Variant, learner: Learner) -> Piece:
    """numba drops the branches on the variant's constants, and compiles only what is left."""
    safeguarded, uncertain = variant.safeguarded, variant.uncertain
    decorrelated, closed, online = variant.decorrelated, variant.closed, variant.online
    custom = variant.rule == CUSTOM_RULE.module  # which works on e and x_f as they are
    mode: ModuleType = signals if safeguarded else textbook
    form_error, outlyingness, normalise = mode.form_error, mode.outlyingness, mode.normalise
    weigh = robust.WEIGHTS[variant.weight]
    learn, has_changed, restart = learner.learn, learner.has_changed, learner.restart

    @piece
    def adapt(state: Any, n: int) -> None:
        s = as_last_base(state)
        if closed:
            rebuild(s, n)
            if safeguarded:
                watch_for_howl(s)
                limit_volume(s, n)
        if not s.adapting:
            return
        if custom:
            learn(state, n, 0.0, 0.0)
            return
        if safeguarded:
            clean_errors(s)
        if online:
            hide_added_noise(s, n)
        form_error(s, n)
        if decorrelated:
            decorrelate(s, n)
        energy, power = gather(s, n), error_power(s)
        s.energy = energy
        s.robust = weigh(s, outlyingness(s, power, energy))
        if uncertain:
            energy += effort_energy(s, n)
        scale = normalise(s, power, energy)
        if safeguarded:
            scale *= attend(s, n)
        learn(state, n, power, scale)
        if safeguarded:
            fade_weights(s)
            s.until_tick -= 1
            if s.until_tick == 0:
                look_at_errors(s)
                follow_levels(s, n)
                listen(s)
                restrain(s)
                set_pace(s)
                changed = has_changed(state)
                if online:
                    changed = is_restarted(s) or changed
                elif uncertain:
                    changed = probe_output(s, n) or changed
                if anywhere(changed):
                    restart(state, changed)
                start_tick(s)

    return adapt


class Controller:
    """The state of one controller, or of one in each lane, and its work between samples."""

    def __init__(self, design: Design, weights: Array, lanes: int, output_history: int) -> None:
        """`weights`, to start from, is (lanes in use, loudspeakers, references, taps).

        It keeps at least `output_history` samples of what it has played.
        """
        self.variant, self._design = Variant.of(design, lanes), design
        self._composition = composition = compose(self.variant)
        fixed = {name: int(getattr(design, name)) for name in ("whitened", "closed", "online")}
        if not design.coupled:
            fixed |= {
                "references": design.references,
                "speakers": 1,
                "mics": 1,
                "group": design.references,
            }
        self.state: Any = cast(Any, composition.state(lanes, **fixed))
        core.prepare(self.state, design, output_history, extra_lines(design))
        for part in composition.parts:
            part.prepare(self.state, design)
        self._tell_parts("believe", design)
        core.weights_view(self.state.weights, design.taps)[: len(weights)] = weights
        self._taps = core.weights_view(self.state.fir, design.taps)[: len(weights)]
        history = self.state.history
        self._lasting: list[Schedule] = [
            LineTail(paths, lines, tail, history) for paths, lines, tail in self.state.tails
        ]
        self._watching: list[Schedule] = []  # which end when the weights are frozen
        self._frame = 0
        self._start_schedules()
        if design.sensors and design.fed_back and design.safeguarded:
            self._watching.append(Balancer(self.state, design))
        self.modeller = Modeller(self.state, design, self._believe) if design.online else None
        if self.modeller:
            self._watching.append(self.modeller)
        freeze = design.settings.freeze_after
        self._freeze = math.inf if freeze is None else round(freeze * design.rate)

    def _tell_parts(self, function: str, *arguments: Any) -> None:
        for part in self._composition.parts:
            if hasattr(part, function):
                getattr(part, function)(self.state, *arguments)

    def _start_schedules(self) -> None:
        """Those that rest on ŝ."""
        design, schedule = self._design, self._composition.learner.schedule
        self._governor = Governor(self.state, design) if design.can_howl else None
        self._solver = schedule(self.state, design) if schedule else None
        for started in filter(None, [self._governor, self._solver]):
            started.due += self._frame

    def _schedules(self) -> list[Schedule]:
        adaptive = [self._solver, *self._watching] if self.state.adapting else []
        return list(filter(None, [*self._lasting, self._governor, *adaptive]))

    def _believe(self, belief: Belief, starts_again: bool) -> None:
        core.set_estimate(self.state, belief.secondary)
        self._tell_parts("believe", replace(self._design, belief=belief))
        if starts_again:
            self._tell_parts("start_again")
            self._start_schedules()

    def weights(self) -> Array:
        """A copy of the filters as they are played."""
        return self._taps * self.state.ceiling if self._governor else self._taps.copy()

    def before_frame(self, frame: int) -> float:
        """Returns the frame up to which the loop may run without calling again."""
        if frame == self._freeze:
            s, self._freeze = self.state, math.inf
            s.adapting, s.step, s.audible, s.added_gain = False, 0.0, 1.0, 0.0
        return min([self._freeze, *(schedule.due for schedule in self._schedules())])

    def check(self) -> None:
        """Raise what the compiled loop could not."""
        if check := self._composition.learner.check:
            check(self.state, self._design)

    def after_frames(self, frames: int) -> None:
        """Call it whenever the loop has stopped, with the number of frames so far."""
        self._frame = frames
        self.check()
        for schedule in self._schedules():
            if frames == schedule.due:
                schedule.run()


def extra_lines(design: Design) -> int:
    """The delay lines that its parts need, beyond the core's."""
    for_lattice = coordinates.extra_lines(design) if design.whitened else 0
    return for_lattice + (samples.extra_lines(design) if design.online else 0)
