"""Regularise the step's norm, and follow the levels that free every rule of the units.

‖x_f‖² gains a share of the error's recent power, which stops the burst at an onset. Comparing the
two takes the likely size of the weights. At first that is d̂ against x, whatever their units. Once
the weights are fitted, only they can raise it further, and neither talk nor a pause does.
"""

from __future__ import annotations

from anc_stream.control import thresholds
from anc_stream.control.core import Adaptation, Core
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.safeguards.modified_fxlms import ModifiedError
from anc_stream.control.safeguards.sensors import reference_power
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TICK, TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value, anywhere, maximum, minimum, sqrt, where


class Regulariser(Memory):
    per_tap: float  # turns ‖x_f‖² into a mean square
    error_floor: float
    output_allowance: float
    prior_scale: float  # the likely ‖w‖², if x and d have the same units
    has_units: bool  # whether x has any, as a microphone does and an oscillator does not
    headroom: float  # on d̂ against x, which needs none if it holds d̂ itself
    least_share: float
    least_scale: float
    recent_blend: float
    short_blend: float
    slow_blend: float

    # Sums of squares over the current tick
    tick_residual: Value  # e
    tick_rebuilt: Value  # d̂
    tick_predicted: Value  # wᵀx_f
    tick_own: Value  # ŝ∗y
    tick_product: Value  # d̂·(ŝ∗y), which a float could not tell from the squares while y is faint
    tick_filtered: Value  # x_f, averaged over its window
    tick_plain: Value  # x_f, never whitened
    tick_output: Value  # y
    tick_unfiltered: Value  # x
    # Their running means
    recent_error: Value  # g·ê, by the sample
    short_rebuilt: Value
    short_residual: Value
    short_output: Value
    slow_weight: Value  # what the slow means would be for a constant 1
    slow_unfiltered: Value
    slow_rebuilt: Value
    slow_predicted: Value
    slow_cancelled: Value
    slow_coherent: Value
    slow_filtered: Value
    slow_plain: Value
    coherence: Value  # the mean over ticks of the correlation coefficient of d̂ and ŝ∗y

    fitted_scale: Value  # d̂ against x_f, when the weights were first fitted
    presence: Value  # of x_f in the last tick, against its usual power, up to 1
    rumble_pace: Value  # a factor on every move of the weights

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        rate = spec.rate
        self.per_tap = 1 / (spec.microphones * spec.size)
        self.error_floor = spec.tuning.error_floor / self.per_tap
        self.recent_blend = blend(thresholds.RECENT_TIME, rate, 1)
        self.short_blend = blend(thresholds.SHORT_TIME, rate)
        self.slow_blend = blend(thresholds.LEVEL_TIME, rate)
        self.has_units = not spec.orders
        self.headroom = 1.0 if spec.fed_back else thresholds.HEADROOM
        self.rumble_pace, self.least_share = 1.0, spec.tuning.least_scale

    def use_estimate(self, estimate: EstimateFigures) -> None:
        self.prior_scale = 1 / estimate.gain
        self.least_scale = self.least_share * self.prior_scale
        self.output_allowance = thresholds.OUTPUT_ALLOWANCE * self.prior_scale


@piece
def _prior_scale(s: Regulariser, rebuilt: Value, unfiltered: Value) -> Value:
    """Return the most that ‖w‖² is likely to be. It goes by x, since x_f may have yet to come."""
    room = s.headroom * rebuilt / (unfiltered + TINY)
    return maximum(s.prior_scale * minimum(room, thresholds.MOST_RATIO), s.least_scale)


@piece
def regularised(
    s: Regulariser, modified: ModifiedError, core: Core, a: Adaptation, energy: Value, n: int
) -> Value:
    """Take in the sample, and return the norm for this ‖x_f‖²."""
    s.tick_residual += modified.residual_power
    s.tick_own += modified.own_power
    s.tick_product += modified.product
    s.tick_rebuilt += modified.rebuilt_power
    s.tick_predicted += modified.predicted_power
    s.tick_filtered += energy * s.per_tap
    s.tick_plain += modified.filtered_power
    for k in range(core.speakers):
        s.tick_output += core.wanted[k] * core.wanted[k]
    s.tick_unfiltered += reference_power(core, 0, core.references, n) / core.references
    if s.has_units and anywhere(s.slow_rebuilt <= TINY):  # With no levels, this tick must do.
        guess = _prior_scale(s, s.tick_rebuilt, s.tick_unfiltered)
        a.weight_scale = where(s.slow_rebuilt > TINY, a.weight_scale, guess)
    s.recent_error += s.recent_blend * (a.noise_share * a.power - s.recent_error)
    a.level = maximum(a.level, s.recent_error + TINY)
    return energy + TINY + s.error_floor / a.weight_scale * s.recent_error


@piece
def _weight_scale(s: Regulariser, is_fitted: bool) -> Value:
    """Return the likely ‖w‖². d̂ against x_f alone would mistake hiss for a need of gain.

    So d counts as louder than x only as far as the output has cancelled it or correlates with it.
    """
    norms = sqrt(s.tick_rebuilt) * sqrt(s.tick_own) + 1e-9 * s.tick_rebuilt + TINY
    correlation = s.tick_product / norms
    s.coherence += (correlation - s.coherence) / thresholds.COHERENCE_TICKS
    # The fourth power leaves out a knock, which correlates a little by chance.
    squared = correlation * correlation
    s.slow_coherent += s.slow_blend * (squared * squared * s.tick_rebuilt - s.slow_coherent)
    coherent = where(s.coherence > thresholds.LEAST_COHERENCE, s.coherence * s.slow_coherent, 0.0)
    shown = maximum(minimum(s.slow_predicted, s.slow_cancelled), coherent)
    filtered = s.slow_filtered + TINY
    apparent = maximum(s.slow_rebuilt / filtered, s.least_scale)
    prior = _prior_scale(s, s.slow_rebuilt, s.slow_unfiltered) if s.has_units else apparent
    s.fitted_scale = where(is_fitted, s.fitted_scale, apparent)
    prior = minimum(prior, s.fitted_scale)
    return minimum(maximum(shown / filtered, prior), apparent)


@piece
def _rumble_pace(s: Regulariser) -> Value:
    """Return a factor on each move of the weights, which spreads y into other bands.

    Below the loudspeaker's band, y can be far stronger than what is heard, and must move slowly.
    """
    s.short_residual += s.short_blend * (s.tick_residual - s.short_residual)
    s.short_rebuilt += s.short_blend * (s.tick_rebuilt - s.short_rebuilt)
    s.short_output += s.short_blend * (s.tick_output - s.short_output)
    # While the weights do harm, moving them is the lesser evil.
    masking = s.short_rebuilt + 2 * maximum(s.short_residual - s.short_rebuilt, 0.0)
    return sqrt(minimum((s.output_allowance * masking + TINY) / (s.short_output + TINY), 1.0))


@piece
def follow_levels(s: Regulariser, a: Adaptation, is_fitted: bool) -> None:
    """Move the running levels on, once a tick."""
    s.slow_unfiltered += s.slow_blend * (s.tick_unfiltered - s.slow_unfiltered)
    s.slow_weight += s.slow_blend * (TICK - s.slow_weight)
    s.slow_rebuilt += s.slow_blend * (s.tick_rebuilt - s.slow_rebuilt)
    s.slow_predicted += s.slow_blend * (s.tick_predicted - s.slow_predicted)
    cancelled = 2 * s.tick_product - s.tick_own  # d̂² − e²
    s.slow_cancelled += s.slow_blend * (cancelled - s.slow_cancelled)
    s.slow_filtered += s.slow_blend * (s.tick_filtered - s.slow_filtered)
    s.slow_plain += s.slow_blend * (s.tick_plain - s.slow_plain)
    # Whitened by predictors that know a line only as faint, its onset would count for far too much.
    s.slow_filtered = minimum(s.slow_filtered, thresholds.MOST_WHITENED * s.slow_plain)
    a.level = s.slow_rebuilt / s.slow_weight + TINY
    a.weight_scale = _weight_scale(s, is_fitted)
    s.presence = minimum(s.tick_filtered / (TICK * s.slow_filtered / s.slow_weight + TINY), 1.0)
    s.rumble_pace = _rumble_pace(s)
    s.tick_residual = s.tick_rebuilt = s.tick_predicted = s.tick_own = 0.0
    s.tick_filtered = s.tick_unfiltered = s.tick_output = s.tick_product = s.tick_plain = 0.0


@piece
def forget_levels(s: Regulariser, forgets: bool) -> None:
    kept = where(forgets, 0.0, 1.0)
    s.slow_weight *= kept
    s.slow_unfiltered *= kept
    s.slow_filtered *= kept
    s.slow_plain *= kept
    s.slow_rebuilt *= kept
    s.slow_predicted *= kept
    s.slow_cancelled *= kept
    s.slow_coherent *= kept
    s.coherence *= kept
