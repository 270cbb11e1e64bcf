"""Follow how loud the noise is known to be, whatever is wrong with ŝ.

d̂ = e + ŝ∗y is blind to a wrong ŝ: with the sign reversed it is louder than e, and both grow. But by
the triangle inequality, the noise is at least the difference of the RMS of e and of ŝ∗y. That floor
is nearly exact when control works well and when it is off, and a howl cannot raise it. So the known
noise rises only with that floor, and falls with d̂.
"""

from __future__ import annotations

from anc_stream.control import thresholds
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value, magnitude, maximum, minimum, sqrt, where


class KnownNoise(Memory):
    """It covers one span of time. Powers are summed over the microphones."""

    is_fed_back: float
    mean_blend: float
    peak_retention: float
    doubted_retention: float
    known_retention: float
    slow_blend: float

    # Running means
    heard: Value  # e²
    played: Value  # (ŝ∗y)²
    product: Value  # e·(ŝ∗y)
    sensed: Value  # x²
    rebuilt: Value  # d̂²
    correlation: Value  # of e and ŝ∗y
    # Their peaks
    heard_peak: Value
    rebuilt_peak: Value
    sensed_peak: Value

    is_capped: Value  # whether the latest evidence counted only in part
    known: Value
    record: Value  # its highest lately
    foretold: Value  # by x, at their usual ratio
    # Slow means of the peaks, over the moments at which the floor told something
    slow_weight: Value
    slow_heard: Value
    slow_sensed: Value
    slow_known: Value

    def __init__(self, lanes: int, spec: ControllerSpec, seconds: float, frames: int) -> None:
        """Take means over `seconds`, of powers that come every so many `frames`."""
        super().__init__(lanes)
        self.is_fed_back, rate = bool(spec.fed_back), spec.rate
        self.mean_blend = blend(seconds, rate, frames)
        self.peak_retention = 1 - blend(thresholds.PEAK_TIME, rate, frames)
        self.doubted_retention = 1 - blend(thresholds.DOUBTED_PEAK_TIME, rate, frames)
        self.known_retention = 1 - blend(thresholds.KNOWN_TIME, rate, frames)
        self.slow_blend = blend(thresholds.LEVEL_TIME, rate, frames)


@piece
def is_young(s: KnownNoise) -> bool:
    """Tell whether hardly any noise has been heard yet."""
    return s.slow_weight < thresholds.YOUNG


@piece
def is_untried(s: KnownNoise) -> bool:
    """Tell whether control has only just begun."""
    return s.slow_weight < thresholds.UNTRIED


@piece
def _noise_floor(s: KnownNoise, is_wary: bool) -> Value:
    """Return the least noise. Evidence that a fault could fake counts up to the usual noise."""
    e, a = sqrt(s.heard), sqrt(s.played)
    s.correlation = s.product / (e * a + TINY)
    is_in_line, is_fed_back = magnitude(s.correlation) > thresholds.IN_LINE, s.is_fed_back > 0
    usual = thresholds.SLACK * maximum(s.foretold, s.slow_known / (s.slow_weight + TINY))

    # A path that is far stronger than ŝ, or earlier, leaves e unexplained too.
    unexplained = maximum(e - thresholds.GAIN_ERROR * a, 0.0)
    unexplained *= unexplained
    is_refused = (is_in_line | is_wary) & (unexplained > usual)
    unexplained = where(is_refused, usual, unexplained)

    # An output that is not heard looks cancelled too. A loop learns of more noise only through e.
    cancelled = maximum(a - e, 0.0)
    cancelled *= cancelled
    held = where(is_wary, minimum(usual, maximum(s.known, thresholds.SLACK * s.foretold)), usual)
    shown = maximum(held, thresholds.SLACK * s.heard_peak * (s.slow_known / (s.slow_heard + TINY)))
    is_unshown = is_fed_back & (cancelled > shown)
    cancelled = where(is_unshown, shown, cancelled)
    is_doubtful = is_wary | (is_in_line & (a < thresholds.DEEP * e))
    cancelled = where(is_doubtful, minimum(cancelled, usual), cancelled)
    s.is_capped = where(is_refused | is_unshown, 1.0, 0.0)
    return maximum(unexplained, cancelled)


@piece
def follow_noise(
    s: KnownNoise,
    heard: Value,
    played: Value,
    product: Value,
    sensed: Value,
    is_wary: bool,
    strikes: Value,
) -> None:
    s.heard += s.mean_blend * (heard - s.heard)
    s.played += s.mean_blend * (played - s.played)
    s.product += s.mean_blend * (product - s.product)
    s.sensed += s.mean_blend * (sensed - s.sensed)
    s.rebuilt = maximum(s.heard + s.played + 2 * s.product, 0.0)
    is_doubted = strikes > where(s.is_fed_back > 0, thresholds.BACKOFF, thresholds.PROBATION)
    retention = where(is_doubted, s.doubted_retention, s.peak_retention)
    s.rebuilt_peak = maximum(s.rebuilt, retention * s.rebuilt_peak)
    s.heard_peak = maximum(s.heard, s.peak_retention * s.heard_peak)
    s.sensed_peak = maximum(s.sensed, s.peak_retention * s.sensed_peak)
    s.foretold = s.sensed_peak * minimum(
        s.slow_known / (s.slow_sensed + TINY), thresholds.MOST_RATIO
    )

    floor = _noise_floor(s, is_wary)
    # A short filter can converge within one span, which leaves e and ŝ∗y alike and the floor at 0.
    is_believed = (
        is_young(s) & (magnitude(s.correlation) < thresholds.ALIGNED) & (s.is_fed_back == 0)
    )
    floor = where(is_believed, minimum(s.rebuilt, maximum(s.heard, s.played)), floor)
    s.known = minimum(maximum(s.known_retention * s.known, floor), s.rebuilt_peak)
    s.record = maximum(s.known, s.known_retention * s.record)

    slow = where(
        floor > thresholds.TELLING * s.rebuilt, where(s.is_capped > 0, 0.0, s.slow_blend), 0.0
    )
    slow *= where(s.foretold > thresholds.STRAY * s.rebuilt_peak, thresholds.STRAY_CREDIT, 1.0)
    s.slow_weight += slow * (1 - s.slow_weight)
    s.slow_heard += slow * (s.heard_peak - s.slow_heard)
    s.slow_sensed += slow * (s.sensed_peak - s.slow_sensed)
    s.slow_known += slow * (s.known - s.slow_known)


@piece
def is_stray(s: KnownNoise, sensed: float, noise: float, margin: float) -> bool:
    """Tell whether x is louder than usual, and foretells far more noise than there is."""
    is_louder = sensed * s.slow_weight > s.slow_sensed
    return is_louder and sensed * s.slow_known > margin * noise * s.slow_sensed


@piece
def unlearn_ratio(s: KnownNoise, measured: float) -> None:
    """Lower the noise's usual ratio to x, which harm that passed for noise may have raised."""
    if s.sensed_peak * s.slow_weight < thresholds.SLACK * s.slow_sensed:  # or else it may be wind
        s.slow_known = min(s.slow_known, thresholds.FRESH * measured * s.slow_sensed)


@piece
def likely_noise(s: KnownNoise, is_trusted: bool) -> Value:
    """Return the most that the noise is likely to be.

    A trusted controller may meet what x foretells, and another blow like the last.
    """
    is_apart = magnitude(s.correlation) < where(
        s.sensed_peak > 0, thresholds.LEANING, thresholds.ALIGNED
    )
    trusted = maximum(maximum(s.known, s.foretold), where(is_apart, s.record, 0.0))
    doubted = where(s.is_fed_back > 0, s.known, minimum(s.known, thresholds.SLACK * s.foretold))
    return minimum(where(is_trusted, trusted, doubted), s.rebuilt_peak) + TINY
