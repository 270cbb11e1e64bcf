"""The normal equations of an FIR least-squares problem, gathered hop by hop in bounded memory."""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import Kernel
from anc_stream.stream import Array


def _add_by_shifting(
    gram: Array, keep: float, edges: Array, entering: Array, leaving: Array, row: Array
) -> None:
    """gram ← keep·gram + C, with C[a, i, b, j] = Σ u_a(t − i)·u_b(t − j) over the hop.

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
                    target[j] = keep * target[j] + current[j]
                for m in range(outputs):
                    old, new = entering[m, b], leaving[m, b]
                    gained, lost = entering[m, a, i], leaving[m, a, i]
                    for j in range(count):
                        current[j] += gained * old[j] - lost * new[j]


def _substitute(lower: Array, vector: Array) -> None:
    """Solve L·Lᵀ·w = vector in place."""
    for i in range(len(vector)):
        remainder = vector[i]
        for j in range(i):
            remainder -= lower[i, j] * vector[j]
        vector[i] = remainder / lower[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = solved = vector[i] / lower[i, i]
        for j in range(i):
            vector[j] -= lower[i, j] * solved


_ADD, _SUBSTITUTE = Kernel(_add_by_shifting), Kernel(_substitute)


class Covariance:
    """For weights w[input, tap] that minimise Σ (target[output] − Σ w ∗ signal[output, input])².

    Only the lower triangle of `gram` is kept. Callers hold `parallel.one_blas_thread`.
    """

    def __init__(self, outputs: int, inputs: int, taps: int, targets: int = 1) -> None:
        self.gram = np.zeros((inputs * taps, inputs * taps))
        self.cross = np.zeros((targets, inputs * taps))
        self._past = np.zeros((outputs, inputs, taps))

    def add(self, signals: Array, targets: Array | None = None, keep: float = 1.0) -> None:
        """Take in (outputs, inputs, frames) signals and (targets, outputs, frames) targets."""
        outputs, inputs, taps = self._past.shape
        joined = np.concatenate([self._past, signals], axis=-1)

        def lags(series: Array) -> Array:
            """Σ series[output](t)·signal[output, input](t − lag), as (inputs, lags)."""
            found = np.zeros((inputs, taps))
            for m, b in np.ndindex(outputs, inputs):
                found[b] += np.correlate(joined[m, b, 1:], series[m], "valid")[::-1]
            return found

        edges = np.array([lags(signals[:, a]) for a in range(inputs)])
        entering, self._past = self._past[..., ::-1].copy(), joined[..., -taps:].copy()
        _ADD(self.gram, keep, edges, entering, self._past[..., ::-1].copy(), np.empty(2 * taps))
        if targets is not None:
            self.cross = keep * self.cross + [lags(target).ravel() for target in targets]

    @property
    def mean_diagonal(self) -> float:
        return float(self.gram.diagonal().mean())


def solve(gram: Array, cross: Array, ridge: float) -> Array:
    """The weights for each row of `cross`; zeros where there has been no signal."""
    diagonal, weights = gram.diagonal().copy(), cross.copy()
    if not diagonal.max() > 1e-200:
        return np.zeros_like(cross)
    try:
        while True:
            np.fill_diagonal(gram, diagonal + ridge)
            try:
                # NumPy's, not SciPy's: it releases the GIL, and is already imported.
                lower = np.linalg.cholesky(gram)
                break
            except np.linalg.LinAlgError:
                # Rounding has outgrown the ridge, as after a signal that faded by many decades.
                if ridge > 1e250:
                    return np.zeros_like(cross)
                ridge = max(100 * ridge, 1e-12 * diagonal.max())
    finally:
        np.fill_diagonal(gram, diagonal)
    for vector in weights:
        _SUBSTITUTE(lower, vector)
    return weights
