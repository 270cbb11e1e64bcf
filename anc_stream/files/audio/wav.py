"""Read WAV and Wave64 forwards only, for pipes and for the files that libsndfile gets wrong.

libsndfile stops a pipe at 4 GiB, reads nothing when the data size is 0, misreads 24-bit samples in
4 bytes under a plain header, takes Wave64's floats under an extensible header for integers, and is
silent about a file that is cut short. It still decodes.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from anc_stream.arrays import Array
from anc_stream.errors import AncError
from anc_stream.files.audio.recording import Warn, cut_short

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SUBTYPES = {
    (_PCM, 1): "PCM_U8",
    (_PCM, 2): "PCM_16",
    (_PCM, 3): "PCM_24",
    (_PCM, 4): "PCM_32",
    (_FLOAT, 4): "FLOAT",
    (_FLOAT, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
_READ_BYTES = 1 << 19
WAVE64 = b"riff"


@dataclass(frozen=True)
class Header:
    rate: int
    channels: int
    frame_bytes: int
    subtype: str | None  # None if the samples are compressed
    big_endian: bool
    loose: bool  # samples are narrower than their slots, and nothing says where they sit
    data_bytes: int | None  # None if the writer could not know


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_header(file: io.BufferedIOBase, start: bytes, name: str) -> Header:
    """Read on from the first 12 bytes, `start`, to the first sample."""
    order = ">" if start.startswith(b"RIFX") else "<"
    if is_wave64 := start.startswith(WAVE64):
        file.read(28)  # Its tags have 16 bytes, and its sizes count their chunks' heads too.
    head = struct.Struct("<4s12xQ" if is_wave64 else f"{order}4sI")
    chunks: dict[bytes, bytes] = {}
    while len(packed := file.read(head.size)) == head.size:
        tag, size = head.unpack(packed)
        size -= head.size * is_wave64
        if tag == b"data":
            break
        left = max(size, 0) + -size % (8 if is_wave64 else 2)
        body = file.read(min(left, 64))
        if tag in (b"fmt ", b"ds64", b"fact"):
            chunks[tag] = body
        left -= len(body)
        while left and (skipped := len(file.read(min(left, _READ_BYTES)))):
            left -= skipped
    else:
        raise AncError(
            f"{name} is a WAV file that holds no audio. Check that it was saved completely."
        )
    form = chunks.get(b"fmt ", b"").ljust(26, b"\0")
    code, channels, rate, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", form)
    if not (channels and rate):
        raise AncError(f"{name} has a damaged WAV header. Export it again.")
    slot = max(frame_bytes // channels, (bits + 7) // 8)
    loose = code == _PCM and slot > (bits + 7) // 8
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(f"{order}H", form, 24)
    if b"ds64" in chunks:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"].ljust(16, b"\0"), 8)
        unknown = size >= 1 << 62
    elif is_wave64:
        stated = int.from_bytes(chunks.get(b"fact", b""), "little") * frame_bytes
        size = stated if stated and 0 < size - stated < 8 else size  # the data are padded
        unknown = not 0 <= size < 1 << 61
    else:
        unknown = 0x7FFF0000 <= size <= 0x80000000 or size >= 0xFFFF0000  # what streamers put
    if loose and (bits, slot) != (24, 4):
        raise AncError(
            f"{name} has a contradictory header: {bits}-bit samples in {slot} bytes each. "
            "Export it again as an ordinary WAV."
        )
    subtype, known = _SUBTYPES.get((code, slot)), None if unknown else size
    return Header(rate, channels, slot * channels, subtype, order == ">", loose, known)


def _padding_shift(words: np.typing.NDArray[np.uint32], name: str) -> int | None:
    """Return how far to shift 24-bit samples up in their 32 bits, or None while all is silent."""
    if not words.any():
        return None
    top_is_padding = bool(np.isin(words >> 24, (0, 255)).all())
    if top_is_padding == bool((words & 255).any()):
        return 8 * top_is_padding
    raise AncError(
        f"{name} stores 24-bit samples in 4 bytes, and neither its header nor its samples show "
        "which byte is padding. Export it again as an ordinary WAV."
    )


def read_samples(file: io.BufferedIOBase, header: Header, name: str, warn: Warn) -> Iterator[Array]:
    """Decode as many bytes as the header states, or else all that come, as soon as they come."""
    held, taken, shift, limit = b"", 0, None, header.data_bytes
    endian = "BIG" if header.big_endian else "LITTLE"
    read = file.read if header.loose else file.read1
    while data := read(_READ_BYTES if limit is None else min(_READ_BYTES, limit - taken)):
        taken += len(data)
        held += data
        whole = len(held) - len(held) % header.frame_bytes
        data, held = held[:whole], held[whole:]
        if header.loose:
            words = np.frombuffer(data, ">u4" if header.big_endian else "<u4")
            shift = _padding_shift(words, name) if shift is None else shift
            data = (words << (shift or 0)).astype(words.dtype).tobytes()
        if data:
            yield soundfile.read(
                io.BytesIO(data),
                always_2d=True,
                format="RAW",
                subtype=header.subtype,
                endian=endian,
                samplerate=header.rate,
                channels=header.channels,
            )[0]
    if limit is not None and taken < limit:
        warn(cut_short(name, taken / header.frame_bytes / header.rate))
