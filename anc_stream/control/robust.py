"""Robust weights g, each a function of z = (e/σ)²."""

from __future__ import annotations

from collections.abc import Callable

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import Value, exp, maximum, minimum, raised, sinh, sqrt
from anc_stream.control.core import Core
from anc_stream.control.design import Design


class State(Core):
    precision: float  # 1/σ²
    eta: float
    theta: float


def prepare(s: State, design: Design) -> None:
    s.precision = design.params.get("kernel_width", 1.0) ** -2
    s.eta, s.theta = design.params.get("eta", 0.0), design.params.get("theta", 0.0)


@piece
def unweighted(s: State, z: Value) -> Value:
    return 1.0


@piece
def mcc(s: State, z: Value) -> Value:
    """Eq. 30."""
    return exp(-0.5 * s.precision * z)


@piece
def ehcf(s: State, z: Value) -> Value:
    """Eq. 39. The bounds keep off 0/0 and overflow, and change no digit of the result."""
    scaled = minimum(maximum(s.eta * sqrt(s.precision * z), 1e-100), 70.0)
    sine = sinh(scaled)
    cosine = sqrt(1 + sine * sine)
    shaped = raised(cosine, s.theta)
    return exp(-1.0 * shaped) * shaped * (s.eta * sine / (cosine * scaled))


WEIGHTS: dict[str | None, Callable[[State, Value], Value]] = {
    None: unweighted,
    "mcc": mcc,
    "ehcf": ehcf,
}
