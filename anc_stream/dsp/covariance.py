"""The normal equations of an FIR least-squares problem, gathered hop by hop in bounded memory."""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.compiled.kernel import Kernel
from anc_stream.compiled.memory import aligned_zeros
from anc_stream.errors import UsageError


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
                        current[j] = current[j] + gained * old[j] - lost * new[j]


_ADD = Kernel(_add_by_shifting)


@functools.cache
def _lapack_solver() -> Any:
    """LAPACK's dposv from SciPy. Called through ctypes, it releases the GIL and copies nothing."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", "dposv")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 8)(address)


class Covariance:
    """For weights w[input, tap] that minimise Σ (target[output] − Σ w ∗ signal[output, input])².

    Only the lower triangle of `gram` is kept. Callers hold `parallel.one_blas_thread`.
    """

    def __init__(self, outputs: int, inputs: int, taps: int, targets: int = 1) -> None:
        self.gram = np.zeros((inputs * taps, inputs * taps))
        self.cross = np.zeros((targets, inputs * taps))
        self._past = np.zeros((outputs, inputs, taps))
        self._work = np.empty((0, 0))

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

    def solve(
        self, ridge: float, centre: Array | None = None, penalty: Array | None = None
    ) -> Array:
        """The weights, as (targets, inputs·taps); `centre`, or zeros, where there was no signal.

        The ridge pulls towards `centre`. `penalty` is added along the diagonal, block by block.
        """
        size, scale = len(self.gram), float(self.gram.diagonal().max())
        prior = np.zeros_like(self.cross) + (0 if centre is None else centre)
        if self._work.size == 0:
            # Rows a power of two apart would all land in the same few cache sets. Both arrays
            # are aligned because BLAS rounds differently at different addresses.
            self._work = aligned_zeros(size, size + 8)
        work = self._work[:, :size]
        while scale > 1e-200 and ridge < 1e250:
            work[:] = self.gram
            if penalty is not None:
                for edge in range(0, size, len(penalty)):
                    work[edge : edge + len(penalty), edge : edge + len(penalty)] += penalty
            np.fill_diagonal(work, work.diagonal() + ridge)
            weights = aligned_zeros(*prior.shape)
            weights[:] = self.cross + ridge * prior
            n, columns, stride, info = map(ctypes.c_int, (size, len(weights), size + 8, 0))
            at = ctypes.byref
            _lapack_solver()(
                b"U",
                at(n),
                at(columns),
                work.ctypes.data,
                at(stride),
                weights.ctypes.data,
                at(n),
                at(info),
            )
            if info.value == 0:
                return weights
            # Rounding has outgrown the ridge, as after a signal that faded by many decades.
            ridge = max(100 * ridge, 1e-12 * scale)
        return prior


def check_solvable(subject: str, weights: int) -> None:
    if weights > limits.SOLVED_WEIGHTS:
        raise UsageError(
            f"{subject} would solve for {weights:,} weights, and the limit is "
            f"{limits.SOLVED_WEIGHTS:,}. Use fewer taps."
        )
