"""Safeguard 7: when in doubt, listen with the output off.

With a hopeless ŝ, d̂ is wrong too and the guard sees nothing. The probe compares e against x with
what that ratio was while the output was off or faint, which does not pass through ŝ. Adaptation
goes on during a probe, so one that finds nothing wrong costs only its own length.

Feedback control has no x, and a knock would pass for a fault. There it waits for a howl to show
that ŝ is hopeless, and from then on compares e with its level in the last pause.

It branches on signals, so it runs with one lane.
"""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Count
from anc_stream.compiled.taps import rescale
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import window_energy
from anc_stream.control.design import Design
from anc_stream.control.safeguards import guard
from anc_stream.control.safeguards.levels import TINY
from anc_stream.control.tuning import TICK, blend
from anc_stream.dsp.responses import energy_point

_LISTEN_TIME = 0.03
_STEADY_TIME = 0.25
_FIRST_CHECK = 1.0
_FIRST_PAUSE = 1.0
_PAUSE_GROWTH = 6.0
_LONGEST_PAUSE = 600.0
_LONGEST_WAIT = 4.0
# |e| > |d| implies |d̂| < 3·|e| for any ŝ about as strong as s. Well beyond that, all is well.
_CERTAIN = 16.0
_FAINT = 1e-4  # an output this far under e is not its cause, even if ŝ is much too weak
_CONVICTING = 2.5  # e fell by this factor in power, so one probe is enough
_STRIKES = 3  # or it fell a little, in this many probes in a row


class State(guard.State):
    compared: int  # the references that e is compared with
    is_trusting: bool  # until the first alarm
    alarm: float
    suspicion: float
    steady_blend: float
    listen_ticks: int
    flush_ticks: int
    first_pause: float
    longest_pause: float
    longest_wait: int

    tick_reference: Value  # ‖x‖²
    recent_reference: Value
    recent_trusted: Value
    recent_predicted: Value
    steady_heard: Value
    steady_reference: Value
    slow_heard: Value
    slow_reference: Value
    off_heard: Value  # e² and ‖x‖² summed while the output was off
    off_reference: Value
    probe_heard: Value  # the same, over this probe
    probe_reference: Value
    on_heard: Value  # and what they were before it
    on_reference: Value
    excused: Value  # a ratio that the last probe found harmless; it fades

    opening: Count  # ticks left
    listening: Count
    paused: Count
    waiting: Count
    next_wait: Count
    next_pause: Value
    strikes: Count


def prepare(s: State, design: Design) -> None:
    ticks = design.rate / TICK
    s.compared, s.is_trusting = design.sensors, not design.is_doubted
    s.alarm, s.suspicion = design.tuning.alarm, design.tuning.suspicion
    s.steady_blend = blend(_STEADY_TIME, design.rate)
    s.listen_ticks = s.next_wait = max(2, round(_LISTEN_TIME * ticks))
    s.flush_ticks = 1 + energy_point(design.estimate, 0.99) // TICK
    s.opening = 1 + (design.taps + energy_point(design.estimate, 0.99)) // TICK
    s.waiting = round(_FIRST_CHECK * ticks)
    s.first_pause = s.next_pause = max(1.0, _FIRST_PAUSE * ticks)
    s.longest_pause, s.longest_wait = _LONGEST_PAUSE * ticks, round(_LONGEST_WAIT * ticks)


@piece
def _note_silence(s: State) -> None:
    s.off_heard += s.steady_blend * (s.tick_trusted - s.off_heard)
    s.off_reference += s.steady_blend * (s.tick_reference - s.off_reference)


@piece
def _is_suspect(s: State) -> bool:
    s.waiting -= 1
    if s.opening:
        # Until the paths have filled, the weights have had no time to do much.
        if s.tick_reference > 0:
            s.opening -= 1
            s.off_heard = max(s.off_heard, s.tick_trusted)
            s.off_reference = max(s.off_reference, s.tick_reference)
        return False
    if not s.compared and s.backoffs == 0:
        return False
    off = s.off_heard / (s.off_reference + TINY)
    if s.slow_rebuilt > _CERTAIN * s.slow_heard and s.slow_heard <= off * s.slow_reference:
        s.next_pause += s.slow_blend * (s.first_pause - s.next_pause)
        return False
    if s.recent_predicted < _FAINT * s.recent_trusted:
        return False
    if s.recent_trusted > s.alarm * max(off, s.excused) * s.recent_reference:
        s.on_heard, s.on_reference = s.recent_trusted, s.recent_reference
        return True
    if s.is_trusting and s.probes + s.backoffs == 0:
        return False
    s.on_heard, s.on_reference = s.steady_heard, s.steady_reference
    # The opening's figure is only a guess, so a controller that is not doing well checks it once.
    return s.waiting <= 0 and (s.probes == 0 or s.on_heard > s.suspicion * off * s.on_reference)


@piece
def _is_guilty(s: State) -> bool:
    on = s.on_heard / (s.on_reference + TINY)
    off = s.probe_heard / (s.probe_reference + TINY)
    s.strikes = s.strikes + 1 if on > s.suspicion * off else 0
    s.next_wait = s.listen_ticks if s.strikes else min(2 * s.next_wait, s.longest_wait)
    s.waiting, s.excused = s.next_wait, on / 2
    fell = s.on_heard * s.listen_ticks > _CONVICTING * s.probe_heard
    return (fell and on > _CONVICTING * off) or s.strikes >= _STRIKES


@piece
def back_off(s: State) -> None:
    rescale(s, s.weights, 0.0, s.size)
    s.audible = 0.0
    s.paused = int(s.next_pause) + s.flush_ticks
    s.next_pause = min(_PAUSE_GROWTH * s.next_pause, s.longest_pause)
    s.backoffs += 1


@piece
def _resume(s: State) -> None:
    rescale(s, s.weights, 0.0, s.size)
    s.audible, s.caution = 1.0, 0.0  # come back gently, so that a relapse is caught early
    s.strikes, s.excused = 0, 0.0
    # The burst before the pause must not linger in the running levels.
    s.slow_predicted = 0.0
    s.slow_heard = s.slow_rebuilt = s.steady_heard = s.recent_trusted
    s.slow_reference = s.steady_reference = s.recent_reference


@piece
def probe_output(s: State, n: int) -> bool:
    """Returns whether the step rule should start again, after a pause."""
    s.tick_reference = TICK * window_energy(s, s.reference, s.compared, n) if s.compared else 1.0
    s.recent_trusted += s.guard_blend * (s.tick_trusted - s.recent_trusted)
    s.recent_reference += s.guard_blend * (s.tick_reference - s.recent_reference)
    s.recent_predicted += s.guard_blend * (s.tick_predicted - s.recent_predicted)
    s.steady_heard += s.steady_blend * (s.tick_trusted - s.steady_heard)
    s.steady_reference += s.steady_blend * (s.tick_reference - s.steady_reference)
    s.slow_heard += s.slow_blend * (s.tick_trusted - s.slow_heard)
    s.slow_reference += s.slow_blend * (s.tick_reference - s.slow_reference)
    s.excused *= 1 - s.steady_blend
    resumed = False
    if s.paused:
        _note_silence(s)
        s.paused -= 1
        resumed = s.paused == 0
        if resumed:
            _resume(s)
    elif s.listening:
        s.listening -= 1
        if s.listening < s.listen_ticks:
            _note_silence(s)
            s.probe_heard += s.tick_trusted
            s.probe_reference += s.tick_reference
        if s.listening == 0:
            s.audible = 1.0
            if _is_guilty(s):
                back_off(s)
    elif _is_suspect(s):
        if s.next_pause > 2 * s.first_pause:
            # The last pause measured the level with the output off far better than a probe can.
            back_off(s)
        else:
            if s.probes == 0:
                s.off_heard = s.off_reference = 0.0
            s.listening = s.flush_ticks + s.listen_ticks
            s.probe_heard = s.probe_reference = s.audible = 0.0
            s.probes += 1
    return resumed
