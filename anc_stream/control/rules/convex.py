"""CC: the convex combination of a fast filter w₁ and a slow filter w₂.

The loop's weights are the mix, w = λ·w₁ + (1−λ)·w₂, and this rule keeps v = w₁ − w₂. That is the
same algorithm as with two filters, and lets the loop and the safeguards treat it like any other.
"""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer
from anc_stream.compiled.taps import add_scaled, rescale
from anc_stream.compiled.vectors import Value, anywhere, exp, maximum, minimum, where
from anc_stream.control.core import Core, add_windows, apply_weights, through_estimate
from anc_stream.control.design import Design

_MIX_BOUND = 4.0


class State(Core):
    fast: float
    slow: float
    mix_step: float
    delayed: bool  # whether the error is e itself, which lags the weights by the path
    difference: Buffer  # v
    difference_output: Buffer  # y₁ − y₂, one line
    difference_tail: Buffer
    logit: Value  # a
    mix: Value  # λ


def prepare(s: State, design: Design) -> None:
    (s.fast, s.slow), s.mix_step = design.steps, design.params["mix_step"]
    s.delayed = design.settings.textbook and not design.settings.decorrelate
    s.difference, s.difference_output = s.zeros(s.size), s.take_lines(int(s.delayed))
    s.difference_tail = s.tail_of(design.estimate, s.difference_output)
    s.mix = 0.5


@piece
def choose_step(s: State, n: int, power: Value, scale: Value) -> Value:
    if s.delayed:
        s.difference_output[n] = apply_weights(s, s.difference, s.reference, s.references, n)
        delta = through_estimate(s, s.difference_output, s.difference_tail, 0, n)
    else:
        delta = apply_weights(s, s.difference, s.exciting, s.references, n)
    e, mix = s.error[0], s.mix
    fast_move = s.fast * (e - (1 - mix) * delta)
    slow_move = s.slow * (e + mix * delta)
    if s.retention < 1 or anywhere(s.shrunk < 1):
        rescale(s, s.difference, s.retention * s.shrunk, s.size)
        s.shrunk = 1.0
    add_windows(s, s.difference, scale * (fast_move - slow_move), s.exciting, s.references, n)

    logit = s.logit + s.mix_step * s.pace * s.robust * e * delta * mix * (1 - mix) / s.level
    s.logit = minimum(maximum(logit, -_MIX_BOUND), _MIX_BOUND)
    s.mix = 1 / (1 + exp(-1.0 * s.logit))

    # The loop moves w by step·e. These are the rest of the two moves, and the change of mix.
    step = mix * s.fast + (1 - mix) * s.slow
    rest = mix * fast_move + (1 - mix) * slow_move - step * e
    add_windows(s, s.weights, scale * rest, s.exciting, s.references, n)
    add_scaled(s, s.weights, s.mix - mix, s.difference, s.size)
    return step


@piece
def restart(s: State, lanes: bool) -> None:
    rescale(s, s.difference, where(lanes, 0.0, 1.0), s.size)
    s.logit = where(lanes, 0.0, s.logit)
    s.mix = where(lanes, 0.5, s.mix)
