"""Whiten x_f by linear prediction, and filter the error alike: Li et al.'s decorrelation (AD)."""

from __future__ import annotations

from typing import Annotated

from anc_stream.control import thresholds
from anc_stream.control.core import Core
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, zero
from anc_stream.kernels.vectors import Value, maximum


class Decorrelator(Memory):
    order: int
    predictor: Annotated[Buffer, "order"]  # a
    predictor_step: float
    past_errors: Annotated[Buffer, "row"]
    level_free: bool
    whitening_floor: float
    innovation_blend: float
    innovation_power: Value

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.order = int(spec.params["order"])
        self.predictor = self.zeros(self.order)
        self.predictor_step = spec.params["predictor_step"]
        core.regressor = core.direction = core.take_lines(1)
        self.past_errors = core.take_lines(1)
        self.level_free = not spec.settings.textbook
        self.whitening_floor = self.level_free * thresholds.WHITENING_FLOOR / self.order
        self.innovation_blend = blend(thresholds.INNOVATION_TIME, spec.rate, 1)


@piece
def decorrelate(s: Decorrelator, core: Core, n: int) -> None:
    u, e, past_energy = core.filtered[n], core.error[0], zero(s)
    s.past_errors[n] = e
    # u = x_f − aᵀv, where v holds the past of x_f, and the error passes the same filter.
    for i in range(s.order):
        v = core.filtered[n - 1 - i]
        u -= s.predictor[i] * v
        e -= s.predictor[i] * s.past_errors[n - 1 - i]
        past_energy += v * v
    core.regressor[n], core.error[0] = u, e
    gain = s.predictor_step + zero(s)
    if s.level_free:
        # The paper's u has unit power. The second term keeps the predictor stable at any onset.
        s.innovation_power += s.innovation_blend * (u * u - s.innovation_power)
        bound = maximum(10 * s.predictor_step, 0.01) * (past_energy + u * u)
        gain /= s.innovation_power + bound + TINY
    # a ← a + μ_a·u·v, with a leak if there are safeguards
    retention = 1 - gain * s.whitening_floor * past_energy
    for i in range(s.order):
        s.predictor[i] = retention * s.predictor[i] + gain * u * core.filtered[n - 1 - i]
