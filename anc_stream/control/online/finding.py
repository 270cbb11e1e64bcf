"""Keep only what stands out from chance in a measurement, in each octave and stretch of taps.

That finds a path's delay and length, and leaves 0 where the loudspeaker is too weak to tell.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.control.online.measuring import HopMeasurement, HopSizes
from anc_stream.dsp.smoothing import moving_mean

_FREEDOM = 8  # complex numbers in a patch of time and frequency
_CHANCE, _PLAIN = 2.5, 5.0  # a patch's power over its noise's


@dataclass(frozen=True)
class Difference:
    """A `Difference` says how the paths differ from what was assumed."""

    difference: Array  # (M, K, taps)
    variance: Array  # of its spectrum
    noise: Array  # of one tap, by frequency
    excess: Array  # what is left beyond chance, too thinly spread to find, in taps' worth of noise

    @property
    def energy(self) -> float:
        return float(np.sum(self.difference**2))

    @property
    def energy_by_chance(self) -> float:
        return float(np.sum(self.variance.mean(axis=-1)))


@functools.cache
def _octaves(size: int) -> Array:
    """Return bands that sum to 1, each falling off to the next one's centre."""
    count = int(math.log2(size / (8 * _FREEDOM))) + 1
    octave = np.log2(np.maximum(np.arange(size // 2 + 1), 1) / (0.35 * size)) + count - 1
    distance = np.abs(np.clip(octave, 0, count - 1) - np.arange(count)[:, None])
    return np.asarray(np.cos(np.pi / 2 * np.minimum(distance, 1)) ** 2)


def find_difference(
    grid: HopSizes, measured: HopMeasurement, assumed: Array, most: float
) -> Difference:
    """Find what stands out, but not in patches whose noise is over the `most` energy possible."""
    noise, taps = 1 / (measured.precision + 1e-200), slice(grid.margin, -grid.margin)
    raw = measured.weighted * noise - fft.rfft(assumed, grid.size)
    difference, counts = np.zeros_like(assumed), np.zeros(raw.shape)
    for band in _octaves(grid.size):
        patch, one_sided = round(_FREEDOM * grid.size / band.sum()), band * raw
        one_sided[..., 1:-1] *= 2
        analytic = np.roll(fft.ifft(one_sided, grid.size), grid.margin, axis=-1)[..., : grid.span]
        power = moving_mean(analytic.real**2 + analytic.imag**2, patch)[..., taps]
        by_chance = np.sum(4 * band**2 * noise, axis=-1, keepdims=True) / grid.size
        gate = np.clip((power / by_chance - _CHANCE) / (_PLAIN - _CHANCE), 0, 1)
        gate *= by_chance * patch < most
        difference += gate * analytic.real[..., taps]
        counts += band * gate.sum(axis=-1, keepdims=True)
    left = np.abs(raw - fft.rfft(difference, grid.size)) ** 2 * measured.precision
    excess = np.maximum(np.mean(left + counts, axis=-1, keepdims=True) - grid.span, 0)
    return Difference(difference, counts * noise, noise, excess)
