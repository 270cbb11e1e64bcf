"""Safeguard 11: catch a howl, which can grow far faster than the guard acts.

The output is held down while e is far over d̂, or far over any noise so far. If it stays so, the
output is muted for a moment. What the filter would play then dies away only if it came round the
loop. This goes on when the weights are frozen. It branches on signals, so it runs with one lane.
"""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Count, zero
from anc_stream.compiled.vectors import Value, sqrt
from anc_stream.control import loops
from anc_stream.control.core import raise_alarm
from anc_stream.control.design import Design
from anc_stream.control.safeguards import probe
from anc_stream.control.safeguards.levels import TINY
from anc_stream.control.tuning import blend
from anc_stream.dsp.responses import energy_point

_FAINT = 1 / 16  # ŝ∗y this far under e is not its cause
_LOUDER = 2.0  # e over d̂ at its recent peak
_BELIEVABLE = 8.0  # a d̂ further over e than this is a howl of its own, which says nothing of ŝ
_RECORD_TIME = 10.0


class State(probe.State, loops.State):
    can_howl: bool
    doubts_rebuilt: bool
    ceiling: float  # on the volume, from `loop_gain`
    glided_volume: Value
    volume_blend: float
    peak_retention: float
    record_retention: float

    # Recent powers
    howl_heard: Value
    howl_rebuilt: Value
    howl_played: Value
    rebuilt_peak: Value
    record: Value  # the loudest e that the output did not cause

    # An episode has two spells of holding down, time for the paths to empty, and a spell muted.
    spell: int
    flush: int
    episode: Count  # frames since it began
    early_wanted: Value  # Σ y² over each spell
    late_wanted: Value
    muted_wanted: Value
    late_excess: Value
    late_heard: Value
    late_belief: Value  # Σ (d̂² − e²)


def prepare(s: State, design: Design) -> None:
    tuning, rate = design.tuning, design.rate
    s.can_howl, s.doubts_rebuilt = design.can_howl, design.uncertain
    s.ceiling = s.glided_volume = 1.0
    s.alarm = tuning.alarm
    s.volume_blend = blend(tuning.short_time, rate, 1)
    s.peak_retention = 1 - blend(tuning.fade_time, rate, 1)
    s.record_retention = 1 - blend(_RECORD_TIME, rate, 1)
    s.spell = max(32, round(tuning.short_time * rate))


def believe(s: State, design: Design) -> None:
    paths = [design.estimate, design.feedback_estimate]
    s.flush = design.taps + max(energy_point(each, 0.99) for each in paths if each is not None)


@piece
def wanted_power(s: State) -> Value:
    """y² before the volume, summed over the loudspeakers."""
    power = zero(s)
    for k in range(s.speakers):
        power += s.wanted[k] * s.wanted[k]
    return power


@piece
def _excess(s: State) -> Value:
    """The power of e, over the most that passes for noise."""
    heard = rebuilt = played = zero(s)
    for m in range(s.mics):
        heard += s.heard[m] * s.heard[m]
        rebuilt += s.fed_back[m] * s.fed_back[m]
        played += s.played[m] * s.played[m]
    s.howl_heard += s.recent_blend * (heard - s.howl_heard)
    s.howl_rebuilt += s.recent_blend * (rebuilt - s.howl_rebuilt)
    s.howl_played += s.recent_blend * (played - s.howl_played)
    s.rebuilt_peak = max(s.howl_rebuilt, s.peak_retention * s.rebuilt_peak)
    s.record = max(s.record_retention * s.record, min(s.record, s.rebuilt_peak))
    if s.howl_played < _FAINT * s.howl_heard:
        s.record = max(s.record, s.howl_heard)
    excess = s.howl_heard / (_LOUDER * s.rebuilt_peak + TINY)
    if s.doubts_rebuilt:  # then a howl can be in d̂ too, or only there
        return max(excess, max(s.howl_heard, s.howl_rebuilt) / (s.jump * s.record + TINY))
    return excess


@piece
def _end_episode(s: State) -> None:
    s.episode = 0
    s.early_wanted = s.late_wanted = s.muted_wanted = 0.0
    s.late_excess = s.late_belief = s.late_heard = 0.0


@piece
def _convict(s: State) -> None:
    s.howls += 1
    s.record = s.howl_heard  # so that a relapse is held down sooner
    s.glided_volume = 0.0
    seemed_cancelled = 0 < s.late_belief < _BELIEVABLE * s.late_heard
    if s.online:
        if s.sensors < s.references and s.adapting:
            raise_alarm(s)
    elif seemed_cancelled and s.doubts_rebuilt and s.adapting and s.howls > 1:
        probe.back_off(s)  # ŝ is hopeless
    _end_episode(s)


@piece
def _follow_episode(s: State, excess: Value) -> None:
    wanted = wanted_power(s)
    s.episode += 1
    if s.episode <= s.spell:
        s.early_wanted += wanted
    elif s.episode <= 2 * s.spell:
        s.late_wanted += wanted
        s.late_excess += excess
        s.late_heard += s.howl_heard
        s.late_belief += s.howl_rebuilt - s.howl_heard
    elif s.episode > 2 * s.spell + s.flush:
        s.muted_wanted += wanted
    if s.episode == 2 * s.spell:
        if 2 * s.late_excess < s.spell or s.late_wanted < 0.8 * s.early_wanted:
            _end_episode(s)  # a knock, which is dying away
    elif s.episode == 3 * s.spell + s.flush:
        if s.late_wanted > s.alarm * s.muted_wanted:
            _convict(s)
        else:
            _end_episode(s)


@piece
def watch_for_howl(s: State) -> None:
    """After `loops.rebuild`. It sets the next sample's volume."""
    if not (s.can_howl or (s.adapting and s.sensors < s.references)):
        s.volume = 1.0
        return
    excess = _excess(s)
    if s.can_howl and (s.episode or excess > 1):
        _follow_episode(s, excess)
    s.glided_volume += s.volume_blend * (s.ceiling - s.glided_volume)
    s.volume = 0.0 if s.episode >= 2 * s.spell else s.glided_volume / sqrt(max(excess, 1.0))
