"""Settle each doubt of the supervisor's: mute the output, and measure the noise itself.

If that is much quieter than what raised the alarm, control did harm. One verdict may be wrong,
since noise comes and goes. So they add up as strikes, and only repeated harm has a lasting cost.
"""

from __future__ import annotations

import math

from anc_stream.control import thresholds
from anc_stream.control.core import Core, Events
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.safeguards.known_noise import (
    KnownNoise,
    is_stray,
    is_untried,
    unlearn_ratio,
)
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import GLANCE, TICK, TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value


class MuteTest(Memory):
    # In ticks
    flush_ticks: float  # until the paths are empty
    measuring_ticks: float
    pause_ticks: float
    wary_ticks: float
    hold_ticks: float
    proof_ticks: float
    has_echo: float
    is_narrowband: float
    comeback: float
    rise: float  # of the ceiling, in a tick

    # The ticks that are left
    testing: Value
    paused: Value
    wary: Value  # in which doubtful evidence is not believed
    holding: Value
    unproven: Value  # of play since the last test or benefit; this one counts up
    cleared: Value  # after a test that blamed nothing
    last_share: Value  # of ŝ∗y in e, if e fell plainly in that test; or else 0
    # At the alarm, and until the paths were empty
    correlation: Value
    lately: Value  # e²
    sensed: Value
    heard: Value
    played: Value
    rebuilt: Value
    # Sums since then
    measured: Value
    measured_sensed: Value

    is_audible: Value  # ŝ∗y has been, at full gain and without harm: ŝ is in the right units
    strikes: Value
    convictions: Value  # a count of the verdicts that blame ŝ
    ceiling: Value  # on the gain
    ceiling_rise: Value
    path_gain: Value  # s over ŝ, where that is far over 1. Only the output is divided by it.

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        ticks = spec.rate / TICK
        seconds = thresholds.ORDER_TEST_TIME if spec.orders else thresholds.TEST_TIME
        self.measuring_ticks = math.ceil(seconds * ticks)
        self.pause_ticks, self.hold_ticks = (
            thresholds.PAUSE_TIME * ticks,
            thresholds.HOLD_TIME * ticks,
        )
        self.proof_ticks = thresholds.PROOF_TIME * ticks
        self.wary_ticks = thresholds.WARY_TIME * ticks
        self.wary = self.wary_ticks if spec.fed_back or spec.stated_error else 0.0
        self.paused = thresholds.FIRST_LISTEN * ticks if spec.stated_error else 0.0
        self.has_echo = spec.feedback_estimate is not None
        self.is_narrowband = bool(spec.orders)
        self.comeback = thresholds.LOOP_COMEBACK if spec.fed_back else thresholds.COMEBACK
        self.rise = blend(thresholds.RISE_TIME, spec.rate)
        self.ceiling = thresholds.FIRST_GAIN if spec.stated_error else 1.0
        self.path_gain = 1.0
        self.strikes = thresholds.FIRST_STRIKES if spec.stated_error and spec.sensors else 0.0

    def use_estimate(self, estimate: EstimateFigures) -> None:
        frames = estimate.duration + 3 * thresholds.MUTE_TIME * estimate.rate
        self.flush_ticks = math.ceil(frames / TICK)

    def plan_first_rise(self, estimate: EstimateFigures) -> None:
        """Let the gain take a step in the time that the path needs to answer."""
        answer = max(estimate.delay + thresholds.RECENT_TIME * estimate.rate, 1.0)
        self.ceiling_rise = thresholds.FIRST_STEP ** (TICK / answer) - 1

    def start_again(self) -> None:
        self.testing = self.paused = self.strikes = self.holding = self.is_audible = 0.0
        self.ceiling = self.path_gain = 1.0

    def fade_in(self) -> None:
        """Fade in weights that were learnt muted, and have yet to be heard."""
        self.ceiling, self.ceiling_rise = self.comeback, self.rise

    def freeze(self) -> None:
        """Keep a filter that cannot change as far down as its howls have taken it."""
        self.comeback, self.ceiling, self.rise, self.wary_ticks = thresholds.COMEBACK, 1.0, 0.0, 0.0
        self.testing = self.paused = self.strikes = self.wary = self.ceiling_rise = 0.0


@piece
def is_wary(s: MuteTest, noise: KnownNoise, target: Value) -> bool:
    """Tell whether a rise of e may be control's own doing, though it looks like noise."""
    could_be_heard = (s.is_audible == 0) | (noise.played > thresholds.FAINT * noise.heard)
    return (s.wary > 0) & (target > 0) & could_be_heard


@piece
def start_test(s: MuteTest, steady: KnownNoise, lately: float) -> None:
    s.testing = s.flush_ticks + s.measuring_ticks
    s.correlation, s.lately, s.sensed = steady.correlation, lately, steady.sensed
    s.heard = s.played = s.rebuilt = s.measured = s.measured_sensed = s.unproven = 0.0


@piece
def _take_noise(quick: KnownNoise, steady: KnownNoise, noise: float, sensed: float) -> None:
    """Set the levels to the measured noise, so that a burst does not linger in them."""
    steady.heard, steady.played, steady.product = noise, 0.0, 0.0
    steady.sensed, steady.sensed_peak = sensed, min(steady.sensed_peak, thresholds.FRESH * sensed)
    steady.known = min(max(steady.known, noise), thresholds.FRESH * noise)
    steady.rebuilt_peak = steady.heard_peak = steady.known
    quick.rebuilt_peak = min(quick.rebuilt_peak, 2 * thresholds.FRESH * noise * GLANCE / TICK)


@piece
def _sentence(s: MuteTest, events: Events, noise: float, is_fed_back: float) -> bool:
    is_harmful = noise < thresholds.INNOCENCE * s.heard
    is_guilty = is_harmful or noise < thresholds.INNOCENCE * s.played  # the second was not heard
    is_gross = noise < thresholds.CONVICTION * s.heard
    is_slight = noise > thresholds.CONVICTION * max(s.heard, s.played)
    if is_slight and s.strikes < thresholds.DOUBT and abs(s.correlation) < thresholds.LEANING:
        is_guilty = False  # as yet, since noise may fall that far by itself
    s.holding = s.hold_ticks
    is_strong = is_harmful and s.heard > s.played
    most = (
        thresholds.MOST_STRIKES
        if s.heard > s.played
        else max(s.strikes, thresholds.UNHEARD_STRIKES)
    )
    s.strikes = min(s.strikes + (thresholds.GUILT if is_guilty else thresholds.DOUBT), most)
    has_turned = s.correlation > thresholds.LEANING and not is_fed_back
    if has_turned or s.strikes > (thresholds.REPEATED if is_fed_back else thresholds.PROBATION):
        s.convictions += 1
    if is_guilty or s.strikes > thresholds.GUILT:
        s.ceiling, s.ceiling_rise = min(thresholds.COMEBACK * s.ceiling, s.comeback), s.rise
        if is_strong and s.correlation < thresholds.LEANING:  # rather than turned over
            s.ceiling_rise *= 0.5**s.strikes
    has_played = s.played > thresholds.BLAME * s.heard
    is_repeated = s.strikes > (thresholds.GUILT if has_played else thresholds.REPEATED)
    if is_gross and (is_repeated or not s.rise):
        events.howls += 1  # which counts only where there is a loop
    if s.strikes > thresholds.BACKOFF:
        s.paused = s.pause_ticks * 2**s.strikes
        events.backoffs += 1
    # An ŝ in the wrong units leaves e in line with a far fainter ŝ∗y, or does harm again with one.
    is_in_line = abs(s.correlation) > thresholds.IN_LINE and s.played < thresholds.FAINT * s.heard
    if s.is_narrowband:  # where that also comes about by chance
        is_in_line = is_in_line and s.strikes > thresholds.GUILT
    is_proved = (
        is_gross and s.strikes > thresholds.REPEATED and s.played < thresholds.BLAME * s.heard
    )
    if s.rise and s.played > TINY and (is_in_line or is_proved):
        s.path_gain *= math.sqrt(s.heard / s.played)
        return True
    if is_guilty and not is_harmful:
        s.path_gain = max(thresholds.COMEBACK * s.path_gain, 1.0)
    return is_gross and s.strikes > thresholds.BACKOFF


@piece
def _is_harm_plain(s: MuteTest, noise: float, is_fed_back: float) -> bool:
    """Tell harm with a faint ŝ∗y, by a path stronger than ŝ, from a knock that dies as fast.

    So the fainter ŝ∗y is, the plainer the harm must be. Twice running, with the same
    share of ŝ∗y, is no chance.
    """
    lean = thresholds.LEANING if s.cleared else thresholds.ALIGNED
    is_turned = s.correlation > lean and not (is_fed_back and s.is_audible)
    is_leaning = is_turned or s.correlation < -thresholds.LEANING
    is_faint = s.played < thresholds.FAINT * s.heard
    if is_leaning and not is_faint:
        return s.heard > thresholds.HARM * noise
    alike = s.last_share * s.heard
    is_again = s.cleared > 0 and alike / thresholds.SLACK < s.played < alike * thresholds.SLACK
    return s.heard > thresholds.PLAIN_HARM * noise and (
        is_leaning or is_again or not (is_faint or is_fed_back)
    )


@piece
def _judge(s: MuteTest, events: Events, noise: float, sensed: float, is_fed_back: float) -> bool:
    # The noise may have fallen with x, unless x has heard the output, or e is plainly that output.
    if s.correlation > -(thresholds.LEANING if s.has_echo else thresholds.ALIGNED):
        noise *= min(max(s.sensed / (sensed + TINY), 1.0), thresholds.MOST_DECAY)
    has_played = s.played > thresholds.BLAME * s.heard
    is_turning = has_played and s.correlation > thresholds.LEANING and s.heard > noise
    helped = noise > max(
        thresholds.ACQUITTAL * s.lately, thresholds.INNOCENCE * max(s.heard, s.played)
    )
    if helped and (is_fed_back or not is_turning):
        if has_played and noise > s.heard and sensed <= thresholds.FRESH * s.sensed:
            s.strikes = max(s.strikes - thresholds.PARDON, 0.0)
        return False
    # A howl would have shown in d̂.
    if is_fed_back and noise > max(
        thresholds.INNOCENCE * s.rebuilt, thresholds.CONVICTION * s.heard
    ):
        return False
    s.wary = s.wary_ticks
    if has_played or _is_harm_plain(s, noise, is_fed_back):
        return _sentence(s, events, noise, is_fed_back)
    s.cleared = s.hold_ticks
    s.last_share = s.played / s.heard if s.heard > thresholds.PLAIN_HARM * noise else 0.0
    return False


@piece
def continue_test(
    s: MuteTest, quick: KnownNoise, steady: KnownNoise, events: Events, heard: float, sensed: float
) -> bool:
    """Take in the powers of this tick, and return whether the weights are past saving."""
    s.testing -= 1
    if s.testing >= s.measuring_ticks:
        peak = thresholds.PEAK_SHARE * TICK / GLANCE
        s.heard = max(s.heard, steady.heard, peak * quick.heard)
        s.played = max(s.played, steady.played, peak * quick.played)
        s.rebuilt = max(s.rebuilt, steady.rebuilt, peak * quick.rebuilt)
    else:
        s.measured += heard
        s.measured_sensed += sensed
    if s.testing:
        return False
    events.probes += 1
    noise, sensed = s.measured / s.measuring_ticks, s.measured_sensed / s.measuring_ticks
    _take_noise(quick, steady, noise, sensed)
    if s.heard > thresholds.PLAIN_HARM * noise and s.played < thresholds.BLAME * s.heard:
        s.is_audible = 0.0
    if is_stray(steady, sensed / thresholds.SLACK, noise, thresholds.STRAY / thresholds.SLACK):
        return False
    strikes = s.strikes
    is_hopeless = _judge(s, events, noise, sensed, steady.is_fed_back)
    if s.strikes > strikes and not steady.is_fed_back:
        unlearn_ratio(quick, noise / (sensed + TINY))
        unlearn_ratio(steady, noise / (sensed + TINY))
    # Weights that have only just begun are cheaper to learn again than to mend.
    if is_untried(steady) and s.rise and s.strikes > strikes:
        if s.correlation > thresholds.IN_LINE:
            s.strikes = max(s.strikes, strikes + thresholds.GUILT)
        return is_hopeless or s.strikes > strikes + thresholds.DOUBT
    return is_hopeless
