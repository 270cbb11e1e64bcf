"""The work in each sample: duck the added noise, hide it from the controller, and raise an alarm.

The rest is `modeller`'s, between chunks. It runs with one lane.
"""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, zero
from anc_stream.compiled.taps import dot
from anc_stream.compiled.vectors import Value, sqrt
from anc_stream.control.core import raise_alarm, through_estimate
from anc_stream.control.design import Design
from anc_stream.control.safeguards import guard
from anc_stream.control.safeguards.levels import TINY
from anc_stream.control.safeguards.listening import attention
from anc_stream.control.tuning import blend

# The noise is ducked once e is this far under the power that it was made for.
_DUCK_AT_ONCE, _DUCK_SOON = 8.0, 2.0
_HARMFUL = 1.5  # e over d
_OVERDONE = 3.0  # ŝ∗y over d
_FAINT = 1 / 16  # ŝ∗y this far under e is not its cause
_STRIDE = 8  # frames between two turns of the ducking and the alarm


class State(guard.State):
    errors: Buffer  # e, M lines
    planned_power: float
    short_blend: float
    brief_power: Value  # of e, without the added noise
    short_power: Value

    primary_model: Buffer  # from the sensors to d, (M, sensors, primary_length)
    primary_length: int
    primary_inputs: int
    unexplained_power: float  # the most that the model is likely to miss of d
    usual_sensed: float  # the power of x at which it does
    alarm_heard: Value
    alarm_played: Value
    alarm_known: Value
    alarm_sensed: Value
    must_restart: Value


def primary_taps(design: Design) -> int:
    return max(design.taps, design.online_taps // 2)


def extra_lines(design: Design) -> int:
    return design.microphones + design.loudspeakers


def prepare(s: State, design: Design) -> None:
    s.added, s.errors = s.take_lines(s.speakers), s.take_lines(s.mics)
    s.short_blend = blend(design.tuning.short_time, design.rate, 1)
    s.primary_inputs = 0 if design.fed_back else design.sensors  # or else a howl is the alarm
    s.primary_length = s.padded(primary_taps(design))
    s.primary_model = s.zeros(s.mics, s.primary_inputs, s.primary_length)
    s.unexplained_power, s.usual_sensed = np.inf, 1.0


def start_again(s: State) -> None:
    s.must_restart = 1.0


@piece
def hide_added_noise(s: State, n: int) -> None:
    """Or the safeguards would take it for harm that the filters do."""
    power = zero(s)
    for m in range(s.mics):
        s.errors[m * s.row + n] = s.heard[m]
        if not s.closed:
            s.played[m] = through_estimate(s, s.output, s.output_tail, m, n)
        own = through_estimate(s, s.added, s.output_tail, m, n)
        s.heard[m] += own
        s.played[m] -= own
        power += s.heard[m] * s.heard[m]
    s.brief_power += s.recent_blend * (power - s.brief_power)
    s.short_power += s.short_blend * (power - s.short_power)
    if s.until_tick % _STRIDE == 0:
        _duck(s)
        if s.primary_inputs:
            _watch(s, n, power)


@piece
def _duck(s: State) -> None:
    masking = min(_DUCK_AT_ONCE * s.brief_power, _DUCK_SOON * s.short_power)
    if s.audible:  # under a talker it would teach nothing
        masking *= attention(s, s.tolerance * s.tolerance)
    s.added_gain = sqrt(min(masking / (s.planned_power + TINY), 1.0))


@piece
def _watch(s: State, n: int, heard: Value) -> None:
    """Mute the filters if they do harm, judged by a model of d that does not pass through ŝ.

    A talker makes e louder too, but leaves nothing to learn, and does not make y grow.
    """
    known = played = sensed = zero(s)
    for m in range(s.mics):
        d = zero(s)
        for j in range(s.primary_inputs):
            model = s.primary_model[(m * s.primary_inputs + j) * s.primary_length :]
            d += dot(
                s, model, s.reference[j * s.row + n + 1 - s.primary_length :], s.primary_length
            )
        known += d * d
        played += s.played[m] * s.played[m]
    for j in range(s.primary_inputs):
        sensed += s.reference[j * s.row + n] * s.reference[j * s.row + n]
    share = min(_STRIDE * s.short_blend, 1.0)
    s.alarm_heard += share * (heard - s.alarm_heard)
    s.alarm_played += share * (played - s.alarm_played)
    s.alarm_known += share * (known - s.alarm_known)
    s.alarm_sensed += share * (sensed - s.alarm_sensed)
    missed = s.unexplained_power * max(s.alarm_sensed / s.usual_sensed, 1.0)
    is_harmed = s.alarm_heard > _HARMFUL * s.alarm_known + missed
    is_overdone = s.alarm_played > _OVERDONE * s.alarm_known + missed
    is_to_blame = s.alarm_played > _FAINT * s.alarm_heard and s.evidence >= s.proof
    if is_harmed and (is_overdone or is_to_blame):
        raise_alarm(s)


@piece
def is_restarted(s: State) -> bool:
    """Once a tick: whether the step rule should start again."""
    must_restart, s.must_restart = s.must_restart, 0.0
    return must_restart > 0
