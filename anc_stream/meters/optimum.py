"""The best fixed filter: least squares over the whole run, with hindsight and the true paths."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.changes import changing_filter, plants_of
from anc_stream.acoustics.faults import Fault
from anc_stream.acoustics.loop.inputs import IdealInputs
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp import wiener
from anc_stream.dsp.batcher import Batcher
from anc_stream.dsp.covariance import Covariance
from anc_stream.dsp.fir import Fir
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.moments import Gram, RunningMoments
from anc_stream.dsp.weighting import Weighted
from anc_stream.errors import UsageError, counted
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.meters.broadband import BroadbandMeter
from anc_stream.meters.results import Optimum
from anc_stream.meters.silence import mark_silence, sounding_frames
from anc_stream.streams.plant import Plant
from anc_stream.streams.stream import Block, Pending, Stream, Warnings, declare, find_result

_BATCH = 8192
_DENSE_WEIGHTS = 4096
_LONG_BATCH = 1 << 16
_FRAMES_PER_WEIGHT = 10  # with fewer, fitting the clip's own noise gains over half a dB


def _one_path(microphone: int, loudspeaker: int, plant: Plant) -> Array:
    return plant.secondary[microphone : microphone + 1, loudspeaker : loudspeaker + 1]


class _DenseFit:
    """Exact, in memory that grows with the square of the number of weights.

    A change of the secondary path is taken to come before the filter, which moves it by its taps.
    """

    def __init__(self, stream: Stream, spec: ControllerSpec) -> None:
        self._filters = [
            changing_filter(stream, functools.partial(_one_path, *pair), spec.references)
            for pair in np.ndindex(spec.microphones, spec.loudspeakers)
        ]
        inputs = spec.loudspeakers * spec.references
        self._covariance = Covariance(spec.microphones, inputs, spec.taps)

    def add(self, references: Array, targets: Array) -> None:
        filtered = np.array([through(references.T).T for through in self._filters])
        self._covariance.add(filtered.reshape(len(targets), -1, targets.shape[1]), targets)

    def solve(self) -> tuple[Array, float]:
        """The weights, and the energy that they explain."""
        ridge = wiener.LEAST_RIDGE * self._covariance.mean_diagonal
        weights = self._covariance.solve(ridge)
        return weights, float(weights @ (self._covariance.cross + ridge * weights))


class _IterativeFit:
    """For more weights than that allows. It may stop a little short of the best."""

    def __init__(self, stream: Stream, spec: ControllerSpec) -> None:
        assert stream.plant is not None
        self._secondary = secondary = stream.plant.secondary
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
        left = gram.energy_left(wiener.through_paths(paths, weights))
        return weights.ravel(), float(np.sum(moments.energy - left))


def measure_optimum(stream: Stream, spec: ControllerSpec) -> Stream:
    """Memory does not grow with the run's length."""
    assert stream.plant is not None
    if find_result(stream, Fault):
        raise UsageError("The best fixed filter is found only for a run without a --fault.")
    secondary, mics, inputs = stream.plant.secondary, spec.microphones, spec.references
    controllers = 1 if spec.coupled else stream.channels
    is_dense = spec.size <= _DENSE_WEIGHTS
    if not is_dense and any(
        not np.array_equal(p.secondary, secondary) for _, p in plants_of(stream)
    ):
        raise UsageError(
            f"With a changing secondary path, --optimum takes at most {_DENSE_WEIGHTS:,} weights."
        )
    make_fit: Callable[[Stream, ControllerSpec], _DenseFit | _IterativeFit]
    make_fit, batch = (_DenseFit, _BATCH) if is_dense else (_IterativeFit, _LONG_BATCH)
    matrix = spec.size**2 if is_dense else 1 << 21
    lines = mics * (spec.loudspeakers * inputs + 1)
    limits.check_memory(
        8 * ((controllers + 1) * matrix + 3 * batch * controllers * lines), "--optimum"
    )
    optimum, warnings = Pending[Optimum](), Warnings()

    def blocks() -> Iterator[Block]:
        fits = [make_fit(stream, spec) for _ in range(controllers)]
        energy, frames = np.zeros(controllers), 0

        def take(signals: Array) -> None:
            references = signals[: controllers * inputs].reshape(controllers, inputs, -1)
            targets = signals[controllers * inputs :].reshape(controllers, mics, -1)
            energy[:] += np.sum(targets**2, axis=(1, 2))
            with one_blas_thread():
                for fit, reference, target in zip(fits, references, targets, strict=True):
                    fit.add(reference, target)

        batcher = Batcher(controllers * inputs + stream.channels, batch, take)
        ideal_inputs = IdealInputs(spec)
        inputs_weighted, weighted = (Weighted(spec.settings.weighting, spec.rate) for _ in range(2))
        for block in stream:
            batcher.push(inputs_weighted(ideal_inputs(block)), weighted(block.disturbance))
            frames += len(block)
            yield block
        batcher.flush()
        with one_blas_thread():
            weights, explained = zip(
                *(fits.pop(0).solve() for _ in range(controllers)), strict=True
            )
        left = np.maximum(energy - explained, 1e-15 * energy)  # below that, it is rounding
        optimum.value = Optimum(
            overall_db=decibels(left, energy),
            total_db=float(decibels(left.sum(), energy.sum())),
            weights=np.reshape(weights, spec.weights_shape(controllers)),
        )
        if frames * mics < _FRAMES_PER_WEIGHT * spec.size:
            warnings.add(
                f"The clip is too short for the best fixed filter to mean much: "
                f"{counted(spec.size, 'weight')} are fitted to the same {frames:,} frames that "
                "score them, which flatters it. Use a longer clip, or `anc-stream explain`."
            )

    return declare(replace(stream, blocks=blocks), optimum, warnings)


def with_fixed_weights(stream: Stream, spec: ControllerSpec, weights: Array) -> Iterator[Block]:
    """Each block with the residual that they leave."""
    shape = (-1, spec.loudspeakers, spec.references, spec.taps)
    filters, ideal_inputs = [Fir(each, 1) for each in weights.reshape(shape)], IdealInputs(spec)
    through_secondary = changing_filter(stream, lambda plant: plant.secondary, len(filters))
    for block in stream:
        references = np.hsplit(ideal_inputs(block), len(filters))
        played = np.hstack([through(x) for through, x in zip(filters, references, strict=True)])
        yield replace(block, residual=block.disturbance - through_secondary(played))


def settled_levels(stream: Stream, spec: ControllerSpec, weights: Array) -> tuple[float, float]:
    """What fixed weights reach over the second half of a stream, in all and above 20 Hz.

    Both are weighted as the design is.
    """
    weighted_off, weighted_on = (Weighted(spec.settings.weighting, spec.rate) for _ in range(2))
    meter = BroadbandMeter(stream.rate, stream.channels)
    blocks = with_fixed_weights(stream, spec, weights)
    for block in mark_silence(blocks, stream.rate, stream.channels):
        on, off = weighted_on(block.residual), weighted_off(block.disturbance)
        meter.push(on, off, sounding_frames(block))
    settled = meter.changes()[1]
    return settled.total_db, settled.audible_db
