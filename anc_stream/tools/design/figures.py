"""Work out what a tune does on each plant, by the formula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anc_stream.acoustics.margins import Margins, margins_of
from anc_stream.arrays import Array
from anc_stream.control.tunes.tune import Tune
from anc_stream.dsp import bands
from anc_stream.dsp.levels import decibels
from anc_stream.tools.design.fits import EarFit
from anc_stream.tools.design.problem import Problem

_LOWEST_HZ = 10
_CURVE_STEP = 2 ** (1 / 12)


@dataclass(frozen=True, kw_only=True)
class PlantFigures:
    """This is a row of a `TuneDesign`. A plant that counts for stability only has no levels."""

    name: str
    level_db: float | None = None
    a_weighted_db: float | None = None
    weighted_db: float | None = None  # as minimised: the plain level, without a weighting
    margins: Margins | None = None  # None where there is no loop
    left_out_db: float | None = None  # as minimised, by a design that has not seen this plant
    left_out_margins: Margins | None = None


@dataclass(frozen=True)
class ByFrequency:
    """It holds each scored plant's share of the power that is left, as (plants, bands)."""

    hertz: Array
    shares: Array

    @property
    def spread_db(self) -> Array:
        """Its rows are the levels of the best plant, of the mean and of the worst."""
        shares = self.shares
        return decibels([shares.min(axis=0), shares.mean(axis=0), shares.max(axis=0)], 1)


def margins_for(problem: Problem, tune: Tune, fits: Sequence[EarFit]) -> list[Margins | None]:
    grid = problem.checking_grid(tune)
    filters, routes = grid.of_tune(tune), (fit.routes(grid) for fit in fits)
    return [margins_of(each, filters, grid.frequency) if each else None for each in routes]


def _narrow_bands(frequency: Array) -> dict[float, bands.Band]:
    """Return overlapping sixths of an octave, by their centres in Hz."""
    lowest = min(frequency[-1] / 100, _LOWEST_HZ)
    count = np.log(frequency[-1] / lowest) / np.log(_CURVE_STEP)
    centres = lowest * _CURVE_STEP ** np.arange(count)
    return {at: bands.between(frequency, at / _CURVE_STEP, at * _CURVE_STEP) for at in centres}


def _share_in(band: bands.Band, powers: Array) -> float:
    off, on = powers[:, band.first_bin : band.first_bin + len(band.shares)] @ band.shares
    return float(on / off) if off else 1.0


def figures_of(problem: Problem, tune: Tune) -> tuple[list[PlantFigures], ByFrequency, ByFrequency]:
    """Return each plant's figures, and what is left by octave and in narrow bands."""
    grid, filters, hertz = problem.grid, problem.grid.of_tune(tune), problem.grid.frequency
    weightings = {
        "level_db": bands.Band(0, np.ones(len(hertz))),
        "a_weighted_db": bands.a_weighted(hertz),
        "weighted_db": bands.Band(0, problem.weighting),
    }
    octaves, narrow = bands.octaves(hertz), _narrow_bands(hertz)
    every_band, rows = [*weightings.values(), *octaves.values(), *narrow.values()], []
    for fit in problem.scored:
        powers = fit.powers(grid, problem.noise, filters)
        rows.append([_share_in(band, powers) for band in every_band])
    overall, by_octave, by_band = np.hsplit(np.array(rows), [3, 3 + len(octaves)])
    levels = [dict(zip(weightings, row, strict=True)) for row in decibels(overall, 1).tolist()]
    levels += [{}] * (len(problem.fits) - len(levels))
    each_plant = zip(problem.fits, margins_for(problem, tune, problem.fits), levels, strict=True)
    return (
        [PlantFigures(name=fit.name, margins=margins, **own) for fit, margins, own in each_plant],
        ByFrequency(np.array([*octaves]), by_octave.copy()),
        ByFrequency(np.array([*narrow]), by_band.copy()),
    )
