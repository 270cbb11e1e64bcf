"""The audio behind a page: an excerpt to play and a spectrogram of the whole, in bounded memory."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from anc_stream.arrays import Array
from anc_stream.dsp.batcher import Batcher
from anc_stream.errors import AncError
from anc_stream.files.marks import stored_run_id
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.overview import Overview, Record
from anc_stream.jobs.stored import job_without_code, recordings_of
from anc_stream.sinks.audio import LISTENER_SIGNALS
from anc_stream.sinks.diagnostics.reading import SavedRun
from anc_stream.sources.digest import has_digest
from anc_stream.sources.opening import open_source

CONTROL_OFF = "Control off"
DRAWN_CHANNELS = 4
_AUDIO_BYTES = 9_000_000  # of all tracks together, before base64
_SHORTEST_EXCERPT, _LONGEST_EXCERPT = 1, 30  # seconds
_LEAST_PLACES = 16
_MOST_LISTENERS = 8
_COLUMNS = 500
_HEADROOM = 0.89


@dataclass(frozen=True)
class Track:
    label: str
    excerpt: Array
    spectrogram_db: Array  # (bins, columns), or empty


@dataclass(frozen=True)
class Excerpt:
    start: int
    frames: int
    rate: int  # that browsers can play
    groups: list[list[int]]  # the channels that can be played together

    @property
    def channels(self) -> int:
        return self.groups[-1][-1] + 1


def plan_excerpt(
    run: Record,
    tracks: int,
    size: int = _AUDIO_BYTES,
    seconds: float = _LONGEST_EXCERPT,
    *,
    each_place: bool = True,
) -> Excerpt:
    """All of a short run. Of a long one the middle, where the controller has settled.

    It has `each_place` by itself, as far as `size` allows, or else only the first two together.
    """
    rate, microphones = int(np.clip(run.rate, 8000, 48000)), len(run.findings.levels.anr_db)
    if (listeners := run.findings.listeners) and each_place:  # they take their share
        size = size * microphones // (microphones + min(len(listeners.overall_db), _MOST_LISTENERS))
    room = size / (2 * rate * tracks)  # seconds of one channel
    groups = [list(range(min(microphones, 2)))]
    if each_place:
        affordable = max(int(room / min(_SHORTEST_EXCERPT, run.frames / run.rate)), _LEAST_PLACES)
        groups = groups * (microphones == 2) + [[n] for n in range(min(microphones, affordable))]
    seconds = min(seconds, room / sum(map(len, groups)))
    frames = min(run.frames, max(1, int(seconds * run.rate)))
    return Excerpt((run.frames - frames) // 2, frames, rate, groups)


class _Spectrogram:
    """The mean of the first few channels."""

    def __init__(self, run: Record, channels: int) -> None:
        size = int(np.clip(2 ** round(np.log2(run.rate / 16)), 64, 4096))
        self._hop = hop = size // 4 if run.frames < 200 * size else size // 2
        self._window, self._run = np.hanning(size + 1)[:-1], run
        self._hops, self._channels = -(-run.frames // hop), min(channels, DRAWN_CHANNELS)
        self._counts = np.zeros(min(_COLUMNS, self._hops))
        self._power = np.zeros((len(self._counts), size // 2 + 1))
        self._batcher = Batcher(self._channels, 128 * hop, self._add, overlap=size - hop)

    def push(self, samples: Array) -> None:
        self._batcher.push(samples[:, : self._channels])

    def _add(self, batch: Array) -> None:
        segments = sliding_window_view(batch, len(self._window), axis=1)[:, :: self._hop]
        squares = np.mean(np.abs(np.fft.rfft(self._window * segments)) ** 2, axis=0)
        done = int(self._counts.sum())
        column = (done + np.arange(len(squares))) * len(self._counts) // self._hops
        columns, edges, added = np.unique(column, return_index=True, return_counts=True)
        self._power[columns] += np.add.reduceat(squares, edges)
        self._counts[columns] += added

    def finish(self) -> Array:
        self._batcher.push(np.zeros((-self._run.frames % self._hop, self._channels)))
        self._batcher.flush()
        scale = 2 / (self._run.rate * np.sum(self._window**2))
        return np.asarray(10 * np.log10(scale * self._power.T / self._counts + 1e-100))


def make_track(
    label: str, pieces: Iterator[Array], run: Record, excerpt: Excerpt, *, draws: bool = True
) -> Track:
    spectrogram = _Spectrogram(run, excerpt.channels) if draws else None
    kept, done, needed = [], 0, run.frames if draws else excerpt.start + excerpt.frames
    for piece in pieces:
        samples = piece[: run.frames - done, : excerpt.channels]
        if spectrogram:
            spectrogram.push(samples)
        first, last = excerpt.start - done, excerpt.start + excerpt.frames - done
        if last > 0 and first < len(samples):
            kept.append(samples[max(first, 0) : last].copy())
        if (done := done + len(samples)) >= needed and not draws:
            break
    if done < needed:
        raise AncError("its audio is shorter than the run.")
    played = np.concatenate(kept)
    if excerpt.rate != run.rate:
        played = soxr.resample(played, run.rate, excerpt.rate)
    return Track(label, played, spectrogram.finish() if spectrogram else np.zeros((0, 0)))


def make_tracks(
    sources: Mapping[str, Iterator[Array]], run: Record, excerpt: Excerpt, *, draws: bool = True
) -> tuple[list[Track], list[str]]:
    """Also returns warnings about those that are missing."""
    made, missing = [], []
    for label, pieces in sources.items():
        try:
            made.append(make_track(label, pieces, run, excerpt, draws=draws))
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


def listener_tracks(run: Overview, excerpt: Excerpt) -> tuple[list[Track], list[str]]:
    """Control off and on, if they were saved. Also a warning if not."""
    if (levels := run.record.findings.listeners) is None:
        return [], []
    groups = [[index] for index in range(min(len(levels.overall_db), _MOST_LISTENERS))]
    infixes = {CONTROL_OFF: "listener_disturbance", run.label: "listener_residual"}
    try:
        return [
            make_track(
                label,
                _saved_audio(run.record, f".{LISTENER_SIGNALS[name]}"),
                run.record,
                replace(excerpt, groups=groups),
                draws=False,
            )
            for label, name in infixes.items()
        ], []
    except AncError as error:
        return [], [f"The listeners cannot be played: {error} Run it with --save listeners."]


def source_files(run: SavedRun) -> list[Path]:
    """What a page reads, and so must not replace."""
    return [
        *recordings_of(run),
        *(run.path.with_suffix(suffix) for suffix in (".h5", ".wav", ".flac", ".disturbance.wav")),
    ]


def common_gain(tracks: Sequence[Track]) -> float:
    peak = max((float(np.abs(track.excerpt).max(initial=0)) for track in tracks), default=0)
    return _HEADROOM / peak if peak > 1e-30 else 1.0


def as_wav(samples: Array, rate: int) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, np.rint(samples * 32768).astype(np.int16), rate, "PCM_16", format="WAV")
    return file.getvalue()
