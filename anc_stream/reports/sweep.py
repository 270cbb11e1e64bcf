"""The plot of `compare --vary`: the level against the first thing that was varied."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from anc_stream.reports.style import COLOURS, DASHES, GREY, legend_above, new_figure
from anc_stream.runs.comparison import Contest, Failure
from anc_stream.runs.variation import describe_run, describe_value

_UNITS = {"latency": "ms", "seconds": "s", "freeze_after": "s", "rate": "Hz", "plant_rate": "Hz"}
_MOST_TICKS = 12


def _place_values(axes: Axes, values: list[Any]) -> dict[str, float]:
    """Numbers go on a scale, and anything else side by side."""
    labels = list(map(describe_value, values))
    if all(type(value) in (int, float) for value in values):
        places = values
        if min(values) > 0 and max(values) >= 8 * min(values):
            axes.set_xscale("log")
    else:
        places = list(range(len(values)))
    every = -(-len(values) // _MOST_TICKS)
    axes.set_xticks(places[::every], labels[::every])
    axes.set_xticks([], minor=True)
    return dict(zip(labels, places, strict=True))


def sweep_figure(contest: Contest) -> Figure:
    """An algorithm that lacks what was varied is a level line."""
    name, values = next(iter(contest.varied.items()))
    curves: dict[str, dict[float | None, float]] = defaultdict(dict)
    bounds: dict[float | None, float] = {}
    with new_figure(7.2, 4.2) as figure:
        axes = figure.subplots()
        places = _place_values(axes, values)
        for run in contest.outcomes:
            others = {key: value for key, value in run.varied.items() if key != name}
            place = places[describe_value(run.varied[name])] if name in run.varied else None
            level, bound = (
                (math.nan, None) if isinstance(run, Failure) else contest.settled_levels(run)
            )
            curves[describe_run(run.algo, others)][place] = level
            if bound is not None:
                bounds[place] = min(bound, bounds.get(place, bound))
        styles = zip(itertools.cycle(COLOURS), itertools.cycle(DASHES[:-1]))
        for (label, curve), (colour, dashes) in zip(curves.items(), styles, strict=False):
            _draw(axes, curve, label=label, color=colour, linestyle=dashes, marker="o", ms=4)
            lost = [x for x, level in curve.items() if math.isnan(level) and x is not None]
            axes.plot(
                lost, [0.97] * len(lost), "x", color=colour, transform=axes.get_xaxis_transform()
            )
        if bounds:
            _draw(
                axes, bounds, label="best fixed filter", color=GREY, linestyle="-", lw=5, alpha=0.3
            )
        if contest.failures:
            axes.plot([], [], "x", color=GREY, label="overflowed")
        band = " above 20 Hz" if contest.is_by_ear else ""
        unit = f" ({_UNITS[name]})" if name in _UNITS else ""
        axes.set(xlabel=name + unit, ylabel=f"Settled level{band} (dB)")
        axes.update_datalim([(place, 0) for place in places.values()], updatey=False)
        axes.margins(x=0.04, y=0.08)
        legend_above(figure)
    return figure


def _draw(axes: Axes, curve: dict[float | None, float], **style: Any) -> None:
    if None in curve:
        style["marker"] = ""
        axes.axhline(curve[None], **style)
    else:
        axes.plot(*zip(*sorted(curve.items()), strict=True), **style)
