"""VSS1: μ ← clip(α·μ + γ·e², lower, upper)."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import Value, maximum, minimum, where
from anc_stream.control.core import Core
from anc_stream.control.design import Design


class State(Core):
    upper: float
    lower: float
    alpha: float
    gamma: float
    current: Value


def prepare(s: State, design: Design) -> None:
    s.upper, s.lower = design.steps
    s.alpha, s.gamma = design.params["alpha"], design.params["gamma"]
    s.current = s.upper


@piece
def choose_step(s: State, n: int, power: Value, scale: Value) -> Value:
    s.current = minimum(maximum(s.alpha * s.current + s.gamma * power / s.level, s.lower), s.upper)
    return s.current


@piece
def restart(s: State, lanes: bool) -> None:
    s.current = where(lanes, s.upper, s.current)
