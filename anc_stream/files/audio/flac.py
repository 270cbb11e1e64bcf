"""Where a FLAC's audio ends. Tags may follow it, or a second FLAC that was joined on."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO

from anc_stream.files.audio.parts import Part, end_before_tags, find_bytes, read_at, tag_size

START = b"fLaC\0\0\0\x22"  # with the head of its first block, which others follow


def parts(file: IO[bytes]) -> Iterator[Part]:
    size, end = file.seek(0, io.SEEK_END), end_before_tags(file)
    first = tag_size(file, 0)
    states_length = int.from_bytes(read_at(file, first + 21, 5)) & (1 << 36) - 1
    yield Part() if states_length or end == size else Part([(first, end)])
    start = find_bytes(file, START, first + 1)
    while start is not None:
        following = find_bytes(file, START, start + 1)
        yield Part([(start, following or end)])
        start = following
