"""VSS2: μ = β·arctan(|e|^γ), where β is the step that the user gives."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import Value, arctan, raised
from anc_stream.control.core import Core
from anc_stream.control.design import Design


class State(Core):
    beta: float
    gamma: float


def prepare(s: State, design: Design) -> None:
    (s.beta,), s.gamma = design.steps, design.params["gamma"]


@piece
def choose_step(s: State, n: int, power: Value, scale: Value) -> Value:
    return s.beta * arctan(raised(power / s.level, 0.5 * s.gamma))


@piece
def restart(s: State, lanes: bool) -> None:
    pass
