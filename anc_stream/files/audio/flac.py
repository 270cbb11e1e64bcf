"""Where a FLAC's audio ends. Tags may follow it, or a second FLAC that was joined on."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO

from anc_stream.files.audio.parts import Part, end_before_tags, find_bytes, read_at, tag_size

_PADDING = bytes(16)  # no frame ends so
_START = b"fLaC\0\0\0\x22"  # with the head of its first block, which others follow


def parts(file: IO[bytes]) -> Iterator[Part]:
    size, end = file.seek(0, io.SEEK_END), end_before_tags(file)
    first = tag_size(file, 0)
    states_length = int.from_bytes(read_at(file, first + 21, 5)) & (1 << 36) - 1
    end = end if states_length else _end_before_padding(file, end)
    yield Part() if states_length or end == size else Part([(first, end)])
    start = find_bytes(file, _START, first + 1)
    while start is not None:
        following = find_bytes(file, _START, start + 1)
        yield Part([(start, following or end)])
        start = following


def _end_before_padding(file: IO[bytes], end: int) -> int:
    if read_at(file, end - len(_PADDING), len(_PADDING)) != _PADDING:
        return end
    while end > 0:
        start = max(end - (1 << 16), 0)
        if kept := read_at(file, start, end - start).rstrip(b"\0"):
            return start + len(kept)
        end = start
    return 0
