"""Penalise the output's effort, which otherwise winds up where only ŝ has gain."""

from __future__ import annotations

from anc_stream.control.core import Core, add_windows, window_product
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory, zero
from anc_stream.kernels.vectors import Value


class EffortPenalty(Memory):
    is_used: bool  # unless the estimate is exact
    cost: float  # c, over the square of the estimate's relative error
    microphones: int
    weight: float  # c·‖ŝ‖², summed over microphones
    # Each loudspeaker's penalty moves some filters. Whitened, it moves those of all.
    filters: int
    filter_stride: int  # from one loudspeaker's first filter to the next one's
    line_stride: int  # likewise, of the lines in `effort_direction`
    own_stride: int  # and of those among them that belong to its own filters

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.is_used, self.cost = spec.is_penalised, spec.tuning.effort
        self.microphones = spec.microphones
        if core.whitened:
            self.filters = self.line_stride = core.speakers * core.references
            self.filter_stride, self.own_stride = 0, self.line_stride + core.references
        else:
            self.filters = self.filter_stride = core.references
            self.line_stride = self.own_stride = 0

    def use_estimate(self, estimate: EstimateFigures) -> None:
        self.weight = self.cost * estimate.error**2 * estimate.gain * self.microphones


@piece
def effort_energy(s: EffortPenalty, core: Core, n: int) -> Value:
    """Return what the penalty adds to ‖x_f‖²."""
    energy = zero(s)
    if s.is_used:
        for k in range(core.speakers):
            lines = core.effort_direction[k * s.own_stride * core.row :]
            energy += s.weight * window_product(core, core.reference, lines, core.references, n)
    return energy


@piece
def penalise_effort(s: EffortPenalty, core: Core, n: int, gain: Value) -> None:
    """Update w ← w − gain·c·‖ŝ‖²·y·x, which descends the penalty c·‖ŝ‖²·y²."""
    if s.is_used:
        for k in range(core.speakers):
            weights = core.weights[k * s.filter_stride * core.length :]
            lines = core.effort_direction[k * s.line_stride * core.row :]
            add_windows(core, weights, -s.weight * gain * core.wanted[k], lines, s.filters, n)
