"""Design frequency weightings as biquads: the standard A and C curves, and bands.

They are designed in the bilinear variable s = j·tan(πf/rate), so that they hold up to half the
rate. Only a run that asks for one imports librosa and scipy.signal, which take a second.
"""

import functools
from typing import Any

import numpy as np

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.weighting_names import band_edges
from anc_stream.errors import UsageError

# No frequency counts for nothing, or a filter would be free to make it as loud as it liked.
_BAND_FLOOR_DB, _CURVE_FLOOR_DB = -25.0, -30.0
_MEASURING_FLOOR_DB = -100.0  # a level in dB(A) or dB(C) must be the standard's
_BAND_ORDER = 4
_SHELF_ORDER = 2
_LOWEST_HZ = 10  # at which the standard defines its curves

ZerosAndPoles = tuple[ComplexArray, ComplexArray, float]  # zeros, poles and gain


@functools.lru_cache(maxsize=16)
def weighting_sections(name: str, rate: int, *, for_control: bool = False) -> Array:
    """Return a weighting's minimum-phase biquads, as rows of b0, b1, b2, 1, a1 and a2."""
    from scipy import signal

    if edges := band_edges(name):
        design = _with_floor(*_band(*edges, rate), _BAND_FLOOR_DB)
    else:
        floor_db = _CURVE_FLOOR_DB if for_control else _MEASURING_FLOOR_DB
        design = _with_floor(*_standard_curve(name, rate), floor_db)
    digital: Any = signal.bilinear_zpk(*design, fs=0.5)
    return np.asarray(signal.zpk2sos(*digital))


def power_gain(name: str, frequency: Array, rate: int) -> Array:
    from scipy import signal

    _, response = signal.sosfreqz(weighting_sections(name, rate), frequency, fs=rate)
    return np.asarray(np.abs(response) ** 2)


def _band(low: float, high: float, rate: int) -> ZerosAndPoles:
    """Return a Butterworth filter that is 3 dB down at the band's edges."""
    from scipy import signal

    if low >= rate / 2:
        raise UsageError(f"--weighting starts at {low:g} Hz, but this run ends at {rate / 2:g} Hz.")
    edges = {"highpass": low} if low else {}
    edges |= {"lowpass": high} if high < rate / 2 else {}
    if not edges:
        return np.array([-1 + 0j]), np.array([-1 + 0j]), 1.0
    kind: Any = "bandpass" if len(edges) > 1 else next(iter(edges))
    warped = np.tan(np.pi * np.array(list(edges.values())) / rate).squeeze()
    zeros, poles, gain = signal.butter(_BAND_ORDER, warped, kind, analog=True, output="zpk")
    return zeros.astype(complex), poles, gain


@functools.lru_cache(maxsize=8)
def _standard_curve(name: str, rate: int) -> ZerosAndPoles:
    """Fit a high-pass filter and a shelf at the top, with real corners, to the curve in dB."""
    import librosa
    from scipy.optimize import least_squares

    def curve(frequency: Array) -> Array:
        return np.asarray(librosa.frequency_weighting(frequency, kind=name.upper(), min_db=None))

    order = round(np.diff(curve(np.array([0.01, 0.1])))[0] / 20)
    frequency = np.geomspace(min(_LOWEST_HZ, rate / 100), 0.48 * rate, 200)
    wanted, warped = curve(frequency), np.tan(np.pi * frequency / rate)

    def design(logs: Array) -> ZerosAndPoles:
        gain, zeros, poles = np.split(np.exp(logs), [1, 1 + _SHELF_ORDER])
        return np.r_[np.zeros(order), -zeros] + 0j, -poles + 0j, float(gain[0])

    def misfit(logs: Array) -> Array:
        zeros, poles, gain = design(logs)
        response = gain * np.prod(
            (1j * warped - zeros[:, None]) / (1j * warped - poles[:, None]), 0
        )
        return np.asarray(20 * np.log10(np.abs(response)) - wanted)

    lowest, shelf = np.log(warped[0]), np.arange(_SHELF_ORDER) - 1.0
    start = np.r_[0, shelf + 0.5, lowest + 1 + np.arange(order), shelf]
    return design(least_squares(misfit, start, bounds=(lowest - 8, 8), ftol=1e-4).x)


def _with_floor(
    zeros: ComplexArray, poles: ComplexArray, gain: float, floor_db: float
) -> ZerosAndPoles:
    """Return the same poles, with the zeros that add the floor's power at every frequency."""
    floor, scale = 10 ** (floor_db / 10), float(np.exp(np.mean(np.log(np.abs(poles)))))

    def squared(roots: ComplexArray) -> Array:
        """Return |Π(s − root)|² on the axis, as a polynomial in −(s/scale)²."""
        return np.atleast_1d(np.poly(-((roots / scale) ** 2)).real)

    own = (gain * scale ** (len(zeros) - len(poles))) ** 2
    power = np.polyadd(own * squared(zeros), floor * squared(poles))
    return -scale * np.sqrt(-np.roots(power).astype(complex)), poles, float(np.sqrt(power[0]))


class Weighted:
    """This filters the blocks of a signal in turn, each as (frames, channels)."""

    def __init__(self, name: str | None, rate: int) -> None:
        self._sections = weighting_sections(name, rate) if name else None
        self._state: Array | None = None

    def __call__(self, samples: Array) -> Array:
        if self._sections is None:
            return samples
        from scipy import signal

        if self._state is None:
            self._state = np.zeros((len(self._sections), 2, samples.shape[1]))
        weighted, self._state = signal.sosfilt(self._sections, samples, axis=0, zi=self._state)
        return np.asarray(weighted)
