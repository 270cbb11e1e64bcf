"""Solve least squares that is too large for its matrix, by preconditioned conjugate gradients."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft, linalg

from anc_stream.arrays import Array
from anc_stream.dsp.powers import fft_size
from anc_stream.kernels.memory import aligned_zeros

DENSE_ROWS = 1024  # inputs times lags, beyond which making one takes long


class Whitener:
    """A `Whitener` is the inverse of the covariance of an autoregressive model, up to its scale.

    `lags` is Σ a(t)·b(t − lag) for each pair of inputs, as far as the model's order. The `ridge`
    is a share of the mean diagonal. BLAS may round differently at different addresses, so it is
    handed only aligned arrays.
    """

    def __init__(self, lags: Array, ridge: float) -> None:
        self.ridge, self._order = ridge, lags.shape[-1]
        self._factor = _inverse_factor(lags / (np.trace(lags[..., 0]) / len(lags) or 1), ridge)
        self._bank, self._bank_size = np.zeros(0, complex), 0
        self._work = aligned_zeros(2, -(-len(self._factor) // 8) * 8)

    def __call__(self, gradient: Array) -> Array:
        """Precondition a gradient of (inputs, taps)."""
        inputs, taps = gradient.shape
        order = min(self._order, taps)
        head = self._factor[: order * inputs, : order * inputs]
        result = np.zeros_like(gradient)
        edge, white_edge = self._work[:, : len(head)]
        edge[:] = gradient[:, :order].T.ravel()
        np.matmul(np.matmul(head, edge, out=white_edge), head, out=edge)
        result[:, :order] = edge.reshape(order, -1).T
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


def _inverse_factor(lags: Array, ridge: float) -> Array:
    """Invert the Cholesky factor of the block-Toeplitz matrix, whose rows go by lag, then input."""
    inputs, _, order = lags.shape
    both_ways = np.concatenate([lags, lags.swapaxes(0, 1)[..., :0:-1]], axis=-1)
    blocks = both_ways[..., np.arange(order) - np.arange(order)[:, None]]
    matrix = aligned_zeros(order * inputs, order * inputs)
    while True:
        matrix.reshape(order, inputs, order, inputs)[:] = blocks.transpose(2, 0, 3, 1)
        matrix.flat[:: len(matrix) + 1] += ridge
        # LAPACK works in place on the transpose, and leaves the lower triangle.
        _, failed = linalg.lapack.dpotrf(matrix.T, overwrite_a=True)
        if not failed:
            linalg.lapack.dtrtri(matrix.T, overwrite_c=True)
            return matrix
        ridge *= 100  # rounding has outgrown it


def conjugate_steps(
    gradient: Array,
    precondition: Callable[[Array], Array],
    times_matrix: Callable[[Array], Array],
    inner: Callable[[Array, Array], float],
) -> Iterator[tuple[Array, float]]:
    """Yield each move of the weights, and the energy that it saves. `gradient` follows in place."""
    direction, last_slope = np.zeros_like(gradient), 1.0
    while (slope := inner(gradient, whitened := precondition(gradient))) > 0:
        direction, last_slope = whitened + slope / last_slope * direction, slope
        moved = times_matrix(direction)
        if not (curvature := inner(direction, moved)) > 0:
            return
        step = slope / curvature
        gradient -= step * moved
        yield step * direction, step * slope
