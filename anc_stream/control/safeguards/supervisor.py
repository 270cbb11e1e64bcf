"""Set the output's gain, as nothing else may, and keep control from making the noise louder.

It turns the output down while e is louder than d̂. That trusts ŝ, so it also holds e and ŝ∗y against
the `known_noise`, over a quick and a steady span of time, and an excess starts a `mute_test`.
So does the `watchdog`.

It does not protect anyone's hearing: it sees only the error microphones.
"""

from __future__ import annotations

import numpy as np

from anc_stream.control import thresholds
from anc_stream.control.core import Core, Events, ends_period
from anc_stream.control.safeguards.double_talk import DoubleTalkDetector
from anc_stream.control.safeguards.howl_detector import (
    HowlDetector,
    detect_howl,
    follow_slope,
    learn_from_test,
)
from anc_stream.control.safeguards.known_noise import (
    KnownNoise,
    follow_noise,
    is_stray,
    is_untried,
    likely_noise,
)
from anc_stream.control.safeguards.mute_test import MuteTest, continue_test, is_wary, start_test
from anc_stream.control.safeguards.watchdog import Watchdog, heed_test, is_barking, watch
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import GLANCE, TICK, TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory, one_lane, zero
from anc_stream.kernels.vectors import Value, anywhere, maximum, minimum, where


class Supervisor(Memory):
    sensors: int  # the references that are not fed back
    has_orders: float
    is_weighted: float
    allowance: float  # on every margin, for a weighting
    slack: float  # likewise, for engine orders
    wide_margin: float
    has_loop: float
    is_hybrid: float
    shrinks: float  # whether the weights take over from a deep trim
    is_frozen: float
    is_enabled: float  # 0 while there is no ŝ to play through
    gain_blend: float  # in a frame
    # In a tick
    fade: float
    recovery: float
    slow_blend: float
    forgiving: float
    idle_forgiving: float

    # Sums over the present glance, of all microphones, and over the present tick
    heard: Value  # e²
    played: Value  # (ŝ∗y)²
    product: Value  # e·(ŝ∗y)
    sensed: Value  # x²
    tick_heard: Value
    tick_played: Value
    tick_product: Value
    tick_sensed: Value
    lately: Value  # the running mean of `tick_heard` while it plays

    benefit: Value  # the slow mean of d̂² − e²
    agility: Value  # under 1 while a move of the gain would spread rumble into other bands
    leeway: Value  # on the alarms' margins: the allowance, and more for rumble, which swells
    instant_limit: Value  # on `heard`
    played_limit: Value
    # A fast howl shows in y a path's delay before it does in e.
    tick_drive: Value  # the peak of y²
    usual_drive: Value  # its highest lately
    drive_limit: Value
    is_alarmed: Value
    is_stray: Value  # x holds sound that the error microphones do not hear
    is_deaf: Value  # those have gone dead
    # A dead microphone may keep an offset, so its sign of life is the square of each step of e.
    last_error: Value
    liveliness: Value  # summed over this tick
    last_liveliness: Value
    least_liveliness: Value  # of the ticks before those, lately
    trim: Value  # under 1 while e is louder than d̂
    has_clipped: Value  # since the last trim
    target: Value
    gain: Value

    # Orders to the learner, for the next tick
    pace: Value  # a factor on the step
    learning: Value  # 0 while d̂ or x cannot be believed
    retention: Value  # a factor on the weights
    restarts: Value  # the step rule
    forgets: Value  # the running levels and spectrum
    must_restart: Value  # after a new estimate
    must_forget: Value

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.sensors, rate = spec.references - spec.fed_back, spec.rate
        self.has_orders = bool(spec.orders)
        self.is_weighted = bool(spec.settings.weighting)
        self.allowance = thresholds.WEIGHTED_ALLOWANCE if self.is_weighted else 1.0
        self.slack = thresholds.ORDER_SLACK if spec.orders else 1.0
        self.wide_margin = thresholds.MARGIN if spec.orders else thresholds.WIDE_MARGIN
        self.has_loop, self.is_hybrid = spec.closed, bool(spec.sensors and spec.fed_back)
        self.shrinks = bool(spec.steps)
        self.gain_blend = blend(thresholds.MUTE_TIME, rate, 1)
        self.fade, self.recovery = (
            blend(thresholds.FADE_TIME, rate),
            blend(thresholds.RECOVERY_TIME, rate),
        )
        self.forgiving = blend(thresholds.STRIKE_TIME, rate)
        self.idle_forgiving = blend(thresholds.IDLE_STRIKE_TIME, rate)
        self.is_enabled = self.trim = self.pace = self.learning = self.retention = 1.0
        self.target = self.gain = thresholds.FIRST_GAIN if spec.stated_error else 1.0
        self.slow_blend = blend(thresholds.LEVEL_TIME, rate)
        self.agility, self.leeway = 1.0, self.allowance * self.slack
        self.instant_limit = self.played_limit = self.drive_limit = np.inf

    def start_again(self) -> None:
        self.trim = self.pace = self.must_forget = 1.0

    def enable(self, is_enabled: bool) -> None:
        self.is_enabled, self.must_restart = is_enabled, 1.0
        if not is_enabled:
            self.target = 0.0

    def freeze(self) -> None:
        """Let a fixed filter play as it is, unless it howls."""
        self.is_frozen = self.is_enabled = self.agility = self.trim = self.target = self.gain = 1.0
        self.is_alarmed = self.is_stray = self.is_deaf = 0.0
        self.instant_limit = self.played_limit = self.drive_limit = np.inf


@piece
def allow_for_rumble(s: Supervisor, pace: Value) -> None:
    """Widen the margins. `pace` is under 1 as far as y is stronger than what is heard of it.

    A howl at the edge of the loudspeaker's band looks the same, so a loop gets no more leeway.
    Nor does a notch, which is one.
    """
    s.agility = maximum(pace, thresholds.LEAST_AGILITY)
    if not (s.has_loop or s.has_orders):
        swell = minimum(maximum(thresholds.RUMBLING / s.agility, 1.0), thresholds.MOST_LEEWAY)
        s.leeway = s.allowance * swell


@piece
def note_clipping(s: Supervisor, is_clipped: bool) -> None:
    s.has_clipped = where(is_clipped, 1.0, s.has_clipped)


@piece
def discard_weights(s: Supervisor, are_spoilt: bool) -> None:
    s.retention, s.restarts = (
        where(are_spoilt, 0.0, s.retention),
        where(are_spoilt, 1.0, s.restarts),
    )


@piece
def restore_pace(s: Supervisor, is_dropped: bool) -> None:
    """Undo what was held against weights that are gone."""
    s.pace, s.trim = where(is_dropped, 1.0, s.pace), where(is_dropped, 1.0, s.trim)


@piece
def _cut(s: Supervisor, is_alarm: bool) -> None:
    """Mute at once, but for rumble, since a howl can gain 10 dB in a millisecond."""
    s.is_alarmed = where(is_alarm & (s.target > 0), 1.0, s.is_alarmed)
    s.target = where(is_alarm, 0.0, s.target)
    s.gain = where(is_alarm & ((s.agility > thresholds.FULL_GAIN) | (s.has_loop > 0)), 0.0, s.gain)


@piece
def _glance(
    s: Supervisor, test: MuteTest, quick: KnownNoise, watchdog: Watchdog, howl: HowlDetector
) -> None:
    is_careful, is_trusted = is_wary(test, quick, s.target), test.strikes < thresholds.PROBATION
    follow_noise(quick, s.heard, s.played, s.product, s.sensed, is_careful, test.strikes)
    if s.is_frozen:
        _cut(s, detect_howl(howl, quick, test.has_echo > 0))
    else:
        noise = s.leeway * likely_noise(quick, is_trusted)
        is_lenient = is_trusted & (quick.correlation < thresholds.IN_LINE)
        margin = where(is_lenient, thresholds.SUDDEN_MARGIN, thresholds.STRICT_SUDDEN_MARGIN)
        _cut(s, maximum(quick.heard, quick.played) > margin * noise)
        if s.has_loop:
            _cut(s, quick.heard > thresholds.LOOP_LOUD_MARGIN * GLANCE / TICK * watchdog.likely)
        if quick.is_fed_back:
            s.instant_limit = where(is_careful, thresholds.INSTANT_MARGIN * noise, np.inf)
            s.played_limit = thresholds.PLAYED_MARGIN * maximum(noise, quick.foretold)
    s.tick_heard += s.heard
    s.tick_played += s.played
    s.tick_product += s.product
    s.tick_sensed += s.sensed
    s.heard = s.played = s.product = s.sensed = 0.0


@piece
def _is_suspect(
    s: Supervisor, test: MuteTest, steady: KnownNoise, watchdog: Watchdog, has_jumped: bool
) -> bool:
    if is_barking(watchdog):
        return True
    is_leaning = abs(steady.correlation) > thresholds.LEANING
    is_trusted = test.strikes < thresholds.PROBATION
    least_share = thresholds.FAINT if is_leaning else thresholds.BLAME
    if steady.played < least_share * steady.heard and (test.is_audible or not is_leaning):
        return False
    # A path that is stronger than ŝ leaves e in line with −ŝ∗y, and louder.
    is_opposed = steady.correlation < -thresholds.IN_LINE and steady.heard > 2 * steady.played
    is_opposed = is_opposed and not s.is_weighted  # so does that, in what counts for little
    # With a wrong sign, e is in line with ŝ∗y as it is at any start, but it grows.
    is_starting = is_untried(steady) and steady.correlation > thresholds.IN_LINE
    is_growing = (
        is_starting and steady.heard > s.allowance * thresholds.STRICT_MARGIN * steady.known
    )
    if (is_opposed and test.is_audible) or (
        is_growing and steady.played > thresholds.BLAME * steady.heard
    ):
        return True
    if steady.is_fed_back and steady.heard > s.leeway * thresholds.MARGIN * steady.rebuilt:
        return steady.heard > thresholds.NEGLIGIBLE * steady.record
    if test.strikes > thresholds.BACKOFF and test.unproven > test.proof_ticks:
        return True
    noise = s.leeway * likely_noise(steady, is_trusted)
    is_strict = is_leaning or is_untried(steady)
    margin = thresholds.MARGIN if is_strict else s.wide_margin
    if steady.played > margin * noise:
        return True
    # What lasts may be as loud as the last blow, but no louder.
    blow = steady.record if is_trusted and not is_leaning else 0.0
    lasting = max(thresholds.WIDE_MARGIN * max(steady.known, steady.foretold), blow)
    if s.lately > s.leeway * lasting + TINY:
        return True
    if steady.heard > (margin if is_trusted else thresholds.STRICT_MARGIN) * noise:
        return True
    # At any level, a path that has turned over or is not heard leaves e in line with ŝ∗y.
    is_full = min(s.gain, s.agility) > thresholds.FULL_GAIN
    if steady.correlation < thresholds.ALIGNED or test.cleared or not is_full:
        return False
    if has_jumped:
        return 2 * steady.heard > steady.played
    return not is_trusted and steady.heard > 2 * steady.played


@piece
def _watch_reference(s: Supervisor, steady: KnownNoise) -> None:
    """Watch for wind or a knock at the reference, which would be played and spoil the weights."""
    is_harmful = steady.heard > s.allowance * thresholds.MARGIN * steady.rebuilt and not s.is_frozen
    if is_harmful and is_stray(steady, steady.sensed_peak, steady.rebuilt_peak, thresholds.STRAY):
        s.is_stray = 1.0
    elif s.is_stray and not is_stray(
        steady, steady.sensed_peak, steady.rebuilt_peak, thresholds.STRAY_ENDED
    ):
        s.is_stray, s.forgets = 0.0, 1.0


@piece
def _watch_error(s: Supervisor, steady: KnownNoise) -> None:
    """Watch for a dead e, on which a loop feeds on its own ŝ∗y and an order's weights go stale.

    No adaptation makes e fall that abruptly. If control was the cause after all, e comes back as
    soon as the output is muted.
    """
    least = s.least_liveliness
    if s.is_deaf:
        if s.liveliness > thresholds.HUSH_ENDED * least:
            s.is_deaf = s.least_liveliness = 0.0
    elif s.liveliness < thresholds.HUSH * least and least > thresholds.DEEP_HUSH * steady.played:
        s.is_deaf = 1.0 if s.tick_played > s.tick_heard else 0.0
    elif s.target:
        risen = max((1 + steady.mean_blend) * least, thresholds.DEEPEST_HUSH * steady.rebuilt)
        s.least_liveliness, s.last_liveliness = min(risen, s.last_liveliness), s.liveliness


@piece
def _watch_drive(s: Supervisor, steady: KnownNoise, is_doubted: bool) -> None:
    """Limit y's peaks. After repeated harm, a controller may not meet a sudden blow at all."""
    s.usual_drive *= steady.doubted_retention if is_doubted else steady.known_retention
    if s.target or is_doubted:
        s.usual_drive = max(s.usual_drive, s.tick_drive)
    is_watched = is_doubted or (
        steady.is_fed_back and steady.played > thresholds.FAINT * steady.heard
    )
    s.drive_limit = thresholds.DRIVE_MARGIN * s.usual_drive if is_watched else np.inf
    s.tick_drive = 0.0


@piece
def _trim(s: Supervisor, steady: KnownNoise, events: Events) -> None:
    benefit = s.tick_played + 2 * s.tick_product  # d̂² − e²
    s.benefit += s.slow_blend * (benefit - s.benefit)
    # A run that is louder on the whole has no margin.
    margin = s.slack * thresholds.HARM if s.benefit >= 0 else 1.0
    allowed = s.allowance * margin * steady.rebuilt + thresholds.NEGLIGIBLE * steady.record + TINY
    excess, fade = steady.heard / allowed, s.agility * s.fade
    has_clipped, s.has_clipped = s.has_clipped, 0.0
    if has_clipped and steady.heard > thresholds.CLIPPED_HARM * steady.rebuilt:
        s.trim = max(s.trim * (1 - s.fade), thresholds.FIRST_GAIN)
    elif excess > 1 and benefit < -1e-9 * s.tick_heard:
        events.guards += 1
        s.trim = max(
            s.trim * (1 - fade) ** min(excess, thresholds.FASTEST_TRIM), thresholds.FIRST_GAIN
        )
        s.pace = max(s.pace * (1 - s.fade), thresholds.LEAST_PACE)
        if s.trim < 0.5 and s.shrinks:  # a step rule would take long to undo them itself
            s.retention, s.trim, s.gain = 0.5, 2 * s.trim, 2 * s.gain
    else:
        s.trim += fade * (1 - s.trim)
        # In proportion to itself: a jump back from a small step would do harm again.
        s.pace += s.recovery * (s.pace + thresholds.LEAST_PACE) * (1 - s.pace)


@piece
def _earn_trust(s: Supervisor, test: MuteTest, steady: KnownNoise) -> None:
    s.lately += s.fade * (s.tick_heard - s.lately)
    is_playing = s.gain > thresholds.FULL_GAIN
    helps = (
        is_playing
        and abs(steady.correlation) < thresholds.LEANING
        and 2 * steady.heard < likely_noise(steady, test.strikes < thresholds.PROBATION)
    )
    if steady.played > TINY and steady.correlation >= -thresholds.LEANING:
        test.ceiling = min(test.ceiling * (1 + test.ceiling_rise), 1.0)
    test.strikes = max(test.strikes - (s.forgiving if helps else s.idle_forgiving), 0.0)
    if is_playing:
        test.wary = max(test.wary - 1, 0.0)
    if steady.played > thresholds.BLAME * steady.heard:
        test.is_audible = 1.0 if is_playing else test.is_audible
        test.unproven = 0.0 if helps else test.unproven + 1


@piece
def _carry_on_test(
    s: Supervisor,
    test: MuteTest,
    quick: KnownNoise,
    steady: KnownNoise,
    watchdog: Watchdog,
    howl: HowlDetector,
    events: Events,
) -> None:
    ceiling, strikes = test.ceiling, test.strikes
    if continue_test(test, quick, steady, events, s.tick_heard, s.tick_sensed):
        s.retention, s.restarts, s.forgets = 0.0, 1.0, 1.0
    if test.testing:
        return
    if s.is_frozen:
        learn_from_test(howl, quick, test.ceiling < ceiling)
    elif heed_test(watchdog, test, steady.heard, test.strikes > strikes):
        s.retention *= 0.5


@piece
def _decide(
    s: Supervisor,
    test: MuteTest,
    quick: KnownNoise,
    steady: KnownNoise,
    watchdog: Watchdog,
    detector: DoubleTalkDetector,
    howl: HowlDetector,
    events: Events,
) -> None:
    """Decide on the gain and on what the learner must do, once a tick."""
    is_careful = is_wary(test, steady, s.target)
    heard, has_jumped = s.tick_heard, detector.usualness < thresholds.UNUSUAL
    follow_noise(
        steady, heard, s.tick_played, s.tick_product, s.tick_sensed, is_careful, test.strikes
    )
    s.retention, s.restarts, s.forgets = 1.0, s.must_restart, s.must_forget
    s.must_restart = s.must_forget = 0.0
    if not s.has_orders:
        _watch_reference(s, steady)
    if not s.is_frozen:
        _watch_drive(s, steady, test.strikes > thresholds.BACKOFF)
        if steady.is_fed_back or s.has_orders:
            _watch_error(s, steady)
    is_misled = s.is_stray or s.is_deaf
    if not (s.is_frozen or is_misled or test.testing):
        watch(watchdog, steady, heard, test.paused > 0 or s.is_enabled == 0)
    if s.is_hybrid and has_jumped and steady.correlation > thresholds.LEANING:
        test.wary = max(test.wary, min(test.hold_ticks, test.wary_ticks))
    # A wrong ŝ winds the weights up only while they are heard, so after a test they learn muted.
    test.holding, test.cleared = max(test.holding - 1, 0.0), max(test.cleared - 1, 0.0)
    is_heard = s.target > 0 or test.testing >= test.measuring_ticks
    s.learning = 0.0 if is_misled or (test.holding and is_heard) else 1.0
    is_watched = s.target > 0 and not s.is_frozen
    if test.testing:
        _carry_on_test(s, test, quick, steady, watchdog, howl, events)
    elif test.paused:
        test.paused = max(test.paused - 1, 0.0)
    elif s.is_alarmed or (is_watched and _is_suspect(s, test, steady, watchdog, has_jumped)):
        start_test(test, steady, s.lately)
        s.is_alarmed, s.lately = 0.0, min(s.lately, steady.known)
    elif not is_misled:
        if not s.is_frozen:
            _trim(s, steady, events)
        _earn_trust(s, test, steady)
    if (
        detector.evidence >= thresholds.DETECTION
    ):  # with something to learn, the step is not to blame
        s.pace += s.fade * (1 - s.pace)
    is_muted = test.testing or test.paused or is_misled
    s.target = 0.0 if is_muted else s.is_enabled * test.ceiling * s.trim
    s.tick_heard = s.tick_played = s.tick_product = s.tick_sensed = s.liveliness = 0.0


@piece
def supervise(
    s: Supervisor,
    test: MuteTest,
    quick: KnownNoise,
    steady: KnownNoise,
    watchdog: Watchdog,
    detector: DoubleTalkDetector,
    howl: HowlDetector,
    core: Core,
    events: Events,
    n: int,
) -> None:
    """Take in e and ŝ∗y, and set the gain for the next sample."""
    error = zero(s)
    for m in range(core.mics):
        error += core.heard[m]
        s.heard += core.heard[m] * core.heard[m]
        s.played += core.own_sound[m] * core.own_sound[m]
        s.product += core.heard[m] * core.own_sound[m]
    for j in range(s.sensors):
        s.sensed += core.reference[j * core.row + n] * core.reference[j * core.row + n]
    if s.is_frozen:
        follow_slope(howl, core)
    elif steady.is_fed_back or s.has_orders:
        s.liveliness += (error - s.last_error) * (error - s.last_error)
        s.last_error = error
    for k in range(core.speakers):
        s.tick_drive = maximum(s.tick_drive, core.wanted[k] * core.wanted[k])
    s.gain += s.agility * s.gain_blend * (s.target - s.gain)
    is_unheralded = (s.played > s.played_limit) & (s.sensed <= quick.sensed_peak)
    is_over = (s.heard > s.instant_limit) | is_unheralded | (s.tick_drive > s.drive_limit)
    if anywhere(is_over):
        _cut(s, is_over)
    if ends_period(core, n, GLANCE):
        _glance(s, test, quick, watchdog, howl)
    if ends_period(core, n, TICK):
        for i in range(s.lanes):
            _decide(
                one_lane(s, i),
                one_lane(test, i),
                one_lane(quick, i),
                one_lane(steady, i),
                one_lane(watchdog, i),
                one_lane(detector, i),
                one_lane(howl, i),
                one_lane(events, i),
            )
