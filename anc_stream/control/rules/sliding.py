"""Compare two candidates, μ and ratio·μ, that slide down: Remark 3 of Li et al."""

from __future__ import annotations

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.rules.trend import Trends, advance_trend, copy_trend, start_trends
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.vectors import Value, anywhere, maximum, where


class State(Trends):
    first_step: float
    least_step: float
    ratio: float
    patience: float
    larger: Value
    wins: Value

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core, a, spec, 2)
        self.first_step = self.larger = spec.steps[0]
        self.least_step = spec.params["floor"] * self.first_step
        self.ratio = spec.params["ratio"]
        self.patience = max(1.0, spec.params["patience"] * spec.size)


@piece
def choose_step(s: State, core: Core, a: Adaptation, n: int) -> Value:
    noise = start_trends(s, core, a)
    larger = s.larger
    smaller = maximum(s.ratio * larger, s.least_step)
    with_larger = advance_trend(s, core, a, 0, larger, noise)
    won = with_larger > advance_trend(s, core, a, 1, smaller, noise)
    s.wins = where(won, s.wins + 1, 0.0)
    slide = (s.wins >= s.patience) & (smaller > s.least_step)
    if anywhere(slide):
        copy_trend(s, 0, s.trends[s.length :], slide)
        s.larger = where(slide, smaller, larger)
        s.wins = where(slide, 0.0, s.wins)
    return where(won, smaller, larger)


@piece
def restart(s: State, core: Core, is_due: bool) -> None:
    for k in range(2):
        copy_trend(s, k, s.first_trend, is_due)
    s.larger = where(is_due, s.first_step, s.larger)
    s.wins = where(is_due, 0.0, s.wins)
