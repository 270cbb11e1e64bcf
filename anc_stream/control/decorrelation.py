"""Adaptive decorrelation (AD): whiten x_f by linear prediction, and filter the error alike."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, zero
from anc_stream.compiled.vectors import Value, maximum
from anc_stream.control.core import Core
from anc_stream.control.design import Design
from anc_stream.control.tuning import blend

_LEVEL_TIME = 0.25


class State(Core):
    order: int
    predictor: Buffer  # a
    predictor_step: float
    past_errors: Buffer  # one line
    level_free: bool
    whitening_floor: float
    innovation_blend: float
    innovation_power: Value


def prepare(s: State, design: Design) -> None:
    s.order, s.predictor_step = int(design.params["order"]), design.params["predictor_step"]
    s.predictor = s.zeros(s.order)
    s.exciting, s.past_errors = s.take_lines(1), s.take_lines(1)
    s.level_free = not design.settings.textbook
    s.whitening_floor = s.level_free * design.tuning.whitening_floor / s.order
    s.innovation_blend = blend(_LEVEL_TIME, design.rate, 1)


@piece
def decorrelate(s: State, n: int) -> None:
    u, e, past_energy = s.filtered[n], s.error[0], zero(s)
    s.past_errors[n] = e
    for i in range(s.order):
        v = s.filtered[n - 1 - i]
        u -= s.predictor[i] * v
        e -= s.predictor[i] * s.past_errors[n - 1 - i]
        past_energy += v * v
    s.exciting[n], s.error[0] = u, e
    gain = s.predictor_step + zero(s)
    if s.level_free:
        # The paper's u has unit power. The second term keeps the predictor stable at any onset.
        s.innovation_power += s.innovation_blend * (u * u - s.innovation_power)
        bound = maximum(10 * s.predictor_step, 0.01) * (past_energy + u * u)
        gain /= s.innovation_power + bound + 1e-200
    retention = 1 - gain * s.whitening_floor * past_energy
    for i in range(s.order):
        s.predictor[i] = retention * s.predictor[i] + gain * u * s.filtered[n - 1 - i]
