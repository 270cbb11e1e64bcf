"""Gather each hop of the signals, and set it against the models of the paths."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.control.core import CHUNK, Core
from anc_stream.control.online.measuring import HopMeasurement, HopSizes, measure_hop
from anc_stream.control.online.primary import PrimaryModel, smoothing_frames
from anc_stream.control.online.samples import AddedNoise, primary_taps
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.powers import fft_size

_LONGEST_TIME = 0.5


@dataclass(frozen=True)
class Hop:
    """Each signal is (channels, frames)."""

    output: Array
    residual: Array  # e, without the added noise as ŝ predicts it
    rebuilt: Array  # d̂
    errors: Array  # what the primary models left of it, before they learnt from it
    has_changed: bool  # whether one of them had to start afresh
    measured: HopMeasurement | None  # unless no noise was added


def hop_limits(spec: ControllerSpec) -> tuple[int, int]:
    """Return the fewest frames of a hop, and the most."""
    shortest = CHUNK * math.ceil(HopSizes(spec.online_taps).size / 2 / CHUNK)
    return shortest, max(4 * shortest, CHUNK * round(_LONGEST_TIME * spec.rate / CHUNK))


class Hops:
    def __init__(self, core: Core, noise: AddedNoise, spec: ControllerSpec, grid: HopSizes) -> None:
        self._grid, self._window = grid, smoothing_frames(spec.rate)
        # Feedback control's own d̂, from longer ago than the paths last, predicts the tones in it.
        self._delay = grid.taps + grid.margin if spec.fed_back else 0
        inputs, taps = spec.sensors + bool(spec.fed_back), primary_taps(spec)
        self.primaries = [
            PrimaryModel(inputs, taps, spec.rate, spec.tuning.error_floor)
            for _ in range(spec.microphones)
        ]
        self._past = max(grid.taps + grid.margin, taps + 2 * self._delay) + grid.margin + grid.order
        lines = [core.reference[: spec.sensors], core.output, noise.added, noise.errors]
        self._chunks = [each[:, core.history : core.history + CHUNK, 0] for each in lines]
        room = self._past + hop_limits(spec)[1]
        self._signals = [np.zeros((len(each), room)) for each in lines]
        self.frames = 0

    def take_chunk(self) -> None:
        """Take the chunk that has just ended, and is still in the delay lines."""
        start = self._past + self.frames
        for signals, chunk in zip(self._signals, self._chunks, strict=True):
            signals[:, start : start + CHUNK] = chunk
        self.frames += CHUNK

    def start_next(self) -> None:
        for signals in self._signals:
            signals[:, : self._past] = signals[:, self.frames : self.frames + self._past]
        self.frames = 0

    def analyse(self, paths: Array) -> Hop:
        """Set the hop against this ŝ, and let the primary models learn from it."""
        sensed, output, added, e = (each[:, : self._past + self.frames] for each in self._signals)
        rebuilt, residual = e + _through(paths, output), e + _through(paths, added)
        errors, has_changed, hop = np.empty_like(rebuilt), False, slice(self._past, None)
        for m, primary in enumerate(self.primaries):
            inputs = sensed
            if self._delay:
                inputs = np.vstack([sensed, np.roll(rebuilt[m], self._delay)])
            errors[m] = rebuilt[m] - _through(primary.weights[None], inputs)[0]
            has_changed |= primary.learn(inputs, rebuilt[m, hop], errors[m, hop])
        return Hop(
            output=output[:, hop],
            residual=residual[:, hop],
            rebuilt=rebuilt[:, hop],
            errors=errors[:, hop],
            has_changed=has_changed,
            measured=self._measure(added, errors, paths),
        )

    def _measure(self, added: Array, errors: Array, paths: Array) -> HopMeasurement | None:
        """Measure the paths, `margin` frames behind for the sake of the negative lags."""
        grid = self._grid
        if not added[:, self._past - grid.margin : -grid.margin].any():
            return None
        start = self._past - grid.margin - grid.order
        added, errors = added[:, start - grid.taps - grid.margin :], errors[:, start : -grid.margin]
        return measure_hop(grid, added, errors, paths, self._window)


def _through(paths: Array, signals: Array) -> Array:
    """Filter (inputs, frames) by (outputs, inputs, taps). The first `taps` are not valid."""
    size = fft_size(signals.shape[-1])
    spectra = np.einsum("oif,if->of", fft.rfft(paths, size), fft.rfft(signals, size))
    return np.asarray(fft.irfft(spectra, size)[:, : signals.shape[-1]])
