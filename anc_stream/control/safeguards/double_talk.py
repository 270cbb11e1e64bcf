"""Detect double talk, and hold still for sound that the reference does not hear.

Speech or a knock at the error microphone is not in the reference, so adapting on it spoils the
filter. When the error rises well above its usual share of the noise, adaptation slows. Two things
raise the error too, and are no talk. After a change of path, the gradient of a moment ago still
predicts it. And a new kind of sound, such as a click over a rumble, sets in at the references too.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control import thresholds
from anc_stream.control.core import Adaptation, Core, add_windows, apply_weights, ends_period
from anc_stream.control.safeguards.modified_fxlms import ModifiedError
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import STRIDE, TICK, TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory, load, store, zero, zero_pack
from anc_stream.kernels.taps import erase
from anc_stream.kernels.vectors import (
    Value,
    anywhere,
    magnitude,
    maximum,
    minimum,
    sqrt,
    total,
    where,
)


class DoubleTalkDetector(Memory):
    tolerance: float
    jump: float
    per_tap: float
    recent_blend: float
    share_blend: float
    onset_retention: float  # in a frame
    rise_blend: float
    period: int  # in ticks

    # Recent powers
    error: Value  # ê
    expected: Value  # wᵀx_f
    newest: Value  # x_f
    noise: Value  # the noise that the reference hears, at the microphones
    slope: Value  # the first difference of x_f, in which a click stands out from a rumble
    # The same two, over a little longer
    earlier_error: Value
    earlier_slope: Value
    onset_error: Value  # the power of ê at the last onset, which dies away
    usual_share: Value  # of the noise, in ê
    usualness: Value  # the usual power of ê over its recent one

    until_test: Count
    new_gradient: Annotated[Buffer, "size"]
    old_gradient: Annotated[Buffer, "size"]
    gradient_unit: Value  # which keeps the squares of the change in the range of a float32
    # Sums over the period
    period_error: Value
    period_noise: Value
    # and of ê and its change, by a step down the old gradient
    error_by_change: Value
    error_squares: Value
    change_squares: Value
    evidence: Value  # that ê could be learnt; Page's cumulative sum
    detections: Value  # a count of the periods that ended with a detection

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.tolerance, self.jump, rate = spec.tuning.tolerance, spec.tuning.jump, spec.rate
        self.per_tap = 1 / (spec.microphones * spec.size)
        self.recent_blend = blend(thresholds.RECENT_TIME, rate, 1)
        # ê may be faint only because the noise has yet to come down a long primary path.
        passing = max(thresholds.SHORT_TIME, spec.taps / rate)
        self.share_blend, self.onset_retention = blend(passing, rate), 1 - blend(passing, rate, 1)
        self.rise_blend = blend(thresholds.RECOVERY_TIME, rate)
        # A gradient of many weights takes longer to stand out from its noise.
        frames = max(thresholds.SHORT_TIME * rate, spec.size / (2 * spec.microphones))
        self.period = self.until_test = max(round(frames / TICK), spec.tuning.least_period)
        self.new_gradient, self.old_gradient = self.zeros(core.size), self.zeros(core.size)
        self.usualness = 1.0
        self.start_again()

    def start_again(self) -> None:
        self.usual_share, self.evidence = 1.0, 0.0


@piece
def confidence(s: DoubleTalkDetector, tolerance: float) -> Value:
    """Return from 0 to 1 how surely this sample is free of talk."""
    tolerated = minimum(tolerance * s.usualness, 1.0)
    return tolerated * tolerated


@piece
def detect_talk(
    s: DoubleTalkDetector, modified: ModifiedError, core: Core, a: Adaptation, n: int
) -> None:
    s.error += s.recent_blend * (modified.error_power - s.error)
    s.expected += s.recent_blend * (modified.predicted_power - s.expected)
    steps, paths = zero(s), core.mics * core.speakers * core.references
    for line in range(paths):
        if line % core.references < modified.sensors:  # What is fed back hears any talk too.
            step = core.filtered[line * core.row + n] - core.filtered[line * core.row + n - 1]
            steps += step * step
    s.slope += s.recent_blend * (steps / paths - s.slope)
    s.newest += s.recent_blend * (modified.filtered_power - s.newest)
    # A spike in x_f explains a spike in ê, before it fills the window or the weights know it.
    filtered = maximum(s.newest, a.energy * s.per_tap)
    s.noise = maximum(s.expected, filtered * a.weight_scale) + TINY
    is_steep = s.slope > thresholds.SLOPE_RISE * s.earlier_slope
    has_risen = s.error > thresholds.ERROR_RISE * s.earlier_error
    is_onset = is_steep & has_risen & (s.error < thresholds.MOST_NEW_SHARE * s.noise)
    s.onset_error = maximum(where(is_onset, s.error, 0.0), s.onset_retention * s.onset_error)
    s.usualness = (s.usual_share * s.noise + s.onset_error) / (s.error + TINY)
    if ends_period(core, n - 1, STRIDE):
        filters = core.speakers * core.references
        for m in range(core.mics):
            own, error = m * filters * core.row, a.robust * core.error[m]
            change = apply_weights(core, s.old_gradient, core.regressor[own:], filters, n)
            change *= s.gradient_unit
            s.error_by_change += error * change
            s.error_squares += error * error
            s.change_squares += change * change
            add_windows(core, s.new_gradient, error, core.direction[own:], filters, n)


@piece
def is_new_sound(s: DoubleTalkDetector) -> bool:
    """Tell whether a sound has set in that the weights know far less well than the usual noise."""
    least_share = maximum(s.jump * s.usual_share, thresholds.LEAST_NEW_SHARE)
    is_new: bool = minimum(s.onset_error, s.error) > least_share * s.noise
    return is_new


@piece
def _test_for_change(s: DoubleTalkDetector, core: Core) -> bool:
    """Apply Page's test, on the correlation of ê with what the old gradient predicts of it."""
    correlation = s.error_by_change / (sqrt(s.error_squares) * sqrt(s.change_squares) + TINY)
    correlation = maximum(-1.0, correlation)  # also for a NaN, from sums that have overflowed
    s.error_by_change = s.error_squares = s.change_squares = 0.0
    correlation = where(s.period_error > thresholds.LEAST_SHARE * s.period_noise, correlation, 0.0)
    is_far = s.period_error > s.jump * s.period_noise
    chance = where(is_far, thresholds.FAR_CHANCE, thresholds.CHANCE)
    # S ← clip(S + correlation − chance, 0, threshold)
    s.evidence = minimum(maximum(s.evidence + correlation - chance, 0.0), thresholds.DETECTION)
    is_detected = s.evidence >= thresholds.DETECTION
    s.detections += where(is_detected, 1.0, 0.0)
    share = where(is_detected, minimum(s.period_error / s.period_noise, thresholds.MOST_RATIO), 0.0)
    has_jumped = share > s.jump * s.usual_share
    s.usual_share = maximum(s.usual_share, share)
    s.period_error = s.period_noise = 0.0
    sizes = zero_pack(s)
    for i in range(0, core.size, s.span):
        gradient = thresholds.GRADIENT_RETENTION * load(s.old_gradient, i) + load(s.new_gradient, i)
        sizes += magnitude(gradient)
        store(s.old_gradient, i, gradient)
        store(s.new_gradient, i, zero_pack(s))
    s.gradient_unit = 1 / (total(sizes) + TINY)
    if not anywhere(s.gradient_unit > 0):  # it has overflowed
        erase(s, s.old_gradient, core.size)
        s.gradient_unit = 0.0
    return has_jumped


@piece
def detect_change(s: DoubleTalkDetector, core: Core, presence: Value) -> bool:
    """Tell, once a tick, whether ê has jumped far above its usual share for good.

    That share follows what is tolerated and creeps up towards the rest, but not in a pause.
    """
    share, usual = s.error / s.noise, s.usual_share
    move = where(share < s.tolerance * usual, s.share_blend * (share - usual), s.rise_blend * usual)
    s.usual_share = maximum(usual + presence * move, thresholds.LEAST_SHARE)
    s.earlier_slope += s.share_blend * (s.slope - s.earlier_slope)
    s.earlier_error += s.share_blend * (s.error - s.earlier_error)
    s.period_error += s.error
    s.period_noise += s.noise
    s.until_test -= 1
    if s.until_test:
        return zero(s) > 0
    s.until_test = s.period
    return _test_for_change(s, core)
