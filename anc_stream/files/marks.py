"""Tell whether a file is a result of ours, of what kind, and still as we wrote it."""

import contextlib
import re
import struct
from dataclasses import dataclass
from pathlib import Path

from anc_stream.errors import file_errors
from anc_stream.files.hdf5_access import SIGNATURE, open_hdf5
from anc_stream.files.seals import Form, digest_of, find_seal, tag_of
from anc_stream.version import MARK

_START_BYTES, _PDF_END_BYTES = 1024, 1 << 17
# Releases up to 0.3 sealed only tunes and exports. Their other results have just this mark.
_EARLIER_MARK = re.compile(rf"{MARK} 0\.[123]\.".encode())
_EARLIER_FORMS: dict[tuple[bytes, ...], Form] = {
    (b"RIFF", b"RF64", b"fLaC"): "audio",
    (b"PK",): "arrays",
    (b"<!doctype html",): "page",
    (b"\x89PNG", b"<?xml"): "figure",
    (b"<!--",): "table",
}
_EARLIER_CSV = b"input,algo,status,"
_WAV_CHUNKS = [b"fmt ", b"fact", b"LIST", b"data"]


@dataclass(frozen=True)
class SealStatus:
    """A `SealStatus` is what a result says of itself. Without a tag, only its form is known."""

    is_intact: bool
    tag: str | None = None
    form: Form | None = None

    def is_of_kind(self, form: Form, subject: str) -> bool:
        return self.tag == tag_of(form, subject) if self.tag else self.form == form


def provenance_of(path: Path) -> SealStatus | None:
    """Return None for a file that is not a result of ours, or that cannot be read."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.read(_START_BYTES)
        if seal := find_seal(file):
            form: Form = "tune" if start.startswith(b"{") else "export"
            return SealStatus(digest_of(file, seal) == seal.digest, seal.tag, form)
        if earlier := _earlier_form(path, start):
            return SealStatus(earlier != "audio" or _has_our_header(path, start), form=earlier)
    return None


def is_ours(path: Path) -> bool:
    found = provenance_of(path)
    return found is not None and found.is_intact


def stored_run_id(path: Path) -> str | None:
    """Return the run that wrote this audio, unless it has been edited since."""
    with file_errors("read", path), path.open("rb") as file:
        match = re.search(rb"run ([0-9a-f]{32})", file.read(_START_BYTES))
    return match[1].decode() if match and is_ours(path) else None


def _earlier_form(path: Path, start: bytes) -> Form | None:
    if start.startswith(SIGNATURE):
        with open_hdf5(path) as stored:
            software = str(stored.attrs.get("software", "")).encode()
        return "diagnostics" if _EARLIER_MARK.match(software) else None
    if start.startswith(b"%PDF"):  # An editor would name itself, or add a second end.
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _PDF_END_BYTES, 0))
            end = file.read()
        is_marked = re.search(rb"/Producer \(" + _EARLIER_MARK.pattern, end)
        return "figure" if is_marked and end.count(b"%%EOF") == 1 else None
    if not _EARLIER_MARK.search(start):
        return "table" if start.startswith(_EARLIER_CSV) else None
    return next((form for starts, form in _EARLIER_FORMS.items() if start.startswith(starts)), None)


def _has_our_header(path: Path, start: bytes) -> bool:
    """Tell whether the header is laid out as ours.

    An audio editor copies the tags, but not that.
    """
    if start.startswith(b"fLaC"):
        # Two comments follow the first block. Since 0.2, one repeats the samples' checksum.
        comments = start[46 : 46 + int.from_bytes(start[43:46])]
        count = int.from_bytes(comments[4 + int.from_bytes(comments[:4], "little") :][:4], "little")
        checksum = comments.partition(b" audio ")[2]
        return (start[42], count) == (0x84, 2) and checksum in (b"", start[26:42].hex().encode())
    tags, position = [], 12
    while position + 8 <= len(start) and b"data" not in tags:
        tag, size = struct.unpack_from("<4sI", start, position)
        tags.append(tag)
        position += 8 + size + size % 2
    if start.startswith(b"RF64"):
        return tags == [b"ds64", *_WAV_CHUNKS]
    return tags == [b"JUNK", *_WAV_CHUNKS] and position >= path.stat().st_size
