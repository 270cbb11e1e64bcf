"""Decode with libsndfile, to the file's true end.

It stops, without a word, at the end of an Ogg's first stream and at the length that it guesses for
an MP3. So those are walked first, and each part that it would cut is decoded from a copy.
"""

import itertools
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from anc_stream.arrays import Array
from anc_stream.errors import AncError
from anc_stream.files.audio.recording import Part, Recording, Warn, cut_short
from anc_stream.files.variables import piece_frames

# NumPy widens these several times as fast as libsndfile does.
_NATIVE = {"PCM_16": ("int16", 2.0**-15), "FLOAT": ("float32", 1.0)}
_SAW_LESS = re.compile(r"(data|SSND|Data Size|riff|BODY)\s*: -?\d+ \(should be|truncated")


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    """This stops soundfile from seeking after every read, which upsets the MP3 decoder."""

    def seekable(self) -> bool:
        return False


def _sound_file(file: IO[bytes]) -> Any:
    """Open a file by its descriptor, so that the content decides the format, whatever the name."""
    descriptor = os.dup(file.fileno())
    os.lseek(descriptor, 0, os.SEEK_SET)
    return _Forwards(descriptor)


def _stated_frames(sound: Any) -> int | None:
    """Return the length in the header, which a streamed FLAC or a cut Ogg lacks."""
    return None if sound.frames >= 1 << 62 else int(sound.frames)


def _parts(file: IO[bytes], kind: str) -> Iterator[Part]:
    if kind not in ("MP3", "OGG", "FLAC"):
        return iter([Part()])
    from anc_stream.files.audio import parts

    return {"MP3": parts.mp3_parts, "OGG": parts.ogg_parts, "FLAC": parts.flac_parts}[kind](file)


def open_with_libsndfile(path: Path, name: str, *, is_cut: bool) -> Recording:
    with path.open("rb") as file, _sound_file(file) as sound:
        rate, channels = sound.samplerate, sound.channels
        kind = "MP3" if sound.subtype.startswith("MPEG") else sound.format  # inside a WAV too
        is_unsure = kind == "MP3" or (
            kind == "OGG" and any(itertools.islice(_parts(file, kind), 1, 2))
        )
        frames = None if is_unsure else _stated_frames(sound)
        is_cut = is_cut or (kind != "WAV" and bool(_SAW_LESS.search(sound.extra_info)))

    def read(warn: Warn) -> Iterator[Array]:
        done, is_short = 0, is_cut
        with path.open("rb") as file:
            for part in _parts(file, kind):
                started = done
                try:
                    with _open_part(path, part) as sound:
                        if (sound.samplerate, sound.channels) != (rate, channels):
                            raise AncError(
                                f"{name} changes its rate or its channels after {done / rate:.3f} "
                                "s. Cut it there with --seconds, or convert it: "
                                "ffmpeg -i INPUT converted.wav"
                            )
                        expected = part.frames or _stated_frames(sound)
                        for samples in _decode(sound, expected):
                            done += len(samples)
                            yield samples
                except soundfile.LibsndfileError as error:
                    raise AncError(
                        f"{name} is damaged or cut short after {done / rate:.3f} s "
                        f"({error.error_string}) Export it again, or convert it with ffmpeg."
                    ) from None
                is_short = is_short or part.is_cut or done - started < (expected or 0) - part.slack
                if part.has_holes:
                    warn(f"{name} is damaged: some of its audio is missing, and was skipped.")
                    is_short = part.is_cut
        if is_short:
            warn(cut_short(name, done / rate))

    return Recording(name, rate, channels, frames, read)


@contextmanager
def _open_part(path: Path, part: Part) -> Iterator[Any]:
    with path.open("rb") as file, tempfile.TemporaryFile() if part.spans else file as copy:
        for start, end in part.spans:
            file.seek(start)
            for position in range(start, end, 1 << 20):
                copy.write(file.read(min(1 << 20, end - position)))
        if part.spans:
            copy.truncate(max(copy.tell(), part.least_bytes))  # which flushes it too
        with _sound_file(copy) as sound:
            yield sound


def _decode(sound: Any, frames: int | None) -> Iterator[Array]:
    """Yield the samples, but never past `frames`, where a tag or padding would pass for damage."""
    dtype, scale = _NATIVE.get(sound.subtype, ("float64", 1.0))
    left, size = 1 << 62 if frames is None else frames, piece_frames(sound.channels)
    while left and len(samples := sound.read(min(size, left), dtype, always_2d=True)):
        left -= len(samples)
        yield np.multiply(samples, scale, dtype=np.float64)
