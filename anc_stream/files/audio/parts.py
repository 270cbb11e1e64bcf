"""The parts of a compressed file that are decoded one by one, and the tags around them."""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass, field
from typing import IO

_SEARCHED = 1 << 16


@dataclass
class Part:
    spans: list[tuple[int, int]] = field(default_factory=list)  # of bytes; none for the whole file
    frames: int | None = None  # if the decoder cannot be trusted to know
    slack: int = 0  # by which the decoder may fall short of them with nothing lost
    least_bytes: int = 0  # to pad it to, for a decoder that guesses the length from the size
    has_holes: bool = False
    is_cut: bool = False

    def extend(self, start: int, end: int) -> None:
        if self.spans and self.spans[-1][1] == start:
            start = self.spans.pop()[0]
        self.spans.append((start, end))


def read_at(file: IO[bytes], position: int, count: int) -> bytes:
    file.seek(max(position, 0))
    return file.read(count)


def find_bytes(file: IO[bytes], wanted: bytes, position: int) -> int | None:
    while len(data := read_at(file, position, _SEARCHED)) >= len(wanted):
        if (found := data.find(wanted)) >= 0:
            return position + found
        position += len(data) - len(wanted) + 1
    return None


def tag_size(file: IO[bytes], position: int) -> int:
    """Of the ID3 or APE tag that starts there, or 0."""
    head = read_at(file, position, 32).ljust(32, b"\0")
    if head.startswith(b"ID3") and head[3] < 5 and max(head[6:10]) < 128:
        body = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
        return body + (20 if head[5] & 0x10 else 10)
    if head.startswith(b"APETAGEX"):
        size, _, flags = struct.unpack_from("<III", head, 12)
        return 32 + (int(size) if flags & 1 << 29 else 0)
    return 128 if head.startswith(b"TAG") else 0


def end_before_tags(file: IO[bytes]) -> int:
    """Where the audio ends, if ID3v1 or APE tags follow it."""
    end = file.seek(0, io.SEEK_END)
    if end > 128 and read_at(file, end - 128, 3) == b"TAG":
        end -= 128
    if end > 32 and (footer := read_at(file, end - 32, 32)).startswith(b"APETAGEX"):
        size, _, flags = struct.unpack_from("<III", footer, 12)
        end -= size + (32 if flags & 1 << 31 else 0)
    return max(end, 0)
