"""The tails of long paths, by uniformly partitioned FFT.

A path's first taps, its *head*, are left to a direct filter. The rest are at least that many frames
late, so all that they add to the next frames is known ahead. The frames lie on a fixed grid, which
keeps the result free of the block size, and causal to the last bit.
"""

from __future__ import annotations

import math

import numpy as np

from anc_stream.arrays import Array

_LONGEST_DIRECT = 2048
SHORTEST_HEAD = 512


def head_taps(taps: int) -> int:
    """The head's cost grows with its length, and the tail's with the number of partitions."""
    if taps <= _LONGEST_DIRECT:
        return taps
    return max(SHORTEST_HEAD, 1 << round(math.log2(6 * math.sqrt(taps))))


class Tail:
    """Of (outputs, inputs, taps) paths, through which each of `channels` goes by itself."""

    def __init__(self, paths: Array, channels: int) -> None:
        outputs, inputs, taps = paths.shape
        self.frames = frames = head_taps(taps)
        rest = np.pad(paths[..., frames:], ((0, 0), (0, 0), (0, -taps % frames)))
        self._partitions = np.fft.rfft(rest.reshape(outputs, inputs, -1, frames), 2 * frames)
        self._count = self._partitions.shape[2]
        self._window = np.zeros((inputs, channels, 2 * frames))
        # Newest first, and each stored twice, so that the recent ones always lie side by side.
        self._spectra = np.zeros((inputs, channels, 2 * self._count, frames + 1), complex)
        self._newest = 0

    def after(self, samples: Array) -> Array:
        """From (inputs, channels, frames), what it adds to the outputs over as many frames more."""
        frames, count, window = self.frames, self._count, self._window
        window[..., :frames], window[..., frames:] = window[..., frames:], samples
        self._newest = newest = (self._newest - 1) % count
        self._spectra[:, :, newest] = self._spectra[:, :, newest + count] = np.fft.rfft(window)
        recent = self._spectra[:, :, newest : newest + count]
        return np.fft.irfft(np.einsum("oipf,icpf->ocf", self._partitions, recent))[..., frames:]
