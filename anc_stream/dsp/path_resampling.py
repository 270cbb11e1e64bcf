"""Take impulse responses to another rate, with their frequency response and their delay."""

import math
from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.responses import energy_point

PASSBAND = 0.45  # of the lower rate
_RINGING = 256  # samples at the lower rate, within which the resampler's filter dies away
_CORRECTED = 96  # samples at the lower rate
# How much an error above the passband counts. The less, the more the gain there may grow.
_STOPBAND_WEIGHTS = (1e-5, 1e-4, 1e-3, 1e-2)
_LARGEST_GROWTH = 1.25


@dataclass(frozen=True)
class Resampled:
    taps: Array
    error: float  # in the passband, relative to the response there, in the 2-norm


def resample_paths(paths: Array, old_rate: int, new_rate: int) -> Resampled:
    """Resample the paths along the last axis.

    A band-limited response starts to ring before time 0. Cutting that off would bend the frequency
    response, and keeping it would add delay. So the first taps are refitted to stand in for it.
    """
    import soxr

    low_rate, period = min(old_rate, new_rate), old_rate // math.gcd(old_rate, new_rate)
    # Whole periods, so that time 0 falls on a sample at both rates.
    margin = period * math.ceil(_RINGING * old_rate / low_rate / period)
    rows = np.pad(paths.reshape(-1, paths.shape[-1]), ((0, 0), (margin, margin)))
    ideal = np.array([soxr.resample(row, old_rate, new_rate, "VHQ") for row in rows])
    ideal *= old_rate / new_rate
    zero, ringing = margin * new_rate // old_rate, _RINGING * new_rate // low_rate
    ideal = ideal[:, zero - ringing : ideal.shape[1] - zero + ringing]
    causal = np.array([_made_causal(row, ringing, PASSBAND * low_rate / new_rate) for row in ideal])
    same_span = math.ceil(paths.shape[-1] * new_rate / old_rate)
    causal = causal[:, : max(same_span, energy_point(causal, 1 - 1e-9) + 1)]

    size = 2 * ideal.shape[1]
    band = slice(int(PASSBAND * low_rate / new_rate * size))
    wanted = np.fft.rfft(ideal, size)[:, band]
    achieved = np.fft.rfft(np.pad(causal, ((0, 0), (ringing, 0))), size)[:, band]
    error = np.linalg.norm(achieved - wanted) / max(float(np.linalg.norm(wanted)), 1e-300)
    return Resampled(causal.reshape(*paths.shape[:-1], -1), float(error))


def _made_causal(ideal: Array, zero: int, edge: float) -> Array:
    """Refit the first taps by weighted least squares, for a passband to `edge` times the rate."""
    from scipy.linalg import solve_toeplitz

    early, late = ideal[:zero], ideal[zero:]
    count = min(len(late), _CORRECTED * zero // _RINGING)
    lags = np.arange(zero + count)
    largest_gain = _LARGEST_GROWTH * _peak_gain(ideal)
    for weight in _STOPBAND_WEIGHTS:
        correlation = (1 - weight) * 2 * edge * np.sinc(2 * edge * lags) + weight * (lags == 0)
        cross = np.correlate(correlation[1:], early[::-1], "valid")
        causal = late.copy()
        causal[:count] += solve_toeplitz(correlation[:count], cross)
        if _peak_gain(causal) <= largest_gain:
            break
    return causal


def _peak_gain(taps: Array) -> float:
    return float(np.abs(np.fft.rfft(taps, 4 << len(taps).bit_length())).max())
