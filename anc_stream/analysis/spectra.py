"""Spectra before and after, and from them the A-weighted and octave-band reductions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream.analysis.results import Spectra
from anc_stream.arrays import Array
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.welch import Spectrum
from anc_stream.stream import Block, Pending, Stream, declare

_OCTAVES = (
    31.5, 63, 125, 250, 500, 1000, 2000, 4000, 8000, 16_000, 31_500, 63_000, 125_000, 250_000,
    500_000,
)  # fmt: skip


def a_weighting(frequency: Array) -> Array:
    """IEC 61672's curve as a factor on power. Importing librosa's would slow every start."""
    f2 = frequency**2
    poles = (f2 + 20.6**2) ** 2 * (f2 + 107.7**2) * (f2 + 737.9**2) * (f2 + 12194.0**2) ** 2
    weights: Array = 10**0.2 * 12194.0**4 * f2**4 / poles
    return weights


def octave_bands(frequency: Array) -> tuple[Array, Array]:
    """The nominal centres, and each bin's share in each band. Half the rate cuts the top one."""
    exact = 1000 * 2.0 ** np.round(np.log2(np.array(_OCTAVES) / 1000))
    exact = exact[exact / np.sqrt(2) < frequency[-1], None]
    nominal = np.array(_OCTAVES[: len(exact)], dtype=float)
    spacing = frequency[1]
    top = np.minimum(frequency + spacing / 2, exact * np.sqrt(2))
    bottom = np.maximum(frequency - spacing / 2, exact / np.sqrt(2))
    return nominal, np.maximum(top - bottom, 0) / spacing


def measure_spectra(stream: Stream) -> Stream:
    spectra = Pending[Spectra]()

    def blocks() -> Iterator[Block]:
        off, on = (Spectrum(stream.rate, stream.channels) for _ in range(2))
        for block in stream:
            off.push(block.disturbance)
            on.push(block.residual)
            yield block
        spectra.value = _compare_spectra(off.frequency, off.finish(), on.finish())

    return declare(replace(stream, blocks=blocks), spectra)


def _compare_spectra(frequency: Array, before: Array, after: Array) -> Spectra:
    weights = a_weighting(frequency)[:, None]
    weighted_after, weighted_before = (weights * after).sum(0), (weights * before).sum(0)
    centres, shares = octave_bands(frequency)
    bands_after = np.einsum("bf,fc->bc", shares, after)
    bands_before = np.einsum("bf,fc->bc", shares, before)
    return Spectra(
        frequency=frequency.astype(np.float32),
        disturbance_db=decibels(before, 1).astype(np.float32),
        residual_db=decibels(after, 1).astype(np.float32),
        a_weighted_db=decibels(weighted_after, weighted_before),
        total_a_weighted_db=float(decibels(weighted_after.sum(), weighted_before.sum())),
        octave_hz=centres,
        octave_db=decibels(bands_after, bands_before),
        total_octave_db=decibels(bands_after.sum(1), bands_before.sum(1)),
    )
