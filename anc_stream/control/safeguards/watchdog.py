"""Raise alarms for harm that passes for noise, and so takes the known noise up with it.

A path that is far stronger than ŝ, and out of phase with it, leaves e as unexplained as a new noise
would. A loudspeaker that saturates lets ŝ∗y grow without being heard. And where e and ŝ∗y are
alike, a slow howl looks like a benefit. Each alarm calls a mute test, which tells them apart.
"""

from __future__ import annotations

import numpy as np

from anc_stream.control import thresholds
from anc_stream.control.core import Core
from anc_stream.control.safeguards.known_noise import KnownNoise, is_untried, is_young
from anc_stream.control.safeguards.mute_test import MuteTest
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TICK, TINY
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value


class Watchdog(Memory):
    """Its powers are summed over a tick."""

    loud_margin: float
    most_loud_ticks: float
    most_unconfirmed_ticks: float

    vouched: Value  # the loudest noise lately that a mute or deep cancellation has shown
    likely: Value  # that, or what x foretells
    loud_ticks: Value  # in which e was far over it
    unconfirmed_ticks: Value  # in which a feedback loop's e was over the known noise
    # Slow means, and the least ratio of the first two to the third
    heard: Value  # e²
    played: Value  # (ŝ∗y)²
    sensed: Value  # x²
    least_ratio: Value  # 0 until there is one
    is_wound_up: Value

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.loud_margin = thresholds.LOUD_MARGIN * (thresholds.ORDER_SLACK if spec.orders else 1.0)
        self.most_loud_ticks = thresholds.LOUD_TIME * spec.rate / TICK
        self.most_unconfirmed_ticks = thresholds.UNCONFIRMED_TIME * spec.rate / TICK
        self.start_again()

    def start_again(self) -> None:
        self.likely = np.inf
        self.heard = self.played = self.sensed = self.least_ratio = 0.0


@piece
def _watch_ratio(s: Watchdog, steady: KnownNoise) -> None:
    s.heard += steady.slow_blend * (steady.heard - s.heard)
    s.played += steady.slow_blend * (steady.played - s.played)
    s.sensed += steady.slow_blend * (steady.sensed - s.sensed)
    s.is_wound_up = 0.0
    if not is_untried(steady) and s.sensed > TINY:
        ratio = (s.heard + s.played) / s.sensed
        fallen = (1 - thresholds.LEAST_FALL * steady.slow_blend) * s.least_ratio
        s.least_ratio = min(s.least_ratio, max(ratio, fallen)) if s.least_ratio else ratio
        noise = s.least_ratio * s.sensed
        if s.played > thresholds.WOUND_UP * noise and s.heard > thresholds.INNOCENCE * noise:
            s.is_wound_up = 1.0


@piece
def watch(s: Watchdog, steady: KnownNoise, heard: float, is_muted: bool) -> None:
    """Follow the noise and count the loud ticks, once a tick but not in a mute test."""
    _watch_ratio(s, steady)
    if is_young(steady) or is_muted or steady.played > thresholds.VOUCHING * steady.heard:
        s.vouched = max(s.vouched, steady.known)
    s.vouched = min(s.vouched, steady.record)
    foretold = steady.foretold
    if s.least_ratio:
        foretold = min(foretold, thresholds.SLACK * s.least_ratio * steady.sensed_peak)
    s.likely = np.inf if is_young(steady) else max(s.vouched, foretold) + TINY
    is_loud = heard > s.loud_margin * s.likely
    s.loud_ticks = max(s.loud_ticks + (1 if is_loud else -1), 0.0)
    is_unconfirmed = (
        steady.is_fed_back and steady.heard > thresholds.UNCONFIRMED_MARGIN * steady.known
    )
    count = 1 if is_unconfirmed else -thresholds.CONFIRMATION
    s.unconfirmed_ticks = max(s.unconfirmed_ticks + count, 0.0)


@piece
def is_barking(s: Watchdog) -> bool:
    is_late = s.loud_ticks > s.most_loud_ticks or s.unconfirmed_ticks > s.most_unconfirmed_ticks
    return is_late or s.is_wound_up > 0


@piece
def heed_test(s: Watchdog, test: MuteTest, noise: float, is_guilty: bool) -> bool:
    """Take in a test's result, and return whether the weights are wound up and must be halved."""
    s.loud_ticks = s.unconfirmed_ticks = 0.0
    if test.heard < thresholds.PLAIN_HARM * noise:
        s.vouched = max(s.vouched, test.heard)
    if s.is_wound_up and is_guilty:
        s.played /= thresholds.WOUND_UP
    elif s.is_wound_up and thresholds.BLAME * noise < test.played < thresholds.WOUND_UP * noise:
        s.least_ratio = (s.heard + s.played) / s.sensed
    return s.is_wound_up > 0 and is_guilty
