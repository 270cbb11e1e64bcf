"""Read samples with no header, whose layout the user states: FILE:s16le:channels=2."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import UsageError, counted, file_errors
from anc_stream.files.variables import Container, Variable, piece_frames

_LAYOUT = re.compile(
    r"(?P<encoding>[su]8|(?:[su](?:16|24|32)|f(?:32|64))[lb]e)"
    r"(?::channels=(?P<channels>[^:]*))?(?::(?P<pick>.*))?"
)


@dataclass(frozen=True)
class PcmFormat:
    encoding: str  # as ffmpeg names it
    channels: int

    def decode(self, data: bytes) -> Array:
        """Return the samples as (frames, channels), with the full scale of integers at ±1."""
        kind, size, is_big = self.encoding[0], int(self.encoding[1:3]) // 8, "be" in self.encoding
        if kind == "f":
            samples = np.frombuffer(data, f"{'>' if is_big else '<'}f{size}").astype(float)
            return samples.reshape(-1, self.channels)
        words = np.zeros((len(data) // size, 4), np.uint8)
        words[:, :size] = np.frombuffer(data, np.uint8).reshape(-1, size)[:, :: 1 if is_big else -1]
        if kind == "u":
            words[:, 0] ^= 0x80
        return np.asarray(words.view(">i4").reshape(-1, self.channels) / 2.0**31)


def split_layout(pick: str | None) -> tuple[PcmFormat | None, str | None]:
    """Return the layout that a pick starts with, if any, and the rest of it."""
    if not (match := _LAYOUT.fullmatch(pick or "")):
        return None, pick
    channels = "1" if match["channels"] is None else match["channels"]
    if not (channels.isdecimal() and len(channels) < 8 and 1 <= int(channels) <= limits.CHANNELS):
        raise UsageError(
            f"In :{pick}, channels must be a whole number from 1 to {limits.CHANNELS}."
        )
    return PcmFormat(match["encoding"], int(channels)), match["pick"] or None


def open_pcm(path: Path, layout: PcmFormat) -> Container:
    with file_errors("read", path), path.open("rb") as file:
        start, size = file.read(4), path.stat().st_size
    if start in (b"RIFF", b"RF64", b"riff", b"fLaC", b"FORM", b"OggS"):
        raise UsageError(f"{path} has a header, which states its layout. Drop :{layout.encoding}.")
    frame_bytes = int(layout.encoding[1:3]) // 8 * layout.channels
    frames, spare = divmod(size, frame_bytes)

    def stream(columns: Sequence[int]) -> Iterator[Array]:
        count = piece_frames(layout.channels)
        with path.open("rb") as file:
            for first in range(0, frames, count):
                yield layout.decode(file.read(min(count, frames - first) * frame_bytes))[:, columns]

    def read() -> Array:
        return layout.decode(path.read_bytes()[: size - spare])

    warnings = (
        f"{path} has {counted(spare, 'byte')} left over after its last whole frame. "
        f"Check that it is {layout.encoding} in {counted(layout.channels, 'channel')}.",
    ) * bool(spare)
    variable = Variable((frames, layout.channels), read, stream, is_signals=True, warnings=warnings)
    return Container(path, {"": variable})
