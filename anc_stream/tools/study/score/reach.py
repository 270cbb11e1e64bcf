"""Find what a plant allows: the best long filter whose drive could be played."""

import numpy as np
from scipy import linalg, signal

from anc_stream.arrays import Array

_TAPS = 4096
_EFFORT = 1e-3  # what each frequency of y costs, as a share of the secondary path's mean gain


def least_residual(reference: Array, disturbance: Array, secondary: Array) -> Array:
    """Return what it leaves of a single path's disturbance. All three have one dimension."""
    frames = len(reference)
    filtered = signal.fftconvolve(reference, secondary)[:frames]
    # With faded ends, the correlations stand for the whole matrix.
    faded = signal.windows.tukey(frames, 0.2) * np.array([reference, filtered, disturbance])

    def lags(later: int, earlier: int) -> Array:
        products = signal.correlate(faded[later], faded[earlier], method="fft")
        return np.asarray(products[frames - 1 :][:_TAPS])

    column = lags(1, 1) + _EFFORT * (secondary @ secondary) * lags(0, 0)
    column[0] *= 1 + 1e-7
    weights = linalg.solve_toeplitz(column, lags(2, 1))
    return np.asarray(disturbance - signal.fftconvolve(filtered, weights)[:frames])
