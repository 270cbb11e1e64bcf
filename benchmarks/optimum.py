"""The best fixed filter, found apart from the product. Signals are (channels, frames)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft, linalg, signal

Array = np.typing.NDArray[Any]


def convolve(x: Array, taps: Array) -> Array:
    """Causal, along the last axis, broadcasting the others."""
    x = x.reshape((1,) * (taps.ndim - x.ndim) + x.shape)
    return np.asarray(signal.oaconvolve(x, taps, axes=-1)[..., : x.shape[-1]])


def level_db(residual: Array, disturbance: Array) -> float:
    half = residual.shape[-1] // 2
    return float(
        10 * np.log10(np.sum(residual[:, half:] ** 2) / np.sum(disturbance[:, half:] ** 2) + 1e-30)
    )


def optimum_db(x: Array, disturbance: Array, secondary: Array, taps: int) -> float:
    """Least squares over the whole run: Toeplitz correlations less the rows past its end.

    `x` is (frames,) or (references, frames).
    """
    filtered = np.hstack([convolve(row, secondary) for row in np.atleast_2d(x)])
    _, filters, frames = filtered.shape
    gram, cross = np.zeros((filters * taps,) * 2), np.zeros(filters * taps)

    size = fft.next_fast_len(frames + taps, real=True)
    for rows, target in zip(filtered, disturbance, strict=True):
        spectra = fft.rfft(np.vstack([rows, target]), size)
        # Σ a(t)·b(t − lag), for each row or the target, and each row
        lags = [
            [fft.irfft(a * b.conj(), size)[:taps].copy() for b in spectra[:-1]] for a in spectra
        ]
        pairs = range(filters)
        gram += np.block([[linalg.toeplitz(lags[b][a], lags[a][b]) for b in pairs] for a in pairs])
        tail = np.hstack([linalg.toeplitz(np.zeros(taps), np.r_[0, a[:-taps:-1]]) for a in rows])
        gram -= tail.T @ tail
        cross += np.concatenate(lags[-1])
    gram += 1e-9 * np.trace(gram) / len(gram) * np.eye(len(gram))
    weights = linalg.solve(gram, cross, assume_a="pos").reshape(1, filters, taps)
    return level_db(disturbance - convolve(filtered, weights).sum(1), disturbance)
