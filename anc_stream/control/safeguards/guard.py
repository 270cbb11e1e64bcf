"""Safeguard 5: while control makes the noise louder, shrink the weights and the step."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.taps import rescale
from anc_stream.compiled.vectors import Value, anywhere, maximum, minimum, sqrt, where
from anc_stream.control.design import Design
from anc_stream.control.safeguards import listening
from anc_stream.control.safeguards.levels import TINY
from anc_stream.control.tuning import TICK, blend

_LEAST_CAUTION = 0.002


class State(listening.State):
    guard_ratio: float
    guard_blend: float
    shrink: float  # in a tick
    fade: float  # and in a sample
    fading: Value
    unheard: float
    tick_output: Value  # y²
    recent_output: Value
    gentleness: Value  # a factor on every move of the weights
    recovery: float
    caution: Value  # a factor on the step
    recent_heard: Value
    recent_rebuilt: Value


def prepare(s: State, design: Design) -> None:
    tuning = design.tuning
    s.guard_ratio = tuning.guard_ratio
    s.guard_blend = blend(tuning.short_time, design.rate)
    s.shrink = 1 - blend(tuning.fade_time, design.rate)
    s.recovery = blend(tuning.recovery_time, design.rate)
    s.fade = s.shrink ** (1 / TICK)
    start_again(s)


def believe(s: State, design: Design) -> None:
    s.unheard = design.tuning.unheard / design.path_gain


def start_again(s: State) -> None:
    s.caution = s.fading = s.gentleness = 1.0
    s.recent_output = 0.0


@piece
def _set_gentleness(s: State) -> None:
    """Each move of the weights spreads y into other bands. Rumble can be far louder there."""
    s.recent_output += s.guard_blend * (s.tick_output - s.recent_output)
    s.tick_output = 0.0
    # While the weights do harm, moving them is the lesser evil.
    masking = s.recent_rebuilt + 2 * maximum(s.recent_heard - s.recent_rebuilt, 0.0)
    leeway = (s.unheard * masking + TINY) / (s.recent_output + TINY)
    s.gentleness = sqrt(minimum(leeway, 1.0))


@piece
def restrain(s: State) -> None:
    s.recent_heard += s.guard_blend * (s.tick_heard - s.recent_heard)
    s.recent_rebuilt += s.guard_blend * (s.tick_rebuilt - s.recent_rebuilt)
    _set_gentleness(s)
    louder_now = s.tick_heard > (1 + 1e-9) * s.tick_rebuilt  # and not by rounding
    # The margin forgives brief excursions, but a run that is louder on the whole has none.
    margin = where(s.slow_cancelled < 0, minimum(s.guard_ratio, 1.0), s.guard_ratio)
    loud = louder_now & (s.recent_heard > margin * s.recent_rebuilt)
    # In proportion to itself: a jump back from a small step would set the guard off again.
    recovered = s.caution + s.recovery * (s.caution + _LEAST_CAUTION) * (1 - s.caution)
    s.caution = where(loud, maximum(s.caution * s.shrink, _LEAST_CAUTION), recovered)
    # Where there is plainly something to learn, the step is not what makes it louder.
    s.caution += where(s.evidence >= s.proof, (1 - s.shrink) * (1 - s.caution), 0.0)
    s.fading = where(loud, 1 - (1 - s.fade) * s.gentleness, 1.0)
    s.guards += where(loud, 1.0, 0.0)


@piece
def fade_weights(s: State) -> None:
    """In each sample, since steps would click. It also measures y."""
    for k in range(s.speakers):
        s.tick_output += s.wanted[k] * s.wanted[k]
    if anywhere(s.fading < 1):
        rescale(s, s.weights, s.fading, s.size)
        s.shrunk *= s.fading
