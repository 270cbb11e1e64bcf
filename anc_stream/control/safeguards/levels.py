"""Running signal levels, by which every safeguard and rule is freed of the recording's own."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Count
from anc_stream.compiled.vectors import Value, maximum, minimum, sqrt, where
from anc_stream.control.core import Core, window_energy
from anc_stream.control.design import Design
from anc_stream.control.tuning import TICK, blend
from anc_stream.dsp.responses import delay

TINY = 1e-120  # below the square of any float32, and its own inverse square is finite
_COHERENCE_BLEND = 1 / 128


class Levels(Core):
    until_tick: Count
    # Sums over the current tick, each of a mean over microphones
    tick_heard: Value  # e²
    tick_rebuilt: Value  # d̂²
    tick_predicted: Value  # (wᵀx_f)²
    tick_played: Value  # (ŝ∗y)²
    tick_error: Value  # g²·ê²
    tick_trusted: Value  # g²·e²
    tick_filtered: Value  # x_f², averaged over its window

    per_tap: float  # turns ‖x_f‖² into a mean square
    prior_scale: float
    headroom: float
    idle_scale: float  # until there is a level to go by
    slow_unfiltered: Value
    slow_blend: float
    slow_weight: Value  # what the slow means would be for a constant 1
    slow_rebuilt: Value
    slow_predicted: Value
    slow_cancelled: Value
    slow_coherent: Value
    slow_filtered: Value
    filtered_level: Value
    least_coherence: float
    coherence: Value  # the mean over ticks of the correlation coefficient of d̂ and ŝ∗y


def prepare_levels(s: Levels, design: Design) -> None:
    s.until_tick = TICK
    s.per_tap = 1 / (design.microphones * design.size)
    s.headroom = design.tuning.headroom
    set_prior_scale(s, design)
    s.weight_scale = s.idle_scale
    s.slow_blend = blend(design.tuning.level_time, design.rate)
    s.least_coherence = design.tuning.coherence
    s.level = TINY


def set_prior_scale(s: Levels, design: Design) -> None:
    s.prior_scale = 1 / design.path_gain
    is_prompt = delay(design.estimate) < TICK // 4
    s.idle_scale = s.prior_scale * (1.0 if is_prompt else 1e-24)


def forget_levels(s: Levels) -> None:
    s.slow_weight = s.slow_rebuilt = s.slow_predicted = s.slow_cancelled = 0.0
    s.slow_coherent = s.slow_filtered = s.slow_unfiltered = s.coherence = 0.0


@piece
def _follow_weight_scale(s: Levels) -> None:
    """The weights must turn x_f into d, but d̂ against x_f would mistake hiss for a need of gain.

    So d counts as louder than x only as far as the output has cancelled it or correlates with it.
    """
    product = 0.5 * (s.tick_rebuilt + s.tick_played - s.tick_heard)
    norms = sqrt(s.tick_rebuilt) * sqrt(s.tick_played) + 1e-9 * s.tick_rebuilt + TINY
    correlation = product / norms
    s.coherence += _COHERENCE_BLEND * (correlation - s.coherence)
    # The fourth power leaves out a knock, which correlates a little by chance.
    squared = correlation * correlation
    s.slow_coherent += s.slow_blend * (squared * squared * s.tick_rebuilt - s.slow_coherent)
    coherent = where(s.coherence > s.least_coherence, s.coherence * s.slow_coherent, 0.0)
    shown = maximum(minimum(s.slow_predicted, s.slow_cancelled), coherent)
    filtered = s.slow_filtered + TINY
    apparent = maximum(s.slow_rebuilt / filtered, 1e-24 * s.prior_scale)
    # At an onset x_f is yet to come, and x shows already whether it is in far larger units than d.
    room = s.headroom * s.slow_rebuilt / (s.slow_unfiltered + TINY)
    prior = s.prior_scale * minimum(maximum(room, 1e-24), 1.0)
    scale = minimum(maximum(shown / filtered, prior), apparent)
    s.weight_scale = where(s.slow_rebuilt > TINY, scale, s.idle_scale)


@piece
def follow_levels(s: Levels, n: int) -> None:
    unfiltered = window_energy(s, s.reference, s.references, n) * s.per_tap * s.mics * s.speakers
    s.slow_unfiltered += s.slow_blend * (TICK * unfiltered - s.slow_unfiltered)
    s.slow_weight += s.slow_blend * (TICK - s.slow_weight)
    s.slow_rebuilt += s.slow_blend * (s.tick_rebuilt - s.slow_rebuilt)
    s.slow_predicted += s.slow_blend * (s.tick_predicted - s.slow_predicted)
    s.slow_cancelled += s.slow_blend * (s.tick_rebuilt - s.tick_heard - s.slow_cancelled)
    s.slow_filtered += s.slow_blend * (s.tick_filtered - s.slow_filtered)
    s.level = s.slow_rebuilt / s.slow_weight + TINY
    s.filtered_level = s.slow_filtered / s.slow_weight
    _follow_weight_scale(s)


@piece
def start_tick(s: Levels) -> None:
    s.until_tick = TICK
    s.tick_heard = s.tick_rebuilt = s.tick_predicted = s.tick_played = 0.0
    s.tick_error = s.tick_trusted = s.tick_filtered = 0.0
