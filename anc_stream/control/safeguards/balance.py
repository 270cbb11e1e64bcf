"""Balance the two kinds of reference in hybrid control, whose units may be far apart.

Both learners regularise by the references' mean power, which would silence the fainter kind. So
that kind gets only a share of the ridge. A faint sensor may also be hiss that waits for a noise,
and large weights on it would be a trap. So it counts as far as it is shown to predict d̂.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control import thresholds
from anc_stream.control.core import CHUNK, Core, apply_weights, ends_period
from anc_stream.control.safeguards import double_talk
from anc_stream.control.safeguards.double_talk import DoubleTalkDetector, add_pair, take_correlation
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import STRIDE, TINY
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, zero
from anc_stream.kernels.vectors import Value, maximum, minimum, where


class Balance(double_talk.ErrorCorrelation):
    """Its change is that of the sensors' gradient alone, and its period is a chunk."""

    sensors: int
    # Sums over the chunk
    energies: Annotated[Buffer, "J"]  # of each reference
    predicted_squares: Value  # of what the sensors' weights predict of d̂

    coherence: Value  # the mean over chunks of the correlation coefficient of ê and that change
    shown: Value  # the energy in a chunk of d̂ that the sensors are shown to predict
    loudest_sensed: Value
    loudest_rebuilt: Value

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.sensors = spec.sensors
        self.energies = self.zeros(spec.references)


@piece
def _through_sensors(s: Balance, core: Core, weights: Buffer, mic: int, n: int) -> Value:
    result = zero(s)
    for k in range(core.speakers):
        own = weights[k * core.references * core.length :]
        lines = core.filtered[(mic * core.speakers + k) * core.references * core.row :]
        result += apply_weights(core, own, lines, s.sensors, n)
    return result


@piece
def _end_period(s: Balance, core: Core) -> None:
    error_squares = s.error_squares
    s.coherence += (take_correlation(s) - s.coherence) / thresholds.BALANCE_CHUNKS
    coherent = where(s.coherence > thresholds.LEAST_COHERENCE, s.coherence * s.coherence, 0.0)
    shown = (coherent * error_squares + s.predicted_squares) * STRIDE / core.mics
    s.shown = maximum(shown, s.shown - s.shown / thresholds.BALANCE_CHUNKS)
    s.predicted_squares = 0.0
    energy = zero(s)
    for j in range(core.references):
        if j < s.sensors:
            energy += s.energies[j]
            s.loudest_sensed = maximum(s.loudest_sensed, s.energies[j])
        else:
            s.loudest_rebuilt = maximum(s.loudest_rebuilt, s.energies[j])
        s.energies[j] = 0.0
    sensed, rebuilt = s.loudest_sensed + TINY, s.loudest_rebuilt + TINY
    is_faint = sensed < thresholds.FAINT_KIND * rebuilt
    of_sensors = where(is_faint, (energy + TINY) / (s.shown + TINY), 1.0)
    of_rebuilt = where(rebuilt > 2 * TINY, rebuilt / (thresholds.FAINT_KIND * sensed), 1.0)
    for j in range(core.references):
        share = of_sensors if j < s.sensors else of_rebuilt
        core.ridge_shares[j] = minimum(maximum(share, thresholds.LEAST_RIDGE_SHARE), 1.0)


@piece
def share_ridge(s: Balance, detector: DoubleTalkDetector, core: Core, n: int) -> None:
    for j in range(core.references):
        s.energies[j] += core.reference[j * core.row + n] * core.reference[j * core.row + n]
    if ends_period(core, n + 1, STRIDE):
        for m in range(core.mics):
            change = _through_sensors(s, core, detector.old_gradient, m, n) * detector.gradient_unit
            predicted = _through_sensors(s, core, core.weights, m, n)
            add_pair(s, core.error[m], change)
            s.predicted_squares += predicted * predicted
    if ends_period(core, n, CHUNK):
        _end_period(s, core)
