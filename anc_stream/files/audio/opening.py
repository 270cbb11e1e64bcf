"""Choose the decoder for an audio file or a WAV pipe."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError, file_errors
from anc_stream.files.audio import wav
from anc_stream.files.audio.libsndfile import open_with_libsndfile
from anc_stream.files.audio.recording import Recording, Warn
from anc_stream.files.variables import Variable, as_variable

AUDIO_SUFFIXES = frozenset((
    ".aac", ".aif", ".aifc", ".aiff", ".amr", ".ape", ".au", ".bwf", ".caf", ".flac", ".m4a",
    ".mka", ".mp2", ".mp3", ".oga", ".ogg", ".opus", ".rf64", ".snd", ".sph", ".voc", ".w64",
    ".wav", ".wave", ".wma", ".wv",
))  # fmt: skip


def open_wav_pipe(pipe: io.BufferedReader, start: bytes, name: str) -> Recording:
    """Open a WAV in a pipe, whose first 12 bytes, `start`, have been read."""
    header = wav.read_header(pipe, start, name)
    header = replace(header, data_bytes=header.data_bytes or None)
    if header.subtype is None:
        raise AncError(f"{name} is a compressed WAV. Pipe in PCM or float samples, or name a file.")

    def read(warn: Warn) -> Iterator[Array]:
        if pipe.closed:
            raise UsageError(f"{name} is a pipe, and can be read only once.")
        with pipe:
            yield from wav.read_samples(pipe, header, name, warn)

    return Recording(name, header.rate, header.channels, None, read)


def open_audio_file(path: Path, name: str) -> Recording:
    header, refusal = None, None
    with file_errors("read", name), path.open("rb") as file:
        if not (start := file.read(12)):
            raise AncError(f"{name} is empty. Check that it was saved completely.")
        if (is_wave64 := start.startswith(wav.WAVE64)) or wav.is_wav(start):
            try:
                header = wav.read_header(file, start, name)
            except AncError as error:
                # libsndfile copes with some misplaced chunks, but not with that kind of header.
                if "contradictory" in str(error):
                    raise
                refusal = error
        offset, following = file.tell(), file.read(4)
        present = path.stat().st_size - offset
    stated = header.data_bytes if header else None
    is_cut = (stated or 0) > present
    if header and header.subtype:
        is_unfinished = stated == 0 < present and following not in (b"LIST", b"id3 ", b"JUNK")
        if is_unfinished or present - (stated or 0) >= 1 << 32:
            header = replace(header, data_bytes=None)
        if header.data_bytes is None or is_cut or header.loose or is_wave64:
            return _open_samples(path, name, header, offset, is_unfinished)
    try:
        return open_with_libsndfile(path, name, is_cut=is_cut)
    except soundfile.LibsndfileError:
        if refusal:
            raise refusal from None
        from anc_stream.files.audio.ffmpeg import open_with_ffmpeg

        return open_with_ffmpeg(path, name, is_cut=is_cut)


def _open_samples(
    path: Path, name: str, header: wav.Header, offset: int, is_unfinished: bool
) -> Recording:
    def decode(warn: Warn) -> Iterator[Array]:
        if is_unfinished:
            warn(f"{name} has an unfinished header that gives no length, so all of it was read.")
        with path.open("rb") as file:
            file.seek(offset)
            yield from wav.read_samples(file, header, name, warn)

    present = path.stat().st_size - offset
    size = present if header.data_bytes is None else min(present, header.data_bytes)
    return Recording(name, header.rate, header.channels, size // header.frame_bytes, decode)


def read(path: Path) -> dict[str, Variable]:
    """Read all of an audio file that holds impulse responses. Any damage is refused."""
    recording, damage = open_audio_file(path, str(path)), list[str]()
    pieces, size = [np.empty((0, recording.channels))], 0
    for piece in recording.pieces(damage.append):
        pieces.append(piece)
        if (size := size + piece.size) > limits.ARRAY_NUMBERS:
            raise AncError(
                f"{path} holds over {limits.ARRAY_NUMBERS:,} samples, the limit. "
                "Is it an impulse response?"
            )
    if damage:
        raise AncError(f"{damage[0]} Export it again.")
    rates = (("its header", recording.rate),)
    return {"samples": as_variable(np.concatenate(pieces), is_signals=True, rates=rates)}
