"""The streams that are chained in an Ogg file, found by walking its pages."""

from __future__ import annotations

import io
import itertools
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from anc_stream.files.audio.parts import Part, find_bytes, read_at

_MARK = b"OggS\0"
_HEAD = struct.Struct("<4sxB8xII4xB")
_FIRST, _LAST = 2, 4


def _next_page(file: IO[bytes], position: int) -> int | None:
    return position if read_at(file, position, 5) == _MARK else find_bytes(file, _MARK, position)


def parts(file: IO[bytes]) -> Iterator[Part]:
    size = file.seek(0, io.SEEK_END)
    part, position = Part(), 0
    expected: dict[int, int] = {}  # the next page of each stream that has not ended
    is_opening = True
    while (start := _next_page(file, position)) is not None:
        head = read_at(file, start, _HEAD.size + 255).ljust(_HEAD.size + 255, b"\0")
        _, flags, serial, number, segments = _HEAD.unpack_from(head)
        position = start + _HEAD.size + segments + sum(head[_HEAD.size :][:segments])
        if position > size:
            break
        if flags & _FIRST and not is_opening:
            part.has_holes = part.has_holes or bool(expected)
            yield part
            part, expected = Part(), {}
        is_opening = bool(flags & _FIRST)
        if not is_opening and expected.get(serial) != number:
            part.has_holes = True
        expected[serial] = number + 1
        if flags & _LAST:
            del expected[serial]
        part.extend(start, position)
    part.is_cut = bool(expected)
    if part.spans == [(0, size)]:
        part.spans = []
    yield part


def is_chained(path: Path) -> bool:
    with path.open("rb") as file:
        return len(list(itertools.islice(parts(file), 2))) > 1
