"""Find the best filters through given paths, by conjugate gradients on exact `Moments`.

A preconditioner whitens the filtered references. It is only an estimate, which decides how soon the
solution is reached and not what it is.
"""

import itertools

import numpy as np
from scipy import fft

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.batcher import Batcher
from anc_stream.dsp.moments import Gram, Moments
from anc_stream.dsp.whitener import DENSE_ROWS, Whitener, conjugate_steps

LEAST_RIDGE = 1e-9  # of the mean diagonal
STRAIGHT = np.ones((1, 1, 1))  # the path of weights that go straight to one microphone
_MOST_STEPS = 40
_PATIENCE = 3  # steps, which together must gain this share of what is left:
_TOLERANCE = 2e-3


class CrossSpectra:
    """This keeps Welch's estimate of the references' cross-spectra, of unknown scale."""

    def __init__(self, references: int, size: int) -> None:
        self._window = np.hanning(size + 2)[1:-1]
        self.density: ComplexArray = np.zeros((references, references, size // 2 + 1), complex)
        self._hop = size // 2
        self._batcher = Batcher(references, 16 * self._hop, self._add, overlap=self._hop)
        self._is_first = True

    def push(self, references: Array) -> None:
        """Take in (frames, references)."""
        self._batcher.push(references)

    def finish(self) -> ComplexArray:
        self._batcher.flush()
        return self.density

    def _add(self, batch: Array) -> None:
        # The step up from the zeros before the start would fill in the faint bands.
        batch, self._is_first = batch[:, self._hop * self._is_first :], False
        if batch.shape[1] >= len(self._window):
            segments = np.lib.stride_tricks.sliding_window_view(batch, len(self._window), axis=1)
            spectra = fft.rfft(segments[:, :: self._hop] * self._window)
            self.density += np.einsum("asf,bsf->abf", spectra, spectra.conj())


def whitener_through(density: ComplexArray, paths: Array, ridge: float) -> Whitener:
    """Make the preconditioner for references of this `density`, filtered by the paths."""
    size = 2 * (density.shape[-1] - 1)
    folded = np.pad(paths, ((0, 0), (0, 0), (0, -paths.shape[-1] % size)))
    gains = fft.rfft(folded.reshape(*paths.shape[:2], -1, size).sum(axis=2))
    coupling = np.einsum("mkf,mlf->klf", gains, gains.conj())
    inputs = len(coupling) * len(density)
    order = max(1, min(DENSE_ROWS // inputs, size // 4))
    lags = [
        fft.irfft(np.einsum("lf,bf->lbf", through, own).reshape(inputs, -1), size)[:, :order]
        for through in coupling
        for own in density
    ]
    return Whitener(np.array(lags), ridge)


def best_weights(
    moments: Moments, gram: Gram, paths: Array, whiten: Whitener, start: Array, enough: float
) -> Array:
    """Return the weights that leave the least energy, shaped as those to `start` from.

    The moments' lags are those that the paths and the weights reach together. The search ends
    early once the share of the energy that is left is `enough`.
    """
    size, taps = gram.size, start.shape[-1]
    forward = fft.rfft(paths, size)
    backward = forward.conj()

    def to_weights(spectra: ComplexArray) -> Array:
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
    steps = conjugate_steps(
        gradient,
        lambda each: whiten(each.reshape(-1, taps)).reshape(start.shape),
        lambda direction: times_gram(direction) + penalty * direction,
        lambda a, b: float(np.vdot(a, b)),
    )
    for move, saved in itertools.islice(steps, _MOST_STEPS):
        weights += move
        left.append(left[-1] - saved)
        has_stalled = len(left) > _PATIENCE and left[-1 - _PATIENCE] < (1 + _TOLERANCE) * left[-1]
        if has_stalled or left[-1] < enough * energy:
            break
    return weights
