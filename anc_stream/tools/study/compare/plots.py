"""The plot of `compare --vary`: the level against the first thing that was varied."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from anc_stream.sinks.page.plots import convergence_and_spectra, draw_convergence
from anc_stream.sinks.page.style import (
    COLOURS,
    DASHES,
    GREY,
    WIDTH,
    error_band,
    legend_above,
    new_figure,
)
from anc_stream.tools.study.compare.ranking import Contest, Failure, RankedRun
from anc_stream.tools.study.variation import describe_run, describe_value

_UNITS = {"latency": "ms", "seconds": "s", "freeze_after": "s", "rate": "Hz", "plant_rate": "Hz"}
_MOST_TICKS = 8

Points = dict[float | None, tuple[float, float]]  # the level and its error, by place


def _place_values(axes: Axes, values: list[Any], contest: Contest) -> dict[str, float]:
    """Numbers go on a scale, and anything else side by side."""
    labels = list(map(describe_value, values))
    if all(type(value) in (int, float) for value in values):
        places = values
        if min(values) > 0 and max(values) >= 8 * min(values):
            axes.set_xscale("log")
    else:
        places = list(range(len(values)))
    every = -(-len(values) // _MOST_TICKS)
    axes.set_xticks(places[::every], list(map(contest.shown_as, labels[::every])))
    axes.set_xticks([], minor=True)
    return dict(zip(labels, places, strict=True))


def _point(contest: Contest, run: RankedRun | Failure) -> tuple[float, float, float | None]:
    """The level, its standard error and the best fixed filter's."""
    if isinstance(run, Failure):
        return math.nan, math.nan, None
    field, best = contest.measure.settled, getattr(run, contest.measure.optimum)
    if contest.rates_differ:
        field, best = "full_band_db", None
    return getattr(run, field), run.standard_errors.get(field, 0), best


def _draw_sweep(figure: Figure | SubFigure, contest: Contest) -> None:
    """An algorithm that lacks what was varied is a level line."""
    name, values = next(iter(contest.varied.items()))
    curves: dict[str, Points] = defaultdict(dict)
    bounds: Points = {}
    axes = figure.subplots()
    places = _place_values(axes, values, contest)
    for run in contest.outcomes:
        others = {key: value for key, value in run.varied.items() if key != name}
        place = places[describe_value(run.varied[name])] if name in run.varied else None
        level, error, bound = _point(contest, run)
        curves[describe_run(run.algo, others, contest.labels)][place] = level, error
        if bound is not None:
            bounds[place] = min((bound, 0), bounds.get(place, (bound, 0)))
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(DASHES[:-1]))
    for (label, curve), (colour, dashes) in zip(curves.items(), styles, strict=False):
        _draw(axes, curve, label=label, color=colour, linestyle=dashes, marker="o", ms=4)
        lost = [x for x, (level, _) in curve.items() if math.isnan(level) and x is not None]
        axes.plot(lost, [0.97] * len(lost), "x", color=colour, transform=axes.get_xaxis_transform())
    if bounds:
        _draw(axes, bounds, label="best fixed filter", color=GREY, linestyle="-", lw=5, alpha=0.3)
    if contest.failures:
        axes.plot([], [], "x", color=GREY, label="overflowed")
    kind = "full band" if contest.rates_differ else contest.measure.name
    unit = f" ({_UNITS[name]})" if name in _UNITS else ""
    axes.set(
        xlabel=contest.labels.get(name, name + unit),
        ylabel=f"Settled level{kind and ', '}{kind} (dB)",
    )
    axes.update_datalim([(place, 0) for place in places.values()], updatey=False)
    axes.margins(x=0.04, y=0.08)
    legend_above(figure)


def _draw(axes: Axes, curve: Points, **style: Any) -> None:
    if None in curve:
        level, error = curve[None]
        style["marker"] = ""
        axes.axhline(level, **style)
        axes.axhspan(level - error, level + error, color=style["color"], alpha=0.25, linewidth=0)
    else:
        places, levels, errors = np.array(sorted((x, *point) for x, point in curve.items())).T
        axes.plot(places, levels, **style)
        error_band(axes, places, levels, errors, style["color"])


def sweep_figure(contest: Contest) -> Figure:
    with new_figure(WIDTH, 4.2) as figure:
        _draw_sweep(figure, contest)
    return figure


def comparison_figure(contest: Contest) -> Figure:
    if not contest.varied:
        return convergence_and_spectra(contest.shown)
    if contest.trials == 1:
        return sweep_figure(contest)
    with new_figure(2 * WIDTH, 4.2) as figure:
        left, right = figure.subfigures(1, 2, squeeze=False)[0]
        _draw_sweep(left, contest)
        draw_convergence(right, contest.curves)
    return figure
