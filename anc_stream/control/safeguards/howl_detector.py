"""Detect the howl of a frozen filter, which must otherwise play as it is, even if it does harm.

In a howl, e is the loudspeaker's own sound: a tone that ŝ∗y and its slope explain at any gain and
phase. The rest of e is noise, and a howl soon stands far over the loudest noise lately.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control import thresholds
from anc_stream.control.core import Core
from anc_stream.control.safeguards.known_noise import KnownNoise
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import GLANCE, TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.vectors import Value, maximum, minimum, where


class HowlDetector(Memory):
    usual_rise: float  # in a glance
    last_played: Annotated[Buffer, "M"]
    # Of the slope of ŝ∗y with itself, with ŝ∗y and with e: sums over the glance, and their means
    slope_squares: Value
    slope_by_played: Value
    slope_by_heard: Value
    mean_squares: Value
    mean_by_played: Value
    mean_by_heard: Value
    loudest: Value  # noise
    usual: Value
    age: Value  # since the first sound, in `USUAL_RISE_TIME`s

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.usual_rise = blend(thresholds.USUAL_RISE_TIME, spec.rate, GLANCE)
        self.last_played = self.zeros(core.mics)


@piece
def follow_slope(s: HowlDetector, core: Core) -> None:
    for m in range(core.mics):
        slope, s.last_played[m] = core.own_sound[m] - s.last_played[m], core.own_sound[m]
        s.slope_squares += slope * slope
        s.slope_by_played += slope * core.own_sound[m]
        s.slope_by_heard += slope * core.heard[m]


@piece
def detect_howl(s: HowlDetector, quick: KnownNoise, has_echo: bool) -> bool:
    """Tell, once a glance, whether the loop howls."""
    s.mean_squares += quick.mean_blend * (s.slope_squares - s.mean_squares)
    s.mean_by_played += quick.mean_blend * (s.slope_by_played - s.mean_by_played)
    s.mean_by_heard += quick.mean_blend * (s.slope_by_heard - s.mean_by_heard)
    s.slope_squares = s.slope_by_played = s.slope_by_heard = 0.0
    # Gram–Schmidt: take ŝ∗y out of e and of the slope, and then what is left of that out of e.
    lean = s.mean_by_played / (quick.played + TINY)
    product = s.mean_by_heard - lean * quick.product
    squares = maximum(s.mean_squares - lean * s.mean_by_played, 0.0) + TINY
    unexplained = quick.heard * (1 - quick.correlation * quick.correlation)
    unexplained -= product * (product / squares)
    # The first few samples of any sound look like a tone.
    unexplained = where(s.age > 0, unexplained, quick.heard)
    s.age += where(quick.heard > TINY, s.usual_rise, 0.0)
    s.loudest = maximum(maximum(unexplained, quick.known), quick.known_retention * s.loudest)
    # A howl of several tones is not all explained, and would take the loudest noise up with it.
    s.usual = where(s.age < 1, s.loudest, minimum(s.loudest, (1 + s.usual_rise) * s.usual))
    limit = (
        minimum(thresholds.HOWL_MARGIN * s.loudest, thresholds.GROSS_HOWL_MARGIN * s.usual) + TINY
    )
    # A loud filter alone is no howl: that takes a loop, and d̂ grows too if it goes round it.
    has_grown = (quick.rebuilt > limit) & (quick.is_fed_back > 0)
    return (quick.heard > limit) & (has_grown | has_echo)


@piece
def learn_from_test(s: HowlDetector, quick: KnownNoise, has_howled: bool) -> None:
    """Reset the levels: either the noise is that loud, or the howl must not linger in them."""
    s.usual = s.loudest = quick.rebuilt_peak if has_howled else s.loudest
