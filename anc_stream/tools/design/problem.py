"""Pose a design's problem: the plants, the noise and the limits, on a fine grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from anc_stream.acoustics.margins import (
    FrequencyGrid,
    boost,
    encircling_bins,
    grid_for,
    loop_gain,
    margins_of,
)
from anc_stream.arrays import Array, ComplexArray
from anc_stream.control.tunes.tune import Role, Tune
from anc_stream.tools.design.fits import EarFit
from anc_stream.tools.design.noise import NoiseSpectra

NEPERS = math.log(10) / 20  # in a decibel
# The plants are a sample. Each loop may be off by this many of their standard deviations, up to a
# share of itself, and must then still boost by no more than 3 dB over the limit.
_DEVIATIONS, _LARGEST_DOUBT, DOUBTED_DISTANCE = 1.5, 0.5, math.sqrt(0.5)
_NEGLIGIBLE_LOOP = 0.003
_SPLIT_BINS = 16
_BINS_ABOVE = 2000  # at which faster filters are checked, above the plants' band
_LEAST_SIZE, _OVERSAMPLING = 44_000, 10  # of the grid's FFT, and against the paths' length


def design_grid(rate: int, longest_seconds: float) -> FrequencyGrid:
    return FrequencyGrid(rate, math.ceil(max(_LEAST_SIZE / rate, _OVERSAMPLING * longest_seconds)))


@dataclass(frozen=True, eq=False)
class Problem:
    fits: Sequence[EarFit]  # those that are scored come first
    grid: FrequencyGrid
    noise: NoiseSpectra
    weighting: Array  # of the power in each bin
    filter_rate: int
    max_boost_db: float
    max_gain_db: float
    splits: int = 8  # of each of the lowest bins. An FIR needs none.

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.fits[0].roles

    @property
    def scored(self) -> list[EarFit]:
        return [fit for fit in self.fits if fit.is_scored]

    @functools.cached_property
    def searched(self) -> list[EarFit]:
        """Each plant is here, and again with its first taps if the margin may not cover those."""
        twins = filter(None, (fit.with_first_taps for fit in self.fits))
        negligible = _NEGLIGIBLE_LOOP * math.exp(-NEPERS * self.max_gain_db)
        return [
            *self.fits,
            *(t for t in twins if any(abs(p.flat[0]) > negligible for p in t.loop_paths.values())),
        ]

    def boost_limit_db(self, fit: EarFit) -> float:
        return self.max_boost_db + fit.extra_boost_db

    @functools.cached_property
    def least_distances(self) -> Array:
        """Each plant's L must stay so far from −1."""
        return np.array([math.exp(-NEPERS * self.boost_limit_db(fit)) for fit in self.searched])

    @functools.cached_property
    def bins(self) -> Array:
        """The limits are checked at the grid's bins, and at some above it for faster filters.

        The lowest are split, since a loop can change fast there, where the loudspeaker gives out.
        """
        end, top = len(self.grid.frequency), self.filter_rate * self.grid.seconds // 2
        above = np.geomspace(end, max(top, end), _BINS_ABOVE * (top >= end)).round()
        low = np.arange(_SPLIT_BINS * self.splits) / self.splits
        return np.unique(np.r_[low, np.arange(end), above])

    @property
    def in_band(self) -> int:
        """So many of the `bins` lie in the plants' band."""
        return len(self.grid.frequency) + _SPLIT_BINS * (self.splits - 1)

    @functools.cached_property
    def routes(self) -> dict[Role, ComplexArray]:
        """Each route is (plants, bins in the band), with zeros for a plant that lacks it."""
        stacked: dict[Role, ComplexArray] = {}
        for role in self.roles:
            if any(role in fit.loop_paths for fit in self.fits):
                stacked[role] = np.zeros((len(self.searched), self.in_band), complex)
        for row, fit in enumerate(self.searched):
            low = fit.low_routes(self.grid.frequency[1] / self.splits, _SPLIT_BINS * self.splits)
            for role, route in fit.routes(self.grid).items():
                stacked[role][row] = np.r_[low[role], route[_SPLIT_BINS:]]
        return stacked

    @functools.cached_property
    def doubt(self) -> Array:
        """A scored plant's loop may be off by this share, in each bin of the band."""
        if not self.routes:
            return np.zeros(self.in_band)
        route = [*self.routes.values()][-1][: len(self.scored)]  # S, where there is a K
        spread = route.std(axis=0) / np.sqrt(np.mean(np.abs(route) ** 2, axis=0) + 1e-200)
        return np.asarray(np.minimum(_DEVIATIONS * spread, _LARGEST_DOUBT))

    @functools.cached_property
    def ceilings(self) -> Array:
        """These are the logs of each filter's largest gain, as (filters, bins).

        Above the plants' band the loop's phase is not known, so its gain must be low. The paths
        are taken to be no stronger there than in their top octave.
        """
        ceilings = np.full((len(self.roles), len(self.bins)), NEPERS * self.max_gain_db)
        for role, route in self.routes.items():
            peaks = len(self.routes) * np.abs(route[:, self.in_band // 2 :]).max(axis=1) + 1e-100
            safe = np.log(np.min(np.maximum(1 - self.least_distances, 1e-6) / peaks))
            above = ceilings[self.roles.index(role), self.in_band :]
            np.minimum(above, safe, out=above)
        return ceilings

    def excess(self, responses: ComplexArray) -> tuple[Array, Array]:
        """Return the worst excess over a limit in each bin, in nepers, and the unstable bins."""
        excess = (np.log(np.abs(responses) + 1e-300) - self.ceilings).max(axis=0)
        filters = dict(zip(self.roles, responses[:, : self.in_band], strict=True))
        worst, encircling = np.zeros(self.in_band), list[int]()
        for row, fit in enumerate(self.searched if self.routes else ()):
            routes = {role: route[row] for role, route in self.routes.items()}
            loop, least = loop_gain(routes, filters), self.least_distances[row]
            doubted = DOUBTED_DISTANCE * least + fit.is_scored * self.doubt * np.abs(loop)
            np.maximum(worst, np.maximum(least, doubted) * boost(routes, filters, loop), out=worst)
            encircling.extend(encircling_bins(loop))
        excess[: self.in_band] = np.maximum(excess[: self.in_band], np.log(worst + 1e-300))
        return excess, self.bins[encircling]

    def allows(self, tune: Tune) -> bool:
        """Tell whether a tune keeps the user's limits, on a grid that suits its own poles."""
        grid = self.checking_grid(tune)
        filters = grid.of_tune(tune)
        for fit in (*self.fits, *filter(None, (fit.with_first_taps for fit in self.fits))):
            if routes := fit.routes(grid):
                found = margins_of(routes, filters, grid.frequency)
                if found.boost_db > self.boost_limit_db(fit):
                    return False
        return max(peak_gains_db(tune).values()) <= self.max_gain_db

    def checking_grid(self, tune: Tune) -> FrequencyGrid:
        longest = max(fit.looped.secondary.size / (fit.looped.rate or 1) for fit in self.fits)
        own = grid_for(tune, self.grid.rate, longest)
        return FrequencyGrid(own.rate, max(own.seconds, 2 * self.grid.seconds))

    def shares(self, tune: Tune) -> Array:
        """Return the share of each scored plant's weighted disturbance that the tune leaves."""
        filters = self.grid.of_tune(tune)
        powers = [fit.powers(self.grid, self.noise, filters) for fit in self.scored]
        return np.array([(on @ self.weighting) / (off @ self.weighting) for off, on in powers])

    def without(self, left_out: Sequence[EarFit]) -> Problem:
        return replace(self, fits=[fit for fit in self.fits if fit not in left_out])


def peak_gains_db(tune: Tune) -> dict[Role, float]:
    responses = grid_for(tune, tune.rate, 0).of_tune(tune)
    return {role: 20 * math.log10(np.abs(each).max() + 1e-100) for role, each in responses.items()}
