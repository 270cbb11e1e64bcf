"""Every result carries a seal: a digest of the whole file, and a tag for its kind.

A writer puts `BLANK_SEAL` near the start or the end of its file, where the format has no checksum
of its own, and it is filled in as the file is published. Any later edit breaks it.
"""

import os
import re
import sys
from dataclasses import dataclass
from typing import BinaryIO, Literal

import xxhash

from anc_stream.files.hdf5_access import SIGNATURE
from anc_stream.version import SOFTWARE

Form = Literal["audio", "diagnostics", "arrays", "page", "figure", "table", "tune", "export"]

BLANK_SEAL = f"Seal: {16 * '0'}-0000"
BLANK_STAMP = f"{SOFTWARE}. {BLANK_SEAL}"
_SEAL = re.compile(rb"Seal: (?P<digest>[0-9a-f]{16})(?:-(?P<tag>[0-9a-f]{4}))?")
_START_BYTES, _END_BYTES, _PIECE_BYTES = 1 << 13, 1 << 17, 1 << 18
_SUPERBLOCK_BYTES = 48


@dataclass(frozen=True)
class Seal:
    offset: int  # of the digest, in its file
    digest: str
    tag: str | None  # The texts of release 0.3 have none.


def tag_of(form: Form, subject: str) -> str:
    """Return the tag of a kind of result, such as the page of `stress`."""
    return xxhash.xxh3_64_hexdigest(f"{form} {subject}".encode())[:4]


def find_seal(file: BinaryIO) -> Seal | None:
    end = max(file.seek(0, os.SEEK_END) - _END_BYTES, 0)
    for start, size in ((0, _START_BYTES), (end, _END_BYTES)):
        file.seek(start)
        if found := _SEAL.search(file.read(size)):
            tag = found["tag"] and found["tag"].decode()
            return Seal(start + found.start("digest"), found["digest"].decode(), tag or None)
    return None


def digest_of(file: BinaryIO, seal: Seal | None = None) -> str:
    """Digest the file as if its seal were blank.

    Two changes are no edit: Git's to the ends of a text's lines, and HDF5's note in its superblock
    that the file is open.
    """
    file.seek(0)
    start, digest = file.read(_START_BYTES), xxhash.xxh3_64()
    file.seek(_SUPERBLOCK_BYTES if start.startswith(SIGNATURE) else 0)

    def take(stop: int) -> None:
        while piece := file.read(min(stop - file.tell(), _PIECE_BYTES)):
            digest.update(piece if b"\0" in start else piece.replace(b"\r", b""))

    if seal:
        take(max(seal.offset, file.tell()))
        digest.update(b"0" * len(file.read(len(seal.digest))))
    take(sys.maxsize)
    return digest.hexdigest()


def fill_seal(file: BinaryIO, tag: str) -> None:
    """Fill in the blank seal of a finished file, if it has one."""
    if (seal := find_seal(file)) is None or int(seal.digest, 16) or seal.tag is None:
        return
    file.seek(seal.offset)
    file.write(f"{seal.digest}-{tag}".encode())
    digest = digest_of(file, seal)
    file.seek(seal.offset)
    file.write(digest.encode())
