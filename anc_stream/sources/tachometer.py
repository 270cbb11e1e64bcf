"""Follow a shaft's speed from a tachometer's pulses, by what has arrived up to each sample.

A Schmitt trigger finds the edges. Those that come about when they are due are counted, and a
phase-locked loop follows that count. So the speed that it gives adds up to the shaft's true angle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files.audio.recording import Warn
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.vectors import Value
from anc_stream.sources.logs import Log

_DRIFT_HZ = 3.0  # of the high-pass ahead of the trigger
_SEARCH_TIME = 0.15  # in which the signal's peaks are forgotten, while there is no lock
_FORGOTTEN = 0.15  # of the swing, in each period of a lock
_GROWTH, _LOCKED_GROWTH = 3.0, 1.3  # of the swing, at most, from one edge to the next
_FAINTEST = 0.05  # of the swing in the last lock: under it, there is only hiss or hum
_UPPER, _LOWER = 0.65, 0.4  # the trigger's levels, within the swing
# To lock, so many more intervals must agree than disagree, and as many as this time holds.
_LEAST_AGREEMENTS, _LOCKING_TIME, _TOLERANCE, _MISS_PENALTY = 6, 0.02, 0.12, 3
_ON_TIME, _EARLY_OR_LATE = 0.04, 0.25  # of a period, by which a pulse may miss its time
_MOST_PERIODS = 4.5  # without a pulse, after which the shaft has stopped
_LOOP_HZ = 8.0
_LOCKED_ENOUGH = 0.8  # of the edges


class Tachometer(Memory):
    """This is the decoder's state. Times are in samples, and angles in pulses."""

    to_rpm: float
    drift_blend: float
    search_blend: float
    locking_time: float
    loop_gain: float

    has_started: Value
    offset: Value
    high: Value
    low: Value
    last_swing: Value  # from low to high, at the last edge
    locked_swing: Value  # its mean at those that were counted
    previous: Value  # sample
    is_armed: Value

    since_edge: Value
    candidate: Value  # for the period
    agreements: Value

    period: Value  # 0 without a lock
    since_pulse: Value
    was_off_time: Value
    speed: Value
    steered_speed: Value  # with which it also makes up for its lag
    lag: Value  # of its angle behind the count, at the last pulse

    edges: Value
    counted: Value
    losses: Value  # of the lock

    signal: Buffer  # in which each sample is replaced by the speed in rpm

    def __init__(self, rate: float, pulses: float) -> None:
        super().__init__(1)
        self.to_rpm, self.locking_time = 60 * rate / pulses, _LOCKING_TIME * rate
        self.drift_blend = -math.expm1(-math.tau * _DRIFT_HZ / rate)
        self.search_blend = -math.expm1(-1 / (_SEARCH_TIME * rate))
        self.loop_gain, self.signal = math.tau * _LOOP_HZ / rate, self.zeros(0)


@piece
def _time_since_edge(s: Tachometer, sample: float) -> float:
    """Return the age of a rising edge that came since the last sample, or else −1."""
    s.offset += (s.drift_blend if s.has_started else 1.0) * (sample - s.offset)
    s.has_started, x = 1.0, sample - s.offset
    if s.last_swing:  # a spike must not move the trigger's levels far
        most = _LOCKED_GROWTH * s.locked_swing if s.period else _GROWTH * s.last_swing
        x = min(max(x, s.high - most), s.low + most)
    shrinking = (_FORGOTTEN / s.period if s.period else s.search_blend) * (s.high - s.low) / 2
    s.high, s.low = max(x, s.high - shrinking), min(x, s.low + shrinking)
    swing, previous, s.previous = s.high - s.low, s.previous, x
    level = s.low + _UPPER * swing
    if x < s.low + _LOWER * swing:
        s.is_armed = 1.0
    elif s.is_armed and x > level and swing > _FAINTEST * s.locked_swing:
        s.is_armed, s.last_swing = 0.0, swing
        return (x - level) / (x - previous) if previous < level else 0.0
    return -1.0


@piece
def _is_steady(s: Tachometer, interval: float) -> bool:
    """Tell whether the edges have come evenly for long enough to be a shaft's, and not hiss."""
    if abs(interval - s.candidate) < _TOLERANCE * s.candidate + 1:
        s.agreements += 1
        s.candidate += 0.5 * (interval - s.candidate)
    else:
        s.agreements = max(s.agreements - _MISS_PENALTY, 0.0)
        s.candidate = s.candidate if s.agreements else interval
    enough = _LEAST_AGREEMENTS + s.locking_time / s.candidate
    s.agreements = min(s.agreements, enough)
    return s.agreements >= enough


@piece
def _follow_pulses(s: Tachometer, count: float, interval: float) -> None:
    """Update the speed, by an alpha-beta filter with a double pole."""
    pole = math.exp(-s.loop_gain * interval)
    s.lag += count - s.steered_speed * interval
    s.speed += (1 - pole) * (1 - pole) * s.lag / interval
    s.period += 0.7 * (interval / count - s.period)
    s.steered_speed = s.speed + (1 - pole * pole) * s.lag / s.period


@piece
def _take_edge(s: Tachometer, ago: float) -> None:
    is_steady, interval = _is_steady(s, max(s.since_edge - ago, 1.0)), s.since_pulse - ago
    s.since_edge, s.edges = ago, s.edges + 1
    if is_steady and not abs(s.period - s.candidate) < _EARLY_OR_LATE * s.candidate:
        s.period, s.lag, s.locked_swing = s.candidate, 0.0, s.last_swing
        s.speed = s.steered_speed = 1 / s.period
    else:
        count = math.floor(interval / s.period + 0.5) if s.period else 0.0
        lateness = interval - count * s.period
        if count < 1 or abs(lateness) > _EARLY_OR_LATE * s.period + 0.5:
            return
        # One edge off its time may be noise, so it counts as nearly on time. A second does not.
        usual = _ON_TIME * s.period + 0.5
        doubted = 0.0 if s.was_off_time else lateness - min(max(lateness, -usual), usual)
        s.was_off_time, ago = 1.0 if abs(lateness) > usual else 0.0, ago + doubted
        _follow_pulses(s, count, interval - doubted)
        s.locked_swing += 0.2 * (s.last_swing - s.locked_swing)
    s.since_pulse, s.counted = ago, s.counted + 1


@piece
def _follow_edges(s: Tachometer, ago: float) -> float:
    """Return the speed in rpm. `ago` is the age of a new edge, and negative without one."""
    s.since_edge += 1
    s.since_pulse += 1
    if ago >= 0:
        _take_edge(s, ago)
    if s.period and s.since_pulse > _MOST_PERIODS * s.period:
        s.period = s.steered_speed = s.agreements = 0.0
        s.losses += 1
    return s.to_rpm * max(s.steered_speed, 0.0)


@piece
def follow_tachometer(s: Tachometer, sample: float) -> float:
    """Return the speed in rpm."""
    return _follow_edges(s, _time_since_edge(s, sample))


def _decode(s: Tachometer, frames: int) -> None:
    for n in range(frames):
        s.signal[n] = follow_tachometer(s, s.signal[n])


def _decode_edges(s: Tachometer, frames: int) -> None:
    for n in range(frames):
        s.signal[n] = _follow_edges(s, s.signal[n])


_DECODE, _DECODE_EDGES = Kernel(_decode), Kernel(_decode_edges)


def decoded(signal: Log, rate: float, pulses: float, name: str, *, is_edges: bool = False) -> Log:
    """Return a log of the speed, for `pulses` in each turn.

    A signal that `is_edges` holds their ages, as `Edges` gives.
    """

    def read(warn: Warn) -> Iterator[tuple[Array, Array]]:
        s, frames = Tachometer(rate, pulses), 0
        for times, samples in signal(warn):
            s.signal = speed = np.nan_to_num(samples, posinf=0, neginf=0)[:, None].copy()
            (_DECODE_EDGES if is_edges else _DECODE)(s, len(samples))
            edges, counted, losses = (s.read(each)[0] for each in ("edges", "counted", "losses"))
            frames += len(samples)
            if losses > 3 + frames / rate / 2 and counted < _LOCKED_ENOUGH * edges:
                warn(f"The pulses of {name} are too uneven to follow for long. Check the signal.")
            yield times, speed[:, 0]

    return read
