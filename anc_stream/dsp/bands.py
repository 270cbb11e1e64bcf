"""Sum a spectrum's bins into octave and third-octave bands, and by the weightings."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.spectrum import Powers

_PREFERRED = (10, 12.5, 16, 20, 25, 31.5, 40, 50, 63, 80)  # the names of a decade's thirds
_LOWEST_THIRD = -16  # counted from 1 kHz: 25 Hz
_LEAST_BINS = 2  # in a third octave


@dataclass(frozen=True)
class Band:
    first_bin: int
    shares: Array  # of the power of each bin from there on


def a_weighted(frequency: Array) -> Band:
    """Return IEC 61672's A curve as a band. Importing librosa's would slow every start."""
    f2 = frequency**2
    poles = (f2 + 20.6**2) ** 2 * (f2 + 107.7**2) * (f2 + 737.9**2) * (f2 + 12194.0**2) ** 2
    return Band(0, 10**0.2 * 12194.0**4 * f2**4 / poles)


def weighted(weighting: str, frequency: Array) -> Band:
    if weighting == "a":
        return a_weighted(frequency)
    from anc_stream.dsp.weighting import power_gain

    return Band(0, power_gain(weighting, frequency, round(2 * frequency[-1])))


def between(frequency: Array, low: float, high: float) -> Band:
    place = np.array([low, min(high, frequency[-1] + frequency[1])]) / frequency[1] + 0.5
    bins = np.arange(int(place[0]), min(int(place[1]) + 1, len(frequency)))
    return Band(int(place[0]), np.minimum(bins + 1, place[1]) - np.maximum(bins, place[0]))


def octaves(frequency: Array) -> dict[float, Band]:
    """Return the octaves by nominal centre, up to half the rate, which may cut the top one."""
    return _bands(frequency, 3)


def third_octaves(frequency: Array) -> dict[float, Band]:
    """Return the third octaves by nominal centre, but for those that hold too few bins."""
    thirds = _bands(frequency, 1).items()
    return {centre: band for centre, band in thirds if band.shares.sum() >= _LEAST_BINS}


def _bands(frequency: Array, thirds: int) -> dict[float, Band]:
    bands = {}
    for third in itertools.count(_LOWEST_THIRD + thirds // 2, thirds):
        nominal = float(_PREFERRED[third % 10] * 10 ** (third // 10 + 2))
        if nominal > frequency[-1]:
            break
        low, high = (1000 * 2 ** ((third + side * thirds / 2) / 3) for side in (-1, 1))
        bands[nominal] = between(frequency, low, high)
    return bands


def in_bands(powers: Powers, bands: Sequence[Band]) -> Powers:
    bins = powers.stacked()
    sums = np.empty((len(bins), len(bands), bins.shape[-1]))
    for index, band in enumerate(bands):
        inside = bins[:, band.first_bin : band.first_bin + len(band.shares)]
        sums[:, index] = np.einsum("f,kfc->kc", band.shares, inside)
    return Powers(*sums)


def in_wider_bins(powers: Powers, factor: int) -> Powers:
    """Sum the powers into bins that are wider by `factor`, which is 1 or even."""
    if factor == 1:
        return powers
    bins = np.pad(powers.stacked(), ((0, 0), (factor // 2, factor // 2), (0, 0)))
    shared = (bins[:, 1:] + bins[:, :-1]) / 2  # a bin on an edge counts half to each side
    return Powers(*shared.reshape(len(bins), -1, factor, bins.shape[-1]).sum(axis=2))
