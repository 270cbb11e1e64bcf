"""Make references for engine orders from the shaft's speed, with no microphone.

Each order k has two, cos(k·φ) and sin(k·φ) of the shaft's angle φ, with one weight on each. They
pass ŝ as any reference does. With safeguards, the step is normalised by each order's own filtered
power, which makes it the width of a notch, whatever the path's gain there.
"""

from __future__ import annotations

import math
from typing import Annotated

from anc_stream.control import thresholds
from anc_stream.control.core import Core
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.lattice.direction import has_signal, signal_of
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, load, store, zero
from anc_stream.kernels.taps import rescale
from anc_stream.kernels.vectors import Value, anywhere, cos, maximum, minimum, sin, where


class Oscillators(Memory):
    orders: int
    sets: int  # of directions; see `control.lattice.direction`
    cycles_per_rpm: Annotated[Buffer, "orders"]  # in a frame
    lowest: float  # frequency, in cycles per frame
    fade: float  # in frames
    filling: float  # frames until an order has faded in, and has come through ŝ
    path_gain: float
    least_norm: float  # of the step, which sets the notch's width

    frequency: Annotated[Buffer, "orders"]  # in cycles per frame, as it last was within the band
    phase: Annotated[Buffer, "orders"]  # in cycles
    age: Annotated[Buffer, "orders"]  # frames within the band, which run back to 0 outside it
    ages: Annotated[Buffer, "orders, row"]  # as that was in each frame
    smoothing: float
    half_smoothed: Annotated[Buffer, "size"]  # the weights after one low-pass
    smoothed: Annotated[Buffer, "size"]  # and after another, as they are played

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.orders, self.sets = len(spec.orders), spec.outputs
        self.cycles_per_rpm = self.spread([order / 60 / spec.rate for order in spec.orders])
        self.lowest = thresholds.LOWEST_ORDER_HZ / spec.rate
        self.fade = max(thresholds.ORDER_FADE_TIME * spec.rate, 1.0)
        self.frequency, self.phase, self.age = (self.zeros(self.orders) for _ in range(3))
        self.smoothing = thresholds.blend(thresholds.ORDER_SMOOTHING_TIME, spec.rate, 1)
        self.half_smoothed, self.smoothed = self.zeros(core.size), self.zeros(core.size)
        self.ages = self.zeros(self.orders, core.row)  # these lines need no past
        if spec.safeguarded:
            filters = core.speakers * core.references
            core.direction = self.zeros(self.sets * filters, core.row)
            core.effort_direction = core.direction[core.mics * filters :]
        self.use_estimate(EstimateFigures(spec))

    def use_estimate(self, estimate: EstimateFigures) -> None:
        self.filling, self.path_gain = self.fade + estimate.duration, estimate.gain
        self.least_norm = estimate.gain * estimate.rate / (math.tau * thresholds.NOTCH_HZ)


@piece
def oscillate(s: Oscillators, core: Core, start: int, frames: int) -> None:
    """Turn these samples of the speed, in rpm and in the first line, into the references."""
    for n in range(start, start + frames):
        rpm = core.reference[n]
        for k in range(s.orders):
            frequency = rpm * s.cycles_per_rpm[k]
            is_inside = (frequency > s.lowest) & (frequency < thresholds.HIGHEST_ORDER_SHARE)
            s.frequency[k] = where(is_inside, frequency, s.frequency[k])
            phase = s.phase[k] + s.frequency[k]
            s.phase[k] = where(phase < 1, phase, phase - 1)
            younger = maximum(minimum(s.age[k], s.fade) - 1, 0.0)
            s.age[k] = where(is_inside, minimum(s.age[k] + 1, s.filling), younger)
            s.ages[k * core.row + n] = s.age[k]
            ramp = minimum(s.age[k] / s.fade, 1.0)
            size, angle = ramp * ramp * (3 - 2 * ramp), math.tau * s.phase[k]
            core.reference[2 * k * core.row + n] = size * cos(angle)
            core.reference[(2 * k + 1) * core.row + n] = size * sin(angle)


@piece
def smooth_weights(s: Oscillators, core: Core) -> None:
    """Smooth the weights, whose jitter would spread y to where the loudspeaker is stronger."""
    for i in range(0, core.size, s.span):
        half, whole = load(s.half_smoothed, i), load(s.smoothed, i)
        half += s.smoothing * (load(core.weights, i) - half)
        store(s.half_smoothed, i, half)
        store(s.smoothed, i, whole + s.smoothing * (half - whole))


@piece
def _filtered_power(s: Oscillators, core: Core, order: int, effort: Value, n: int) -> Value:
    """Return the power of an order's x_f. A cosine's and a sine's together need no mean."""
    power = zero(s)
    for path in range(core.mics * core.speakers):
        pair = core.filtered[(path * core.references + 2 * order) * core.row + n :]
        power += pair[0] * pair[0] + pair[core.row] * pair[core.row]
    return power + effort * core.speakers


@piece
def normalise(s: Oscillators, core: Core, effort: Value, n: int) -> None:
    """Set each order's directions. One that has dropped out starts again from nothing."""
    filters = core.speakers * core.references
    for k in range(s.orders):
        age = s.ages[k * core.row + n]
        # While x_f is still coming or going, its power does not tell the path's gain.
        doubt = 1 - age / s.filling
        floor = (thresholds.ORDER_POWER_FLOOR + doubt * doubt) * s.path_gain
        share = s.path_gain / (_filtered_power(s, core, k, effort, n) + floor)
        for speaker in range(core.speakers):
            first = speaker * core.references + 2 * k
            for index in range(s.sets):
                for line in range(first, first + 2):
                    if has_signal(core, index, line):
                        direction = share * signal_of(core, index, line)[n]
                        core.direction[(index * filters + line) * core.row + n] = direction
            if anywhere(age <= 0):
                kept = where(age > 0, 1.0, 0.0)
                rescale(core, core.weights[first * core.length :], kept, 2 * core.length)
