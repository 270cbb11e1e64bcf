"""Set the safeguards' thresholds, once for every plant and recording.

Times are in seconds, and ratios are of powers unless they say otherwise.
"""

import math
from dataclasses import dataclass

TICK = 32  # frames between the slow safeguards' decisions
GLANCE = 8  # and between the supervisor's looks for a sudden rise
STRIDE = 4  # and between the samples of a gradient that is only tested
TINY = 1e-120  # a power below the square of any sample; it is only ever added or compared
MOST_RATIO = 1e120  # to which a quotient of powers is held, so that its product stays finite
LEAST_EXPONENT = -708.0  # of e, whose power is then about the least normal number
# Bounds that keep the EHCF weight off 0/0 and overflow
EHCF_LEAST_ARGUMENT, EHCF_MOST_POWER = 1e-100, 1e305

# Running means: of the moment, of a few swings of a low tone, and of the noise as a whole
RECENT_TIME, SHORT_TIME, LEVEL_TIME = 0.003, 0.016, 2.0
FADE_TIME = 0.05  # of a change that must not click
RECOVERY_TIME = 1.0  # in which caution wears off

# The known noise
PEAK_TIME = 0.1  # for which peaks are held. Impulsive noise dies away about as fast.
DOUBTED_PEAK_TIME = 0.02  # after repeated harm, so that no howl can hide behind a blow
KNOWN_TIME = 4.0  # in which it is forgotten, if nothing confirms it
GAIN_ERROR = 1.3  # in amplitude: the floor allows for a path that is this much stronger than ŝ
SLACK = 2.0  # over the usual noise, as far as doubtful evidence may raise it
TELLING = 0.2  # of d̂: a floor this high says what the noise is
YOUNG = 0.01  # of the level time: until then, d̂ is believed unless e and ŝ∗y are aligned
UNTRIED = 0.05  # likewise, until which there is no wide margin
DEEP = 5.0  # in amplitude: ŝ∗y this far over e is taken for cancellation, even in line with it
# The correlation of e and ŝ∗y is about 0 for a settled filter, +1 for a wrong sign or a loudspeaker
# that is not heard, and −1 for too much output.
LEANING, ALIGNED, IN_LINE = 0.6, 0.8, 0.85

# Alarms: e or ŝ∗y over the known noise
MARGIN, WIDE_MARGIN = 2.5, 6.0  # over the short time, if the two lean together and if not
SUDDEN_MARGIN = 12.0  # over the recent time
INSTANT_MARGIN = 8.0  # within a glance, while a feedback loop is not trusted
PLAYED_MARGIN = 30.0  # of ŝ∗y within a glance, in any feedback loop
DRIVE_MARGIN = 9.0  # one sample of y over its peak lately, in a loop or after repeated harm
STRICT_MARGIN, STRICT_SUDDEN_MARGIN = 1.3, 7.0  # on probation
# A frozen filter howls if e is this far over the loudest noise lately, or over the usual one.
HOWL_MARGIN, GROSS_HOWL_MARGIN = 20.0, 1e4
USUAL_RISE_TIME = 0.2  # in which the usual noise may rise by e, after as long a start
UNUSUAL = 0.17  # the error's usual power over its present one, under which it has jumped
BLAME = 0.17  # ŝ∗y under this share of e cannot be its cause
WEIGHTED_ALLOWANCE = 4.0  # on every margin, since a weighting may raise what counts for little
STRAY, STRAY_ENDED = 4.0, 1.6  # what x foretells over d̂, as with wind at the reference
HUSH, HUSH_ENDED = 1e-3, 0.1  # e against its quietest lately, as when its microphone dies
DEEP_HUSH, DEEPEST_HUSH = 1e-10, 1e-12  # of d̂: under the first, e is cancelled too well to tell
STRAY_CREDIT = 0.15  # how much such a reference counts towards what is usual

# The watchdog
VOUCHING = 4.0  # ŝ∗y over e, at which the noise is as loud as it seems
LOUD_MARGIN, LOUD_TIME = 8.0, 0.012  # e over the noise that is vouched for, for longer than a knock
LOOP_LOUD_MARGIN = 100.0  # the same, over the recent time, in a closed loop
UNCONFIRMED_MARGIN, UNCONFIRMED_TIME = 1.5, 0.15  # e over the known noise, for longer than a blow
CONFIRMATION = 4  # ticks of that which one tick without it makes up for
WOUND_UP = 4.0  # ŝ∗y over the least noise that x has stood for
LEAST_FALL = 0.25  # the speed at which that may fall, against a level's: a gust must not drag it

# The mute test
MUTE_TIME = 0.001  # of the fade, but for a sudden rise, which is cut at once
FLUSHED = 0.95  # the share of their energy after which the paths count as empty
TEST_TIME = 0.024  # for which the noise is measured, once the paths are empty
PEAK_SHARE = 0.35  # by which the recent peak counts against the measured noise
FRESH = 2.5  # over the measured noise: the most that is known afterwards
INNOCENCE, CONVICTION = 0.5, 0.25  # the noise under these shares of e shows harm, and gross harm
ACQUITTAL = 1.4  # the noise over e as it was lately, which shows that control helped
FAINT, PLAIN_HARM = 0.02, 6.0  # ŝ∗y under this share of e is blamed only for this much harm
MOST_DECAY = 10.0  # of x during a test, by which the noise is taken to have fallen too
GUILT, DOUBT, PARDON = 1.0, 0.34, 0.5  # the strikes that a verdict adds, or at last takes off
# In strikes: over the first, margins are strict; over the third, control pauses.
PROBATION, REPEATED, BACKOFF, MOST_STRIKES = 0.5, 1.5, 2.5, 8.0
UNHEARD_STRIKES = 3.5  # from which on an output that is merely not heard gets no more
PAUSE_TIME = 0.0125  # which doubles with each strike, up to 3.2 s
STRIKE_TIME, IDLE_STRIKE_TIME = 0.4, 3.3  # in which one is forgiven, if control helps and if not
WARY_TIME = 0.5  # of play, before a feedback loop is trusted
PROOF_TIME = 0.06  # in which control must help after a pause, or be tested again
HOLD_TIME = 0.15  # after a test, in which it learns only while muted
FULL_GAIN = 0.7  # in amplitude, from which on play counts as such
# The gain comes back from a ceiling. A loop must pass its limit slowly, to be caught in time.
COMEBACK, LOOP_COMEBACK, RISE_TIME = 0.5, 0.03, 0.02
# With an estimate in doubt, its units may be too. So the noise is measured first, and then the
# gain rises from far below, by a step in the time that the path takes to answer.
FIRST_LISTEN, FIRST_GAIN, FIRST_STEP = 0.05, 0.001, 4.0
FIRST_STRIKES = 1.4  # so that it starts on probation, if it has a reference to go by

# Turning down while e is louder than d̂
HARM = 1.2  # which forgives brief excursions
NEGLIGIBLE = 1e-5  # of the loudest noise lately, as a long filter rings on in a pause
CLIPPED_HARM = 0.5  # a clipped output that leaves more of d̂ does better turned down
FASTEST_TRIM = 8.0  # times the fade's speed
LEAST_AGILITY = 0.1  # of a fade's speed, however much rumble y holds
RUMBLING, MOST_LEEWAY = 0.8, 4.0  # under the first agility, the margins widen, up to the second
LEAST_PACE = 0.002  # of the step

# Regularisation
LEAST_COHERENCE, COHERENCE_TICKS = 0.3, 128  # of d̂ and ŝ∗y, to believe that d needs more gain
HEADROOM = 10.0  # over d̂ against x
MOST_WHITENED = 4.0  # ‖x_f‖² over the plain one, as far as the levels go
OUTPUT_ALLOWANCE = 3.0  # what y would be through a flat path, over what the microphones get

# Double-talk detection
CHANCE, FAR_CHANCE = 0.25, 0.5  # correlations; the second for an error far over the whole noise
DETECTION = 1.5  # their sum beyond chance
# A new sound raises the slope of x_f and ê together, over their means of a moment ago.
SLOPE_RISE, ERROR_RISE = 6.0, 12.0
# Of the noise: under the first, ê is not worth a large step, and over the second it is a knock.
LEAST_NEW_SHARE, MOST_NEW_SHARE = 0.1, 6.0
GRADIENT_RETENTION = 0.8  # per period
LEAST_SHARE = 1e-9  # rounding under a perfect cancellation is neither talk nor a change

# The reference microphones
# Their weights count as fitted once they have taken this share off the error, for this long.
LEAST_BENEFIT, FITTING_TIME = 0.1, 0.05
MOST_BENEFIT = 8.0  # the most times sooner, if they take so many times more off
FITTED_RISE = 1e5  # of what is familiar, over that time
ONSET_RISE = 30.0  # of x over what is familiar, at which they are dropped until then
LEAST_RIDGE_SHARE = 1e-12  # in hybrid control

# Whitening
EDGE = 32  # taps in a predictor; half as many for over two lines
LONG_EDGE, LONGEST_EDGE, WEIGHTS_PER_EDGE = 128, 256, 16  # for thousands of weights on its lines
PERIOD_PER_EDGE = 16  # frames between two fits, for each tap
DOUBLING_AGE = 4  # in periods, at which they and the predictors double
# Long predictors raise no dip of ŝ under the first share of ‖ŝ‖², plus the second of its error's.
DEEPEST_DIP, DOUBTED_DIP = 1e-3, 3.0
LARGEST_GROUP = 8  # lines that are whitened jointly; the work grows with its square
FAINTEST_LINE = 0.01  # of the mean power, as far as its ridge goes
MOST_REFLECTION = 0.999999  # so that no rounding makes a stage unstable
ENERGY_RETENTION = 0.7  # per frame: 50 dB in a predictor's length, and far above any rounding

# The equaliser raises no dip of ŝ under the first share of ‖ŝ‖², plus the second of its error's.
EQUALISER_FLOOR = 1e-3, 1.0
# In feedback and hybrid control, any error of ŝ comes round the loop times the equaliser's gain.
LOOP_EQUALISER_FLOOR = 0.03, 100.0
# With it, the effort penalty is so many times larger, for the residual over that error in
# amplitude. It is never smaller, and at most the second times larger.
EFFORT_PER_RESIDUAL, MOST_EFFORT = 3.5, 10.0

# The DC blocker
OFFSET_TIME, RECENT_OFFSET_TIME = 4.0, 0.16
OFFSET_CERTAINTY = 25.0  # the mean's square over what chance would give
LEAST_OFFSET = 0.008  # as a share of the power
SPOILT_CHUNKS = 2  # weights this young have learnt little but the offset that was just found
LOWEST_HZ = 20  # of sound, as against a wandering offset
EARLY_CHANCE = 0.3  # so that at first, in a smooth signal, only three times its RMS is an offset
FIRST_LOOKS = 8  # as many, and as many frames apart, since an offset misleads the weights at once

# Decorrelation whitens as if x_f held this much white noise, in its own power. Whitening fully
# would have the controller trade the loud bands for the faint ones.
WHITENING_FLOOR, INNOVATION_TIME = 1.0, 0.25

# Engine orders
NOTCH_HZ = 80.0  # the width of an order's notch, at a step of 1
# The default steps are held to these. A narrower notch lags a run-up, and a wider one adds noise.
ORDER_STEPS = 0.15, 0.3
ORDER_POWER_FLOOR = 1e-4  # of ‖ŝ‖², where the loudspeaker is hardly heard
LOWEST_ORDER_HZ, HIGHEST_ORDER_SHARE = 10.0, 0.49  # of the rate; outside, an order drops out
ORDER_FADE_TIME = 0.02
ORDER_SMOOTHING_TIME = 0.006  # of each of two low-passes on the weights that are played
# On the margins, since a notch lags for moments and the speed foretells no level. A notch also
# howls slowly, so it does not get the WIDE_MARGIN.
ORDER_SLACK = 2.0
# In place of SHORT_TIME and TEST_TIME in the supervisor, which would not hold one swing of a boom
ORDER_SHORT_TIME, ORDER_TEST_TIME = 0.032, 0.072

# Least squares
RIDGE = 1e-7  # as a share of the mean diagonal
FIRST_HOP = 64  # frames
AGE_RETENTION = 0.85  # of its age, per hop that leaves something to learn, so as to follow a drift
ONSET = 10  # times the energy in the memory, from which on a hop starts it afresh

# What firmware in single precision takes in place of those that its numbers cannot hold
IN_FLOAT32 = {
    "TINY": 1e-30,
    "MOST_RATIO": 1e18,
    "LEAST_EXPONENT": -87.0,
    "EHCF_LEAST_ARGUMENT": 1e-18,
    "EHCF_MOST_POWER": 1000.0,
}


@dataclass(frozen=True)
class Thresholds:
    """The tests change these thresholds, to show what each safeguard is worth."""

    compensation: float = 1.0  # of the path's delay
    error_floor: float = 0.5  # the error's share in the step's norm
    width_of_error: float = 4.0  # the robust weight's kernel, in amplitude
    width_of_reference: float = 2.0
    least_scale: float = 1e-24  # of the weights' likely power, against what ŝ alone suggests
    tolerance: float = 3.0  # times the error's usual share, from which on it is taken for talk
    jump: float = 16.0  # likewise, from which on a proven change restarts the rule
    least_period: int = 4  # ticks, over which a gradient is tested
    effort: float = 0.1  # over the square of the estimate's relative error
    whitening_ridge: float = 1e-4  # the white noise that the lattice takes x_f to hold
    residual_ridge: float = 0.03  # and more, times the residual's share


def blend(seconds: float, rate: int, frames: int = TICK) -> float:
    """Return how far a running mean with this time constant moves in `frames`."""
    return -math.expm1(-frames / (seconds * rate))
