"""Arrays that lie in a file as plain numbers, one after another, perhaps compressed."""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import IO, Any, Literal

import numpy as np

from anc_stream.files.variables import Numbers, Variable, longest_axis, piece_frames


@dataclass(frozen=True)
class RawArray:
    open_data: Callable[[], AbstractContextManager[IO[bytes]]]  # at the first number
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    stored: np.dtype[Any]
    meant: np.dtype[Any]  # MATLAB stores doubles as integers where it can
    is_compressed: bool

    def variable(self) -> Variable:
        return Variable(self.shape, self._read, self._stream)

    def _take(self, file: IO[bytes], count: int) -> Numbers:
        data = file.read(count * self.stored.itemsize)
        if len(data) < count * self.stored.itemsize:
            raise EOFError("it is cut short")
        return np.frombuffer(data, self.stored).astype(self.meant, copy=False)

    def _check_sum(self, file: IO[bytes]) -> None:
        """A decompressor compares its checksum once it is read to its end."""
        if self.is_compressed:
            file.read(64)

    def _read(self) -> Numbers:
        with self.open_data() as file:
            numbers = self._take(file, math.prod(self.shape))
            self._check_sum(file)
        return numbers.reshape(self.shape, order=self.order)

    def _stream(self, columns: Sequence[int]) -> Iterator[Numbers]:
        axis = longest_axis(self.shape)
        frames = self.shape[axis]
        width = math.prod(self.shape) // frames
        faster_axes = self.shape[axis + 1 :] if self.order == "C" else self.shape[:axis]
        size = piece_frames(width)
        counts = (min(size, frames - start) for start in range(0, frames, size))
        if math.prod(faster_axes) == width:
            with self.open_data() as file:
                for count in counts:
                    yield self._take(file, count * width).reshape(count, width)[:, columns]
                self._check_sum(file)
            return
        with self._open_to_seek() as file:
            position = file.tell()
            for count in counts:
                parts = []
                for column in columns:
                    file.seek(position + column * frames * self.stored.itemsize)
                    parts.append(self._take(file, count))
                position += count * self.stored.itemsize
                yield np.stack(parts, axis=1)

    @contextmanager
    def _open_to_seek(self) -> Iterator[IO[bytes]]:
        """Columns that lie one after another are read side by side, so they wait on disk."""
        with self.open_data() as file:
            if not self.is_compressed:
                yield file
                return
            with tempfile.TemporaryFile() as spool:
                shutil.copyfileobj(file, spool)
                spool.seek(0)
                yield spool
