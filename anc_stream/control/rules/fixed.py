"""Take one fixed step, as FxNLMS does."""

from __future__ import annotations

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value


class State(Memory):
    step: float

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        (self.step,) = spec.steps


@piece
def choose_step(s: State, core: Core, a: Adaptation, n: int) -> Value:
    return s.step
