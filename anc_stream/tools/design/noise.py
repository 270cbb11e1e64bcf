"""The noise that a tune is designed for, as spectra that are summed while it streams past."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.acoustics.margins import Grid
from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.batcher import Batcher

_SEGMENT_SECONDS = 1


@dataclass(frozen=True)
class Noise:
    """On a grid, in any one scale."""

    power: Array  # of the input
    # With a recorded disturbance: what stands for the primary path, and what that leaves over
    primary: ComplexArray | None = None
    unexplained: Array | float = 0.0


def _window(frames: int) -> Array:
    """Its squares sum to 1 at half overlap, so that every sample counts equally."""
    return np.asarray(np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(frames) + 0.5) / frames) ** 2))


class _Sums:
    """Welch's, over all channels. The ends are faded, or loud bands would leak into faint ones."""

    def __init__(self, grid: Grid, channels: int, signals: int) -> None:
        self._size, self._channels = grid.rate * grid.seconds, channels
        self._hop, self._batches = max(_SEGMENT_SECONDS * grid.rate // 2, 1), 0
        self._latest = np.zeros((channels * signals, 0))
        self.batcher = Batcher(channels * signals, self._hop, self._take)
        self.sums = np.zeros((signals, signals, len(grid.frequency)), complex)

    def _take(self, batch: Array) -> None:
        self._latest = np.hstack([self._latest, batch])[:, -2 * self._hop :]
        self._batches += 1
        if self._batches > 1:
            self._add(batch.shape[1] / self._hop)

    def _add(self, share: float) -> None:
        spectra = fft.rfft(self._latest * _window(self._latest.shape[1]), self._size)
        signals = spectra.reshape(len(self.sums), self._channels, -1)
        self.sums += share * np.einsum("acf,bcf->abf", signals, signals.conj())

    def finish(self) -> ComplexArray:
        self.batcher.flush()
        if self._batches == 1:
            self._add(1.0)
        return self.sums


def measure_noise(pieces: Iterable[tuple[Array, ...]], grid: Grid) -> Noise:
    """Each piece is of the input, and perhaps of a recorded disturbance."""
    sums = None
    for signals in pieces:
        sums = sums or _Sums(grid, signals[0].shape[1], len(signals))
        sums.batcher.push(*signals)
    assert sums is not None
    found = sums.finish()
    power = found[0, 0].real + 1e-30 * found[0, 0].real.max() + 1e-200
    if len(found) == 1:
        return Noise(power)
    primary = found[1, 0] / power
    return Noise(power, primary, np.maximum(found[1, 1].real - np.abs(primary) ** 2 * power, 0))
