"""Safeguard 8: slow down when the weights outrun the secondary path.

On narrowband noise, fast weights can chase the signal sample by sample. That makes ê tiny, but the
microphone hears the weights of a while ago, and e stays large. The gap between the two measures it.
"""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import Value, maximum
from anc_stream.control.design import Design
from anc_stream.control.safeguards import guard
from anc_stream.control.safeguards.levels import TINY


class State(guard.State):
    lag: float
    lag_heard: Value
    lag_error: Value


def prepare(s: State, design: Design) -> None:
    s.lag = design.tuning.lag


@piece
def set_pace(s: State) -> None:
    s.lag_heard += s.audible * s.guard_blend * (s.tick_trusted - s.lag_heard)
    s.lag_error += s.audible * s.guard_blend * (s.tick_error - s.lag_error)
    excess = maximum(s.lag_heard / (s.lag_error + TINY) - 1, 0.0)
    s.pace = s.caution * s.gentleness / (1 + s.lag * excess)
