"""Sum up the spectra of the noise that a tune is designed for, while it streams past."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.acoustics.margins import FrequencyGrid
from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.batcher import Batcher

_SEGMENT_SECONDS = 1


@dataclass(frozen=True)
class NoiseSpectra:
    """These spectra lie on a grid, in any one scale."""

    power: Array  # of the input
    # With a recorded disturbance: what stands for the primary path, and what that leaves over
    primary: ComplexArray | None = None
    unexplained: Array | float = 0.0


def _window(frames: int) -> Array:
    """Return a window whose squares sum to 1 at half overlap, so all samples count equally."""
    return np.asarray(np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(frames) + 0.5) / frames) ** 2))


def measure_noise(pieces: Iterator[tuple[Array, ...]], grid: FrequencyGrid) -> NoiseSpectra:
    """Sum Welch's spectra over all channels, of the input and of any recorded disturbance."""
    first, hop = next(pieces), max(_SEGMENT_SECONDS * grid.rate // 2, 1)
    count, channels = len(first), first[0].shape[1]
    sums = np.zeros((count, count, len(grid.frequency)), complex)
    segment, batches = np.zeros((channels * count, 0)), 0

    def add(share: float) -> None:
        spectra = fft.rfft(segment * _window(segment.shape[1]), grid.rate * grid.seconds)
        signals = spectra.reshape(count, channels, -1)
        sums[:] += share * np.einsum("acf,bcf->abf", signals, signals.conj())

    def take(batch: Array) -> None:
        nonlocal segment, batches
        segment, batches = np.hstack([segment, batch])[:, -2 * hop :], batches + 1
        if batches > 1:
            add(batch.shape[1] / hop)

    batcher = Batcher(channels * count, hop, take)
    for signals in itertools.chain([first], pieces):
        batcher.push(*signals)
    batcher.flush()
    if batches == 1:
        add(1.0)
    power = sums[0, 0].real + 1e-30 * sums[0, 0].real.max() + 1e-200
    if count == 1:
        return NoiseSpectra(power)
    primary = sums[1, 0] / power
    unexplained = np.maximum(sums[1, 1].real - np.abs(primary) ** 2 * power, 0)
    return NoiseSpectra(power, primary, unexplained)
