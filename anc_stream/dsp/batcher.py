"""Regroup blocks into batches of one size, so that sums do not depend on the block size."""

from collections.abc import Callable

import numpy as np

from anc_stream.arrays import Array


class Batcher:
    """A `Batcher` calls `take` with (channels, frames) batches that share `overlap` frames."""

    def __init__(
        self, channels: int, frames: int, take: Callable[[Array], None], overlap: int = 0
    ) -> None:
        self._held = np.zeros((channels, overlap + frames))
        self._take, self._overlap, self._filled = take, overlap, overlap

    def push(self, *signals: Array) -> None:
        """Take in (frames, channels) signals, whose channels follow one another in a batch."""
        done, size = 0, self._held.shape[1]
        while count := min(len(signals[0]) - done, size - self._filled):
            row = 0
            for signal in signals:
                place = self._held[row : row + signal.shape[1], self._filled : self._filled + count]
                place[:] = signal[done : done + count].T
                row += signal.shape[1]
            done += count
            self._filled += count
            if self._filled == size:
                self.flush()

    def flush(self) -> None:
        if self._filled > self._overlap:
            self._take(self._held[:, : self._filled])
            tail = self._held[:, self._filled - self._overlap : self._filled]
            self._held[:, : self._overlap] = tail
            self._filled = self._overlap
