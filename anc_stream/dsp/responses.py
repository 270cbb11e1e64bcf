"""Measure, shift and combine impulse responses."""

import numpy as np

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.powers import fft_size

ARRIVAL = 0.2  # of the peak's height, at which sound has arrived in earnest
MANY_PATHS = 16  # beyond which more paths than taps may be a matrix on its side
_STEADY = 0.25  # of the loudest quarter of many paths, which the faintest reaches
_EVEN, _CLEARLY = 0.15, 5.0  # a least evenness of many paths; a ratio of two evennesses


def _evenness(energies: Array) -> float:
    """Return their geometric mean over their mean, which is 1 if they are all alike."""
    shares = energies / max(energies.mean(), 1e-300)
    return float(np.exp(np.mean(np.log(shares + 1e-12))))


def is_time_last(matrix: Array) -> bool:
    """Tell whether a matrix holds a response in each row, though it has more rows than columns.

    A response dies away, so energy is uneven along time, and about even from one path to the next.
    """
    of_rows, of_columns = (np.sum(matrix**2, axis) for axis in (1, 0))
    quarters = [np.median(part) for part in np.array_split(of_rows, 4)]
    has_no_trend = min(quarters) > _STEADY * max(quarters)
    return bool(has_no_trend and _evenness(of_rows) > max(_EVEN, _CLEARLY * _evenness(of_columns)))


def energy_point(paths: Array, share: float) -> int:
    """Return the tap by which `share` of the paths' energy has arrived."""
    energy = np.cumsum((paths**2).reshape(-1, paths.shape[-1]).sum(0))
    return int(np.searchsorted(energy, share * energy[-1]))


def without_silent_end(paths: Array) -> Array:
    return paths[..., : energy_point(paths, 1 - 1e-12) + 1]


def without_first_tap(paths: Array) -> Array:
    """Return the paths with tap 0 cleared: in a loop, y is made after the microphone is heard."""
    later = paths.copy()
    later[..., 0] = 0
    return later


def shifted(paths: Array, frames: int) -> Array:
    """Return the paths so many frames later. A negative number takes taps off their start."""
    return np.pad(paths, ((0, 0), (0, 0), (max(frames, 0), 0)))[..., max(-frames, 0) :]


def in_series(later: Array, earlier: Array) -> Array:
    """Convolve (outputs, inner, taps) filters with (..., inner, inputs, taps), as matrices."""
    count = later.shape[-1] + earlier.shape[-1] - 1
    size = fft_size(count)
    spectra = np.einsum("mkf,...kjf->...mjf", np.fft.rfft(later, size), np.fft.rfft(earlier, size))
    return np.fft.irfft(spectra, size)[..., :count]


def minimum_phase(gains: Array, size: int) -> ComplexArray:
    """Return the minimum-phase response with these gains at the bins of a real FFT."""
    cepstrum = np.fft.irfft(np.log(gains), size)[..., : size // 2 + 1]
    cepstrum[..., 1 : (size + 1) // 2] *= 2
    return np.asarray(np.exp(np.fft.rfft(cepstrum, size)))


def delay(paths: Array) -> int:
    """Return the first tap that reaches `ARRIVAL` times the peak's height."""
    heights = np.abs(paths).reshape(-1, paths.shape[-1]).max(0)
    return int(np.argmax(heights >= ARRIVAL * heights.max()))


def relative_error(estimate: Array, truth: Array) -> float:
    """Return the estimate's distance from the truth, over the truth's size, in the 2-norm."""
    taps = max(estimate.shape[-1], truth.shape[-1])
    a, b = (
        np.pad(path, ((0, 0), (0, 0), (0, taps - path.shape[-1]))) for path in (estimate, truth)
    )
    return float(np.linalg.norm(a - b) / np.linalg.norm(b))
