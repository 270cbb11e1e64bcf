"""Mix a fast filter w₁ and a slow filter w₂: the convex combination (CC) of Li et al.

The loop's weights are the mix, w = λ·w₁ + (1−λ)·w₂, and this rule keeps v = w₁ − w₂. That is the
same algorithm as with two filters, and lets the loop and the safeguards treat it like any other.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control.core import Adaptation, Core, add_windows, apply_weights, through_estimate
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.taps import add_scaled, rescale
from anc_stream.kernels.vectors import Value, exp, maximum, minimum, where

_MIX_BOUND = 4.0


class State(Memory):
    fast: float
    slow: float
    mix_step: float
    delayed: bool  # whether the error is e itself, which lags the weights by the path
    difference: Annotated[Buffer, "size"]  # v
    difference_output: Annotated[Buffer, "row"]  # y₁ − y₂
    difference_tail: Buffer
    logit: Value  # a
    mix: Value  # λ

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        (self.fast, self.slow), self.mix_step = spec.steps, spec.params["mix_step"]
        self.delayed = spec.settings.textbook and not spec.settings.decorrelate
        self.difference, self.mix = self.zeros(core.size), 0.5
        self.difference_output = core.take_lines(int(self.delayed))
        self.difference_tail = core.tail_of(spec, spec.estimate, self.difference_output)


@piece
def choose_step(s: State, core: Core, a: Adaptation, n: int) -> Value:
    filters = core.references
    if s.delayed:
        s.difference_output[n] = apply_weights(core, s.difference, core.reference, filters, n)
        delta = through_estimate(core, s.difference_output, s.difference_tail, 0, n)
    else:
        delta = apply_weights(core, s.difference, core.regressor, filters, n)
    # With Δ = ŝ∗(y₁ − y₂), the filters adapt on e − (1 − λ)Δ and on e + λΔ.
    e, mix = core.error[0], s.mix
    fast_move = s.fast * (e - (1 - mix) * delta)
    slow_move = s.slow * (e + mix * delta)
    if core.retention < 1:
        rescale(core, s.difference, core.retention, core.size)
    add_windows(core, s.difference, a.scale * (fast_move - slow_move), core.direction, filters, n)

    # a ← clip(a + μ_a·g·e·Δ·λ(1 − λ), ±4), and λ = sigmoid(a)
    logit = s.logit + s.mix_step * a.pace * a.robust * e * delta * mix * (1 - mix) / a.level
    s.logit = minimum(maximum(logit, -_MIX_BOUND), _MIX_BOUND)
    s.mix = 1 / (1 + exp(-1.0 * s.logit))

    # The loop moves w by step·e. These are the rest of the two moves, and the change of mix.
    step = mix * s.fast + (1 - mix) * s.slow
    rest = mix * fast_move + (1 - mix) * slow_move - step * e
    add_windows(core, core.weights, a.scale * rest, core.direction, filters, n)
    add_scaled(core, core.weights, s.mix - mix, s.difference, core.size)
    return step


@piece
def restart(s: State, core: Core, is_due: bool) -> None:
    rescale(core, s.difference, where(is_due, 0.0, 1.0), core.size)
    s.logit = where(is_due, 0.0, s.logit)
    s.mix = where(is_due, 0.5, s.mix)
