"""Keep a signal on disk, so that it can be read many times in bounded memory."""

import tempfile
import weakref
from collections.abc import Iterable

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import file_errors

_BYTES_IN_MEMORY = 1 << 24


class Spool:
    """A `Spool` is read with its mean taken off, which is where unsigned counts rest."""

    def __init__(self, channels: int, pieces: Iterable[Array] = ()) -> None:
        self.channels, self.frames = channels, 0
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._sum = np.zeros(channels)
        self._lowest, self._highest = np.full(channels, np.inf), np.full(channels, -np.inf)
        for piece in pieces:
            self.append(piece)

    def append(self, samples: Array) -> None:
        """Append samples, as (frames, channels)."""
        with file_errors("write", tempfile.gettempdir()):
            self._file.seek(8 * self.channels * self.frames)
            self._file.write(np.ascontiguousarray(samples, np.float64).tobytes())
        self.frames += len(samples)
        self._sum += samples.sum(axis=0)
        self._lowest = np.minimum(self._lowest, samples.min(axis=0, initial=np.inf))
        self._highest = np.maximum(self._highest, samples.max(axis=0, initial=-np.inf))

    @property
    def is_silent(self) -> bool:
        return not (self._highest > self._lowest).any()

    def read(self, start: int, stop: int) -> Array:
        """Return (channels, frames). The signal is at rest before its start and after its end."""
        samples = np.zeros((self.channels, stop - start))
        first, last = max(start, 0), min(stop, self.frames)
        if first < last:
            self._file.seek(8 * self.channels * first)
            stored = np.frombuffer(self._file.read(8 * self.channels * (last - first)))
            mean = np.clip(self._sum / self.frames, self._lowest, self._highest)
            samples[:, first - start : last - start] = (stored.reshape(-1, self.channels) - mean).T
        return samples
