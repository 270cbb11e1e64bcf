"""Read arrays that lie in a file as plain numbers, one after another, perhaps compressed."""

import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any, Literal

import numpy as np

from anc_stream.files.variables import Numbers, Variable, piece_frames


def raw_variable(
    open_file: Callable[[], AbstractContextManager[IO[bytes]]],
    offset: int,
    shape: tuple[int, ...],
    order: Literal["C", "F"],
    stored: np.dtype[Any],
    *,
    meant: str | None = None,
    is_compressed: bool,
) -> Variable:
    """Make a variable of the numbers from `offset` on, which may be `meant` as another type."""

    @contextmanager
    def opened(*, must_seek: bool = False) -> Iterator[IO[bytes]]:
        with open_file() as file:
            file.read(offset)
            if is_compressed and must_seek:
                with tempfile.TemporaryFile() as spool:
                    shutil.copyfileobj(file, spool)
                    spool.seek(0)
                    yield spool
            else:
                yield file
                file.read(64)  # A decompressor compares its checksum once it is read to its end.

    def take(file: IO[bytes], count: int) -> Numbers:
        if len(data := file.read(count * stored.itemsize)) < count * stored.itemsize:
            raise EOFError("it is cut short")
        return np.frombuffer(data, stored).astype(meant or stored, copy=False)

    def read() -> Numbers:
        with opened() as file:
            return take(file, variable.size).reshape(shape, order=order)

    def stream(columns: Sequence[int]) -> Iterator[Numbers]:
        axis, frames, width = variable.time_axis, variable.frames, variable.width
        is_interleaved = math.prod(shape[axis + 1 :] if order == "C" else shape[:axis]) == width
        # Columns that lie one after another are read side by side.
        with opened(must_seek=not is_interleaved) as file:
            origin = 0 if is_interleaved else file.tell()
            for start in range(0, frames, piece_frames(width)):
                count, parts = min(piece_frames(width), frames - start), []
                if is_interleaved:
                    yield take(file, count * width).reshape(count, width)[:, columns]
                    continue
                for column in columns:
                    file.seek(origin + (column * frames + start) * stored.itemsize)
                    parts.append(take(file, count))
                yield np.stack(parts, axis=1)

    variable = Variable(shape, read, stream)
    return variable
