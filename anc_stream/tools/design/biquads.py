"""Describe cascades of biquads in parameters that keep every pole stable at any rate.

In the bilinear variable s = j·tan(πf/rate), and with u = s/ω, a section is

    (low + middle·2ζu + high·u²) / (1 + 2ζu + u²)

and its parameters are log ω, log ζ and those three gains. With all three at 1, it is a wire.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array, ComplexArray
from anc_stream.tools.design.objective import Model, Proposal

FREQUENCY, DAMPING, LOW = 0, 1, 2  # of a section's parameters
_PARAMETERS = 5
_LOWEST_HZ = 20.0  # of a pole, or less at rates under 48 kHz. Floats do not run lower ones well.
_HIGHEST = 6.0  # ω, at 45% of the rate
_LEAST_DAMPING, _MOST_DAMPING = 0.03, 4.0
_LEAST_BINS = 2.0  # half the width of the narrowest resonance
_STEP_SCALES = np.array([1, 1, 1e-6, 1e-6, 1e-6])  # so that a pole that has no effect stays put
_BILINEAR = np.array([[1.0, 2, 1], [1, 0, -1], [1, -2, 1]])  # from the powers of s to those of z⁻¹


def _basis(poles: Array, s: ComplexArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return the low, band and high passes of each pair of poles."""
    u = s / np.exp(poles[..., FREQUENCY, None])
    middle, high = 2 * np.exp(poles[..., DAMPING, None]) * u, u * u
    low = 1 / (1 + middle + high)
    return low, middle * low, high * low


def normal_equations(jacobians: Sequence[ComplexArray], model: Model) -> tuple[Array, Array]:
    """Return the gradient and the Hessian, from each filter's (parameters, bins) derivatives."""

    def inner(first: ComplexArray, second: ComplexArray) -> Array:
        return np.asarray(first.view(float) @ np.ascontiguousarray(second).view(float).T)

    numbered = list(enumerate(jacobians))
    gradient = np.concatenate([inner(each, model.gradient[row]) for row, each in numbered])
    blocks = [
        [inner(each, model.curvature(row, column, other)) for column, other in numbered]
        for row, each in numbered
    ]
    return gradient, np.block(blocks)


@dataclass(frozen=True, eq=False)
class Biquads:
    parameters: Array  # (filters, sections, 5)
    rate: int
    seconds: int  # of the grid
    is_held: NDArray[np.bool_] | bool = False  # the parameters that the search must not move
    steps_in_a_round: ClassVar = 15

    @classmethod
    def empty(cls, filters: int, rate: int, seconds: int) -> Biquads:
        return cls(np.zeros((filters, 0, _PARAMETERS)), rate, seconds)

    @property
    def lowest_hz(self) -> float:
        return _LOWEST_HZ * min(self.rate / 48_000, 1)

    def pole(self, hertz: float | Array, damping: float | Array) -> Array:
        """Return the first two parameters of these poles, along the last axis."""
        warped = np.tan(np.pi * np.asarray(hertz) / self.rate)
        return np.stack(np.broadcast_arrays(np.log(warped), np.log(damping)), axis=-1)

    def with_sections(self, poles: Array) -> Biquads:
        """Add wires with (filters, added, 2) poles. A filter's first starts as a gain of 0."""
        added = np.concatenate([poles, np.ones((*poles.shape[:2], 3))], axis=-1)
        if not self.parameters.size:
            added[:, 0, LOW:] = 0
        return self._moved(np.concatenate([self.parameters, added], axis=1))

    def _warped(self, bins: Array) -> ComplexArray:
        return 1j * np.tan(np.pi * np.minimum(bins / (self.rate * self.seconds), 0.5 - 1e-9))

    def responses(self, bins: Array) -> ComplexArray:
        u = self._warped(bins).imag
        responses = np.ones((len(self.parameters), len(bins)), complex)
        for section in self.parameters.transpose(1, 2, 0)[..., None]:
            ratio = u / np.exp(section[FREQUENCY])
            middle, high = 2 * np.exp(section[DAMPING]) * ratio, ratio**2
            above = section[LOW] - section[LOW + 2] * high + 1j * (section[LOW + 1] * middle)
            responses *= above / (1 - high + 1j * middle)
        return responses

    def jacobians(self, bins: Array) -> ComplexArray:
        """Return the responses' derivatives, as (filters, parameters, bins)."""
        low, middle, high = _basis(self.parameters, self._warped(bins))
        gains = self.parameters.transpose(2, 0, 1)[LOW:, ..., None]
        own = gains[0] * low + gains[1] * middle + gains[2] * high
        ones = np.ones_like(own[:, :1])
        before = np.cumprod(np.concatenate([ones, own[:, :-1]], axis=1), axis=1)
        after = np.cumprod(np.concatenate([ones, own[:, :0:-1]], axis=1), axis=1)[:, ::-1]
        by_damping = (gains[1] - own) * middle
        by_frequency = -by_damping - 2 * (gains[2] - own) * high
        slopes = np.stack([by_frequency, by_damping, low, middle, high], axis=2)
        return np.asarray(slopes * (before * after)[:, :, None]).reshape(len(own), -1, len(bins))

    def by_new_poles(self, poles: Array, bins: Array) -> ComplexArray:
        """Return the derivatives by two gains of a wire at each pole, as (filters, 2n, bins)."""
        passes = np.stack(_basis(poles, self._warped(bins))[:2], axis=1).reshape(-1, len(bins))
        return np.asarray(self.responses(bins)[:, None] * passes)

    def _bounds(self, parameters: Array) -> tuple[Array, Array]:
        """Return the parameters' bounds, within which the grid resolves each pole."""
        lower, upper = np.full_like(parameters, -np.inf), np.full_like(parameters, np.inf)
        lower[..., FREQUENCY] = self.pole(self.lowest_hz, 1.0)[FREQUENCY]
        upper[..., FREQUENCY] = np.log(_HIGHEST)
        warped = np.exp(np.clip(parameters, lower, upper)[..., FREQUENCY])
        narrowest = np.minimum(np.pi * _LEAST_BINS / (self.rate * self.seconds) / warped, 0.5)
        squeezed = np.arctan(warped) * (1 + warped**2) / warped  # by the warping, near the top
        lower[..., DAMPING] = np.log(np.maximum(narrowest, _LEAST_DAMPING * squeezed))
        upper[..., DAMPING] = np.log(np.minimum(0.5 / narrowest, _MOST_DAMPING))
        return lower, upper

    def _moved(self, parameters: Array) -> Biquads:
        bounded = np.clip(parameters, *self._bounds(parameters))
        return replace(self, parameters=np.where(self.is_held, parameters, bounded))

    def stepper(self, bins: Array, model: Model) -> Callable[[float], Proposal[Biquads]]:
        """Return a function from a damping to Levenberg and Marquardt's step."""
        gradient, hessian = normal_equations(list(self.jacobians(bins)), model)
        lower, upper = self._bounds(self.parameters)
        slope = gradient.reshape(self.parameters.shape)
        is_stuck = np.where(slope > 0, self.parameters <= lower, self.parameters >= upper)
        free = ~(is_stuck | self.is_held).ravel()
        gradient, hessian = gradient[free], hessian[np.ix_(free, free)]
        least = np.broadcast_to(_STEP_SCALES, slope.shape).copy()
        least[..., LOW:] /= np.sum(self.parameters[..., LOW:] ** 2, axis=-1, keepdims=True) + 1e-6
        scales = np.diag(hessian) + least.ravel()[free]

        def step(damping: float) -> Proposal[Biquads]:
            move = np.zeros(len(free))
            move[free] = own = -np.linalg.solve(hessian + np.diag(damping * scales), gradient)
            promise = -own @ (gradient + hessian @ own / 2)
            return Proposal(
                self._moved(self.parameters + move.reshape(slope.shape)), float(promise)
            )

        return step

    def coefficients(self) -> list[Array]:
        """Return rows of b0, b1, b2, 1, a1 and a2 for each filter."""
        omega, zeta = np.exp(self.parameters.transpose(2, 0, 1)[:LOW])
        below = np.stack([omega**2, 2 * zeta * omega, np.ones_like(omega)], axis=-1)
        sections = np.concatenate(
            [(below * self.parameters[..., LOW:]) @ _BILINEAR, below @ _BILINEAR], axis=-1
        )
        return list(sections / sections[..., 3:4])


def parameters_of(filters: Sequence[Array]) -> Array:
    """Return the parameters of these sections, undoing `Biquads.coefficients`."""
    polynomials = np.reshape(filters, (len(filters), -1, 2, 3)) @ np.linalg.inv(_BILINEAR)
    above, below = polynomials[:, :, 0], polynomials[:, :, 1]
    omega = np.sqrt(below[..., 0] / below[..., 2])
    poles = np.log(np.stack([omega, below[..., 1] / below[..., 2] / (2 * omega)], axis=-1))
    return np.concatenate([poles, above / below], axis=-1)
