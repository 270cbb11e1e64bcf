"""Find the causal taps that have a given frequency response, on any grid of frequencies.

The bulk delay is taken out, so that what is left turns slowly and can be interpolated. The taps are
then a least-squares fit over the band that is given, and nearly free outside it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate, linalg

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.powers import fft_size
from anc_stream.dsp.responses import energy_point

_LONGEST_SECONDS = 2.0
_MOST_FITTED_TAPS = 1 << 14  # the fit's time grows with their square
_OUTSIDE = 1e-4  # the weight that holds the response down outside the band
_EARLY = 1 / 8  # of the time that a grid can tell apart, which counts as before time 0


@dataclass(frozen=True)
class Fitted:
    taps: Array
    peak_seconds: float  # negative if the response comes before its cause
    error: float  # against the given values, RMS, as a share
    undersampled: float  # the share of the energy at frequencies too far apart to follow its phase


def fit_taps(hertz: Array, values: ComplexArray, rate: int) -> Fitted:
    """Fit taps to the `values` up to half the `rate`, of which there must be at least a few."""
    kept = hertz <= rate / 2 * (1 + 1e-6)
    hertz, values = hertz[kept], values[kept]
    bins = rate / ((hertz[-1] - hertz[0]) / (len(hertz) - 1))
    size = round(bins)
    is_dft = np.abs(hertz * size / rate - np.arange(len(hertz))).max() < 0.01
    if is_dft and len(hertz) == size // 2 + 1:
        return _from_dft(values, size, rate)
    peak = _peak_seconds(hertz, values, rate)
    slow = values * np.exp(2j * np.pi * hertz * peak)
    energies = np.abs(values) ** 2 * np.gradient(hertz)
    is_fast = np.abs(np.angle(slow[1:] * slow[:-1].conj())) > np.pi / 2
    size = fft_size(round(4 * _LONGEST_SECONDS * rate))
    grid = fft.rfftfreq(size, 1 / rate)
    weights = np.where((grid >= hertz[0]) & (grid <= hertz[-1]), 1, _OUTSIDE)
    inside = interpolate.CubicSpline(hertz, slow)(np.clip(grid, hertz[0], hertz[-1]))
    wanted = inside * np.exp(-2j * np.pi * grid * peak) * (weights == 1)
    count = _taps_needed(wanted, grid, hertz, size)
    cross = fft.irfft(wanted, size)[:count]
    if count <= _MOST_FITTED_TAPS:
        taps = linalg.solve_toeplitz(fft.irfft(weights, size)[:count], cross)
    else:
        taps = cross
    misses = np.abs(fft.rfft(taps, size) - wanted)[weights == 1] ** 2
    error = np.sqrt(misses.sum() / np.sum(np.abs(wanted) ** 2))
    return Fitted(taps, peak, float(error), float(energies[1:][is_fast].sum() / energies.sum()))


def _from_dft(values: ComplexArray, size: int, rate: int) -> Fitted:
    """Invert a whole DFT exactly. A loud end has come round from before time 0, or from later."""
    taps = fft.irfft(values, size)
    peak, early = int(np.argmax(np.abs(taps))), size - max(round(_EARLY * size), 1)
    late = float(np.sum(taps[early:] ** 2) / np.sum(taps**2))
    return Fitted(taps, (peak - size * (peak >= early)) / rate, np.sqrt(late), 0)


def _peak_seconds(hertz: Array, values: ComplexArray, rate: int) -> float:
    """Return the time of the peak. An even grid cannot tell delays apart that differ by 1/Δf."""
    size = fft_size(round(8 * _LONGEST_SECONDS * rate))
    comb = np.zeros(size, complex)
    np.add.at(comb, np.rint(hertz * size / rate).astype(int), values * np.gradient(hertz))
    reach = min(1 / np.quantile(np.diff(hertz), 0.05), _LONGEST_SECONDS) * rate
    lags = np.arange(-round(_EARLY * reach), max(round((1 - _EARLY) * reach), 1))
    return float(lags[np.argmax(np.abs(fft.ifft(comb)[lags]))] / rate)


def _taps_needed(wanted: ComplexArray, grid: Array, hertz: Array, size: int) -> int:
    """Return the path's length, with the band's edges faded: their ringing is no part of it."""
    low, high = max(hertz[0], 1e-9), hertz[-1]
    rising, falling = (np.clip(share, 0, 1) for share in (grid / low - 1, 10 * (1 - grid / high)))
    response = fft.irfft(
        wanted * (np.sin(np.pi / 2 * rising) * np.sin(np.pi / 2 * falling)) ** 2, size
    )
    return energy_point(response[: size // 4], 1 - 1e-6) + 32
