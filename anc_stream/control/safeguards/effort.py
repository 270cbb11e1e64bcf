"""The effort penalty: a cost on the output, which otherwise winds up where only ŝ has gain."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Memory, zero
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core, add_windows, drive_of, window_energy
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
            _, lines, filters = drive_of(core, k)
            energy += s.weight * window_energy(core, lines, filters, n)
    return energy


@piece
def penalise_effort(s: EffortPenalty, core: Core, n: int, gain: Value) -> None:
    """The penalty's part of the update."""
    if s.weight > 0:
        for k in range(core.speakers):
            weights, lines, filters = drive_of(core, k)
            add_windows(core, weights, -s.weight * gain * core.wanted[k], lines, filters, n)
