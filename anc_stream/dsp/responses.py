"""When the sound in an impulse response arrives, and how long it lasts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError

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
    """The tap by which `share` of the paths' energy has arrived."""
    energy = np.cumsum((paths**2).reshape(-1, paths.shape[-1]).sum(0))
    return int(np.searchsorted(energy, share * energy[-1]))


def without_silent_end(paths: Array) -> Array:
    return paths[..., : energy_point(paths, 1 - 1e-12) + 1]


def without_first_tap(paths: Array) -> Array:
    """For a loop: a microphone is heard before y is made from it."""
    later = paths.copy()
    later[..., 0] = 0
    return later


def delay(paths: Array) -> int:
    """The tap at which sound first arrives in earnest."""
    heights = np.abs(paths).reshape(-1, paths.shape[-1]).max(0)
    return int(np.argmax(heights >= ARRIVAL * heights.max()))


def relative_error(estimate: Array, truth: Array) -> float:
    """In the 2-norm."""
    taps = max(estimate.shape[-1], truth.shape[-1])
    a, b = (
        np.pad(path, ((0, 0), (0, 0), (0, taps - path.shape[-1]))) for path in (estimate, truth)
    )
    return float(np.linalg.norm(a - b) / np.linalg.norm(b))


def impulse_response(stages: Sequence[tuple[Array, Array]], name: str) -> Array:
    """Of a cascade of B(z)/A(z), until what is left is 120 dB down."""
    from scipy.signal import lfilter

    response = np.zeros(limits.PATH_TAPS)
    response[0] = 1
    with np.errstate(all="ignore"):
        for numerator, denominator in stages:
            top, bottom = np.ravel(numerator), np.ravel(denominator)
            if (
                max(top.size, bottom.size) > 4096
                or bottom[0] == 0
                or np.squeeze(numerator).ndim > 1
            ):
                raise UsageError(
                    f"{name} is no pole-zero model: it needs two lists of at most 4,096 polynomial "
                    "coefficients, and the denominator's first must not be 0."
                )
            response = lfilter(top, bottom, response)
        left = np.cumsum(response[::-1] ** 2)[::-1]
    if not (np.isfinite(left[0]) and left[-1024] <= 1e-12 * left[0]):
        raise AncError(
            f"{name} is unstable: its response never dies away. Are the two parts swapped?"
        )
    return response[: max(1, int(np.sum(left > 1e-12 * left[0])))]


def span_above_floor(paths: Array) -> range:
    """The taps that are worth more than the noise floor or the silence around them.

    It is empty if nothing stands out from the noise, and whole if the paths decay to their end.
    """
    power = (paths**2).reshape(-1, paths.shape[-1]).sum(0)
    silence = 1e-10 * power.sum() / len(power)
    late = [part.mean() for part in np.array_split(power[len(power) // 2 :], 15) if len(part)]
    floor = max(float(np.median(late)), silence)
    # A tap pays for its place if it is twice as strong as the floor.
    gain = np.concatenate([[0], np.cumsum(power - 2 * floor)])
    end = int(np.argmax(gain - np.minimum.accumulate(gain)))
    start = int(np.argmin(gain[: end + 1]))
    if gain[end] - gain[start] < 40 * floor:
        return range(0)
    following = power[end : end + (len(power) - end) // 3]
    is_flat = not len(following) or following.mean() <= 1.35 * floor
    return range(start, end if is_flat else len(power))


def reverberation_time(path: Array, rate: int) -> float:
    """The mean of T20 and T30, from lines through Schroeder's decay curve. 0 if it has none."""
    left = np.cumsum(path[::-1] ** 2)[::-1]
    level_db, times = 10 * np.log10(left / left[0] + 1e-30), []
    for lowest_db in (-25, -35):
        taps = np.flatnonzero((level_db <= -5) & (level_db >= lowest_db))
        if len(taps) > 1 and (slope := np.polyfit(taps, level_db[taps], 1)[0]) < 0:
            times.append(-60 / slope / rate)
    return float(np.mean(times)) if times else 0.0
