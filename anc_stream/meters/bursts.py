"""The worst 100 ms of a run: the residual's power against the disturbance's, in a sliding window.

So that a pause in the noise is not taken for a burst, the disturbance counts as no quieter than it
was 100 ms earlier, nor than 20 dB under its mean. Windows are mirrored at the run's ends, and what
comes before the first 100 ms is taken to be the last.
"""

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.dsp.batcher import Batcher
from anc_stream.dsp.levels import FLOOR, decibels

LOUD_BURST_DB = 6.0
_WINDOWS_PER_SECOND = 10
_QUIETEST_PAUSE = 0.01  # of the disturbance's mean power
_BATCH_CELLS, _BATCH_NUMBERS = 1 << 13, 1 << 17
_STEP_DB = 0.01  # between the candidates that are kept


def _window_sums(cells: Array, width: int) -> Array:
    """Return the sum of each window of cells, along the last axis."""
    totals = np.cumsum(cells, axis=-1)
    sums = totals[..., width - 1 :].copy()
    sums[..., 1:] -= totals[..., :-width]
    return np.maximum(sums, 0)


class Bursts:
    """This takes the energies of short cells, as (cells, channels).

    The mean is known only at the end. Until then it keeps each window that could yet be the worst:
    those that no other beats in both its power and its ratio.
    """

    def __init__(self, cells_per_second: float, channels: int) -> None:
        self._width = width = max(1, round(cells_per_second / _WINDOWS_PER_SECOND))
        self._channels, self._cells, self._energy = channels, 0, np.zeros(channels)
        batch = max(min(_BATCH_CELLS, _BATCH_NUMBERS // channels), 4 * width)
        self._batcher = Batcher(2 * channels, batch, self._take, overlap=2 * width)
        self._opening = self._closing = np.zeros((2, channels, 0))
        self._candidates = [np.zeros((3, 0))] * channels  # residual, disturbance and centre

    def push(self, residual: Array, disturbance: Array) -> None:
        self._batcher.push(residual, disturbance)

    def _take(self, batch: Array) -> None:
        overlap = 2 * self._width
        added, known = batch.shape[1] - overlap, min(self._cells, overlap)
        cells = batch[:, overlap - known :].reshape(2, self._channels, -1)
        if not self._cells:
            self._opening = cells[..., :overlap].copy()
        self._closing = cells[..., -overlap:].copy()
        self._energy += cells[1, :, known:].sum(axis=-1)
        self._consider(cells, self._cells - known)
        self._cells += added

    def _consider(self, cells: Array, first_cell: int) -> None:
        """Take in the windows that have a whole one before them."""
        width = self._width
        if cells.shape[-1] >= 2 * width:
            self._keep(_window_sums(cells, width), first_cell + width // 2)

    def _keep(self, sums: Array, first_centre: int) -> None:
        width = self._width
        after, before = sums[0, :, width:], np.maximum(sums[1, :, width:], sums[1, :, :-width])
        centres = first_centre + width + np.arange(after.shape[1])
        for channel, kept in enumerate(self._candidates):
            windows = np.hstack([kept, [after[channel], before[channel], centres]])
            self._candidates[channel] = _unbeaten(windows)

    def finish(self, sounding_share: float = 1.0) -> tuple[Array, NDArray[np.int64]]:
        """Return each channel's level in dB, and the cell at its middle.

        The disturbance's mean is that of the share of the time in which it has sound.
        """
        self._batcher.flush()
        if not (cells := self._cells):
            return np.zeros(self._channels), np.zeros(self._channels, np.int64)
        width = self._width
        first, last = (self._mirrored_sums(each) for each in (self._opening, self._closing))
        if cells <= 2 * width:
            earlier = first[..., np.arange(-width, 0) % cells]
            self._keep(np.concatenate([earlier, first], axis=-1), -width)
        else:
            # Of each end, only the windows that do not reach the mirror at its other side
            first, last = first[..., : width + width // 2], last[..., width // 2 :]
            self._keep(np.concatenate([last[..., -width:], first], axis=-1), -width)
            self._keep(last, cells - last.shape[-1])
        floors = _QUIETEST_PAUSE * self._energy * width / (sounding_share * cells)
        worst = []
        for (after, before, centres), floor in zip(self._candidates, floors, strict=True):
            levels = decibels(after, np.maximum(before, floor))
            worst.append((levels.max(), centres[levels.argmax()]))
        level_db, cell = np.transpose(worst)
        return level_db, cell.astype(np.int64)

    def _mirrored_sums(self, cells: Array) -> Array:
        """Return the sums of the window around each cell, mirrored at the ends."""
        margins = (self._width // 2, (self._width - 1) // 2)
        return _window_sums(np.pad(cells, ((0, 0), (0, 0), margins), "symmetric"), self._width)


def _unbeaten(windows: Array) -> Array:
    after, before, _ = windows
    ratio = after / (before + FLOOR**2)
    # A quick first cut: the highest ratio beats all that are quieter, and the loudest the reverse.
    steepest, loudest = ratio.argmax(), after.argmax()
    left = np.flatnonzero((after >= after[steepest]) & (ratio >= ratio[loudest]))
    steps = np.floor(10 * np.log10(after[left] + FLOOR**2) / _STEP_DB)
    order = left[np.lexsort((-ratio[left], -steps))]
    records = np.maximum.accumulate(ratio[order])
    return windows[:, order[np.r_[True, records[1:] > records[:-1]]]]
