"""Open a recording in any format, from a file or a pipe, with the channels that its name picks."""

from __future__ import annotations

import contextlib
import io
import os
import re
import shutil
import weakref
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError, counted, file_errors
from anc_stream.files.audio import wav
from anc_stream.files.audio.opening import AUDIO_SUFFIXES, open_audio_file, open_wav_pipe
from anc_stream.files.audio.recording import Recording, Warn
from anc_stream.files.binary.pcm import open_pcm, split_layout
from anc_stream.files.containers import AUDIO, TEXT, find_format, open_container
from anc_stream.files.names import STDIN, FileName, is_pipe, open_pipe
from anc_stream.files.scratch import scratch_folder
from anc_stream.files.variables import Numbers

if TYPE_CHECKING:
    from anc_stream.files.series import Series


def open_recording(source: FileName, rate: int | None) -> Recording:
    """Open the channels that the name picks. `rate` is for a file that stores none."""
    file = source.file
    if os.path.isdir(file):
        raise AncError(f"{file} is a folder. Name a file, or use `anc-stream batch`.")
    if file == STDIN and os.isatty(0):
        raise UsageError("The input is -, but nothing is piped in.")
    name = "The standard input" if file == STDIN else file
    with file_errors("read", name):
        if is_pipe(file):
            return _read_pipe(open_pipe(file), name, source.pick, rate)
        return _open_file(Path(file), name, source.pick, rate)


def as_samples(numbers: Numbers) -> Array:
    """Return floats, with an integer type's full scale at ±1. 64-bit integers are plain numbers."""
    samples = numbers.astype(np.float64, order="C")
    if numbers.dtype.kind not in "iu" or numbers.itemsize == 8:
        return samples
    scale = 2.0 ** (8 * numbers.itemsize - 1)
    return (samples - scale if numbers.dtype.kind == "u" else samples) / scale


def _read_pipe(pipe: io.BufferedReader, name: str, pick: str | None, rate: int | None) -> Recording:
    start = pipe.read(12)
    if wav.is_wav(start):
        return _pick_channels(open_wav_pipe(pipe, start, name), pick)
    # Other formats need to seek, so they wait on disk.
    stack = contextlib.ExitStack()
    spool = stack.enter_context(scratch_folder()) / "input"
    cleaner = weakref.finalize(_read_pipe, stack.close)
    with pipe, spool.open("wb") as file:
        file.write(start)
        shutil.copyfileobj(pipe, file)
    try:
        recording = _open_file(spool, name, pick, rate)
    except AncError as error:
        cleaner()
        raise type(error)(str(error).replace(str(spool), name)) from None
    weakref.finalize(recording, cleaner)
    return recording


def _open_file(path: Path, name: str, pick: str | None, rate: int | None) -> Recording:
    layout, columns = split_layout(pick)
    kind = None if layout else find_format(path)
    # Text under an audio file's name is a failed download, say, and not a table of samples.
    is_misnamed = kind == TEXT and (
        path.suffix.lower() in AUDIO_SUFFIXES or not path.stat().st_size
    )
    if kind == AUDIO or is_misnamed:
        return _pick_channels(open_audio_file(path, name), pick)
    from anc_stream.files import picks, series

    container = open_pcm(path, layout) if layout else open_container(path)
    chosen = [series.select(container, each) for each in picks.resolve(container, columns)]
    return from_series(chosen, str(FileName(name, pick)), rate)


def _pick_channels(recording: Recording, pick: str | None) -> Recording:
    if pick is None:
        return recording
    numbers = [int(part) for part in pick.split(",")] if re.fullmatch(r"\d+(,\d+)*", pick) else [0]
    if not 1 <= min(numbers) <= max(numbers) <= recording.channels:
        raise UsageError(
            f"There is no channel {pick}: {recording.name} has "
            f"{counted(recording.channels, 'channel')}, counted from 1."
        )

    def read(warn: Warn) -> Iterator[Array]:
        for piece in recording.decode(warn):
            yield np.take(piece, np.subtract(numbers, 1), axis=1)

    return replace(recording, name=f"{recording.name}:{pick}", channels=len(numbers), decode=read)


def from_series(chosen: list[Series], name: str, rate: int | None) -> Recording:
    for series in chosen:
        if not series.columns:
            raise AncError(
                f"{series.name} has shape {series.variable.shape}. A recording is a vector, or a "
                "matrix with a channel in each column. Take a slice, as in "
                f"FILE:VARIABLE{series.variable.example_slice()}"
            )
    lengths = sorted({length for each in chosen for length in each.variable.lengths(each.columns)})
    stored = sorted({series.rate for series in chosen if series.rate})
    if len(lengths) > 1 or len(stored) > 1:
        what = f"{lengths[0]:,} and {lengths[-1]:,} frames" if len(lengths) > 1 else "two rates"
        raise AncError(f"The channels of {name} have {what}. Pick those that belong together.")
    warnings = [warning for series in chosen for warning in series.warnings]
    warnings += [
        f"The times in {series.name} are uneven at row {series.axis.uneven_at:,}, "
        "but its samples are played evenly."
        for series in chosen
        if series.axis and series.axis.uneven_at
    ]
    if not (rate := stored[0] if stored else rate):
        raise UsageError(" ".join([*warnings, name, "stores no sample rate. Give it with --rate."]))

    def read(warn: Warn) -> Iterator[Array]:
        for warning in warnings:
            warn(warning)
        pieces = (each.container.pieces(each.key, each.columns) for each in chosen)
        yield from side_by_side([map(as_samples, each) for each in pieces])

    channels = sum(len(series.columns) for series in chosen)
    return Recording(name, rate, channels, lengths[0], read)


def side_by_side(sources: list[Iterator[Array]]) -> Iterator[Array]:
    """Join the channels of sources that are equally long, but whose pieces may not be."""
    held = [np.empty((0, 0))] * len(sources)
    while True:
        pairs = zip(held, sources, strict=True)
        held = [piece if len(piece) else next(source, piece) for piece, source in pairs]
        if not (frames := min(map(len, held))):
            return
        yield np.hstack([piece[:frames] for piece in held])
        held = [piece[frames:] for piece in held]
