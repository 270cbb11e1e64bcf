"""Fit paths to stretches of a measurement by least squares, and see what they leave."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream import limits
from anc_stream.acoustics.measuring.measurement import Measurement
from anc_stream.arrays import Array
from anc_stream.dsp.moments import Gram, Moments
from anc_stream.dsp.powers import fft_size
from anc_stream.dsp.whitener import DENSE_ROWS, Whitener
from anc_stream.dsp.wiener import STRAIGHT, best_weights

BATCH = 1 << 16  # frames

_LEAST_RIDGE = 1e-10  # of the mean diagonal
_WHITENER_ORDER = 256


@dataclass(frozen=True)
class Stretch:
    """A `Stretch` spans recorded frames, which earlier dropouts have made later by `slip`."""

    start: int
    stop: int
    slip: int = 0

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)

    def within(self, start: int, stop: int) -> Stretch:
        return Stretch(max(self.start, start), min(self.stop, stop), self.slip)

    def batches(self, frames: int = BATCH) -> Iterator[Stretch]:
        return (self.within(at, at + frames) for at in range(self.start, self.stop, frames))


def count_frames(stretches: Sequence[Stretch]) -> int:
    return sum(map(len, stretches))


def while_playing(measurement: Measurement, lags: range, slip: int = 0) -> Stretch:
    """Return the stretch that the excitation reaches, with the ringing after its end."""
    recording = Stretch(0, measurement.recorded.frames, slip)
    return recording.within(lags.start + slip, measurement.played.frames + lags.stop + slip)


def equal_parts(stretches: Sequence[Stretch], count: int) -> list[list[Stretch]]:
    edges = np.linspace(0, count_frames(stretches), count + 1).astype(int).tolist()
    parts: list[list[Stretch]] = [[] for _ in range(count)]
    before = 0
    for stretch in stretches:
        for part, start, stop in zip(parts, edges, edges[1:], strict=False):
            if own := stretch.within(stretch.start + start - before, stretch.start + stop - before):
                part.append(own)
        before += len(stretch)
    return parts


@dataclass(frozen=True)
class Offsets:
    """These are the channels' means, as columns. A converter's offset is no part of a path."""

    played: Array
    recorded: Array

    @classmethod
    def of(cls, measurement: Measurement, stretches: Sequence[Stretch], lags: range) -> Offsets:
        played = np.zeros((measurement.loudspeakers, 1))
        recorded = np.zeros((measurement.microphones, 1))
        for batch in batches_of(stretches):
            played += played_for(measurement, batch, lags[:1])[:, 1:].sum(axis=1, keepdims=True)
            recorded += measurement.recorded.read(batch.start, batch.stop).sum(1, keepdims=True)
        return cls(played / count_frames(stretches), recorded / count_frames(stretches))


def batches_of(stretches: Sequence[Stretch]) -> Iterator[Stretch]:
    return (batch for stretch in stretches for batch in stretch.batches())


def played_for(measurement: Measurement, stretch: Stretch, lags: range) -> Array:
    """Return all that was played and reaches the stretch at these lags, and a frame before."""
    start, stop = stretch.start - stretch.slip - lags.stop, stretch.stop - stretch.slip - lags.start
    return measurement.played.read(start, stop)


@dataclass(frozen=True)
class PathFit:
    measurement: Measurement
    stretches: Sequence[Stretch]
    lags: range
    offsets: Offsets
    paths: Array  # (microphones, loudspeakers, lags)
    energy: Array  # at each microphone
    left: Array  # of that

    @property
    def frames(self) -> int:
        return count_frames(self.stretches)

    @property
    def unknowns(self) -> int:
        """Each microphone's paths have so many taps in all."""
        return self.measurement.loudspeakers * len(self.lags)

    @property
    def noise_power(self) -> Array:
        """The fit itself takes up a frame's worth of noise for each unknown."""
        return self.left / max(self.frames - self.unknowns, 1)

    @property
    def explained(self) -> Array:
        """The paths explain this share of each microphone's power, beyond chance."""
        share = 1 - self.noise_power * self.frames / np.maximum(self.energy, 1e-300)
        return np.where(self.energy > 0, np.maximum(share, 0), 0)

    def played(self, stretch: Stretch) -> Array:
        return played_for(self.measurement, stretch, self.lags) - self.offsets.played

    def through_paths(self, played: Array) -> Array:
        """Return the sound at the microphones, for a signal that `Fit.played` gave."""
        size = fft_size(played.shape[-1])
        spectra = fft.rfft(played, size)
        heard = [fft.irfft((fft.rfft(row, size) * spectra).sum(0), size) for row in self.paths]
        return np.array(heard)[:, len(self.lags) : played.shape[-1]]

    def predicted(self, stretch: Stretch) -> Array:
        return self.through_paths(self.played(stretch))

    def recorded(self, stretch: Stretch) -> Array:
        return self.measurement.recorded.read(stretch.start, stretch.stop) - self.offsets.recorded


def fit_paths(
    measurement: Measurement,
    stretches: Sequence[Stretch],
    lags: range,
    offsets: Offsets | None = None,
) -> PathFit:
    """Fit paths at these lags. A ridge from the noise keeps unexcited bands at 0."""
    speakers, mics, taps = measurement.loudspeakers, measurement.microphones, len(lags)
    words = speakers * (speakers + mics + 2 * len(stretches)) * taps + (speakers + mics) * BATCH
    limits.check_memory(64 * words, f"{speakers} × {mics} paths of {taps:,} taps")
    offsets = offsets or Offsets.of(measurement, stretches, lags)
    moments = Moments.of_all([_moments(measurement, each, lags, offsets) for each in stretches])
    gram, frames, unknowns = Gram(moments), moments.frames, speakers * taps
    order = max(min(DENSE_ROWS // speakers, _WHITENER_ORDER), 1)
    paths, ridge = np.zeros((mics, speakers, taps)), _LEAST_RIDGE
    for _ in range(2):
        whiten = Whitener(moments.first_row[..., :order], ridge)
        for mic in range(mics):
            paths[[mic]] = best_weights(
                moments.of_microphone(mic), gram, STRAIGHT, whiten, paths[[mic]], enough=1e-14
            )
        left = gram.energy_left(paths)
        noise_share = left.sum() / (moments.energy.sum() or 1) * frames / max(frames - unknowns, 1)
        ridge = max(ridge, noise_share * unknowns / frames)
    return PathFit(measurement, stretches, lags, offsets, paths, moments.energy, left)


def _moments(measurement: Measurement, stretch: Stretch, lags: range, offsets: Offsets) -> Moments:
    of_batches = (
        Moments.of(
            played_for(measurement, batch, lags) - offsets.played,
            measurement.recorded.read(batch.start, batch.stop) - offsets.recorded,
            range(len(lags)),
        )
        for batch in stretch.batches()
    )
    return functools.reduce(Moments.followed_by, of_batches)
