"""Safeguards 1 to 3, which act on every sample. `control.textbook` has the paper's forms."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer
from anc_stream.compiled.vectors import Value, maximum, minimum, sqrt
from anc_stream.control import weighting
from anc_stream.control.core import apply_weights, through_estimate
from anc_stream.control.design import Design
from anc_stream.control.safeguards.levels import (
    TINY,
    Levels,
    forget_levels,
    prepare_levels,
    set_prior_scale,
)
from anc_stream.control.tuning import blend
from anc_stream.control.weighting import weighted


class State(Levels, weighting.State):
    compensation: float
    rebuilt: Buffer  # d̂, (M,)
    heard_power: Value
    predicted_power: Value
    compensated_power: Value  # ê², before any decorrelation

    error_floor: float
    recent_blend: float
    loudness: Value  # the recent power of ê
    recent_error: Value  # and of g·ê

    width_of_error: float
    width_of_reference: float
    width_blend: float
    typical_error: Value


def prepare(s: State, design: Design) -> None:
    prepare_levels(s, design)
    tuning = design.tuning
    s.compensation, s.rebuilt = tuning.compensation, s.zeros(s.mics)
    s.error_floor = tuning.error_floor / s.per_tap
    s.recent_blend = blend(tuning.recent_time, design.rate, 1)
    s.width_of_error, s.width_of_reference = tuning.width_of_error, tuning.width_of_reference
    s.width_blend = blend(tuning.short_time, design.rate, 1)


def believe(s: State, design: Design) -> None:
    set_prior_scale(s, design)


def start_again(s: State) -> None:
    forget_levels(s)


@piece
def form_error(s: State, n: int) -> None:
    """1. Delay compensation: the error that the present weights would have left."""
    filters = s.speakers * s.references
    s.heard_power = s.compensated_power = s.predicted_power = 0.0
    for m in range(s.mics):
        is_known = s.closed or s.online
        played = s.played[m] if is_known else through_estimate(s, s.output, s.output_tail, m, n)
        e, played = weighted(s, 2 * m, s.heard[m]), weighted(s, 2 * m + 1, played)
        predicted = apply_weights(s, s.weights, s.regressor[m * filters * s.row :], filters, n)
        s.rebuilt[m] = rebuilt = e + played
        s.error[m] = e + s.compensation * (played - predicted)
        s.heard_power += e * e / s.mics
        s.compensated_power += s.error[m] * s.error[m] / s.mics
        s.tick_played += played * played / s.mics
        s.tick_rebuilt += rebuilt * rebuilt / s.mics
        s.predicted_power += predicted * predicted / s.mics
    s.tick_predicted += s.predicted_power
    s.tick_heard += s.heard_power


@piece
def outlyingness(s: State, power: Value, energy: Value) -> Value:
    """3. ê² against a kernel width that follows the level.

    An error that the reference can explain is no outlier, so the width grows with x_f at once.
    """
    explicable = sqrt(energy * s.per_tap * s.weight_scale)
    width = s.width_of_error * s.typical_error + s.width_of_reference * explicable + TINY
    # From silence, the clipped mean needs something to start from.
    size = sqrt(power)
    clipped = minimum(size, maximum(width, 1e-4 * size))
    s.typical_error += s.width_blend * (clipped - s.typical_error)
    return power * (1 / (width * width))


@piece
def normalise(s: State, power: Value, energy: Value) -> Value:
    """2. g/‖x_f‖², regularised by the level of the error."""
    s.trust = s.robust * s.robust
    weighted = s.trust * power
    s.tick_trusted += s.trust * s.heard_power
    s.tick_error += s.trust * s.compensated_power
    s.tick_filtered += energy * s.per_tap
    s.recent_error += s.recent_blend * (weighted - s.recent_error)
    s.loudness += s.recent_blend * (s.compensated_power - s.loudness)
    s.level = maximum(s.level, s.recent_error)
    norm = energy + TINY + s.error_floor / s.weight_scale * s.recent_error
    return s.robust * s.pace / norm
