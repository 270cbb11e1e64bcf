"""Remark 3: two candidates, μ and ratio·μ, that slide down a ladder."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import Value, anywhere, maximum, where
from anc_stream.control.design import Design
from anc_stream.control.rules.trend import (
    Trends,
    advance_trend,
    copy_trend,
    prepare_trends,
    start_trends,
)


class State(Trends):
    first_step: float
    least_step: float
    ratio: float
    patience: float
    larger: Value
    wins: Value


def prepare(s: State, design: Design) -> None:
    prepare_trends(s, design, 2)
    s.first_step = s.larger = design.steps[0]
    s.least_step = design.params["floor"] * s.first_step
    s.ratio = design.params["ratio"]
    s.patience = max(1.0, design.params["patience"] * design.size)


@piece
def choose_step(s: State, n: int, power: Value, scale: Value) -> Value:
    noise = start_trends(s, power)
    larger = s.larger
    smaller = maximum(s.ratio * larger, s.least_step)
    won = advance_trend(s, 0, larger, scale, noise) > advance_trend(s, 1, smaller, scale, noise)
    s.wins = where(won, s.wins + 1, 0.0)
    slide = (s.wins >= s.patience) & (smaller > s.least_step)
    if anywhere(slide):
        copy_trend(s, 0, s.trends[s.trend_length :], slide)
        s.larger = where(slide, smaller, larger)
        s.wins = where(slide, 0.0, s.wins)
    return where(won, smaller, larger)


@piece
def restart(s: State, lanes: bool) -> None:
    for k in range(s.candidates):
        copy_trend(s, k, s.first_trend, lanes)
    s.larger = where(lanes, s.first_step, s.larger)
    s.wins = where(lanes, 0.0, s.wins)
