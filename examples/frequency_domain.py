"""Block FxLMS, normalised in each frequency bin, for any feedforward plant."""

import numpy as np


class Controller:
    block = 16

    def __init__(self, setup):
        # What a block plays is heard block − 1 frames later.
        path = np.pad(setup.secondary_estimate, ((0, 0), (0, 0), (self.block - 1, 0)))
        self.taps, self.step = setup.taps, setup.params.get("step", 0.003)
        self.size = 1 << (setup.taps + path.shape[-1] + self.block).bit_length()
        self.path = np.fft.rfft(path, self.size)  # (microphones, loudspeakers, bins)
        self.past = np.zeros((setup.references, self.size))
        self.weights = np.zeros((setup.loudspeakers, setup.references, self.size // 2 + 1), complex)
        self.power = 0.0

    def play(self, reference):
        self.past = np.hstack([self.past[:, self.block :], reference.T])
        self.spectrum = np.fft.rfft(self.past)
        return np.fft.irfft((self.weights * self.spectrum).sum(axis=1))[:, -self.block :].T

    def learn(self, residual):
        filtered = self.path[:, :, None] * self.spectrum
        error = np.fft.rfft(np.pad(residual.T, ((0, 0), (self.size - self.block, 0))))
        self.power = np.maximum(0.99 * self.power, np.sum(abs(filtered) ** 2, axis=(0, 1, 2)))
        scale = self.step * self.size / self.block / (self.power + 0.1 * self.power.mean() + 1e-30)
        change = np.fft.irfft(scale * np.einsum("mkjf,mf->kjf", filtered.conj(), error))
        self.weights += np.fft.rfft(change[..., : self.taps], self.size)  # keeps it causal
