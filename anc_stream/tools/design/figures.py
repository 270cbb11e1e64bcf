"""What a tune does on each plant, by the formula."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anc_stream.acoustics.margins import Margins, margins_of
from anc_stream.arrays import Array
from anc_stream.control.tunes.tune import Tune
from anc_stream.dsp import bands
from anc_stream.dsp.levels import decibels
from anc_stream.tools.design.fits import Fit
from anc_stream.tools.design.problem import Problem

_LOWEST_HZ = 10
_CURVE_STEP = 2 ** (1 / 12)


@dataclass(frozen=True, kw_only=True)
class PlantFigures:
    """One row of a `TuneDesign`. A plant that counts for stability only has no levels."""

    name: str
    level_db: float | None = None
    a_weighted_db: float | None = None
    weighted_db: float | None = None  # as minimised: the plain level, without a weighting
    margins: Margins | None = None  # None where there is no loop
    left_out_db: float | None = None  # as minimised, by a design that has not seen this plant
    left_out_margins: Margins | None = None


@dataclass(frozen=True)
class ByFrequency:
    """Each scored plant's share of the power that is left, as (plants, frequencies)."""

    hertz: Array
    shares: Array

    @property
    def spread_db(self) -> Array:
        """In the best plant, in the mean and in the worst."""
        shares = self.shares
        return decibels([shares.min(axis=0), shares.mean(axis=0), shares.max(axis=0)], 1)


def margins_for(problem: Problem, tune: Tune, fits: list[Fit]) -> list[Margins | None]:
    grid = problem.checking_grid(tune)
    filters, routes = grid.of_tune(tune), (fit.routes(grid) for fit in fits)
    return [margins_of(each, filters, grid.frequency) if each else None for each in routes]


def _narrow_bands(frequency: Array) -> dict[float, bands.Band]:
    """Sixths of an octave, which overlap."""
    lowest = min(frequency[-1] / 100, _LOWEST_HZ)
    centres = lowest * _CURVE_STEP ** np.arange(
        np.log(frequency[-1] / lowest) / np.log(_CURVE_STEP)
    )
    return {at: bands.between(frequency, at / _CURVE_STEP, at * _CURVE_STEP) for at in centres}


def _share_in(band: bands.Band, powers: Array) -> float:
    off, on = powers[:, band.first_bin : band.first_bin + len(band.shares)] @ band.shares
    return float(on / off) if off else 1.0


def measure(problem: Problem, tune: Tune) -> tuple[list[PlantFigures], ByFrequency, ByFrequency]:
    """Also by octave, and in narrow bands."""
    grid, filters = problem.grid, problem.grid.of_tune(tune)
    flat = np.ones(len(grid.frequency))
    weightings = (
        bands.Band(0, flat),
        bands.a_weighted(grid.frequency),
        bands.Band(0, problem.weighting),
    )
    sets = bands.octaves(grid.frequency), _narrow_bands(grid.frequency)
    figures, shares = [], tuple(list[list[float]]() for _ in sets)
    for fit, margins in zip(problem.fits, margins_for(problem, tune, [*problem.fits]), strict=True):
        if not fit.is_scored:
            figures.append(PlantFigures(name=fit.name, margins=margins))
            continue
        powers = fit.powers(grid, problem.noise, filters)
        plain, a_weighted, weighted = decibels(
            [_share_in(w, powers) for w in weightings], 1
        ).tolist()
        figures.append(
            PlantFigures(
                name=fit.name,
                level_db=plain,
                a_weighted_db=a_weighted,
                weighted_db=weighted,
                margins=margins,
            )
        )
        for rows, each_set in zip(shares, sets, strict=True):
            rows.append([_share_in(band, powers) for band in each_set.values()])
    octaves, narrow = (
        ByFrequency(np.array(list(each_set)), np.array(rows))
        for each_set, rows in zip(sets, shares, strict=True)
    )
    return figures, octaves, narrow
