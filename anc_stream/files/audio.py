"""Audio from a file or a pipe, told by its content."""

from __future__ import annotations

import io
import os
import re
import shutil
import stat
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError, file_errors
from anc_stream.files import wav
from anc_stream.files.ffmpeg import open_with_ffmpeg
from anc_stream.files.recording import Recording, Warn, piece_frames

STDIN = "-"


# NumPy widens these several times as fast as libsndfile does.
_NATIVE = {"PCM_16": ("int16", 2.0**-15), "FLOAT": ("float32", 1.0)}


_LIBSNDFILE_SAW_LESS = re.compile(r"(data|SSND|Data Size)\s*: \d+ \(should be")


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    """Stops soundfile from seeking after every read, which upsets the MP3 decoder."""

    def seekable(self) -> bool:
        return False


def is_pipe(source: str) -> bool:
    return source == STDIN or (os.path.exists(source) and not os.path.isfile(source))


def open_pipe(source: str) -> io.BufferedReader:
    return open(0, "rb", closefd=False) if source == STDIN else open(source, "rb")


def open_audio(source: str) -> Recording:
    if os.path.isdir(source):
        raise AncError(f"{source} is a folder. Name a file, or use `anc-stream batch`.")
    if source == STDIN and os.isatty(0):
        raise UsageError("The input is -, but nothing is piped in.")
    name = "The standard input" if source == STDIN else source
    with file_errors("read", name):
        if is_pipe(source):
            return _read_pipe(open_pipe(source), name)
        return _open_file(Path(source), name)


def _read_pipe(pipe: io.BufferedReader, name: str) -> Recording:
    start = pipe.read(12)
    if not wav.is_wav(start):
        # Other formats need to seek, so they wait on disk.
        descriptor, spool = tempfile.mkstemp(prefix="anc-stream-")
        cleaner = weakref.finalize(_read_pipe, os.unlink, spool)
        with pipe, open(descriptor, "wb") as file:
            file.write(start)
            shutil.copyfileobj(pipe, file)
        recording = _open_file(Path(spool), name)
        weakref.finalize(recording, cleaner)
        return recording
    header = wav.read_header(pipe, start, name)
    if header.subtype is None:
        raise AncError(f"{name} is a compressed WAV. Pipe in PCM or float samples, or name a file.")

    def read(warn: Warn) -> Iterator[Array]:
        if pipe.closed:
            raise UsageError(f"{name} is a pipe, and can be read only once.")
        with pipe:
            yield from wav.read_samples(pipe, header, header.data_bytes or None, name, warn)

    return Recording(name, header.rate, header.channels, None, read)


def _open_file(path: Path, name: str) -> Recording:
    with path.open("rb") as file:
        start = file.read(12)
        if not start:
            raise AncError(f"{name} is empty. Check that it was saved completely.")
        header, refusal = None, None
        if wav.is_wav(start):
            try:
                header = wav.read_header(file, start, name)
            except AncError as error:
                # libsndfile copes with some misplaced chunks, but not with that kind of header.
                if "contradictory" in str(error):
                    raise
                refusal = error
        if header and header.subtype:
            offset, following = file.tell(), file.read(4)
            if irregular := _open_irregular_wav(path, name, header, offset, following):
                return irregular
    try:
        return _open_with_libsndfile(path, name)
    except soundfile.LibsndfileError:
        if refusal:
            raise refusal from None
        return open_with_ffmpeg(path, name)


def _open_irregular_wav(
    path: Path, name: str, header: wav.Header, offset: int, following: bytes
) -> Recording | None:
    present, limit = path.stat()[stat.ST_SIZE] - offset, header.data_bytes
    unfinished = limit == 0 and present > 0 and following not in (b"LIST", b"id3 ", b"JUNK")
    if unfinished or (limit is not None and present - limit >= 1 << 32):
        limit = None
    if limit is not None and limit <= present and not header.loose:
        return None

    def read(warn: Warn) -> Iterator[Array]:
        if unfinished:
            warn(f"{name} has an unfinished header that gives no length, so all of it was read.")
        with path.open("rb") as file:
            file.seek(offset)
            yield from wav.read_samples(file, header, limit, name, warn)

    frames = min(present, limit or present) // header.frame_bytes
    return Recording(name, header.rate, header.channels, frames, read)


def _sound_file(path: Path) -> Any:
    """By descriptor, so that the content decides the format, whatever the name."""
    return _Forwards(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def _open_with_libsndfile(path: Path, name: str) -> Recording:
    with _sound_file(path) as file:
        rate, channels = file.samplerate, file.channels
        # An MP3's length is an estimate, and a streamed FLAC or cut Ogg has none.
        frames = None if file.format == "MP3" or file.frames >= 1 << 62 else file.frames
        cut = file.format != "WAV" and bool(_LIBSNDFILE_SAW_LESS.search(file.extra_info))

    def read(warn: Warn) -> Iterator[Array]:
        done = 0
        try:
            with _sound_file(path) as file:
                dtype, scale = _NATIVE.get(file.subtype, ("float64", 1.0))
                while len(samples := file.read(piece_frames(channels), dtype, always_2d=True)):
                    done += len(samples)
                    yield np.multiply(samples, scale, dtype=np.float64)
        except soundfile.LibsndfileError as error:
            raise AncError(
                f"{name} is damaged or cut short after {done / rate:.3f} s ({error.error_string}) "
                "Export it again, or convert it with ffmpeg."
            ) from None
        if cut or done < (frames or 0):
            warn(wav.cut_short(name, done / rate))

    return Recording(name, rate, channels, frames, read)
