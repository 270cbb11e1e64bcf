"""Let the step follow the error power: VSS1 in Li et al."""

from __future__ import annotations

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value, maximum, minimum, where


class State(Memory):
    upper: float
    lower: float
    alpha: float
    gamma: float
    step: Value

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.upper, self.lower = spec.steps
        self.alpha, self.gamma = spec.params["alpha"], spec.params["gamma"]
        self.step = self.upper


@piece
def choose_step(s: State, core: Core, a: Adaptation, n: int) -> Value:
    # μ ← clip(α·μ + γ·e², lower, upper)
    s.step = minimum(maximum(s.alpha * s.step + s.gamma * a.power / a.level, s.lower), s.upper)
    return s.step


@piece
def restart(s: State, core: Core, is_due: bool) -> None:
    s.step = where(is_due, s.upper, s.step)
