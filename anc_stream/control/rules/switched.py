"""Take the candidate step whose MSD trend is lowest: the switched step size of Li et al."""

from __future__ import annotations

from typing import Annotated

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.rules.trend import Trends, advance_trend, copy_trend, start_trends
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer
from anc_stream.kernels.vectors import Value, anywhere, minimum, where


class State(Trends):
    steps: Annotated[Buffer, "candidates"]
    candidates: int
    chosen: Value

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core, a, spec, len(spec.steps))
        self.steps, self.candidates = self.spread(spec.steps), len(spec.steps)


@piece
def choose_step(s: State, core: Core, a: Adaptation, n: int) -> Value:
    """Return the μ whose trend is lowest (eq. 26). Steps descend, so a tie takes the larger."""
    noise = start_trends(s, core, a)
    best: Value = s.steps[0]
    least = advance_trend(s, core, a, 0, best, noise)
    for k in range(1, s.candidates):
        msd = advance_trend(s, core, a, k, s.steps[k], noise)
        best = where(msd < least, s.steps[k], best)
        least = minimum(least, msd)
    # The choice rarely changes. As a branch, a fast processor predicts it and goes on with the
    # next sample, where it would otherwise wait for the trends.
    if anywhere((best < s.chosen) | (best > s.chosen)):
        s.chosen = best
    return s.chosen


@piece
def restart(s: State, core: Core, is_due: bool) -> None:
    for k in range(s.candidates):
        copy_trend(s, k, s.first_trend, is_due)
