"""Follow a stream hop by hop with weighted least squares, in memory that is linear in the taps.

The weights move by the Δ that minimises the newest hop's squared error, exactly, plus ΔᵀTΔ for all
hops before it. T is block Toeplitz, and only an estimate of their covariance. So it decides how
fast the past is outweighed, and never where the weights settle. Conjugate gradients find Δ, with
FFTs for every product. What they leave undone is carried over to the next hop.
"""

import itertools

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.dsp.moments import toeplitz_spectrum
from anc_stream.dsp.powers import fft_size
from anc_stream.dsp.whitener import DENSE_ROWS, Whitener, conjugate_steps

_ORDER = 64  # of the preconditioner
_LEAST_TAPER = 128  # frames; a shorter one would leak the loud bands into the faint ones
_MOST_STEPS = 10
_WORTH_A_STEP = 1e-3  # of the hop's misfit
_ENOUGH = 1e-9  # of its targets' energy


def words_needed(outputs: int, inputs: int, taps: int, hop: int) -> tuple[int, int]:
    """Return the words of memory kept between hops, and those added from `take` to `solve`."""
    lags, lines = inputs**2 * taps, outputs * inputs
    dense = (inputs * _order(inputs, taps)) ** 2
    lasting = lags + 2 * lines * max(taps, _LEAST_TAPER) + 2 * hop + taps
    return lasting, 4 * lags + 5 * lines * (hop + 2 * taps) + 2 * dense


def _order(inputs: int, taps: int) -> int:
    return max(1, min(_ORDER, DENSE_ROWS // (2 * inputs), taps))


def _inner(a: Array, b: Array) -> float:
    return float(np.einsum("ij,ij", a, b))


class _Hop:
    """A `_Hop` is one hop's part of the problem, and the past's. It lasts until that is solved."""

    def __init__(self, signals: Array, importance: Array, past_lags: Array) -> None:
        """Take signals that start as many frames before the hop as there are taps."""
        self._size, self._taps = fft_size(signals.shape[-1]), past_lags.shape[-1]
        self.frames = slice(self._taps, signals.shape[-1])
        self.importance = np.zeros(self._size)
        self.importance[self.frames] = importance
        self._spectra = fft.rfft(signals, self._size)
        self._past_size = fft_size(2 * self._taps - 1)
        self._past = toeplitz_spectrum(past_lags, self._past_size)
        self.leak = self.misfit = self.enough = 0.0

    def outputs(self, weights: Array) -> Array:
        """Filter the signals by the weights. The result means nothing outside `frames`."""
        spectra = np.einsum("mcf,cf->mf", self._spectra, fft.rfft(weights, self._size))
        return np.asarray(fft.irfft(spectra, self._size))

    def gradient(self, errors: Array) -> Array:
        weighted = fft.rfft(errors * self.importance).conj()
        spectra = np.einsum("mcf,mf->cf", self._spectra, weighted).conj()
        return np.asarray(fft.irfft(spectra, self._size)[:, : self._taps])

    def curvature(self, direction: Array) -> Array:
        spectra = np.einsum("abf,bf->af", self._past, fft.rfft(direction, self._past_size))
        of_the_past = fft.irfft(spectra, self._past_size)[:, : self._taps]
        of_the_hop = self.gradient(self.outputs(direction))
        return np.asarray(of_the_past + of_the_hop + self.leak * direction)


class RecursiveFit:
    """This finds weights[input, tap], with target[output] ≈ Σ weights ∗ signal[output, input].

    Callers `take` each hop and then `solve`, and hold `parallel.one_blas_thread`.
    """

    def __init__(self, outputs: int, weights: Array) -> None:
        self.weights = weights
        inputs, taps = weights.shape
        self._lags = np.zeros((inputs, inputs, taps))  # the first row of T
        self._gradient = np.zeros_like(weights)
        self._past = self._earlier_past = np.zeros((outputs, inputs, max(taps, _LEAST_TAPER)))
        self._taper = np.hanning(self._past.shape[-1] + 3)[1:-1]
        self._taper /= self._taper.sum()
        self._importance, self._window = np.zeros(0), np.zeros(self._past.shape[-1])  # the last
        self._hop: _Hop | None = None

    @property
    def mean_diagonal(self) -> float:
        return float(np.trace(self._lags[..., 0])) / len(self._lags)

    def take(
        self, signals: Array, targets: Array, importance: Array, keep: float, leak: float = 0.0
    ) -> float:
        """Take a hop, and return the energy that the weights leave, by each frame's `importance`.

        The past counts `keep` times what it did. `leak` penalises ‖w‖², by that share of the
        hop's mean diagonal.
        """
        reach, taps = self._past.shape[-1], self.weights.shape[-1]
        joined = np.concatenate([self._past, signals], axis=-1)
        self._earlier_past, self._past = self._past, joined[..., -reach:].copy()
        self._lags *= keep
        self._hop = hop = _Hop(joined[..., reach - taps :], importance, self._lags)
        before = self.mean_diagonal
        self._add_lags(joined, importance)
        hop.leak = leak * (self.mean_diagonal - before)
        self._lags[..., 0] += hop.leak * np.eye(len(self._lags))
        errors = -hop.outputs(self.weights)
        errors[:, hop.frames] += targets
        self._gradient = keep * self._gradient + hop.gradient(errors) - hop.leak * self.weights
        hop.misfit = _inner(errors, errors * hop.importance)
        hop.enough = _ENOUGH * _inner(targets, targets * importance)
        return hop.misfit

    def set_past(self, signals: Array) -> None:
        """Have the next hop follow these."""
        self._past = signals[..., -self._past.shape[-1] :].copy()

    def rewind(self) -> None:
        """Have the next hop start where the last one did. It must then keep nothing."""
        self._past = self._earlier_past

    def _add_lags(self, signals: Array, importance: Array) -> None:
        """Add to T.

        Over all hops each sample counts once, in the windows that it passes through.
        """
        taps, frames = self.weights.shape[-1], signals.shape[-1]
        size = fft_size(frames + taps)
        if not np.array_equal(importance, self._importance):  # it is mostly all ones
            shares = fft.irfft(fft.rfft(importance, size) * fft.rfft(self._taper, size), size)
            self._importance = importance.copy()
            self._window = np.sqrt(np.maximum(shares[:frames], 0))
        spectra = fft.rfft(signals * self._window, size)
        conjugates = spectra.conj()
        for index, lags in enumerate(self._lags):
            cross = np.einsum("mf,mbf->bf", spectra[:, index], conjugates)
            lags += fft.irfft(cross, size)[:, :taps]

    def solve(self, ridge: float, shares: Array | None = None) -> float:
        """Move the weights, as far as the `ridge` lets them, and return the hop's misfit.

        That is the error left in the hop, plus what the move costs in the past. Inputs of unlike
        levels may each take their `shares` of the ridge.
        """
        hop, self._hop = self._hop, None
        assert hop is not None
        misfit = hop.misfit
        if not self.mean_diagonal > 1e-200:
            return misfit
        shares = np.ones(len(self._lags)) if shares is None else shares
        sizes = np.sqrt(shares)[:, None]
        scale = float(np.mean(np.diag(self._lags[..., 0]) / shares))
        lags = self._lags[..., : _order(*self.weights.shape)] / (sizes * sizes.T)[..., None]
        whiten = Whitener(lags, ridge / scale)
        steps = conjugate_steps(
            self._gradient,
            lambda gradient: whiten(gradient / (scale * sizes)) / sizes,
            lambda direction: hop.curvature(direction) + ridge * shares[:, None] * direction,
            _inner,
        )
        for move, saved in itertools.islice(steps, _MOST_STEPS):
            self.weights, misfit = self.weights + move, misfit - saved
            if saved < _WORTH_A_STEP * misfit or misfit < hop.enough:
                break
        return max(misfit, 0.0)
