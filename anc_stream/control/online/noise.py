"""Make the added noise: seeded, and shaped like the residual, which so masks it."""

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.dsp.powers import fft_size
from anc_stream.dsp.smoothing import rising_edge

_OWN_STREAM = 0x5EC0  # apart from every synthetic source's


class ShapedNoise:
    def __init__(self, channels: int, seed: int, half_length: int) -> None:
        """Use filters that reach `half_length` each way, and cross-fade over as many frames."""
        words = [_OWN_STREAM, *np.random.SeedSequence(seed).generate_state(2)]
        self._random = np.random.RandomState(words)  # whose stream NumPy has frozen for good
        self._half = half_length
        self._white = self._random.standard_normal((channels, 3 * half_length))
        self._ending = np.zeros((channels, half_length))

    def next(self, spectra: Array, frames: int) -> Array:
        """Return (channels, frames) with these power spectra, whose mean is the power."""
        half, edge = self._half, rising_edge(self._half)
        response = np.roll(fft.irfft(np.sqrt(spectra)), half, axis=-1)[:, : 2 * half + 1]
        response *= np.concatenate([edge, [1.0], edge[::-1]])
        fresh = self._random.standard_normal((len(spectra), frames))
        self._white = white = np.concatenate([self._white[:, -3 * half :], fresh], axis=-1)
        size = fft_size(white.shape[-1])
        noise = fft.irfft(fft.rfft(white, size) * fft.rfft(response, size), size)
        noise = noise[:, 2 * half : white.shape[-1]]
        noise[:, :half] = edge * noise[:, :half] + edge[::-1] * self._ending
        self._ending = noise[:, frames:]
        return np.asarray(noise[:, :frames])
