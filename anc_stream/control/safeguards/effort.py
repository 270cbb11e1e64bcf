"""The effort penalty: a cost on the output, which otherwise winds up where only ŝ has gain."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Memory, zero
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core, add_windows, window_product
from anc_stream.control.design import Design


class EffortPenalty(Memory):
    weight: float  # c·‖ŝ‖², summed over microphones; 0 for an exact estimate

    def __init__(self, core: Core, design: Design) -> None:
        super().__init__(core.lanes)
        self.believe(design)

    def believe(self, design: Design) -> None:
        error = design.estimate_error
        self.weight = design.tuning.effort * error**2 * design.path_gain * design.microphones


@piece
def effort_energy(s: EffortPenalty, core: Core, n: int) -> Value:
    """What the penalty adds to ‖x_f‖²."""
    energy = zero(s)
    if s.weight > 0:
        for k in range(core.speakers):
            own = k * (core.speakers + 1) * core.references if core.whitened else 0
            lines = core.effort_direction[own * core.row :]
            energy += s.weight * window_product(core, core.reference, lines, core.references, n)
    return energy


@piece
def penalise_effort(s: EffortPenalty, core: Core, n: int, gain: Value) -> None:
    """The penalty's part of the update. Whitened, it moves every loudspeaker's filters."""
    if s.weight > 0:
        filters = core.speakers * core.references if core.whitened else core.references
        for k in range(core.speakers):
            weights = core.weights if core.whitened else core.weights[k * filters * core.length :]
            lines = core.effort_direction[k * filters * core.row if core.whitened else 0 :]
            add_windows(core, weights, -s.weight * gain * core.wanted[k], lines, filters, n)
