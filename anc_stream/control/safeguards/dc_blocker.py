"""Take a DC offset out of what the microphones give, once it is plain.

A high-pass filter would turn the phase of the lowest bands, in every run. This subtracts a running
mean, and only as far as that stands out from the signal. So most runs are left exactly as they are.
"""

from __future__ import annotations

import math
from typing import Annotated

from anc_stream.control import thresholds
from anc_stream.control.core import Core, frame_in_chunk
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TICK, TINY
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory, zero
from anc_stream.kernels.vectors import Value, maximum, minimum, where

# Each microphone has a meter, a row of numbers: sums since the last look, running means over a long
# and a short time, and what is being taken out.
_SUM, _SQUARES, _STEPS, _LAST = range(4)
_AGE, _MEAN, _POWER, _ROUGHNESS, _WANDER, _RECENT_MEAN, _RECENT_POWER = range(4, 11)
_IS_NEW, _SHARE, _OFFSET, _SLOPE, _EARLIER_OFFSET, _METER = range(11, 17)


class DcBlocker(Memory):
    reference_meters: Annotated[Buffer, "J, _METER"]
    error_meters: Annotated[Buffer, "M, _METER"]
    reference_count: Count  # frames since the last look
    first_looks: Count  # that are left
    error_share: Value  # the largest of the error meters'
    # The same as of the chunk's start. The references are cleaned ahead, by any size of block.
    known_error_share: Value
    long_frames: float
    recent_frames: float
    slowest_frames: float  # in which the lowest audible sound turns by a radian

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.reference_meters = self.zeros(core.references, _METER)
        self.error_meters = self.zeros(core.mics, _METER)
        self.first_looks = thresholds.FIRST_LOOKS
        self.long_frames = thresholds.OFFSET_TIME * spec.rate
        self.recent_frames = thresholds.RECENT_OFFSET_TIME * spec.rate
        self.slowest_frames = spec.rate / (2 * math.pi * thresholds.LOWEST_HZ)


@piece
def _without_offset(meter: Buffer, sample: Value) -> Value:
    step = where(meter[_LAST] == 0, 0.0, sample - meter[_LAST])  # the first is no roughness
    meter[_LAST] = sample
    meter[_SUM] += sample
    meter[_SQUARES] += sample * sample
    meter[_STEPS] += step * step
    offset: Value = meter[_OFFSET] + meter[_SLOPE]
    meter[_OFFSET] = offset
    return sample - offset


@piece
def _follow(s: DcBlocker, meter: Buffer, frames: int) -> Value:
    """Move the running means on, and return how far the long ones have moved."""
    mean, power = meter[_SUM] / frames, meter[_SQUARES] / frames
    # The age counts from the first sound, and the means lean towards what is recent.
    age = meter[_AGE] + where((power > 0) | (meter[_AGE] > 0), frames, 0.0)
    blend = minimum(maximum(2 * frames / (age + frames), frames / s.long_frames), 1.0)
    quick = minimum(maximum(blend, frames / s.recent_frames), 1.0)
    meter[_MEAN] += blend * (mean - meter[_MEAN])
    meter[_POWER] += blend * (power - meter[_POWER])
    meter[_ROUGHNESS] += blend * (meter[_STEPS] / frames - meter[_ROUGHNESS])
    meter[_RECENT_MEAN] += quick * (mean - meter[_RECENT_MEAN])
    meter[_RECENT_POWER] += quick * (power - meter[_RECENT_POWER])
    meter[_SUM] = meter[_SQUARES] = meter[_STEPS] = 0.0
    # If the offset has jumped, the long means start again.
    recent, gap = meter[_RECENT_MEAN], meter[_RECENT_MEAN] - meter[_MEAN]
    variance = meter[_POWER] - meter[_MEAN] * meter[_MEAN]
    has_jumped = gap * gap > maximum(4 * (meter[_RECENT_POWER] - recent * recent), variance)
    meter[_AGE] = where(has_jumped, s.recent_frames, age)
    meter[_MEAN] = where(has_jumped, recent, meter[_MEAN])
    meter[_POWER] = where(has_jumped, meter[_RECENT_POWER], meter[_POWER])
    meter[_WANDER] = where(has_jumped, 0.0, meter[_WANDER] + blend * (gap * gap - meter[_WANDER]))
    is_new = has_jumped & (meter[_SHARE] < 0.5)
    meter[_IS_NEW] = where(is_new, 1.0, meter[_IS_NEW])
    meter[_SHARE] = where(is_new, 0.0, meter[_SHARE])
    return blend


@piece
def _significance(s: DcBlocker, meter: Buffer, window: Value) -> Value:
    """Return from 0 to 1 how far the long mean, over `window` frames, is beyond chance."""
    offset_power = meter[_MEAN] * meter[_MEAN]
    variance = maximum(meter[_POWER] - offset_power, TINY)
    # The share of the variance that gets into the mean: as in a first-order noise that is as
    # smooth, or as in the lowest audible tone. Neither tells before a few swings.
    by_smoothness = maximum(4 * variance / (meter[_ROUGHNESS] + TINY) - 1, 1.0) / window
    by_pitch = 8 * (s.slowest_frames / window) * (s.slowest_frames / window)
    # Infrasound gets past the second, but shows in how the recent mean wanders, once it can.
    by_wander = 2 * meter[_WANDER] / variance * s.recent_frames / window
    by_wander = where(window < 8 * s.recent_frames, thresholds.EARLY_CHANCE, by_wander)
    chance = minimum(by_smoothness, maximum(by_pitch, by_wander))
    least = maximum(thresholds.OFFSET_CERTAINTY * chance, thresholds.LEAST_OFFSET)
    significance = minimum(maximum(offset_power / (least * variance) - 1, 0.0), 1.0)
    return where(minimum(by_smoothness, 0.2 * by_pitch) < 0.15, significance, 0.0)


@piece
def _move_offset(meter: Buffer, mean: Value, significance: Value, blend: Value) -> None:
    """Move the offset along a ramp, but at once in the first moments and at last to 0."""
    share = meter[_SHARE] + minimum(8 * blend, 1.0) * (significance - meter[_SHARE])
    meter[_SHARE] = share = where((significance == 0) & (share < 1e-3), 0.0, share)
    is_sudden = (meter[_AGE] <= 2 * TICK) | (share == 0)
    meter[_OFFSET] = where(is_sudden, share * mean, meter[_OFFSET])
    meter[_SLOPE] = (share * mean - meter[_OFFSET]) / TICK


@piece
def _look_at_reference(s: DcBlocker, meter: Buffer, frames: int) -> None:
    """Follow x's offset. One that comes in mid-run is a sound to cancel, if e shows none."""
    blend = _follow(s, meter, frames)
    meter[_IS_NEW] = where(s.known_error_share > 0.5, 0.0, meter[_IS_NEW])
    significance = (1 - meter[_IS_NEW]) * _significance(s, meter, 2 * frames / blend)
    _move_offset(meter, meter[_MEAN], significance, blend)


@piece
def clean_references(s: DcBlocker, core: Core, start: int, frames: int) -> None:
    """Clean these samples in place, each by what came before it."""
    if frame_in_chunk(core, start) == 0:
        s.known_error_share = s.error_share
    for n in range(start, start + frames):
        for j in range(core.references):
            meter = s.reference_meters[j * _METER :]
            at = j * core.row + n
            core.reference[at] = _without_offset(meter, core.reference[at])
        s.reference_count += 1
        if s.reference_count == (thresholds.FIRST_LOOKS if s.first_looks else TICK):
            for j in range(core.references):
                meter = s.reference_meters[j * _METER :]
                if core.adapting:
                    _look_at_reference(s, meter, s.reference_count)
                else:
                    meter[_SLOPE] = 0.0
            s.reference_count, s.first_looks = 0, max(s.first_looks - 1, 0)


@piece
def offset_moves(s: DcBlocker, core: Core) -> Value:
    """Count how many references' offsets have moved by half their RMS since the last call."""
    count = zero(s)
    for j in range(core.references):
        meter = s.reference_meters[j * _METER :]
        move = meter[_OFFSET] - meter[_EARLIER_OFFSET]
        meter[_EARLIER_OFFSET] = meter[_OFFSET]
        variance = meter[_POWER] - meter[_MEAN] * meter[_MEAN]
        count += where(4 * move * move > maximum(variance, TINY), 1.0, 0.0)
    return count


@piece
def has_found_error_offset(s: DcBlocker) -> bool:
    """Tell whether e has shown an offset since the chunk began."""
    is_found: bool = (s.error_share > 0.5) & (s.known_error_share <= 0.5)
    return is_found


@piece
def clean_errors(s: DcBlocker, core: Core) -> None:
    for m in range(core.mics):
        core.heard[m] = _without_offset(s.error_meters[m * _METER :], core.heard[m])


@piece
def look_at_errors(s: DcBlocker, core: Core) -> None:
    """Follow e's offset, once a tick. Its recent mean also hides any wander of x's."""
    largest = zero(s)
    for m in range(core.mics):
        meter = s.error_meters[m * _METER :]
        blend = _follow(s, meter, TICK)
        _move_offset(meter, meter[_RECENT_MEAN], _significance(s, meter, 2 * TICK / blend), blend)
        largest = maximum(largest, meter[_SHARE])
    s.error_share = largest
