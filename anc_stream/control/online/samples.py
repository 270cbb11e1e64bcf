"""Add the noise in each sample, duck it, and hide it from the controller.

The rest is `modeller`'s, between chunks. It runs with one lane.
"""

from __future__ import annotations

from anc_stream.control import thresholds
from anc_stream.control.core import Core, ends_period, through_estimate
from anc_stream.control.safeguards.double_talk import DoubleTalkDetector, confidence
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import GLANCE, TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, zero
from anc_stream.kernels.vectors import Value, sqrt, where

# The noise is ducked once e is this far under the power that it was made for.
_DUCK_AT_ONCE, _DUCK_SOON = 8.0, 2.0


class AddedNoise(Memory):
    added: Buffer  # the part of y that is there to learn ŝ, K lines
    errors: Buffer  # e, M lines
    planned_power: float
    is_learning: float  # 1 until the filters play
    recent_blend: float
    short_blend: float
    recent_power: Value  # of e, without the added noise
    short_power: Value
    gain: Value

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.added, self.errors = core.take_lines(core.speakers), core.take_lines(core.mics)
        self.recent_blend = blend(thresholds.RECENT_TIME, spec.rate, 1)
        self.short_blend = blend(thresholds.SHORT_TIME, spec.rate, 1)

    def freeze(self) -> None:
        self.gain = 0.0


def primary_taps(spec: ControllerSpec) -> int:
    return max(spec.taps, spec.online_taps // 2)


@piece
def with_added_noise(s: AddedNoise, core: Core, speaker: int, n: int, y: Value) -> Value:
    has_room = y * y < core.limit * core.limit
    s.added[speaker * core.row + n] *= where(has_room, s.gain, 0.0)
    return y + float(s.added[speaker * core.row + n])


@piece
def hide_added_noise(s: AddedNoise, detector: DoubleTalkDetector, core: Core, n: int) -> None:
    """Take the added noise out of e, or the safeguards would take it for the filters' harm."""
    power = zero(s)
    for m in range(core.mics):
        s.errors[m * core.row + n] = core.heard[m]
        own = through_estimate(core, s.added, core.output_tail, m, n)
        core.heard[m] += own
        core.own_sound[m] -= own
        power += core.heard[m] * core.heard[m]
    s.recent_power += s.recent_blend * (power - s.recent_power)
    s.short_power += s.short_blend * (power - s.short_power)
    if ends_period(core, n, GLANCE):
        masking = min(_DUCK_AT_ONCE * s.recent_power, _DUCK_SOON * s.short_power)
        if not s.is_learning:  # under a talker it would teach nothing
            masking *= confidence(detector, detector.tolerance * detector.tolerance)
        s.gain = sqrt(min(masking / (s.planned_power + TINY), 1.0))
