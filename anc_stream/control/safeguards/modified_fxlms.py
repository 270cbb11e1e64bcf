"""Adapt on the error that the present weights would have left, as modified FxLMS does.

e describes the weights of a path's delay ago, which makes large steps unstable. So the disturbance
is rebuilt, as d̂ = e + ŝ∗y, and the error is ê = d̂ − wᵀx_f. Since y is what was really played,
neither clipping nor the supervisor's gain winds the weights up.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control.core import Core, apply_weights
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.weighting import Weighting, through_weighting
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, zero
from anc_stream.kernels.vectors import Value


class ModifiedError(Memory):
    compensation: float  # 1, or 0 for e as it is
    sensors: int  # the first references, which are not fed back
    rebuilt: Annotated[Buffer, "M"]  # d̂
    # The squares of the present sample, averaged over the microphones
    residual_power: Value  # e
    own_power: Value  # ŝ∗y
    rebuilt_power: Value  # d̂
    predicted_power: Value  # wᵀx_f
    error_power: Value  # ê, before any decorrelation
    unaided_power: Value  # ê, without the sensors' weights
    filtered_power: Value  # x_f, averaged over its lines too
    product: Value  # and likewise d̂·(ŝ∗y)

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.compensation, self.rebuilt = spec.tuning.compensation, self.zeros(core.mics)
        self.sensors = spec.references - spec.fed_back


@piece
def modify_error(s: ModifiedError, weighting: Weighting, core: Core, n: int) -> None:
    filters = core.speakers * core.references
    s.residual_power = s.own_power = s.rebuilt_power = s.predicted_power = 0.0
    s.error_power = s.unaided_power = s.filtered_power = s.product = 0.0
    for m in range(core.mics):
        e = through_weighting(weighting, 2 * m, core.heard[m])
        own = through_weighting(weighting, 2 * m + 1, core.own_sound[m])
        sensed = fed_back = zero(s)
        for f in range(filters):
            lines = core.filtered[(m * filters + f) * core.row :]
            part = apply_weights(core, core.weights[f * core.length :], lines, 1, n)
            s.filtered_power += lines[n] * lines[n] / (core.mics * filters)
            if f % core.references < s.sensors:
                sensed += part
            else:
                fed_back += part
        predicted = sensed + fed_back
        # d̂ = e + ŝ∗y, and ê = d̂ − wᵀx_f
        s.rebuilt[m] = rebuilt = e + own
        core.error[m] = error = e + s.compensation * (own - predicted)
        s.residual_power += e * e / core.mics
        s.own_power += own * own / core.mics
        s.rebuilt_power += rebuilt * rebuilt / core.mics
        s.predicted_power += predicted * predicted / core.mics
        s.error_power += error * error / core.mics
        s.unaided_power += (error + sensed) * (error + sensed) / core.mics
        s.product += rebuilt * own / core.mics
