"""Write WAV and FLAC, and mark each file as ours and with its run."""

import struct
from pathlib import Path

import numpy as np
import soundfile

from anc_stream.arrays import Array
from anc_stream.errors import UsageError, file_errors, unknown
from anc_stream.files.outputs import GuardedFile, Output
from anc_stream.files.seals import BLANK_STAMP

_BITS = {"float": 32, "pcm16": 16, "pcm24": 24}
_RIFF_LIMIT = 0xFFFFFFFF
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")


def _chunk(tag: bytes, body: bytes) -> bytes:
    return tag + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


class _WavWriter:
    """This writes WAV itself, since libsndfile must be told of RF64 before the length is known."""

    def __init__(self, output: Output, rate: int, channels: int, bits: int, run_id: str) -> None:
        self._output, self._bits, self._bytes = output, bits, 0
        self._frame = channels * bits // 8
        code = 3 if bits == 32 else 1
        form = struct.pack(
            "<HIIHH", channels, rate, min(rate * self._frame, _RIFF_LIMIT), self._frame, bits
        )
        if channels > 2:
            form = b"\xfe\xff" + form + struct.pack("<HHIH", 22, bits, 0, code) + _GUID_TAIL
        else:
            form = struct.pack("<H", code) + form + (b"\0\0" if bits == 32 else b"")
        self._form = _chunk(b"fmt ", form)
        software = _chunk(b"ISFT", f"{BLANK_STAMP}\0".encode())
        comment = _chunk(b"ICMT", f"run {run_id}\0".encode())
        self._tags = _chunk(b"LIST", b"INFO" + software + comment)
        output.write(self._header())

    def _header(self) -> bytes:
        frames = self._bytes // self._frame
        fact = _chunk(b"fact", struct.pack("<I", min(frames, _RIFF_LIMIT)))
        middle = self._form + fact + self._tags
        total = 48 + len(middle) + self._bytes + self._bytes % 2
        # Readers take a size near the 32-bit limit for "unknown", so change over before that.
        if total < _RIFF_LIMIT - 0xFFFF:
            start = b"RIFF" + struct.pack("<I", total) + b"WAVE" + _chunk(b"JUNK", bytes(28))
            return start + middle + b"data" + struct.pack("<I", self._bytes)
        sizes = _chunk(b"ds64", struct.pack("<QQQI", total, self._bytes, frames, 0))
        return b"RF64\xff\xff\xff\xffWAVE" + sizes + middle + b"data\xff\xff\xff\xff"

    def write(self, samples: np.typing.NDArray[np.float32 | np.int32]) -> None:
        """Write floats, or integers that are left-aligned in 32 bits."""
        little_endian = samples.astype(samples.dtype.newbyteorder("<"), copy=False)
        raw = little_endian.view(np.uint8).reshape(-1, 4)
        raw = np.ascontiguousarray(raw[:, 4 - self._bits // 8 :])
        self._output.write(raw.data)
        self._bytes += raw.size

    def close(self) -> None:
        self._output.write(b"\0" * (self._bytes % 2))
        with file_errors("write", self._output.path):
            self._output.file.seek(0)
        self._output.write(self._header())


class _FlacWriter:
    def __init__(self, output: Output, rate: int, channels: int, bits: int, run_id: str) -> None:
        self._guarded = GuardedFile(output)
        self._file = soundfile.SoundFile(
            self._guarded, "w", rate, channels, f"PCM_{bits}", format="FLAC"
        )
        self._file.software, self._file.comment = BLANK_STAMP, f"run {run_id}"

    def write(self, samples: np.typing.NDArray[np.float32 | np.int32]) -> None:
        self._file.write(samples)
        self._guarded.check()

    def close(self) -> None:
        self._file.close()
        self._guarded.check()


def open_writer(
    output: Output, rate: int, channels: int, bits: int, run_id: str
) -> _WavWriter | _FlacWriter:
    kind = _FlacWriter if output.path.suffix.lower() == ".flac" else _WavWriter
    return kind(output, rate, channels, bits, run_id)


def sample_bits(path: Path, encoding: str | None, rate: int, channels: int) -> int:
    """Return the bits of each sample, or refuse what the file's format cannot hold."""
    suffix = path.suffix.lower()
    if suffix not in (".wav", ".flac"):
        raise UsageError(f"Cannot write {path}: the name must end in .wav or .flac.")
    encoding = encoding or ("pcm24" if suffix == ".flac" else "float")
    if encoding not in _BITS:
        raise unknown("encoding", encoding, _BITS)
    fits_flac = rate <= 65_535 or (rate <= 655_350 and rate % 10 == 0)
    if suffix == ".flac" and (encoding == "float" or channels > 8 or not fits_flac):
        raise UsageError(
            f"Cannot write {path}: FLAC holds up to 8 channels of pcm16 or pcm24, at common rates. "
            "Use .wav."
        )
    return _BITS[encoding]


def encode(samples: Array, bits: int) -> tuple[np.typing.NDArray[np.float32 | np.int32], int]:
    """Return the samples as a writer takes them, and how many are beyond ±1."""
    inside = samples.max() <= 1 and samples.min() >= -1
    beyond = 0 if inside else int(np.count_nonzero(np.abs(samples) > 1))
    if bits == 32:
        return samples.astype(np.float32, order="C"), beyond
    full = 1 << (bits - 1)
    whole = np.clip(np.rint(samples * full), -full, full - 1).astype(np.int32, order="C")
    return whole << (32 - bits), beyond
