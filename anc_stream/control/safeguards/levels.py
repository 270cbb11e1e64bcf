"""Running signal levels, by which every safeguard and rule is freed of the recording's own."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Count
from anc_stream.compiled.vectors import Value, maximum, minimum, where
from anc_stream.control.core import Core
from anc_stream.control.design import Design
from anc_stream.control.tuning import TICK, blend

TINY = 1e-120  # below the square of any float32, and its own inverse square is finite


class Levels(Core):
    until_tick: Count
    # Sums over the current tick, each of a mean over microphones
    tick_heard: Value  # e²
    tick_rebuilt: Value  # d̂²
    tick_predicted: Value  # (wᵀx_f)²
    tick_error: Value  # g²·ê²
    tick_filtered: Value  # x_f², averaged over its window

    per_tap: float  # turns ‖x_f‖² into a mean square
    prior_scale: float
    slow_blend: float
    slow_weight: Value  # what the slow means would be for a constant 1
    slow_rebuilt: Value
    slow_predicted: Value
    slow_filtered: Value
    filtered_level: Value


def prepare_levels(s: Levels, design: Design) -> None:
    s.until_tick = TICK
    s.per_tap = 1 / (design.microphones * design.size)
    s.prior_scale = s.weight_scale = 1 / design.path_gain
    s.slow_blend = blend(design.tuning.reference_time, design.rate)
    s.level = TINY


@piece
def follow_levels(s: Levels) -> None:
    s.slow_weight += s.slow_blend * (TICK - s.slow_weight)
    s.slow_rebuilt += s.slow_blend * (s.tick_rebuilt - s.slow_rebuilt)
    s.slow_predicted += s.slow_blend * (s.tick_predicted - s.slow_predicted)
    s.slow_filtered += s.slow_blend * (s.tick_filtered - s.slow_filtered)
    s.level = s.slow_rebuilt / s.slow_weight + TINY
    s.filtered_level = s.slow_filtered / s.slow_weight

    # The weights must turn x_f into d. Until they have shown that they need more gain, assume that
    # d is no louder than x: d̂ against x_f alone would mistake hiss at the microphone for gain.
    filtered = s.slow_filtered + TINY
    shown = maximum(s.slow_predicted / filtered, s.prior_scale)
    s.weight_scale = minimum(shown, maximum(s.slow_rebuilt / filtered, 1e-24 * s.prior_scale))
    s.weight_scale = where(s.slow_rebuilt > TINY, s.weight_scale, s.prior_scale)


@piece
def start_tick(s: Levels) -> None:
    s.until_tick = TICK
    s.tick_heard = s.tick_rebuilt = s.tick_predicted = s.tick_error = s.tick_filtered = 0.0
