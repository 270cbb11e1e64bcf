"""The audio behind a page: an excerpt to play and a spectrogram of the whole, in bounded memory."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from anc_stream.arrays import Array
from anc_stream.dsp.batcher import Batcher
from anc_stream.errors import AncError
from anc_stream.files.marks import stored_run_id
from anc_stream.runs.chain import prepare_run
from anc_stream.runs.overview import Overview, Record
from anc_stream.runs.stored import job_without_code, recordings_of
from anc_stream.sinks.diagnostics.reading import SavedRun
from anc_stream.sources.digest import has_digest
from anc_stream.sources.opening import open_source

CONTROL_OFF = "Control off"
_AUDIO_BYTES = 9_000_000  # of all tracks together, before base64
_LONGEST_EXCERPT = 30
_COLUMNS = 500
_HEADROOM = 0.89


@dataclass(frozen=True)
class Track:
    label: str
    excerpt: Array
    spectrogram_db: Array


@dataclass(frozen=True)
class Excerpt:
    start: int
    frames: int
    rate: int  # that browsers can play
    channels: int


def plan_excerpt(run: Record, tracks: int, size: int = _AUDIO_BYTES) -> Excerpt:
    """All of a short run. Of a long one the middle, where the controller has settled."""
    rate, channels = int(np.clip(run.rate, 8000, 48000)), min(2, len(run.findings.levels.anr_db))
    seconds = min(_LONGEST_EXCERPT, size / (2 * channels * rate * tracks))
    frames = min(run.frames, max(1, int(seconds * run.rate)))
    return Excerpt((run.frames - frames) // 2, frames, rate, channels)


def make_track(label: str, pieces: Iterator[Array], run: Record, excerpt: Excerpt) -> Track:
    """The spectrogram is the mean of the channels that are played."""
    size = int(np.clip(2 ** round(np.log2(run.rate / 16)), 64, 4096))
    hop = size // 4 if run.frames < 200 * size else size // 2
    window = np.hanning(size + 1)[:-1]
    hops = -(-run.frames // hop)
    power, counts = np.zeros((min(_COLUMNS, hops), size // 2 + 1)), np.zeros(min(_COLUMNS, hops))

    def add(batch: Array) -> None:
        segments = sliding_window_view(batch, size, axis=1)[:, ::hop]
        squares = np.mean(np.abs(np.fft.rfft(window * segments)) ** 2, axis=0)
        column = (int(counts.sum()) + np.arange(len(squares))) * len(counts) // hops
        columns, edges, added = np.unique(column, return_index=True, return_counts=True)
        power[columns] += np.add.reduceat(squares, edges)
        counts[columns] += added

    batcher, kept, done = Batcher(excerpt.channels, 128 * hop, add, overlap=size - hop), [], 0
    for piece in pieces:
        samples = piece[: run.frames - done, : excerpt.channels]
        batcher.push(samples)
        first, last = excerpt.start - done, excerpt.start + excerpt.frames - done
        if last > 0 and first < len(samples):
            kept.append(samples[max(first, 0) : last].copy())
        done += len(samples)
    if done < run.frames:
        raise AncError("its audio is shorter than the run.")
    batcher.push(np.zeros((-done % hop, excerpt.channels)))
    batcher.flush()
    density = power.T / counts * 2 / (run.rate * np.sum(window**2))
    played = np.concatenate(kept)
    if excerpt.rate != run.rate:
        played = soxr.resample(played, run.rate, excerpt.rate)
    return Track(label, played, 10 * np.log10(density + 1e-100))


def make_tracks(
    sources: Mapping[str, Iterator[Array]], run: Record, excerpt: Excerpt
) -> tuple[list[Track], list[str]]:
    """Also returns warnings about those that are missing."""
    made, missing = [], []
    for label, pieces in sources.items():
        try:
            made.append(make_track(label, pieces, run, excerpt))
        except AncError as error:
            what = "“control off”" if label == CONTROL_OFF else "the residual"
            missing.append(f"The audio and spectrogram of {what} are missing: {error}")
    return made, missing


def audio_of(
    runs: Sequence[Overview], others: Sequence[Overview] = ()
) -> dict[str, Iterator[Array]]:
    """By label. The disturbance may have been saved with one of the `others`."""
    off = disturbance_audio([run.record for run in (*runs, *others)])
    return {CONTROL_OFF: off} | {run.label: residual_audio(run.record) for run in runs}


def _saved_audio(run: SavedRun, infix: str) -> Iterator[Array]:
    """The file beside the diagnostics, which must be from the same run."""
    candidates = [
        run.path.with_suffix(f"{infix}{suffix}") for suffix in (".wav", ".flac", ".WAV", ".FLAC")
    ]
    present = [path for path in candidates if path.is_file()]
    for path in present:
        if stored_run_id(path) == run.run_id:
            return (block.reference for block in open_source(path))
    if present:
        raise AncError(
            f"{present[0].name} is from another run than {run.path.name}, or was edited since."
        )
    raise AncError(f"{candidates[0].name} is not beside {run.path.name}.")


def residual_audio(run: SavedRun) -> Iterator[Array]:
    """A missing file is reported only once this is read, as for the disturbance."""
    yield from _saved_audio(run, "")


def disturbance_audio(runs: Sequence[SavedRun]) -> Iterator[Array]:
    for run in runs:
        try:
            return _saved_audio(run, ".disturbance")
        except AncError:
            continue
    return _rebuild_disturbance(runs[0])


def _rebuild_disturbance(run: SavedRun) -> Iterator[Array]:
    """From the stored settings and the input, which must still have the digest that it had."""
    stream, _ = prepare_run(job_without_code(run))
    if (stream.rate, stream.channels) != (run.rate, len(run.findings.levels.anr_db)):
        raise AncError("the input has changed since the run.")
    # An interrupted run's digests are of the input's start, so they are met on the way.
    unmet = run.digests
    for block in stream:
        yield block.disturbance
        unmet = [digest for digest in unmet if not has_digest(stream, digest)]
        if not unmet and block.start + len(block) >= run.frames:
            return
    if not all(has_digest(stream, digest) for digest in unmet):
        raise AncError("the input has changed since the run.")


def source_files(run: SavedRun) -> list[Path]:
    """What a page reads, and so must not replace."""
    return [
        *recordings_of(run),
        *(run.path.with_suffix(suffix) for suffix in (".h5", ".wav", ".flac", ".disturbance.wav")),
    ]


def common_gain(tracks: Sequence[Track]) -> float:
    peak = max((float(np.abs(track.excerpt).max(initial=0)) for track in tracks), default=0)
    return _HEADROOM / peak if peak > 1e-30 else 1.0


def as_wav(track: Track, gain: float, rate: int) -> bytes:
    file = io.BytesIO()
    soundfile.write(
        file, np.rint(track.excerpt * gain * 32768).astype(np.int16), rate, "PCM_16", format="WAV"
    )
    return file.getvalue()
