"""Spectra before and after, and from them the A-weighted and octave-band reductions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anc_stream.analysis.anr import decibels
from anc_stream.analysis.batches import Batcher
from anc_stream.parallel import each
from anc_stream.stream import Array, Block, Stream, branch

_OCTAVES = (31.5, 63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000)


class Spectrum:
    """Welch's estimate of each channel's power spectral density, with bins about 8 Hz apart."""

    def __init__(self, rate: int, channels: int) -> None:
        self._size = size = int(np.clip(2 ** round(np.log2(rate / 8)), 64, 8192))
        self._rate, self._frames = rate, 0
        # At half overlap this window's squares sum to 1, so every sample counts equally. With
        # Hann's, the result for impulsive noise would depend on where the blows fall.
        self._window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)
        self._power = np.zeros((channels, size // 2 + 1))
        hops = int(np.clip((1 << 19) // (channels * size), 1, 32))
        self._batcher = Batcher(channels, hops * size // 2, self._add, overlap=size // 2)
        self.frequency: Array = np.arange(size // 2 + 1) * (rate / size)

    def push(self, *signals: Array) -> None:
        self._frames += len(signals[0])
        self._batcher.push(*signals)

    def _add(self, batch: Array) -> None:
        def add(channel: int) -> None:
            segments = sliding_window_view(batch[channel], self._size)[:: self._size // 2]
            parts = np.fft.rfft(segments * self._window).view(np.float64)
            squares = np.einsum("ij,ij->j", parts, parts)
            self._power[channel] += squares[::2] + squares[1::2]

        each(add, range(len(batch)), worthwhile=len(batch) > 2)

    def finish(self) -> Array:
        """As (bins, channels), in full scale squared per hertz."""
        hop = self._size // 2
        self._batcher.push(np.zeros((hop + -self._frames % hop, len(self._power))))
        self._batcher.flush()
        density: Array = self._power.T * (2 / (self._rate * max(self._frames, 1)))
        density[[0, -1]] /= 2
        return density


def a_weighting(frequency: Array) -> Array:
    """IEC 61672's curve as a factor on power. Importing librosa's would slow every start."""
    f2 = frequency**2
    poles = (f2 + 20.6**2) ** 2 * (f2 + 107.7**2) * (f2 + 737.9**2) * (f2 + 12194.0**2) ** 2
    weights: Array = 10**0.2 * 12194.0**4 * f2**4 / poles
    return weights


def octave_bands(frequency: Array) -> tuple[Array, Array]:
    """The nominal centres below half the rate, and each bin's share in each band."""
    nominal = np.array([centre for centre in _OCTAVES if centre < frequency[-1]], dtype=float)
    exact = 1000 * 2.0 ** np.round(np.log2(nominal[:, None] / 1000))
    spacing = frequency[1]
    top = np.minimum(frequency + spacing / 2, exact * np.sqrt(2))
    bottom = np.maximum(frequency - spacing / 2, exact / np.sqrt(2))
    return nominal, np.maximum(top - bottom, 0) / spacing


def measure_spectra(stream: Stream) -> Stream:
    result = branch(stream)

    def blocks() -> Iterator[Block]:
        spectrum = Spectrum(stream.rate, 2 * stream.channels)
        for block in stream:
            spectrum.push(block.disturbance, block.residual)
            yield block
        before, after = np.hsplit(spectrum.finish(), 2)
        weights = a_weighting(spectrum.frequency)[:, None]
        heard_after, heard_before = (weights * after).sum(0), (weights * before).sum(0)
        centres, shares = octave_bands(spectrum.frequency)
        in_bands = [np.einsum("bf,fc->bc", shares, density) for density in (after, before)]
        result._facts.arrays.update(
            {
                "spectrum/frequency": spectrum.frequency.astype(np.float32),
                "spectrum/disturbance_db": decibels(before, 1).astype(np.float32),
                "spectrum/residual_db": decibels(after, 1).astype(np.float32),
                "summary/a_weighted_db": decibels(heard_after, heard_before),
                "summary/total_a_weighted_db": decibels(heard_after.sum(), heard_before.sum()),
                "summary/octave_hz": centres,
                "summary/octave_db": decibels(*in_bands),
                "summary/total_octave_db": decibels(*(bands.sum(1) for bands in in_bands)),
            }
        )

    return replace(result, blocks=blocks)
