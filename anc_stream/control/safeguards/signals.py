"""Safeguards 1 to 3, which act on every sample. `control.textbook` has the paper's forms."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer
from anc_stream.compiled.vectors import Value, maximum, minimum, sqrt, where
from anc_stream.control.core import apply_weights, through_paths
from anc_stream.control.design import Design
from anc_stream.control.safeguards.levels import TINY, Levels, prepare_levels
from anc_stream.control.tuning import blend


class State(Levels):
    compensation: float
    rebuilt: Buffer  # d̂, (M,)
    heard_power: Value
    compensated_power: Value  # ê², before any decorrelation

    reference_floor: float
    error_floor: float
    error_blend: float
    recent_error: Value

    width_of_error: float
    width_of_reference: float
    width_blend: float
    typical_error: Value
    reference_peak: Value  # of x_f², if the rule follows it
    outlier_hold: float
    held: Value


def prepare(s: State, design: Design) -> None:
    prepare_levels(s, design)
    tuning = design.tuning
    s.compensation, s.rebuilt = tuning.compensation, s.zeros(s.mics)
    s.reference_floor = tuning.reference_floor / s.per_tap
    s.error_floor = tuning.error_floor / s.per_tap
    s.error_blend = blend(tuning.error_time, design.rate, 1)
    s.width_of_error, s.width_of_reference = tuning.width_of_error, tuning.width_of_reference
    s.width_blend = blend(tuning.width_time, design.rate, 1)
    s.outlier_hold = tuning.gate_hold if design.weighting == "gate" else tuning.outlier_hold


@piece
def form_error(s: State, n: int) -> None:
    """1. Delay compensation: the error that the present weights would have left."""
    filters = s.speakers * s.references
    s.heard_power = s.compensated_power = 0.0
    for m in range(s.mics):
        e = s.heard[m]
        played = through_paths(s, s.estimate, s.path, s.output, m, n)
        predicted = apply_weights(s, s.weights, s.filtered[m * filters * s.row :], filters, n)
        s.rebuilt[m] = rebuilt = e + played
        s.error[m] = e + s.compensation * (played - predicted)
        s.heard_power += e * e / s.mics
        s.compensated_power += s.error[m] * s.error[m] / s.mics
        s.tick_played += played * played / s.mics
        s.tick_rebuilt += rebuilt * rebuilt / s.mics
        s.tick_predicted += predicted * predicted / s.mics
    s.tick_heard += s.heard_power


@piece
def outlyingness(s: State, power: Value, energy: Value) -> Value:
    """3. ê² against a kernel width that follows the level.

    An error that the reference can explain is no outlier, so the width grows with x_f at once.
    """
    explicable = sqrt(maximum(energy * s.per_tap, 0.5 * s.reference_peak) * s.weight_scale)
    width = s.width_of_error * s.typical_error + s.width_of_reference * explicable + TINY
    # From silence, the clipped mean needs something to start from.
    size = sqrt(power)
    clipped = minimum(size, maximum(width, 1e-4 * size))
    s.typical_error += s.width_blend * (clipped - s.typical_error)
    # A knock lasts a while, and its zero crossings must not slip through.
    z = power * (1 / (width * width))
    held = maximum(z, s.held)
    s.held = where(held > 4, s.outlier_hold * minimum(held, 1e3), 0.0)
    return held


@piece
def normalise(s: State, power: Value, energy: Value) -> Value:
    """2. g/‖x_f‖², regularised by the levels of x_f and of the error."""
    s.trust = s.robust * s.robust
    weighted = s.trust * power
    s.tick_trusted += s.trust * s.heard_power
    s.tick_error += s.trust * s.compensated_power
    s.tick_filtered += energy * s.per_tap
    s.recent_error += s.error_blend * (weighted - s.recent_error)
    s.level = maximum(s.level, s.recent_error)
    floor = s.reference_floor * s.filtered_level + TINY
    norm = energy + floor + s.error_floor / s.weight_scale * s.recent_error
    return s.robust * s.pace / norm
