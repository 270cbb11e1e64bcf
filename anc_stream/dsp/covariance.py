"""Gather the normal equations of an FIR least-squares problem hop by hop, in bounded memory."""

import numpy as np
from scipy import linalg

from anc_stream.arrays import Array
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.memory import aligned_zeros


def _add_by_shifting(
    gram: Array, edges: Array, entering: Array, leaving: Array, row: Array
) -> None:
    """Add C to `gram`, with C[a, i, b, j] = Σ u_a(t − i)·u_b(t − j) over the hop.

    C[a, i+1, b, j+1] is C[a, i, b, j] over a hop one sample earlier, so all of C follows from its
    first rows, `edges[a, b]`, and the windows before the hop and at its end. `row` slides along
    the diagonals in place.
    """
    outputs, inputs, taps = entering.shape
    for a in range(inputs):
        for b in range(a + 1):
            for j in range(taps):
                row[taps - 1 + j] = edges[a, b, j]
                row[taps - 1 - j] = edges[b, a, j]
            for i in range(taps):
                current, target = row[taps - 1 - i :], gram[a * taps + i, b * taps :]
                count = i + 1 if a == b else taps
                for j in range(count):
                    target[j] += current[j]
                for m in range(outputs):
                    old, new = entering[m, b], leaving[m, b]
                    gained, lost = entering[m, a, i], leaving[m, a, i]
                    for j in range(count):
                        current[j] = current[j] + gained * old[j] - lost * new[j]


_ADD = Kernel(_add_by_shifting, vectorise=True)


class Covariance:
    """This finds the w[input, tap] that minimise Σ (target[output] − Σ w ∗ signal[output, input])².

    Only the lower triangle of `gram` is kept. Callers hold `parallel.one_blas_thread`.
    """

    def __init__(self, outputs: int, inputs: int, taps: int) -> None:
        self.gram = np.zeros((inputs * taps, inputs * taps))
        self.cross = np.zeros(inputs * taps)
        self._past = np.zeros((outputs, inputs, taps))

    def add(self, signals: Array, targets: Array) -> None:
        """Take in (outputs, inputs, frames) signals and (outputs, frames) targets."""
        outputs, inputs, taps = self._past.shape
        joined = np.concatenate([self._past, signals], axis=-1)

        def lags(series: Array) -> Array:
            """Return Σ series[output](t)·signal[output, input](t − lag), as (inputs, lags)."""
            found = np.zeros((inputs, taps))
            for m, b in np.ndindex(outputs, inputs):
                found[b] += np.correlate(joined[m, b, 1:], series[m], "valid")[::-1]
            return found

        edges = np.array([lags(signals[:, a]) for a in range(inputs)])
        entering, self._past = self._past[..., ::-1].copy(), joined[..., -taps:].copy()
        _ADD(self.gram, edges, entering, self._past[..., ::-1].copy(), np.empty(2 * taps))
        self.cross += lags(targets).ravel()

    @property
    def mean_diagonal(self) -> float:
        return float(self.gram.diagonal().mean())

    def solve(self, ridge: float) -> Array:
        """Return the weights, or zeros if there was no signal."""
        size, scale = len(self.gram), float(self.gram.diagonal().max())
        # BLAS rounds differently at different addresses.
        matrix, weights = aligned_zeros(size, size), aligned_zeros(size)
        while scale > 1e-200 and ridge < 1e250:
            matrix[:], weights[:] = self.gram, self.cross
            matrix.flat[:: size + 1] += ridge
            *_, failed = linalg.lapack.dposv(matrix.T, weights, overwrite_a=True, overwrite_b=True)
            if not failed:
                return weights
            # Rounding has outgrown the ridge, as after a signal that faded by many decades.
            ridge = max(100 * ridge, 1e-12 * scale)
        return np.zeros(size)
