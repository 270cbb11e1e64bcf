"""FxNLMS: one fixed step."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core
from anc_stream.control.design import Design


class State(Core):
    fixed_step: float


def prepare(s: State, design: Design) -> None:
    (s.fixed_step,) = design.steps


@piece
def choose_step(s: State, n: int, power: Value, scale: Value) -> Value:
    return s.fixed_step


@piece
def restart(s: State, lanes: bool) -> None:
    pass
