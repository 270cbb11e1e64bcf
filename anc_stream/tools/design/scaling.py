"""Pair, order and scale a cascade's sections for fixed point, and measure what is left to fear.

A sine within full scale then overflows no section unless it overflows the output too, as far as
the coefficients' range allows. Among such arrangements it seeks the one with the least noise.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.tunes.chips import Chip
from anc_stream.control.tunes.tune import polynomials_at
from anc_stream.dsp.levels import power_db

_POINTS, _LOWEST_CYCLES = 1000, 2e-6
MUCH_HEADROOM_DB = 6.0
USUAL_LARGEST = 16.0  # of a coefficient, where the format leaves the choice
_PASSES = 4
_BIAS = 1.5  # flooring's offset, against a hiss that is summed from 0 to 0.5 cycles
_PROBE_SECONDS, _PROBE_BELOW_DB = 1.0, 18


def telling_cycles(sections: Array) -> Array:
    """Return frequencies that show a cascade, each pole's among them, in cycles per sample."""
    poles = np.concatenate([np.roots(row[3:]) for row in sections])
    spread = np.geomspace(_LOWEST_CYCLES, 0.5, _POINTS)
    return np.unique(np.r_[0, spread, np.abs(np.angle(poles)) / (2 * np.pi)])


def _log_gains(sections: Array, cycles: Array) -> tuple[Array, Array]:
    """Return the gains of the numerators and of the denominators, as logs to base 2."""
    above, below = (
        np.log2(np.abs(polynomials_at(part, cycles)) + 1e-30) for part in np.hsplit(sections, 2)
    )
    return above, below


class _Arranger:
    """All gains are logs to base 2."""

    def __init__(self, sections: Array, largest: float, is_exact: bool) -> None:
        cycles = telling_cycles(sections)
        self._above, self._below = _log_gains(sections, cycles)
        self._whole = np.sum(self._above - self._below, axis=0)
        self._widths = np.gradient(cycles) + _BIAS * (cycles == 0)
        self._floor = np.floor if is_exact else np.asarray
        room = np.log2(largest / np.abs(sections[:, :3]).max(axis=1))
        self._room = self._floor(room)
        while (short := -self._room.sum()) > 1e-9:  # what cannot fit is shared
            self._room[np.argmin(self._room - room)] += 1 if is_exact else short / len(room)

    def scales(self, zeros: list[int], poles: list[int]) -> tuple[Array, float]:
        """Return each section's scale, and the output's noise once the input is low enough."""
        nodes = np.cumsum(self._above[zeros] - self._below[poles], axis=0)
        safe, room = -np.max(nodes - np.maximum(self._whole, 0), axis=1), self._room[zeros]
        so_far = np.r_[0, self._floor(safe[:-1]), 0]
        for k in range(1, len(zeros)):
            so_far[k] = min(so_far[k], so_far[k - 1] + room[k - 1])
        for k in range(len(zeros) - 1, 0, -1):
            so_far[k] = max(so_far[k], so_far[k + 1] - room[k])
        onwards = self._whole - nodes - so_far[1:, None] - self._below[poles]
        overload = max(np.max(so_far[1:] - safe), 0)
        return np.diff(so_far), float(np.log2(np.sum(4**onwards @ self._widths)) + 2 * overload)


def arranged(sections: Array, largest: float, *, is_exact: bool = False) -> Array:
    """Arrange sections, within `largest` if it can be. `is_exact` scales by powers of two."""
    if not sections[:, :3].any(axis=1).all():
        return np.hstack([0 * sections[:, :3], sections[:, 3:]])
    arranger, order = _Arranger(sections, largest, is_exact), list(range(len(sections)))
    best, noise = (order, order), arranger.scales(order, order)[1]
    swaps = list(itertools.product(itertools.combinations(order, 2), (True, False)))
    for _ in range(_PASSES):
        for (i, j), moves_poles in swaps:
            zeros, poles = map(list, best)
            zeros[i], zeros[j] = zeros[j], zeros[i]
            if moves_poles:
                poles[i], poles[j] = poles[j], poles[i]
            if (trial := arranger.scales(zeros, poles)[1]) < noise - 0.01:
                best, noise = (zeros, poles), trial
    scales = 2 ** arranger.scales(*best)[0]
    return np.hstack([scales[:, None] * sections[best[0], :3], sections[best[1], 3:]])


def node_peaks_db(sections: Array) -> Array:
    """Return the largest gain from the input to each section's output."""
    above, below = _log_gains(sections, telling_cycles(sections))
    return np.asarray(20 * np.log10(2) * np.cumsum(above - below, axis=0).max(axis=1))


def lost_headroom_db(sections: Array) -> float:
    """Return by how much a section overflows before the input or the output would."""
    peaks = node_peaks_db(sections)
    return float(max(peaks.max() - max(peaks[-1], 0), 0))


@dataclass(frozen=True)
class FixedPoint:
    largest_input_dbfs: float  # the peak of a sine that overflows nothing, at any frequency
    rounding_noise_dbfs: float  # at the output, with any offset

    def __str__(self) -> str:
        return (
            f"a sine may reach {self.largest_input_dbfs:.0f} dBFS before a section overflows, and "
            f"the rounding noise is {self.rounding_noise_dbfs:.0f} dBFS"
        )


def try_in_fixed_point(sections: Array, chip: Chip, rate: int) -> FixedPoint:
    """Measure the headroom, and the chip's arithmetic against double on white noise."""
    from anc_stream.control.tunes.filtering import filtered

    largest_db = -max(node_peaks_db(sections).max(), 0)
    full_scale, frames = 2 ** (chip.sample_bits or 0), max(round(_PROBE_SECONDS * rate), 1 << 14)
    level = 10 ** ((largest_db - _PROBE_BELOW_DB) / 20)
    probe = np.rint(np.random.default_rng(0).normal(0, level * full_scale, frames)) / full_scale
    error = filtered(sections, chip, probe) - filtered(sections, None, probe)
    return FixedPoint(float(largest_db) + 0.0, float(power_db(np.mean(error[frames // 4 :] ** 2))))
