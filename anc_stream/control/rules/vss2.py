"""Take an arctangent of the error, times the user's step β: VSS2 in Li et al."""

from __future__ import annotations

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value, arctan, raised


class State(Memory):
    beta: float
    gamma: float

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        (self.beta,), self.gamma = spec.steps, spec.params["gamma"]


@piece
def choose_step(s: State, core: Core, a: Adaptation, n: int) -> Value:
    # μ = β·arctan(|e|^γ)
    return s.beta * arctan(raised(a.power / a.level, 0.5 * s.gamma))
