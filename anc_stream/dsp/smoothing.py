"""Give running powers and smooth spectra of short stretches of signal, along the last axis."""

import functools

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.dsp.powers import fft_size


def moving_mean(values: Array, width: int) -> Array:
    """Return the centred means of numbers that are not negative, over fewer of them at each end."""
    frames, half = values.shape[-1], width // 2
    sums = np.zeros((*values.shape[:-1], frames + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    first = np.maximum(np.arange(frames) - half, 0)
    last = np.minimum(np.arange(frames) + half + 1, frames)
    return np.asarray((sums[..., last] - sums[..., first]) / (last - first))


def autocorrelation(signals: Array, lags: int, taper: int) -> Array:
    """Return Σ a(t)·a(t − lag), with `taper` frames at each end faded so that nothing leaks."""
    tapered, edge = signals.copy(), rising_edge(min(taper, signals.shape[-1] // 2))
    tapered[..., : len(edge)] *= edge
    tapered[..., signals.shape[-1] - len(edge) :] *= edge[::-1]
    size = fft_size(signals.shape[-1] + lags)
    spectra = fft.rfft(tapered, size)
    return np.asarray(fft.irfft(spectra.real**2 + spectra.imag**2, size)[..., :lags])


@functools.cache
def rising_edge(frames: int) -> Array:
    return np.asarray(np.sin(np.pi / 2 * (np.arange(frames) + 0.5) / frames) ** 2)


def smooth_spectrum(lags: Array, size: int) -> Array:
    """Return the power spectrum of `lags` on the grid of an FFT of `size`.

    Its mean is lag 0, and Parzen's window keeps it over 0.
    """
    t = np.arange(lags.shape[-1]) / lags.shape[-1]
    window = np.where(t < 0.5, 1 - 6 * t**2 * (1 - t), 2 * (1 - t) ** 3)
    spectrum = 2 * fft.rfft(lags * window, size).real - lags[..., :1]
    return np.asarray(np.maximum(spectrum, 1e-9 * lags[..., :1]))
