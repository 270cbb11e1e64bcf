"""Plot the level of `compare --vary` against the first thing that was varied."""

import itertools
import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from anc_stream.display.style import (
    COLOURS,
    DASHES,
    GREY,
    WIDTH,
    error_band,
    legend_above,
    new_figure,
)
from anc_stream.sinks.page.plots import convergence_and_spectra, draw_convergence
from anc_stream.tools.study.compare.ranking import ComparedRun, Failure, Ranking
from anc_stream.tools.study.variation import describe_run, describe_value

_UNITS = {"latency": "ms", "seconds": "s", "freeze_after": "s", "rate": "Hz", "plant_rate": "Hz"}
_MOST_TICKS = 8

Points = dict[float | None, tuple[float, float]]  # the level and its error, by place


def _place_values(axes: Axes, values: list[Any], ranking: Ranking) -> dict[str, float]:
    """Put numbers on a scale, and anything else side by side."""
    labels = list(map(describe_value, values))
    if all(type(value) in (int, float) for value in values):
        places = values
        if min(values) > 0 and max(values) >= 8 * min(values):
            axes.set_xscale("log")
    else:
        places = list(range(len(values)))
    every = -(-len(values) // _MOST_TICKS)
    axes.set_xticks(places[::every], list(map(ranking.shown_as, labels[::every])))
    axes.set_xticks([], minor=True)
    return dict(zip(labels, places, strict=True))


def _point(ranking: Ranking, run: ComparedRun | Failure) -> tuple[float, float, float | None]:
    """Return the level, its standard error and the best fixed filter's level."""
    if isinstance(run, Failure):
        return math.nan, math.nan, None
    kind, error = ranking.kind, np.nan_to_num(run.error(ranking.kind, "settled_db"))
    return run.mean(kind).settled_db, error, run.best_fixed(kind)


def _draw_sweep(figure: Figure | SubFigure, ranking: Ranking) -> None:
    """Draw the sweep. An algorithm that lacks what was varied is a level line."""
    name, values = next(iter(ranking.varied.items()))
    curves: dict[str, Points] = defaultdict(dict)
    bounds: Points = {}
    axes = figure.subplots()
    places = _place_values(axes, values, ranking)
    for case in ranking.cases:
        run = case.ranked if isinstance(case, ComparedRun) else case
        others = {key: value for key, value in run.varied.items() if key != name}
        place = places[describe_value(run.varied[name])] if name in run.varied else None
        level, error, bound = _point(ranking, case)
        curves[describe_run(run.algo, others, ranking.labels)][place] = level, error
        if bound is not None:
            bounds[place] = min((bound, 0), bounds.get(place, (bound, 0)))
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(DASHES[:-1]))
    for (label, curve), (colour, dashes) in zip(curves.items(), styles, strict=False):
        _draw(axes, curve, label=label, color=colour, linestyle=dashes, marker="o", ms=4)
        lost = [x for x, (level, _) in curve.items() if math.isnan(level) and x is not None]
        axes.plot(lost, [0.97] * len(lost), "x", color=colour, transform=axes.get_xaxis_transform())
    if bounds:
        _draw(axes, bounds, label="best fixed filter", color=GREY, linestyle="-", lw=5, alpha=0.3)
    if ranking.failures:
        axes.plot([], [], "x", color=GREY, label="overflowed")
    suffix = ranking.order[0].mean(ranking.kind).suffix
    unit = f" ({_UNITS[name]})" if name in _UNITS else ""
    axes.set(
        xlabel=ranking.labels.get(name, name + unit),
        ylabel=f"Settled level{suffix} (dB)",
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


def sweep_figure(ranking: Ranking) -> Figure:
    with new_figure(WIDTH, 4.2) as figure:
        _draw_sweep(figure, ranking)
    return figure


def comparison_figure(ranking: Ranking) -> Figure:
    if not ranking.varied:
        return convergence_and_spectra(ranking.shown)
    if ranking.trials == 1:
        return sweep_figure(ranking)
    with new_figure(2 * WIDTH, 4.2) as figure:
        left, right = figure.subfigures(1, 2, squeeze=False)[0]
        _draw_sweep(left, ranking)
        draw_convergence(right, ranking.curves)
    return figure
