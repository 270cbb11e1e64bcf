"""Filter through the tails of long paths, by uniformly partitioned FFT.

A path's first taps, its *head*, are left to a direct filter. The rest are at least that many frames
late, so all that they add to the next frames is known ahead. The frames lie on a fixed grid, which
keeps the result free of the block size, and causal to the last bit.
"""

import math

import numpy as np

from anc_stream.arrays import Array
from anc_stream.kernels.kernel import Kernel

_LONGEST_DIRECT = 2048
SHORTEST_HEAD = 512


def head_taps(taps: int) -> int:
    """Return the head's length, which balances its cost against that of the tail's partitions."""
    if taps <= _LONGEST_DIRECT:
        return taps
    return max(SHORTEST_HEAD, 1 << round(math.log2(4 * math.sqrt(taps))))


def _sum_products(partitions: Array, spectra: Array, newest: int, sums: Array) -> None:
    """Sum the partitions times the past spectra, whose real and imaginary parts alternate."""
    outputs, inputs, count, parts = partitions.shape
    for output in range(outputs):
        for channel in range(sums.shape[1]):
            total = sums[output, channel]
            for i in range(parts):
                total[i] = 0.0
            for source in range(inputs):
                for age in range(count):
                    gain = partitions[output, source, age]
                    past = spectra[source, channel, (newest + age) % count]
                    for f in range(parts // 2):
                        a, b, c, d = gain[2 * f], gain[2 * f + 1], past[2 * f], past[2 * f + 1]
                        total[2 * f] += a * c - b * d
                        total[2 * f + 1] += a * d + b * c


_SUM = Kernel(_sum_products, vectorise=True)


class Tail:
    """This is the tail of (outputs, inputs, taps) paths, which filters each of `channels`."""

    def __init__(self, paths: Array, channels: int) -> None:
        outputs, inputs, taps = paths.shape
        self.frames = frames = head_taps(taps)
        rest = np.pad(paths[..., frames:], ((0, 0), (0, 0), (0, -taps % frames)))
        partitions = np.fft.rfft(rest.reshape(outputs, inputs, -1, frames), 2 * frames)
        self._partitions = np.ascontiguousarray(partitions).view(float)
        self._count = self._partitions.shape[2]
        self._window = np.zeros((inputs, channels, 2 * frames))
        self._spectra = np.zeros((inputs, channels, self._count, frames + 1), complex)  # a ring
        self._sums = np.zeros((outputs, channels, frames + 1), complex)
        self._newest = 0

    def after(self, samples: Array) -> Array:
        """Take (inputs, channels, frames), and return what it adds over as many frames more."""
        frames, count, window = self.frames, self._count, self._window
        window[..., :frames], window[..., frames:] = window[..., frames:], samples
        self._newest = newest = (self._newest - 1) % count
        self._spectra[:, :, newest] = np.fft.rfft(window)
        _SUM(self._partitions, self._spectra.view(float), newest, self._sums.view(float))
        return np.fft.irfft(self._sums)[..., frames:]
