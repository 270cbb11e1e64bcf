"""Cut a recording into two interleaved halves, and keep their `Moments`, in bounded memory."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.moments import Moments
from anc_stream.dsp.powers import power_of_two_below
from anc_stream.dsp.wiener import CrossSpectra

STRETCHES = 16


@dataclass(frozen=True)
class FoldPart:
    moments: Moments
    # An excerpt, laid out as `Moments.of` takes it. It is all of a short stretch.
    references: Array
    targets: Array

    def followed_by(self, later: FoldPart) -> FoldPart:
        louder = max(self, later, key=lambda stretch: float(np.sum(stretch.targets**2)))
        return replace(louder, moments=self.moments.followed_by(later.moments))


@dataclass(frozen=True)
class Folds:
    stretches: list[FoldPart]  # which belong to the two halves in turn
    halves: tuple[Moments, Moments]
    density: ComplexArray  # of the references


def opening_frames(channels: int) -> int:
    """Return how many frames to plan by. A recording that is no longer is cut by its energy."""
    return STRETCHES * int(np.clip((1 << 18) // channels, 1 << 12, 1 << 16))


class FoldMaker:
    """A `FoldMaker` takes one controller's references and microphones, as (frames, channels)."""

    def __init__(self, references: Array, targets: Array, lags: range, skipped: int) -> None:
        """Take the opening, of which the first `skipped` frames serve only as the past."""
        inputs, outputs = references.shape[1], targets.shape[1]
        words = STRETCHES * len(lags) * inputs * (inputs + outputs + 3)
        limits.check_memory(16 * words, f"The bounds of {inputs} references at these lengths")
        self._lags = lags
        self._chunk = max(len(targets) // STRETCHES, 1)
        self._stretches: list[FoldPart] = []
        self._longest = self._chunk
        segment = min(4096 if inputs <= 8 else 512, power_of_two_below(max(len(targets) // 8, 8)))
        self._spectra = CrossSpectra(inputs, segment)
        self._references = np.zeros((inputs, lags.stop))  # the silence before the start
        self._targets = np.zeros((outputs, 0))
        self._hold(references, targets)
        self._drop(skipped)

    def push(self, references: Array, targets: Array) -> None:
        self._hold(references, targets)
        while self._ready >= self._chunk:
            self._add(self._take(self._chunk))

    def finish(self) -> Folds:
        if not self._stretches:
            for frames in _even_by_energy(self._targets[:, : self._ready]):
                self._stretches.append(self._take(frames))
        elif self._ready > 0:
            self._add(self._take(self._ready))
        first, second = ([each.moments for each in self._stretches[turn::2]] for turn in (0, 1))
        halves = Moments.of_all(first), Moments.of_all(second)
        return Folds(self._stretches, halves, self._spectra.finish())

    @property
    def _ready(self) -> int:
        """For this many frames, the references have come as far ahead as the lags look."""
        return int(self._targets.shape[1]) + self._lags.start

    def _hold(self, references: Array, targets: Array) -> None:
        self._spectra.push(references)
        self._references = np.hstack([self._references, references.T])
        self._targets = np.hstack([self._targets, targets.T])

    def _drop(self, frames: int) -> None:
        self._references, self._targets = self._references[:, frames:], self._targets[:, frames:]

    def _take(self, frames: int) -> FoldPart:
        references = self._references[:, : frames + len(self._lags)].copy()
        targets = self._targets[:, :frames].copy()
        self._drop(frames)
        return FoldPart(Moments.of(references, targets, self._lags), references, targets)

    def _add(self, chunk: FoldPart) -> None:
        """Add a chunk. Once there are enough stretches, neighbours join, and grow twice as long."""
        stretches = self._stretches
        if stretches and stretches[-1].moments.frames < self._longest:
            stretches[-1] = stretches[-1].followed_by(chunk)
            return
        if len(stretches) == STRETCHES:
            pairs = zip(stretches[::2], stretches[1::2], strict=True)
            stretches[:] = [early.followed_by(late) for early, late in pairs]
            self._longest *= 2
        stretches.append(chunk)


def _even_by_energy(targets: Array) -> Iterable[int]:
    """Return lengths that give each half a share of even a single burst."""
    energy, frames = np.cumsum(np.sum(targets**2, axis=0)), targets.shape[1]
    progress = np.arange(1, frames + 1) / frames + energy / max(energy[-1], 1e-300)
    cuts = np.searchsorted(progress, np.linspace(0, progress[-1], STRETCHES + 1)[1:-1])
    edges = np.unique([0, *cuts, frames])
    return [int(stop - start) for start, stop in itertools.pairwise(edges)]
