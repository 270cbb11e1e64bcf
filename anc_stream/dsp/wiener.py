"""The best filters through given paths, by conjugate gradients on exact `Moments`.

A preconditioner whitens the filtered references. It is only an estimate, which decides how soon the
solution is reached and not what it is.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg

from anc_stream.arrays import Array
from anc_stream.dsp.batcher import Batcher
from anc_stream.dsp.moments import Gram, Moments, Spectrum, fft_size

LEAST_RIDGE = 1e-9  # of the mean diagonal
_DENSE_ROWS = 1024  # of the preconditioner
_MOST_STEPS = 40
_PATIENCE = 3  # steps, which together must gain this share of what is left:
_TOLERANCE = 2e-3


class CrossSpectra:
    """Welch's estimate for the references, of unknown scale. Its window leaks little."""

    def __init__(self, references: int, size: int) -> None:
        self._window = np.hanning(size + 2)[1:-1]
        self.density: Spectrum = np.zeros((references, references, size // 2 + 1), complex)
        self._hop = size // 2
        self._batcher = Batcher(references, 16 * self._hop, self._add, overlap=self._hop)
        self._is_first = True

    def push(self, references: Array) -> None:
        """(frames, references)."""
        self._batcher.push(references)

    def finish(self) -> Spectrum:
        self._batcher.flush()
        return self.density

    def _add(self, batch: Array) -> None:
        # The step up from the zeros before the start would fill in the faint bands.
        batch, self._is_first = batch[:, self._hop * self._is_first :], False
        if batch.shape[1] >= len(self._window):
            segments = np.lib.stride_tricks.sliding_window_view(batch, len(self._window), axis=1)
            spectra = fft.rfft(segments[:, :: self._hop] * self._window)
            self.density += np.einsum("asf,bsf->abf", spectra, spectra.conj())


class Whitener:
    """The inverse of the covariance of an autoregressive model of the filtered references.

    Its `ridge`, a share of the mean diagonal, is also that of the problem that it serves.
    """

    def __init__(self, density: Spectrum, paths: Array, ridge: float) -> None:
        size = 2 * (density.shape[-1] - 1)
        folded = np.pad(paths, ((0, 0), (0, 0), (0, -paths.shape[-1] % size)))
        gains = fft.rfft(folded.reshape(*paths.shape[:2], -1, size).sum(axis=2))
        coupling = np.einsum("mkf,mlf->klf", gains, gains.conj())
        inputs = len(coupling) * len(density)
        self._order = order = max(1, min(_DENSE_ROWS // inputs, size // 4))
        lags = np.subtract.outer(np.arange(order), np.arange(order)).T
        rows = [
            fft.irfft(np.einsum("lf,bf->lbf", through, own).reshape(inputs, -1), size)[:, lags]
            for through in coupling
            for own in density
        ]
        covariance = np.transpose(rows, (2, 0, 3, 1)).reshape(order * inputs, -1)
        covariance /= covariance.diagonal().mean() or 1
        self.ridge = ridge
        self._factor = _inverse_factor(covariance, ridge)
        self._bank, self._bank_size = np.zeros(0, complex), 0

    def __call__(self, gradient: Array) -> Array:
        """For (inputs, taps)."""
        inputs, taps = gradient.shape
        order = min(self._order, taps)
        head = self._factor[: order * inputs, : order * inputs]
        result = np.zeros_like(gradient)
        result[:, :order] = (head @ gradient[:, :order].T.ravel() @ head).reshape(order, -1).T
        if taps > order:
            # Each later row of the factor is the last, moved along.
            size = fft_size(taps)
            if self._bank_size != size:
                last = head[-inputs:].reshape(inputs, order, inputs).swapaxes(1, 2)
                self._bank, self._bank_size = fft.rfft(last, size), size
            spectrum = np.einsum("pqf,qf->pf", self._bank.conj(), fft.rfft(gradient, size))
            white = fft.irfft(spectrum, size)
            white[:, 0] = white[:, taps - order + 1 :] = 0
            spectrum = np.einsum("pqf,pf->qf", self._bank, fft.rfft(white))
            result += fft.irfft(spectrum, size)[:, :taps]
        return result


def _inverse_factor(covariance: Array, ridge: float) -> Array:
    identity = np.eye(len(covariance))
    while True:
        try:
            factor = linalg.cholesky(covariance + ridge * identity, lower=True, check_finite=False)
        except linalg.LinAlgError:  # rounding has outgrown the ridge
            ridge *= 100
            continue
        inverse: Array = linalg.lapack.dtrtri(factor, lower=1)[0]
        return inverse


def through_paths(paths: Array, weights: Array) -> Array:
    """From the references to the microphones, for (loudspeakers, references, taps) weights."""
    count = paths.shape[-1] + weights.shape[-1] - 1
    size = fft_size(count)
    spectra = np.einsum("mkf,kjf->mjf", fft.rfft(paths, size), fft.rfft(weights, size))
    return np.asarray(fft.irfft(spectra, size)[..., :count])


def best_weights(
    moments: Moments, gram: Gram, paths: Array, whiten: Whitener, start: Array, enough: float
) -> Array:
    """Those that leave the least energy, shaped as the weights to `start` from.

    The moments' lags are those that the paths and the weights reach together. The search ends
    early once the share of the energy that is left is `enough`.
    """
    size, taps = gram.size, start.shape[-1]
    forward = fft.rfft(paths, size)
    backward = forward.conj()

    def to_weights(spectra: Spectrum) -> Array:
        return np.asarray(fft.irfft(np.einsum("mkf,mjf->kjf", backward, spectra), size)[..., :taps])

    def times_gram(weights: Array) -> Array:
        return to_weights(gram.times(np.einsum("mkf,kjf->mjf", forward, fft.rfft(weights, size))))

    first_taps = np.zeros_like(start)
    first_taps[..., 0] = 1
    penalty = whiten.ridge * abs(float(times_gram(first_taps)[..., 0].mean()))
    target, energy = to_weights(fft.rfft(moments.cross, size)), float(moments.energy.sum())
    if not penalty > 0 or not target.any():
        return np.zeros_like(start)
    weights = start.copy()
    gradient = target - times_gram(weights) - penalty * weights
    left = [energy - float(np.vdot(weights, target + gradient))]
    direction, last_slope = np.zeros_like(start), 1.0
    for _ in range(_MOST_STEPS):
        whitened = whiten(gradient.reshape(-1, taps)).reshape(start.shape)
        slope = float(np.vdot(gradient, whitened))
        direction, last_slope = whitened + slope / last_slope * direction, slope
        moved = times_gram(direction) + penalty * direction
        if not (curvature := float(np.vdot(direction, moved))) > 0:
            break
        weights += slope / curvature * direction
        gradient -= slope / curvature * moved
        left.append(left[-1] - slope * (slope / curvature))
        has_stalled = len(left) > _PATIENCE and left[-1 - _PATIENCE] < (1 + _TOLERANCE) * left[-1]
        if has_stalled or left[-1] < enough * energy:
            break
    return weights
