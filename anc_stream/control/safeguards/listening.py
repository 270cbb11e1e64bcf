"""Safeguard 4: learn in the pauses of sound that the reference does not hear, and follow a change.

Both a talker and a changed path raise ê above its usual share of the noise, and either takes the
controller's attention away. Only after a change does the gradient of a moment ago still point
downhill, and that gives the attention back.
"""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count, load, store, zero, zero_pack
from anc_stream.compiled.vectors import Value, maximum, minimum, sqrt, where
from anc_stream.control.core import add_windows, apply_weights
from anc_stream.control.design import Design
from anc_stream.control.safeguards import signals
from anc_stream.control.safeguards.levels import TINY
from anc_stream.control.tuning import TICK, blend

_STRIDE = 4  # frames from one sample of the gradient to the next
_GRADIENT_RETENTION = 0.8  # per period
_LEAST_PERIOD = 4 * TICK
_LEAST_SHARE = 1e-9  # rounding noise under a perfect cancellation is neither talk nor a change


class State(signals.State):
    tolerance: float
    share_blend: float
    creep: float
    expected: Value  # the recent power of wᵀx_f
    newest: Value  # and of x_f
    noise_level: Value  # the power of the noise that the reference hears, at the microphones
    usual_share: Value  # of that, in ê
    usualness: Value  # the usual power of ê over its recent one

    period: int  # in ticks
    until_verdict: Count
    new_gradient: Buffer
    old_gradient: Buffer
    # Sums over the period. The *change* is what a step down the old gradient would take off ê.
    error_by_change: Value
    error_squares: Value
    change_squares: Value
    period_error: Value
    period_level: Value
    chance: float
    proof: float
    jump: float
    evidence: Value  # that ê could be learnt; `proof` at most
    proofs: Value  # a count of the periods that ended with proof
    has_jumped: Value  # 1 for a tick, if ê was then far above its usual share


def prepare(s: State, design: Design) -> None:
    tuning, rate = design.tuning, design.rate
    s.tolerance, s.chance, s.proof = tuning.tolerance, tuning.chance, tuning.proof
    s.jump = tuning.jump
    # ê may be faint only because the noise has yet to come down a long primary path.
    s.share_blend = blend(max(tuning.short_time, design.taps / rate), rate)
    s.creep = blend(tuning.recovery_time, rate)
    start_again(s)
    # A gradient of many weights takes longer to stand out from its noise.
    frames = max(tuning.short_time * rate, _LEAST_PERIOD, design.size / (2 * design.microphones))
    s.period = s.until_verdict = round(frames / TICK)
    s.new_gradient, s.old_gradient = s.zeros(s.size), s.zeros(s.size)


def start_again(s: State) -> None:
    s.usual_share, s.evidence = 1.0, 0.0


@piece
def attention(s: State, tolerance: float) -> Value:
    """From 0 to 1: how much this sample has to teach."""
    tolerated = minimum(tolerance * s.usualness, 1.0)
    return tolerated * tolerated


@piece
def attend(s: State, n: int) -> Value:
    """Take in the sample, and return the attention that a step rule should pay it."""
    s.expected += s.recent_blend * (s.predicted_power - s.expected)
    newest, paths = zero(s), s.mics * s.speakers * s.references
    for line in range(paths):
        newest += s.filtered[line * s.row + n] * s.filtered[line * s.row + n]
    s.newest += s.recent_blend * (newest / paths - s.newest)
    # A spike in x_f explains a spike in ê, before it fills the window or the weights know it.
    filtered = maximum(s.newest, s.energy * s.per_tap)
    s.noise_level = maximum(s.expected, filtered * s.weight_scale) + TINY
    s.usualness = s.usual_share * s.noise_level / (s.loudness + TINY)
    if s.until_tick % _STRIDE == 0:
        filters = s.speakers * s.references
        for m in range(s.mics):
            lines, error = s.exciting[m * filters * s.row :], s.robust * s.error[m]
            change = apply_weights(s, s.old_gradient, lines, filters, n)
            s.error_by_change += error * change
            s.error_squares += error * error
            s.change_squares += change * change
            add_windows(s, s.new_gradient, error, lines, filters, n)
    return attention(s, s.tolerance)


@piece
def _weigh_evidence(s: State) -> None:
    """Page's test, on the correlation of ê with what the old gradient predicts of it."""
    correlation = s.error_by_change / (sqrt(s.error_squares) * sqrt(s.change_squares) + 1e-300)
    correlation = where(s.period_error > _LEAST_SHARE * s.period_level, correlation, 0.0)
    s.evidence = minimum(maximum(s.evidence + correlation - s.chance, 0.0), s.proof)
    is_proved = s.evidence >= s.proof
    s.proofs += where(is_proved, 1.0, 0.0)
    share = where(is_proved, s.period_error / s.period_level, 0.0)
    s.has_jumped = where(share > s.jump * s.usual_share, 1.0, 0.0)
    s.usual_share = maximum(s.usual_share, share)
    s.error_by_change = s.error_squares = s.change_squares = s.period_error = s.period_level = 0.0
    for i in range(0, s.size, s.span):
        kept = _GRADIENT_RETENTION * load(s.old_gradient, i)
        store(s.old_gradient, i, kept + load(s.new_gradient, i))
        store(s.new_gradient, i, zero_pack(s))


@piece
def listen(s: State) -> None:
    """Once a tick. The usual share follows what is tolerated, and creeps up towards the rest."""
    share, usual = s.loudness / s.noise_level, s.usual_share
    move = where(share < s.tolerance * usual, s.share_blend * (share - usual), s.creep * usual)
    # A pause in the noise says nothing of its share.
    presence = minimum(s.tick_filtered / (TICK * s.filtered_level + TINY), 1.0)
    s.usual_share = maximum(usual + presence * move, _LEAST_SHARE)
    s.period_error += s.loudness
    s.period_level += s.noise_level
    s.has_jumped = 0.0
    s.until_verdict -= 1
    if s.until_verdict == 0:
        s.until_verdict = s.period
        _weigh_evidence(s)


@piece
def has_changed(s: State) -> bool:
    """In which lanes the step rule should start again."""
    s.resets += s.has_jumped
    return s.has_jumped > 0
