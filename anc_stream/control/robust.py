"""Give Li et al.'s robust weights g, each as a function of z = (e/σ)²."""

from __future__ import annotations

from anc_stream.control import thresholds
from anc_stream.control.core import Adaptation, Core
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import TINY, blend
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value, exp, maximum, minimum, raised, sinh, sqrt


class RobustWeight(Memory):
    precision: float  # 1/σ²
    eta: float
    theta: float

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.precision = spec.params.get("kernel_width", 1.0) ** -2
        self.eta, self.theta = spec.params.get("eta", 0.0), spec.params.get("theta", 0.0)


class KernelWidth(Memory):
    """With safeguards, σ follows the level."""

    of_error: float
    of_reference: float
    blend: float
    typical_error: Value

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.of_error = spec.tuning.width_of_error
        self.of_reference = spec.tuning.width_of_reference
        self.of_reference *= (spec.microphones * spec.size) ** -0.5
        self.blend = blend(thresholds.SHORT_TIME, spec.rate, 1)


@piece
def outlyingness(s: KernelWidth, a: Adaptation) -> Value:
    """Return z. An error that the reference can explain is no outlier, so σ grows with x_f."""
    width = s.of_error * s.typical_error + s.of_reference * sqrt(a.energy * a.weight_scale)
    # From silence, the clipped mean needs something to start from.
    size = sqrt(a.power)
    clipped = minimum(size, maximum(width, 1e-4 * size))
    s.typical_error += s.blend * (clipped - s.typical_error)
    return a.power * (1 / (width * width + TINY))


@piece
def mcc(s: RobustWeight, z: Value) -> Value:
    """Return g = exp(−z/2) (eq. 30)."""
    return exp(-0.5 * s.precision * z)


@piece
def ehcf(s: RobustWeight, z: Value) -> Value:
    """Return g = exp(−cosh(ηe)^θ)·sinh(ηe)·cosh(ηe)^(θ−1)/e (eq. 39), with e = sqrt(z)."""
    scaled = minimum(maximum(s.eta * sqrt(s.precision * z), thresholds.EHCF_LEAST_ARGUMENT), 70.0)
    sine = sinh(scaled)
    cosine = sqrt(1 + sine * sine)
    shaped = minimum(raised(cosine, s.theta), thresholds.EHCF_MOST_POWER)
    return exp(-1.0 * shaped) * shaped * (s.eta * sine / (cosine * scaled))


WEIGHTS = {"mcc": mcc, "ehcf": ehcf}
