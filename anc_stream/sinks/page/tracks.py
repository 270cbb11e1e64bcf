"""Make a page's excerpts to play and its spectrograms of the whole, in bounded memory."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from anc_stream.arrays import Array
from anc_stream.dsp.batcher import Batcher
from anc_stream.errors import AncError
from anc_stream.streams.record import Run

CONTROL_OFF = "Control off"
DRAWN_CHANNELS = 4
_AUDIO_BYTES = 9_000_000  # of all tracks together, before base64
_SHORTEST_EXCERPT, _LONGEST_EXCERPT = 1, 30  # seconds
_LEAST_PLACES = 16
MOST_LISTENERS = 8
_COLUMNS = 500
CAP_DB, _CAP_CELLS = 12, 50  # over control off, and the cells in a second in which that holds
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


def playable_rate(rate: int) -> int:
    return int(np.clip(rate, 8000, 48000))


def playable(samples: Array, rate: int) -> Array:
    """Return the samples at a rate that browsers can play."""
    if playable_rate(rate) == rate:
        return samples
    return np.asarray(soxr.resample(samples, rate, playable_rate(rate)))


def plan_excerpt(
    run: Run,
    tracks: int,
    size: int = _AUDIO_BYTES,
    seconds: float = _LONGEST_EXCERPT,
    *,
    each_place: bool = True,
) -> Excerpt:
    """Choose all of a short run, and of a long one the middle, where the controller has settled.

    It has `each_place` by itself, as far as `size` allows, or else only the first two together.
    """
    rate, microphones = playable_rate(run.rate), run.microphones
    if (listeners := min(run.plant.listeners, MOST_LISTENERS)) and each_place:
        size = size * microphones // (microphones + listeners)  # They take their share.
    room = size / (2 * rate * tracks)  # seconds of one channel
    groups = [list(range(min(microphones, 2)))]
    if each_place:
        affordable = max(int(room / min(_SHORTEST_EXCERPT, run.frames / run.rate)), _LEAST_PLACES)
        groups = groups * (microphones == 2) + [[n] for n in range(min(microphones, affordable))]
    seconds = min(seconds, room / sum(map(len, groups)))
    frames = min(run.frames, max(1, int(seconds * run.rate)))
    return Excerpt((run.frames - frames) // 2, frames, rate, groups)


class _Spectrogram:
    """This is the mean spectrogram of the first few channels."""

    def __init__(self, run: Run, channels: int) -> None:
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
    label: str, pieces: Iterator[Array], run: Run, excerpt: Excerpt, *, draws: bool = True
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
    played = playable(np.concatenate(kept), run.rate)
    return Track(label, played, spectrogram.finish() if spectrogram else np.zeros((0, 0)))


def capped(on: Array, off: Array, rate: int) -> Array:
    """Turn a residual down wherever it is over `CAP_DB` louder than control off.

    Otherwise the gain that they share would make control off inaudible, and a listener who turned
    that up would be hit by the other. The result is `on` itself if it never is.
    """
    cell = max(1, rate // _CAP_CELLS)
    edges = np.arange(0, len(on), cell)
    after, before = (np.add.reduceat(np.mean(x**2, axis=1), edges) for x in (on, off))
    allowed = 10 ** (CAP_DB / 10) * np.maximum(before, before.mean())
    if not before.any() or (after <= allowed).all():
        return on
    logs = np.pad(0.5 * np.log(allowed / np.maximum(after, allowed)), 1, "edge")
    lowest = sliding_window_view(logs, 3).min(axis=1)
    return np.asarray(on * np.exp(np.interp(np.arange(len(on)), edges + cell / 2, lowest))[:, None])


def common_gain(sounds: Iterable[Array]) -> float:
    peak = max((float(np.abs(each).max(initial=0)) for each in sounds), default=0)
    return _HEADROOM / peak if peak > 1e-30 else 1.0


def as_wav(samples: Array, rate: int) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, np.rint(samples * 32768).astype(np.int16), rate, "PCM_16", format="WAV")
    return file.getvalue()
