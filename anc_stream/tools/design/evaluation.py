"""Design a tune, and make further designs that tell how good it is and how it carries over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.tune import Role, Tune
from anc_stream.dsp.levels import AUDIBLE_HZ, decibels, mean_db
from anc_stream.dsp.powers import power_of_two_above
from anc_stream.options.keywords import Progress
from anc_stream.tools.design.brief import Brief
from anc_stream.tools.design.figures import ByFrequency, PlantFigures, figures_of, margins_for
from anc_stream.tools.design.fits import EarFit
from anc_stream.tools.design.problem import Problem, peak_gains_db
from anc_stream.tools.design.scaling import FixedPoint, try_in_fixed_point
from anc_stream.tools.design.tunes import design_biquads, design_firs, sketch

Limit = Literal["max_gain", "max_boost", "both_limits", "stable_on", "sections", "plants", "delay"]
Hindrance = tuple[Limit, float]  # with the level once that is eased

LITTLE_DB = 3.0
MORE_GAIN_DB, MORE_BOOST_DB = 40, 12  # that are tried when a design gains little
_FOLDS = 4
_LONG_SECONDS, _LONG_TAPS = 0.085, 4096  # the most that the long FIR has, of either
_WORTHWHILE_DB = 1.0


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """An `Evaluation` holds a tune and its levels: means over the plants, as minimised."""

    brief: Brief
    problem: Problem
    tune: Tune
    plants: list[PlantFigures]
    octaves: ByFrequency
    narrow_bands: ByFrequency
    gains_db: dict[Role, float]
    fixed_point: dict[Role, FixedPoint]
    by_sections: dict[int, float]
    long_fir: tuple[int, float] | None  # its taps and its level
    folds: int
    hindrance: Hindrance | None

    @property
    def scored(self) -> list[PlantFigures]:
        return [each for each in self.plants if each.level_db is not None]

    @property
    def handled(self) -> list[PlantFigures]:
        return self.plants[len(self.scored) :]

    @property
    def weighting(self) -> str | None:
        return self.brief.settings.weighting

    @property
    def worst(self) -> PlantFigures:
        return max(self.scored, key=lambda each: each.weighted_db or 0)

    @property
    def infrasound(self) -> float:
        """This share of the first plant's disturbance, as weighted, lies below 20 Hz."""
        problem, grid = self.problem, self.problem.grid
        off = problem.fits[0].powers(grid, problem.noise, grid.of_tune(self.tune))[0]
        weighted = off * problem.weighting
        return float(weighted[grid.frequency < AUDIBLE_HZ].sum() / weighted.sum())

    def mean_db(self, field: str) -> float | None:
        levels = [getattr(each, field) for each in self.scored]
        return None if None in levels else float(mean_db(levels))


def _level_db(problem: Problem, tune: Tune) -> float:
    return float(decibels(problem.shares(tune).mean(), 1))


def _size_of(tune: Tune) -> dict[str, int]:
    """Return the tune's taps or sections. Sections that only amplify do not count."""
    first = next(iter(tune.filters.values()))
    if tune.has_fir:
        return {"taps": len(first)}
    shaping = (np.abs(each[:, [1, 2, 4, 5]]).max(axis=1) > 1e-6 for each in tune.filters.values())
    return {"sections": max(1, *(int(each.sum()) for each in shaping))}


def _fewer(sections: int) -> list[int]:
    return sorted({1, 2, sections // 2, 3 * sections // 4} & set(range(1, sections)))


def _folds(fits: Sequence[EarFit]) -> list[list[EarFit]]:
    """Split the plants into runs of neighbours, since those are often one wearer's."""
    count = min(_FOLDS, len(fits)) if len(fits) > 1 else 0
    edges = [len(fits) * fold // max(count, 1) for fold in range(count + 1)]
    return [list(fits[edges[fold] : edges[fold + 1]]) for fold in range(count)]


def _left_out(
    problem: Problem, fold: list[EarFit], size: dict[str, int]
) -> list[dict[str, object]]:
    """Score a fold with a design that has not seen it. An unstable loop has no level."""
    tune = sketch(problem.without(fold), **size)
    levels = decibels(replace(problem, fits=fold).shares(tune), 1).tolist()
    return [
        {"left_out_db": None if found and not found.is_stable else level, "left_out_margins": found}
        for level, found in zip(levels, margins_for(problem, tune, fold), strict=True)
    ]


def _long_fir(problem: Problem) -> tuple[int, float]:
    """Return a long FIR's taps and level, at the plants' rate if the filters' is higher."""
    rate = min(problem.filter_rate, problem.grid.rate)
    longest = max(fit.looped.secondary.size for fit in problem.scored)
    primaries = (fit.plant.primary for fit in problem.scored)
    longest += max(0 if each is None else each.size for each in primaries)
    taps = min(power_of_two_above(max(round(_LONG_SECONDS * rate), longest)), _LONG_TAPS)
    own = replace(problem, filter_rate=rate)
    return taps, _level_db(own, design_firs(own, taps))


def _hindrance(
    problem: Problem, level_db: float, size: dict[str, int], fir_db: float | None
) -> Hindrance:
    """Find what binds: ease each limit by itself, then both, and then keep only one plant."""
    more_gain = replace(problem, max_gain_db=problem.max_gain_db + MORE_GAIN_DB)
    more_boost = replace(problem, max_boost_db=problem.max_boost_db + MORE_BOOST_DB)
    eased: list[dict[Limit, Problem]] = [{"max_gain": more_gain}]
    if problem.routes:
        eased[0]["max_boost"] = more_boost
        eased.append({"both_limits": replace(more_gain, max_boost_db=more_boost.max_boost_db)})
    if len(problem.fits) > len(problem.scored):
        eased[0]["stable_on"] = replace(problem, fits=problem.scored)
    if len(problem.scored) > 1:
        eased.append({"plants": replace(problem, fits=problem.scored[:1])})
    found: list[Hindrance] = [] if fir_db is None else [("sections", fir_db)]
    for trials in eased:
        found += [(k, _level_db(each, sketch(each, **size))) for k, each in trials.items()]
        if (best := min(found, key=lambda each: each[1]))[1] < -LITTLE_DB:
            break
    return best if best[1] < level_db - _WORTHWHILE_DB else ("delay", level_db)


def evaluated_design(brief: Brief, problem: Problem, progress: Progress) -> Evaluation:
    settings = brief.filters
    folds, fewer = _folds(problem.scored), _fewer(settings.sections or 0)
    done, steps = 0, 2 + len(folds) + len(fewer) + 2 * (not settings.taps)

    def step(count: int = 1) -> None:
        nonlocal done
        progress(done := done + count, steps)

    step(0)
    if settings.taps:
        tune = design_firs(problem, settings.taps, settings.chip)
    else:
        tune = design_biquads(problem, settings.sections or 0, settings.chip)
    step()
    plants, octaves, narrow_bands = figures_of(problem, tune)
    size, level_db = _size_of(tune), _level_db(problem, tune)
    for fold in folds:
        for fit, found in zip(fold, _left_out(problem, fold, size), strict=True):
            place = problem.fits.index(fit)
            plants[place] = replace(plants[place], **found)  # type: ignore[arg-type]
        step()
    by_sections, long_fir = {}, None
    for sections in fewer:
        if sections < size["sections"]:
            by_sections[sections] = _level_db(problem, sketch(problem, sections=sections))
        step()
    if settings.sections:
        by_sections[settings.sections], long_fir = level_db, _long_fir(problem)
        step(2)
    hindrance = None
    if level_db > -LITTLE_DB:
        hindrance = _hindrance(problem, level_db, size, long_fir[1] if long_fir else None)
    chip = CHIPS.get(tune.chip or "")
    step()
    return Evaluation(
        brief=brief,
        problem=problem,
        tune=tune,
        plants=plants,
        octaves=octaves,
        narrow_bands=narrow_bands,
        gains_db=peak_gains_db(tune),
        fixed_point={
            role: try_in_fixed_point(sections, chip, tune.rate)
            for role, sections in tune.filters.items()
            if chip and chip.sample_bits
        },
        by_sections=by_sections,
        long_fir=long_fir,
        folds=len(folds),
        hindrance=hindrance,
    )
