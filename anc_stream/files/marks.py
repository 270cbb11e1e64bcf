"""How anc-stream tells its own results, which it may replace, from a user's files.

Audio editors copy a file's tags to what they save. So audio counts as ours only while its header is
just as we wrote it.
"""

from __future__ import annotations

import contextlib
import re
import struct
from pathlib import Path

from anc_stream.errors import file_errors
from anc_stream.files.hdf5_access import SIGNATURE, open_hdf5
from anc_stream.version import MARK

CSV_START = "input,algo,status,"
MARKED_BYTES = 1024
FLAC_CHECKSUM = slice(26, 42)  # of its samples
FLAC_SEAL = " audio "  # in the comment, and then that checksum, which an edit leaves behind

_PDF_END = 1 << 17
_WAV_CHUNKS = [b"fmt ", b"fact", b"LIST", b"data"]
_AUDIO_STARTS = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"ID3", b"FORM")


def is_ours(path: Path) -> bool:
    with contextlib.suppress(OSError):
        with path.open("rb") as file:
            start = file.read(MARKED_BYTES)
        if start.startswith(SIGNATURE):
            with open_hdf5(path) as stored:
                return str(stored.attrs.get("software", "")).startswith(MARK)
        if start.startswith(b"%PDF"):
            return _is_our_pdf(path)
        if MARK.encode() not in start:
            return start.startswith(CSV_START.encode())
        if start.startswith(_AUDIO_STARTS):
            return _is_our_flac(start) or _is_our_wav(start, path.stat().st_size)
        return True
    return False


def stored_run_id(path: Path) -> str | None:
    """Of audio that is still as a run wrote it."""
    with file_errors("read", path), path.open("rb") as file:
        match = re.search(rb"run ([0-9a-f]{32})", file.read(MARKED_BYTES))
    return match[1].decode() if match and is_ours(path) else None


def _is_our_pdf(path: Path) -> bool:
    """Its maker is named near its end. An editor would name itself, or add a second end."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _PDF_END, 0))
        end = file.read()
    return f"/Producer ({MARK}".encode() in end and end.count(b"%%EOF") == 1


def _is_our_flac(start: bytes) -> bool:
    # After its first block come the comments, and no other block.
    if not start.startswith(b"fLaC") or start[42] != 0x84:
        return False
    comments = start[46 : 46 + int.from_bytes(start[43:46])]
    count = comments[4 + int.from_bytes(comments[:4], "little") :][:4]
    _, is_sealed, seal = comments.partition(FLAC_SEAL.encode())
    # The first release wrote no seal.
    is_intact = not is_sealed or seal == start[FLAC_CHECKSUM].hex().encode()
    return int.from_bytes(count, "little") == 2 and is_intact


def _is_our_wav(start: bytes, file_size: int) -> bool:
    tags, position, size = [], 12, 0
    while position + 8 <= len(start) and b"data" not in tags:
        tag, size = struct.unpack_from("<4sI", start, position)
        tags.append(tag)
        position += 8 + size + size % 2
    if start.startswith(b"RF64"):
        return tags == [b"ds64", *_WAV_CHUNKS]
    return tags == [b"JUNK", *_WAV_CHUNKS] and position >= file_size
