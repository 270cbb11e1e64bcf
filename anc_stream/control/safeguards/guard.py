"""Safeguard 5: while control makes the noise louder, shrink the weights and the step."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.taps import rescale
from anc_stream.compiled.vectors import Value, anywhere, maximum, where
from anc_stream.control.design import Design
from anc_stream.control.safeguards import signals
from anc_stream.control.tuning import blend

_LEAST_CAUTION = 0.01


class State(signals.State):
    guard_ratio: float
    guard_blend: float
    shrink: float
    caution_shrink: float
    recovery: float
    recent_heard: Value
    recent_rebuilt: Value


def prepare(s: State, design: Design) -> None:
    tuning = design.tuning
    s.guard_ratio = tuning.guard_ratio
    s.guard_blend = blend(tuning.guard_time, design.rate)
    s.shrink = 1 - blend(tuning.shrink_time, design.rate)
    s.caution_shrink = 1 - blend(tuning.caution_time, design.rate)
    s.recovery = blend(tuning.recovery_time, design.rate)


@piece
def restrain(s: State) -> None:
    s.recent_heard += s.guard_blend * (s.tick_heard - s.recent_heard)
    s.recent_rebuilt += s.guard_blend * (s.tick_rebuilt - s.recent_rebuilt)
    loud = (s.recent_heard > s.guard_ratio * s.recent_rebuilt) & (s.tick_heard > s.tick_rebuilt)
    recovered = s.caution + s.recovery * (1 - s.caution)
    s.caution = where(loud, maximum(s.caution * s.caution_shrink, _LEAST_CAUTION), recovered)
    if anywhere(loud):
        rescale(s, s.weights, where(loud, s.shrink, 1.0), s.size)
        s.guards += where(loud, 1.0, 0.0)
