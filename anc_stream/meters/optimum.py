"""Find the best fixed filter by least squares, with hindsight and the true paths."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.changes import changing_filter, plants_of
from anc_stream.acoustics.loop.inputs import IdealInputs
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp import wiener
from anc_stream.dsp.batcher import Batcher
from anc_stream.dsp.covariance import Covariance
from anc_stream.dsp.fir import Fir
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.moments import Gram, RunningMoments
from anc_stream.dsp.responses import in_series
from anc_stream.dsp.weighting import Weighted
from anc_stream.errors import UsageError, counted
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.meters.broadband import BroadbandMeter
from anc_stream.meters.meter import Meter
from anc_stream.meters.silence import mark_silence
from anc_stream.streams.plant import Plant
from anc_stream.streams.record import Reading, Run
from anc_stream.streams.stream import Block, Stream

_BATCH = 8192
_DENSE_WEIGHTS = 4096
_LONG_BATCH = 1 << 16
_FRAMES_PER_WEIGHT = 10  # with fewer, fitting the clip's own noise gains over half a dB


def _one_path(spec: ControllerSpec, microphone: int, loudspeaker: int, plant: Plant) -> Array:
    return spec.after_equaliser(plant.secondary[[microphone]])[:, [loudspeaker]]


class _DenseFit:
    """This fit is exact, in memory that grows with the square of the number of weights.

    A change of the secondary path is taken to come before the filter, which moves it by its taps.
    """

    def __init__(self, stream: Stream, spec: ControllerSpec) -> None:
        self._filters = [
            changing_filter(stream, functools.partial(_one_path, spec, *pair), spec.references)
            for pair in np.ndindex(spec.microphones, spec.loudspeakers)
        ]
        inputs = spec.loudspeakers * spec.references
        self._covariance = Covariance(spec.microphones, inputs, spec.taps)

    def add(self, references: Array, targets: Array) -> None:
        filtered = np.array([through(references.T).T for through in self._filters])
        self._covariance.add(filtered.reshape(len(targets), -1, targets.shape[1]), targets)

    def solve(self) -> tuple[Array, float]:
        """Return the weights, and the energy that they explain."""
        ridge = wiener.LEAST_RIDGE * self._covariance.mean_diagonal
        weights = self._covariance.solve(ridge)
        return weights, float(weights @ (self._covariance.cross + ridge * weights))


class _IterativeFit:
    """This fit takes more weights than the dense one, and may stop a little short of the best."""

    def __init__(self, stream: Stream, spec: ControllerSpec) -> None:
        assert stream.plant is not None
        self._secondary = secondary = spec.after_equaliser(stream.plant.secondary)
        self._start = np.zeros((spec.loudspeakers, spec.references, spec.taps))
        self._gathered = RunningMoments(spec.references, spec.taps + secondary.shape[-1] - 1)
        self._spectra = wiener.CrossSpectra(spec.references, 4096)

    def add(self, references: Array, targets: Array) -> None:
        self._spectra.push(references.T)
        self._gathered.add(references, targets)

    def solve(self) -> tuple[Array, float]:
        moments, paths = self._gathered.moments, self._secondary
        assert moments is not None
        gram = Gram(moments)
        whiten = wiener.whitener_through(self._spectra.finish(), paths, wiener.LEAST_RIDGE)
        weights = wiener.best_weights(moments, gram, paths, whiten, self._start, 1e-9)
        left = gram.energy_left(in_series(paths, weights))
        return weights.ravel(), float(np.sum(moments.energy - left))


@dataclass(frozen=True)
class Optimum(Reading):
    """This is the best fixed filter of the learnt taps, with the run's equaliser and weighting."""

    group = "optimum"
    overall_db: Array  # per controller
    total_db: float
    weights: Array

    def figures(self, run: Run) -> dict[str, Any]:
        return {"optimum_db": self.total_db}


def _check_it_can_be_found(stream: Stream, controllers: int) -> None:
    spec, is_dense = stream.spec, stream.spec.size <= _DENSE_WEIGHTS
    if stream.setup.fault:
        raise UsageError("The best fixed filter is found only for a run without a --fault.")
    first, *later = (plant.secondary for _, plant in plants_of(stream))
    if not (is_dense or all(np.array_equal(each, first) for each in later)):
        raise UsageError(
            f"With a changing secondary path, --optimum takes at most {_DENSE_WEIGHTS:,} weights."
        )
    matrix, batch = (spec.size**2, _BATCH) if is_dense else (1 << 21, _LONG_BATCH)
    lines = controllers * spec.microphones * (spec.loudspeakers * spec.references + 1)
    limits.check_memory(8 * ((controllers + 1) * matrix + 3 * batch * lines), "--optimum")


class OptimumMeter(Meter):
    """This meter needs no residual, and its memory does not grow with the run's length."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        spec, is_dense = stream.spec, stream.spec.size <= _DENSE_WEIGHTS
        controllers = 1 if spec.coupled else stream.channels
        _check_it_can_be_found(stream, controllers)
        make_fit = _DenseFit if is_dense else _IterativeFit
        self._fits = [make_fit(stream, spec) for _ in range(controllers)]
        self._energy, self._frames = np.zeros(controllers), 0
        lines = controllers * spec.references + stream.channels
        self._batcher = Batcher(lines, _BATCH if is_dense else _LONG_BATCH, self._take)
        self._ideal_inputs = IdealInputs(spec)
        self._weighted = [Weighted(spec.settings.weighting, spec.rate) for _ in range(2)]

    def _take(self, signals: Array) -> None:
        shape = len(self._fits), -1, signals.shape[1]
        references, targets = (x.reshape(shape) for x in np.split(signals, [-self.stream.channels]))
        self._energy += np.sum(targets**2, axis=(1, 2))
        with one_blas_thread():
            for fit, reference, target in zip(self._fits, references, targets, strict=True):
                fit.add(reference, target)

    def push(self, block: Block) -> None:
        inputs, targets = self._weighted
        self._batcher.push(inputs(self._ideal_inputs(block)), targets(block.disturbance))
        self._frames = block.stop

    def solve(self) -> Optimum:
        self._batcher.flush()
        energy, spec = self._energy, self.stream.spec
        shape = -1, spec.loudspeakers, spec.references, spec.taps
        with one_blas_thread():  # Each fit's memory is freed before the next is solved.
            weights, explained = zip(*(self._fits.pop(0).solve() for _ in energy), strict=True)
        left = np.maximum(energy - explained, 1e-15 * energy)  # below that, it is rounding
        return Optimum(
            overall_db=decibels(left, energy),
            total_db=float(decibels(left.sum(), energy.sum())),
            # With nothing to hold its drive down, even a millionth of its energy may be heard.
            weights=spec.whole_filters(np.reshape(weights, shape), is_cut=False),
        )

    def doubts(self) -> Iterator[str]:
        spec, frames = self.stream.spec, self._frames
        if frames * spec.microphones < _FRAMES_PER_WEIGHT * spec.size:
            yield (
                f"The clip is too short for the best fixed filter to mean much: "
                f"{counted(spec.size, 'weight')} are fitted to the same {frames:,} frames that "
                "score them, which flatters it. Use a longer clip, or `anc-stream explain`."
            )

    def finish(self, run: Run, last: Block) -> Iterator[Reading | str]:
        yield self.solve()
        yield from self.doubts()


def find_optimum(stream: Stream) -> tuple[Optimum, list[str]]:
    """Return the best fixed filter for a stream with a settled controller, and any doubts."""
    meter = OptimumMeter(stream)
    for block in stream:
        meter.push(block)
    return meter.solve(), list(meter.doubts())


def with_fixed_weights(stream: Stream, weights: Array) -> Iterator[Block]:
    """Yield each block with the residual that these weights leave."""
    spec = stream.spec
    shape = (-1, spec.loudspeakers, spec.references, weights.shape[-1])
    filters, ideal_inputs = [Fir(each, 1) for each in weights.reshape(shape)], IdealInputs(spec)
    through_secondary = changing_filter(stream, lambda plant: plant.secondary, len(filters))
    for block in stream:
        references = np.hsplit(ideal_inputs(block), len(filters))
        played = np.hstack([through(x) for through, x in zip(filters, references, strict=True)])
        yield replace(block, residual=block.disturbance - through_secondary(played))


def settled_levels(stream: Stream, weights: Array) -> tuple[float, float]:
    """Return what fixed weights reach over the second half, in all and above 20 Hz.

    Both are weighted as the stream's controller is.
    """
    spec = stream.spec
    weighted_off, weighted_on = (Weighted(spec.settings.weighting, spec.rate) for _ in range(2))
    meter = BroadbandMeter(stream.rate, stream.channels)
    blocks = with_fixed_weights(stream, weights)
    for block in mark_silence(blocks, stream.rate, stream.channels):
        on, off = weighted_on(block.residual), weighted_off(block.disturbance)
        meter.push(on, off, block.sounding)
    settled = meter.changes()[1]
    return settled.total_db, settled.audible_db
