"""Compose one sample of control from the parts that a variant has.

The variant's choices are constants here, so that only the branches that it takes are compiled.
Each piece gets the whole state `s`, and hands every part only what that needs.
"""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from anc_stream.control.core import (
    CHUNK,
    amplify,
    ends_period,
    error_power,
    filter_output,
    filter_reference,
    predict_antinoise,
    regressor_energy,
)
from anc_stream.control.lattice.direction import bounded_energy
from anc_stream.control.lattice.fitting import balance_lines, count_chunk, forget_spectrum, whiten
from anc_stream.control.learner import Learner, find_learner
from anc_stream.control.robust import WEIGHTS, outlyingness
from anc_stream.control.safeguards import dc_blocker, sensors, supervisor
from anc_stream.control.safeguards.double_talk import (
    confidence,
    detect_change,
    detect_talk,
    is_new_sound,
)
from anc_stream.control.safeguards.effort import effort_energy, follow_residual
from anc_stream.control.safeguards.modified_fxlms import modify_error
from anc_stream.control.safeguards.regularisation import follow_levels, forget_levels, regularised
from anc_stream.control.spec import Variant
from anc_stream.control.thresholds import SPOILT_CHUNKS, TICK
from anc_stream.control.weighting import weight_filtered
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.taps import rescale
from anc_stream.kernels.vectors import anywhere, maximum, where

Piece = Callable[[Any, int], None]

_EPSILON = 1e-8  # on ‖x_f‖², in textbook mode


@dataclass(frozen=True)
class Step:
    """These pieces are in the loop's order. After their frames, it must `advance` the core."""

    take_reference: Callable[[Any, int, int], None]  # some frames of x, unless the loop is closed
    play: Piece  # makes a sample of y
    adapt: Piece  # follows that sample of e
    learner: Learner

    def kernel(self, function: Callable[..., None], variant: object) -> Kernel:
        """Make a kernel of a function that calls these pieces."""
        learner = self.learner
        parts = learner.learn, learner.state
        return Kernel(function, parts, variant, vectorise=learner.vectorise)


def load_part(module: str, is_used: bool = True) -> Any:
    """Import a module of `control` that only some variants use, or else return None."""
    return importlib.import_module(f"anc_stream.control.{module}") if is_used else None


@piece
def _end_chunk(s: Any) -> None:
    """Move the lattice's fit on, and drop the levels and young weights that hold only an offset."""
    core = s.core
    is_swamped = dc_blocker.offset_moves(s.dc_blocker, core) > 0  # by an offset, until now
    count_chunk(s.lattice, core, s.detector.usual_share, is_swamped)
    is_young = s.lattice.age <= SPOILT_CHUNKS * CHUNK
    is_spoilt = is_young & (is_swamped | dc_blocker.has_found_error_offset(s.dc_blocker))
    forget_levels(s.regulariser, is_spoilt)
    supervisor.discard_weights(s.supervisor, is_spoilt)


@functools.cache
def compose(variant: Variant) -> Step:
    safeguarded, closed = variant.safeguarded, variant.closed
    online, has_orders, learner = variant.online, variant.has_orders, find_learner(variant)
    is_smoothed = has_orders and safeguarded
    # The regressors do not wait for e, so a fast processor does them beside y. Firmware owes y.
    is_early, whitened, is_hybrid = not variant.embedded, variant.whitened, variant.hybrid
    update = learner.learn if variant.forms_own_error else _compose_update(variant, learner)
    predicts, aimed = closed or safeguarded, variant.aimed
    orders, loops = load_part("orders", has_orders), load_part("loops", closed)
    samples, remote = load_part("online.samples", online), load_part("remote", aimed)
    equalised, equalising = variant.equalised, load_part("equalising", variant.equalised)

    @piece
    def take_reference(s: Any, start: int, frames: int) -> None:
        """Take in x. Where nothing comes back to it, it need not wait for y."""
        if not closed:
            if has_orders:
                orders.oscillate(s.oscillators, s.core, start, frames)
            elif safeguarded:
                dc_blocker.clean_references(s.dc_blocker, s.core, start, frames)
            filter_reference(s.core, start, frames)
            if safeguarded:
                weight_filtered(s.weighting, s.core, start, frames)

    @piece
    def prepare_update(s: Any, n: int) -> None:
        """Equalise and whiten this sample of the regressors."""
        if equalised:
            equalising.equalise_regressors(s.equalising, s.core, n)
        if safeguarded and is_hybrid:
            sensors.share_ridge(s.sensors, s.core, n)
        if whitened:
            whiten(s.lattice, s.core, s.effort.weight, n)
            if is_hybrid:
                balance_lines(s.lattice, s.core, n)

    @piece
    def play(s: Any, n: int) -> None:
        core = s.core
        if closed:
            loops.form_references(s.loops, core, n)
            if safeguarded:
                dc_blocker.clean_references(s.dc_blocker, core, n, 1)
            loops.filter_newest(core, n)
            if safeguarded:
                weight_filtered(s.weighting, core, n, 1)
        if safeguarded and not has_orders and core.adapting:
            is_dropped = sensors.drop_unfitted(s.sensors, core, n)
            if anywhere(is_dropped):
                forget_levels(s.regulariser, is_dropped)
                supervisor.restore_pace(s.supervisor, is_dropped)
                s.adaptation.pace = where(is_dropped, s.supervisor.learning, s.adaptation.pace)
        if is_early and core.adapting:
            prepare_update(s, n)
        if is_smoothed:
            orders.smooth_weights(s.oscillators, core)
        for k in range(core.speakers):
            if is_smoothed:
                y = filter_output(core, s.oscillators.smoothed, k, n)
            else:
                y = filter_output(core, core.weights, k, n)
            if safeguarded:
                y *= s.supervisor.gain / s.mute_test.path_gain
            if equalised:
                y = equalising.equalise_output(s.equalising, core, k, n, y)
            if online:
                y = samples.with_added_noise(s.noise, core, k, n, y)
            is_clipped = amplify(core, s.events, k, n, y)
            if safeguarded:
                supervisor.note_clipping(s.supervisor, is_clipped)

    @piece
    def adapt(s: Any, n: int) -> None:
        core = s.core
        if aimed:
            remote.observe(s.remote, core, n)
        if predicts:
            predict_antinoise(core, n, s.mute_test.path_gain if safeguarded else 1.0)
        if closed:
            loops.rebuild(s.loops, core)
        if safeguarded:
            if core.adapting:
                dc_blocker.clean_errors(s.dc_blocker, core)
                if online:
                    samples.hide_added_noise(s.noise, s.detector, core, n)
            supervisor.supervise(
                s.supervisor,
                s.mute_test,
                s.quick_noise,
                s.steady_noise,
                s.watchdog,
                s.detector,
                s.howl_detector,
                core,
                s.events,
                n,
            )
        if core.adapting:
            if not is_early:
                prepare_update(s, n)
            update(s, n)

    return Step(take_reference, play, adapt, learner)


def _compose_update(variant: Variant, learner: Learner) -> Piece:
    safeguarded, decorrelated = variant.safeguarded, variant.decorrelated
    whitened, has_orders = variant.whitened, variant.has_orders
    textbook, orders = load_part("textbook", not safeguarded), load_part("orders", has_orders)
    decorrelation = load_part("decorrelation", decorrelated)
    is_robust, weigh = variant.weight is not None, WEIGHTS[variant.weight or "mcc"]
    learn, restart = learner.learn, learner.restart

    @piece
    def update_as_printed(s: Any, n: int) -> None:
        core, a = s.core, s.adaptation
        textbook.plain_error(s.anti_windup, core, n)
        if decorrelated:
            decorrelation.decorrelate(s.decorrelator, core, n)
        a.energy, a.power = regressor_energy(core, n), error_power(core)
        if is_robust:
            a.robust = weigh(s.robust, a.power)
        norm = maximum(a.energy, s.oscillators.least_norm) if has_orders else a.energy + _EPSILON
        # w ← w + μ·g·e·x_f/‖x_f‖², where the learner chooses μ
        a.scale = a.robust * (1 / norm)
        learn(s, n)

    @piece
    def update_safely(s: Any, n: int) -> None:
        core, a, detector, regulariser = s.core, s.adaptation, s.detector, s.regulariser
        modify_error(s.modified, s.weighting, core, n)
        if decorrelated:
            decorrelation.decorrelate(s.decorrelator, core, n)
        if has_orders:
            orders.normalise(s.oscillators, core, s.effort.weight, n)
        a.energy, a.power = regressor_energy(core, n), error_power(core)
        if whitened:
            a.energy = bounded_energy(s.lattice, a.energy)
        if is_robust:
            a.robust = weigh(s.robust, outlyingness(s.width, a))
            a.noise_share = a.robust * a.robust
        else:
            a.robust = 1.0  # until a learner shows a weight of its own
        energy = a.energy + effort_energy(s.effort, core, n)
        norm = regularised(regulariser, s.modified, core, a, energy, n)
        if has_orders:
            norm = maximum(norm, s.oscillators.least_norm)
        detect_talk(detector, s.modified, core, a, n)
        sensors.follow_benefit(s.sensors, s.modified)
        # Between orders, most of e is always sound that the references do not hold.
        sureness = 1.0 if has_orders else confidence(detector, detector.tolerance)
        # w ← w + μ·g·pace·sureness·ê·x_f/norm, where the learner chooses μ
        a.scale = a.robust * a.pace / norm * sureness
        learn(s, n)
        if ends_period(core, n, TICK):
            dc_blocker.look_at_errors(s.dc_blocker, core)
            follow_levels(regulariser, a, s.sensors.is_fitted > 0)
            if core.has_drive:
                follow_residual(s.effort, detector.usual_share)
            a.pace = s.supervisor.learning * s.supervisor.pace * regulariser.rumble_pace
            if has_orders:  # a notch does harm by lagging, so a slower one is no safer
                a.pace = s.supervisor.learning
            if whitened and ends_period(core, n, CHUNK):
                _end_chunk(s)
            if anywhere(s.supervisor.retention < 1):
                rescale(core, core.weights, s.supervisor.retention, core.size)
                sensors.forget_benefit(s.sensors, s.supervisor.retention <= 0)
            supervisor.allow_for_rumble(s.supervisor, regulariser.rumble_pace)
            changed = detect_change(detector, core, regulariser.presence)
            is_new = is_new_sound(detector) | (s.sensors.is_dropped > 0)
            restart(s, changed, (s.supervisor.restarts > 0) | is_new)
            s.sensors.is_dropped = 0.0
            forgets = s.supervisor.forgets > 0
            if anywhere(forgets):
                forget_levels(regulariser, forgets)
                if whitened:
                    forget_spectrum(s.lattice, forgets)

    return update_safely if safeguarded else update_as_printed
