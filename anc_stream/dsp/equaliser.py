"""Find the fixed filter G that undoes the gain of the secondary paths, as far as that is playable.

F is the minimum-phase factor in FᴴF = ŜᴴŜ/g + β, where g is the paths' mean gain and β a floor.
It is an FIR as long as ŝ, and G = F⁻¹ is an all-pole filter, which rings where the paths have dips.
Ŝ·G is then all-pass wherever |Ŝ|² is over β·g.

The use is that of S. J. Elliott, "Optimal controllers and adaptive controllers for multichannel
feedforward control of stochastic disturbances", IEEE Trans. Signal Processing 48 (2000). Several
loudspeakers take the Newton iteration of G. T. Wilson, "The factorization of matricial spectral
densities", SIAM J. Applied Mathematics 23 (1972).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.powers import power_of_two_above, power_of_two_below
from anc_stream.dsp.responses import energy_point, in_series, minimum_phase, without_silent_end

_SMALLEST_FFT = 2048
_LARGEST_FFT, _LARGEST_FFTS = 1 << 17, 1 << 19  # for one path, and for all K·K together
_KEPT = 1 - 1e-8  # of the energy of F, and of G's response
_MOST_STEPS, _TOLERANCE = 20, 1e-3  # of Wilson's iteration


@dataclass(frozen=True, eq=False)
class Equaliser:
    """Both filters are (loudspeakers, loudspeakers, taps), and lower triangular in tap 0."""

    factor: Array  # F
    response: Array  # G, until it has died away
    floor: float  # β

    def after(self, weights: Array) -> Array:
        """Return the whole filters G∗w, of (controllers, loudspeakers, references, taps)."""
        return in_series(self.response, weights)

    def before(self, whole: Array) -> Array:
        """Return the weights w that give these whole filters."""
        return in_series(self.factor, whole)


def can_equalise(paths: Array) -> bool:
    """Tell whether (microphones, loudspeakers, taps) paths are few and short enough."""
    return 4 * len(_sounding(paths).T) <= _largest_fft(paths)


def find_equaliser(paths: Array, floor: float) -> Equaliser:
    """Return the equaliser with this floor, or with a higher one if it would ring for too long."""
    paths = _sounding(paths)
    return _find(paths.tobytes(), paths.shape, floor)


def _sounding(paths: Array) -> Array:
    """Return the paths without their delay, which is nothing to the equaliser."""
    return without_silent_end(paths)[..., energy_point(paths, 1e-12) :]


def _largest_fft(paths: Array) -> int:
    return min(_LARGEST_FFT, power_of_two_below(max(_LARGEST_FFTS // paths.shape[1] ** 2, 1)))


@functools.lru_cache(maxsize=4)
def _find(numbers: bytes, shape: tuple[int, ...], floor: float) -> Equaliser:
    paths = np.frombuffer(numbers).reshape(shape)
    paths = paths / np.linalg.norm(paths) * np.sqrt(paths.shape[1])
    taps, most = paths.shape[-1], _largest_fft(paths)
    size = min(power_of_two_above(max(32 * taps, _SMALLEST_FFT)), most)
    while True:
        factor = _spectral_factor(paths, floor, size)
        is_whole = energy_point(factor, 1 - 1e-7) < taps  # Too short an FFT spreads it further.
        factor = factor[..., : min(energy_point(factor, _KEPT) + 1, taps)]
        factor[..., 0] = np.tril(factor[..., 0])
        response = _taps_of(_inverse(_spectra_of(factor, size)))
        # What an unstable G does before time 0 comes round to the end, so it fails this test too.
        ringing = energy_point(response, _KEPT) + 1
        if is_whole and ringing <= 3 * size // 8:
            return Equaliser(factor, response[..., :ringing], floor)
        size, floor = (2 * size, floor) if size < most else (size, 4 * floor)


def _spectra_of(filters: Array, size: int) -> ComplexArray:
    """Return a matrix for each frequency."""
    return np.fft.rfft(filters, size).transpose(2, 0, 1)


def _taps_of(spectra: ComplexArray) -> Array:
    return np.fft.irfft(spectra.transpose(1, 2, 0))


def _inverse(matrices: ComplexArray) -> ComplexArray:
    return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices))


def _spectral_factor(paths: Array, floor: float, size: int) -> Array:
    """Return F. It starts from each loudspeaker's own factor, which for only one is all."""
    gains, identity = _spectra_of(paths, size), np.eye(paths.shape[1])
    power = gains.conj().mT @ gains + floor * identity
    own = np.sqrt(np.diagonal(power, axis1=1, axis2=2).real)
    factor = minimum_phase(own.T, size).T[:, None] * identity
    for _ in range(_MOST_STEPS):
        inverse = _inverse(factor)
        left = inverse.conj().mT @ power @ inverse
        if np.abs(left - identity).max() < _TOLERANCE:
            break
        # F ← [F⁻ᴴ·P·F⁻¹ + I]₊·F, where [ ]₊ is the half of a Hermitian function that is causal
        causal = _taps_of(left + identity)[..., : size // 2]
        causal[..., 0] *= np.tri(len(identity)) - identity / 2
        factor = _spectra_of(causal, size) @ factor
    return _taps_of(factor)
