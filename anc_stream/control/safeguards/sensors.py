"""Keep the reference microphones' units from mattering, and their hiss from being a trap.

Weights may grow as large as d̂ is against x, whatever the units. But a faint x may be mere hiss that
waits for a noise, and weights of that size would then play the noise far too loud. So until the
sensors' weights have taken some of the error off, any onset of x drops them before it is played.

Both learners regularise by the references' mean power. In hybrid control that would silence the
fainter of its two kinds of reference, so each kind takes a share that goes by its own power.
"""

from __future__ import annotations

import math

from anc_stream.control import thresholds
from anc_stream.control.core import Core
from anc_stream.control.safeguards.modified_fxlms import ModifiedError
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory, zero
from anc_stream.kernels.taps import rescale
from anc_stream.kernels.vectors import Value, anywhere, maximum, minimum, where


class Sensors(Memory):
    sensors: int  # the first references, which come from microphones of their own
    recent_blend: float
    slow_blend: float
    least_help: float  # in frames
    growth: float  # of what is familiar, in a frame of help
    # Powers of the sensors' x, and of the references that are fed back
    recent: Value
    familiar: Value  # the most that the weights have met
    slow_sensed: Value
    slow_fed_back: Value
    # Slow powers of ê, and of what it would be without the sensors' weights
    error: Value
    unaided_error: Value
    helped: Value  # frames in which they have since the last onset, each by how much
    is_fitted: Value  # their weights have been, to more than hiss
    is_dropped: Value  # since the last tick

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.sensors = spec.sensors
        self.recent_blend = blend(thresholds.RECENT_TIME, spec.rate, 1)
        self.slow_blend = blend(thresholds.LEVEL_TIME, spec.rate, 1)
        self.least_help = max(thresholds.FITTING_TIME * spec.rate, 1.0)
        self.growth = math.log(thresholds.FITTED_RISE) / self.least_help


@piece
def reference_power(core: Core, first: int, stop: int, n: int) -> Value:
    power = zero(core)
    for j in range(first, stop):
        power += core.reference[j * core.row + n] * core.reference[j * core.row + n]
    return power


@piece
def forget_benefit(s: Sensors, are_cleared: bool) -> None:
    """Count the weights as unfitted again, where they have been cleared."""
    kept = where(are_cleared, 0.0, 1.0)
    s.is_fitted *= kept
    s.helped *= kept
    s.error *= kept
    s.unaided_error *= kept


@piece
def drop_unfitted(s: Sensors, core: Core, n: int) -> bool:
    """Take in x. At an onset, clear its weights unless they are fitted, and return whether."""
    is_dropped = zero(s) > 0
    if anywhere(s.is_fitted <= 0):
        s.recent += s.recent_blend * (reference_power(core, 0, s.sensors, n) - s.recent)
        is_dropped = (s.recent > thresholds.ONSET_RISE * s.familiar) & (s.is_fitted <= 0)
        followed = (1 - s.slow_blend) * s.familiar + s.slow_blend * s.recent
        s.familiar = where(s.is_fitted > 0, s.familiar, followed)
    if anywhere(is_dropped):
        for k in range(core.speakers):
            own = core.weights[k * core.references * core.length :]
            rescale(core, own, where(is_dropped, 0.0, 1.0), s.sensors * core.length)
        s.familiar = where(is_dropped, s.recent, s.familiar)
        s.is_dropped = where(is_dropped, 1.0, s.is_dropped)
        forget_benefit(s, is_dropped)
    return is_dropped


@piece
def follow_benefit(s: Sensors, modified: ModifiedError) -> None:
    """Count the frames in which the sensors' weights help. Each makes a larger onset safe."""
    if anywhere(s.is_fitted <= 0):
        s.error += s.slow_blend * (modified.error_power - s.error)
        s.unaided_error += s.slow_blend * (modified.unaided_power - s.unaided_error)
        helps = s.error < (1 - thresholds.LEAST_BENEFIT) * s.unaided_error
        depth = minimum(s.unaided_error / (s.error + TINY), thresholds.MOST_BENEFIT)
        credit = where(helps & (s.is_fitted <= 0), depth, 0.0)
        s.familiar *= 1 + s.growth * credit
        s.helped += credit
        s.is_fitted = where(s.helped > s.least_help, 1.0, 0.0)


@piece
def share_ridge(s: Sensors, core: Core, n: int) -> None:
    """Give each kind of reference its share of the ridge, in hybrid control."""
    s.slow_sensed += s.slow_blend * (reference_power(core, 0, s.sensors, n) - s.slow_sensed)
    fed_back = reference_power(core, s.sensors, core.references, n)
    s.slow_fed_back += s.slow_blend * (fed_back - s.slow_fed_back)
    unit = core.references / (s.slow_sensed + s.slow_fed_back + TINY)
    for j in range(core.references):
        own = s.slow_sensed / s.sensors if j < s.sensors else s.slow_fed_back / core.mics
        core.ridge_shares[j] = maximum(unit * own, thresholds.LEAST_RIDGE_SHARE)
