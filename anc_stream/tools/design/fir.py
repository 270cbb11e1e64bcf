"""Give the search FIR filters. Every product with their Hessian is a few FFTs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import fft

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.responses import minimum_phase
from anc_stream.tools.design.objective import Model, Proposal

_RIPPLE = 0.001  # the price of a loop that changes by its own distance from −1 within a cell
_MOST_STEPS = 15  # of conjugate gradients
_WORTH_A_STEP = 0.03  # of the fall so far


def _whitener(lags: Array) -> Callable[[Array], Array]:
    """Return about the inverse of each filter's Toeplitz matrix, by a minimum-phase factor."""
    taps = lags.shape[-1]
    size = fft.next_fast_len(2 * taps, real=True)
    size += size % 2
    share = np.arange(taps) / taps  # Bohman's window keeps the spectrum positive, and leaks little
    window = (1 - share) * np.cos(np.pi * share) + np.sin(np.pi * share) / np.pi
    spectrum = 2 * fft.rfft(lags * window, size).real - lags[:, :1]
    gains = np.maximum(spectrum, 1e-14 * lags[:, :1]) ** -0.5
    inverse = fft.irfft(minimum_phase(gains, size), size)[:, :taps]
    factor = fft.rfft(inverse, size)

    def whiten(gradient: Array) -> Array:
        half = fft.irfft(factor.conj() * fft.rfft(gradient, size), size)[:, :taps]
        return np.asarray(fft.irfft(factor * fft.rfft(half, size), size)[:, :taps])

    return whiten


def _solve(
    curvature: Callable[[Array], Array], whiten: Callable[[Array], Array], gradient: Array
) -> tuple[Array, float]:
    """Return the move that minimises a quadratic, as far as is worthwhile, and its fall."""
    move, left, direction = np.zeros_like(gradient), -gradient, np.zeros_like(gradient)
    fall, last_slope = 0.0, 1.0
    for _ in range(_MOST_STEPS):
        whitened = whiten(left)
        if not (slope := float(np.sum(left * whitened))) > 0:
            break
        direction, last_slope = whitened + slope / last_slope * direction, slope
        moved = curvature(direction)
        length = slope / max(float(np.sum(direction * moved)), 1e-300)
        move, left = move + length * direction, left - length * moved
        fall += length * slope / 2
        if length * slope / 2 < _WORTH_A_STEP * fall:
            break
    return move, fall


@dataclass(frozen=True, eq=False)
class Firs:
    taps: Array  # (filters, taps)
    rate: int
    seconds: int  # of the grid
    steps_in_a_round: ClassVar = 7

    def coefficients(self) -> list[Array]:
        return list(self.taps)

    def responses(self, bins: Array) -> ComplexArray:
        size = self.rate * self.seconds
        return np.asarray(fft.rfft(self.taps, size)[:, np.minimum(bins.astype(int), size // 2)])

    def _on_taps(self, values: ComplexArray, bins: Array) -> Array:
        """Apply the transpose of `responses`."""
        size = self.rate * self.seconds
        spectrum = np.zeros((len(values), size // 2 + 2), complex)  # its last bin is not read
        places = np.minimum(bins.astype(int), size // 2 + 1)
        spectrum[:, places] = values * np.where(2 * bins % size, 0.5, 1)
        return np.asarray(fft.irfft(spectrum, size, norm="forward")[:, : self.taps.shape[1]])

    def stepper(self, bins: Array, model: Model) -> Callable[[float], Proposal[Firs]]:
        """Return a function from a damping to Levenberg and Marquardt's step.

        A long FIR could wind its loop round −1 between two cells, so it also pays for ripple.
        """
        filters, count = range(len(self.taps)), self.taps.shape[1]
        turns = 2 * np.pi * np.arange(count) / (self.rate * self.seconds)  # of each tap, in a bin
        ripple = _RIPPLE * model.rippling

        def by_ripple(taps: Array) -> Array:
            """Return the gradient of that term."""
            if not ripple.any():
                return np.zeros_like(taps)
            slopes = replace(self, taps=turns * taps).responses(bins)
            return turns * self._on_taps(2 * ripple * slopes, bins)

        own_gradient = by_ripple(self.taps)
        gradient = self._on_taps(model.gradient, bins) + own_gradient
        weights = model.hermitian[filters, filters] + ripple * np.mean(turns**2)

        def step(damping: float) -> Proposal[Firs]:
            held = damping * model.caution

            def curvature(taps: Array) -> Array:
                change = replace(self, taps=taps).responses(bins)
                bent = [sum(model.curvature(i, j, change[j]) for j in filters) for i in filters]
                return self._on_taps(np.array(bent) + held * change, bins) + by_ripple(taps)

            whiten = _whitener(self._on_taps(weights + held, bins))
            move, promise = _solve(curvature, whiten, gradient)
            own_fall = -np.sum(move * (own_gradient + by_ripple(move) / 2))
            return Proposal(replace(self, taps=self.taps + move), promise, float(own_fall))

        return step
