"""The best fixed filter: least squares over the whole run, with hindsight and the true paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream import limits
from anc_stream.analysis.results import Optimum
from anc_stream.arrays import Array
from anc_stream.control.design import Design
from anc_stream.dsp.batcher import Batcher
from anc_stream.dsp.covariance import Covariance, check_solvable
from anc_stream.dsp.fir import Fir
from anc_stream.dsp.levels import decibels
from anc_stream.parallel import one_blas_thread
from anc_stream.stream import Block, Pending, Stream, declare

_RIDGE = 1e-9
_BATCH = 8192


def measure_optimum(stream: Stream, design: Design) -> Stream:
    """Memory grows with the square of the number of weights, and not with the run's length."""
    assert stream.plant is not None
    controllers = 1 if design.coupled else stream.channels
    mics, inputs = design.microphones, design.loudspeakers * design.references
    check_solvable("--optimum", design.size)
    size = 8 * ((controllers + 1) * design.size**2 + 3 * _BATCH * controllers * mics * (inputs + 1))
    limits.check_memory(size, "--optimum")
    paths = stream.plant.secondary.reshape(mics * design.loudspeakers, 1, 1, -1)
    optimum = Pending[Optimum]()

    def blocks() -> Iterator[Block]:
        references = controllers * design.references
        filters = [Fir(path, references) for path in paths]
        fits = [Covariance(mics, inputs, design.taps) for _ in range(controllers)]
        energy = np.zeros(controllers)

        def take(batch: Array) -> None:
            filtered = np.array([through(batch[:references].T).T for through in filters])
            signals = filtered.reshape(controllers, mics, inputs, -1)
            targets = batch[references:].reshape(controllers, mics, -1)
            energy[:] += np.sum(targets**2, axis=(1, 2))
            with one_blas_thread():
                for fit, signal, target in zip(fits, signals, targets, strict=True):
                    fit.add(signal, target[None])

        batcher = Batcher(references + stream.channels, _BATCH, take)
        for block in stream:
            batcher.push(block.reference, block.disturbance)
            yield block
        batcher.flush()
        weights, explained = np.zeros((controllers, design.size)), np.zeros(controllers)
        with one_blas_thread():
            for index in range(controllers):
                fit = fits.pop(0)
                ridge = _RIDGE * fit.mean_diagonal
                weights[index] = found = fit.solve(ridge)[0]
                explained[index] = found @ (fit.cross[0] + ridge * found)
        left = np.maximum(energy - explained, 1e-15 * energy)  # below that, it is rounding
        filters_shape = (
            (design.loudspeakers, design.references) if design.coupled else (controllers,)
        )
        optimum.value = Optimum(
            overall_db=decibels(left, energy),
            total_db=float(decibels(left.sum(), energy.sum())),
            weights=weights.reshape(*filters_shape, -1),
        )

    return declare(replace(stream, blocks=blocks), optimum)
