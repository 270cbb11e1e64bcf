"""Penalise the output's effort, which otherwise winds up where only ŝ has gain.

It also winds up where ŝ is so wrong that Re(Ŝ*·S) + c·‖ŝ‖² < 0, as it may be in a dip. An equaliser
lets the weights reach into those, so it needs a larger c. That would cost depth where control is
deep, so c follows the residual, which any winding up raises too.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control import thresholds
from anc_stream.control.core import Core, add_windows, apply_weights, window_product
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TINY
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, zero
from anc_stream.kernels.vectors import Value, maximum, minimum, sqrt


class EffortPenalty(Memory):
    is_used: bool  # unless the estimate is exact
    cost: float  # c, over the square of the estimate's relative error
    microphones: int
    least_weight: float
    weight: Value  # c·‖ŝ‖², summed over microphones
    per_residual: float  # none in a loop, whose equaliser is mild
    per_share: float  # the square of its rise, over the residual's share
    outputs: Annotated[Buffer, "K"]  # y, as the present weights would have made it
    # Each loudspeaker's penalty moves some filters. Whitened or equalised, it moves those of all.
    filters: int
    filter_stride: int  # from one loudspeaker's first filter to the next one's
    line_stride: int  # the same, of the lines in `effort_direction`
    own_stride: int  # and of those among them that belong to its lines of the drive

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.is_used, self.cost = spec.is_penalised, spec.tuning.effort
        self.microphones = spec.microphones
        self.per_residual = 0.0 if spec.fed_back else thresholds.EFFORT_PER_RESIDUAL
        self.outputs = self.zeros(core.speakers)
        if core.whitened or core.has_drive:
            self.filters = self.line_stride = core.speakers * core.references
            self.own_stride = self.line_stride + core.references * (not core.has_drive)
        else:
            self.filters = self.filter_stride = core.references

    def use_estimate(self, estimate: EstimateFigures) -> None:
        self.least_weight = self.cost * estimate.error**2 * estimate.gain * self.microphones
        self.weight = self.least_weight
        self.per_share = (self.per_residual / (estimate.error + TINY)) ** 2


@piece
def follow_residual(s: EffortPenalty, share: Value) -> None:
    """Set c from the residual's share of the noise, with an equaliser."""
    rise = sqrt(s.per_share * minimum(share, 1.0))
    s.weight = s.least_weight * minimum(maximum(rise, 1.0), thresholds.MOST_EFFORT)


@piece
def effort_energy(s: EffortPenalty, core: Core, n: int) -> Value:
    """Take in the sample, and return what the penalty adds to ‖x_f‖²."""
    energy = zero(s)
    if s.is_used:
        for k in range(core.speakers):
            drive, count = core.drive, core.references
            s.outputs[k] = core.wanted[k]
            if core.has_drive:
                drive, count = core.drive[k * s.filters * core.row :], s.filters
                s.outputs[k] = apply_weights(core, core.weights, drive, count, n)
            lines = core.effort_direction[k * s.own_stride * core.row :]
            energy += s.weight * window_product(core, drive, lines, count, n)
    return energy


@piece
def penalise_effort(s: EffortPenalty, core: Core, n: int, gain: Value) -> None:
    """Update w ← w − gain·c·‖ŝ‖²·y·x, which descends the penalty c·‖ŝ‖²·y²."""
    if s.is_used:
        for k in range(core.speakers):
            weights = core.weights[k * s.filter_stride * core.length :]
            lines = core.effort_direction[k * s.line_stride * core.row :]
            add_windows(core, weights, -s.weight * gain * s.outputs[k], lines, s.filters, n)
