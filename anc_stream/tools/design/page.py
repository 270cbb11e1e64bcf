"""Draw and write the page of `design`."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import fft

from anc_stream.acoustics.margins import Grid, loop_gain
from anc_stream.arrays import Array
from anc_stream.dsp.levels import decibels
from anc_stream.files.outputs import Output
from anc_stream.sinks.page import style
from anc_stream.sinks.page.rendering import write_html
from anc_stream.sinks.page.style import COLOURS, GREY, INK
from anc_stream.sinks.summary import input_title
from anc_stream.sinks.tables import transposed
from anc_stream.tools.design import result as words
from anc_stream.tools.design.evaluation import Evaluation
from anc_stream.tools.design.fits import EarFit
from anc_stream.tools.pages import TRACKS, against_frequency, draw_phase, playable, plotting

_POINTS = 700
_DRAWN_PLANTS = 40
_LOWEST_DB = -60


def _drawn_bins(study: Evaluation, top: int) -> np.typing.NDArray[np.int64]:
    lowest = study.narrow_bands.hertz[0] * study.problem.grid.seconds
    return np.unique(np.geomspace(max(lowest, 1), top, _POINTS).astype(np.int64))


@plotting
def spread_by_frequency(axes: Any, study: Evaluation) -> None:
    curve = study.narrow_bands
    best, mean, worst = np.maximum(curve.spread_db, _LOWEST_DB)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.plot(curve.hertz, mean, label="mean")
    if len(study.scored) > 1:
        axes.fill_between(curve.hertz, best, worst, label="all plants", alpha=0.25, lw=0)
        own = decibels(curve.shares[study.scored.index(study.worst)], 1)
        axes.plot(curve.hertz, np.maximum(own, _LOWEST_DB), label=f"worst: {study.worst.name}")
    axes.set_ylabel("Against control off (dB)")
    against_frequency(axes, curve.hertz[-1], curve.hertz[0])


def _responses(study: Evaluation) -> Figure:
    tune, grid = study.tune, study.problem.grid
    bins = _drawn_bins(study, tune.rate * grid.seconds // 2)
    hertz = bins / grid.seconds
    with style.new_figure(style.WIDTH, 4.6) as figure:
        gains, phases = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        for role, response in grid.of_tune(tune, bins).items():
            gains.plot(hertz, decibels(np.abs(response) ** 2, 1), label=role)
            draw_phase(phases, hertz, response)
        limit_db, peak_db = study.problem.max_gain_db, max(study.gains_db.values())
        gains.axhline(limit_db, color=GREY, linestyle=":", label="limit")
        top = (limit_db if limit_db < peak_db + 20 else peak_db) + 3
        gains.set(ylabel="Gain (dB)", ylim=(max(gains.get_ylim()[0], top - 70), top))
        against_frequency(phases, hertz[-1], hertz[0])
        style.legend_above(figure)
    return figure


@plotting
def _nyquist(axes: Any, study: Evaluation) -> None:
    problem, grid = study.problem, study.problem.grid
    filters, bins = grid.of_tune(study.tune), np.r_[0, _drawn_bins(study, len(grid.frequency) - 1)]
    spare_db = {
        fit: problem.boost_limit_db(fit) - plant.margins.boost_db
        for fit, plant in zip(problem.fits, study.plants, strict=True)
        if plant.margins
    }
    nearest = sorted(spare_db, key=spare_db.__getitem__)[:_DRAWN_PLANTS]
    for is_scored, name in ((True, "the plants"), (False, "for stability only")):
        fits = [fit for fit in nearest if fit.is_scored == is_scored]
        colour, dashes = COLOURS[not is_scored], "-" if is_scored else "--"
        for fit in fits:
            loop = loop_gain(fit.routes(grid), filters)
            # Where the path turns fast, the bins between those on the log scale count too.
            turns = np.cumsum(np.abs(np.diff(loop)) / (1 + np.abs(loop[1:]) ** 2))
            more = np.searchsorted(turns, np.linspace(0, turns[-1], _POINTS))
            drawn, label = loop[np.union1d(bins, more)], name if fit is fits[0] else None
            axes.plot(
                drawn.real, drawn.imag, lw=0.7, alpha=0.7, label=label, color=colour, ls=dashes
            )
        for fit in fits[:1]:
            radius = 10 ** (-problem.boost_limit_db(fit) / 20)
            axes.add_patch(Circle((-1, 0), radius, color=colour, alpha=0.2, lw=0))
    axes.figure.set_figheight(4.6)
    axes.plot(-1, 0, "+", color=INK, ms=10)
    axes.set(xlim=(-3, 3), ylim=(-2.5, 2.5), aspect="equal")
    axes.set(xlabel="Real part of the loop gain", ylabel="Imaginary part")


def _off_and_on(study: Evaluation, fit: EarFit, excerpt: Array) -> Array:
    """Return the sound with control off and on, by the formula, with room for every tail."""
    problem, frames = study.problem, excerpt.shape[1]
    grid = Grid(problem.grid.rate, problem.grid.seconds + -(-frames // problem.grid.rate))
    size = grid.rate * grid.seconds
    source, *recorded = fft.rfft(excerpt, size)
    off = recorded[0] if recorded else source * fit.primary(grid, problem.noise)
    passed, added = fit.transfers(grid, grid.of_tune(study.tune))
    return np.asarray(fft.irfft([off, passed * off + added * source], size)[:, :frames])


def _places(study: Evaluation, excerpt: Array) -> dict[str, list[str]]:
    """Return the sounds of a typical plant, of the worst and of the best."""
    ranked = np.argsort([each.weighted_db or 0 for each in study.scored])
    chosen = {ranked[len(ranked) // 2]: "typical", ranked[-1]: "the worst"}
    chosen.setdefault(ranked[0], "the best")
    places = {}
    for index, kind in chosen.items():
        fit, rate = study.problem.scored[index], study.problem.grid.rate
        places[f"{fit.name}, {kind}"] = playable(_off_and_on(study, fit, excerpt).T, rate)[0]
    return places


def write_design(
    output: Output, study: Evaluation, excerpt: Array, warnings: list[str], command: str
) -> None:
    plots = {"change": spread_by_frequency, "filters": _responses}
    plots |= {"nyquist": _nyquist} if study.problem.routes else {}
    write_html(
        output,
        "tools/design/page.html",
        title=input_title(study.brief.settings.input),
        study=study,
        words=words,
        warnings=warnings,
        transposed=transposed,
        plots={name: style.figure_uri(plot(study)) for name, plot in plots.items()},
        noun="plant",
        tracks=TRACKS,
        places=_places(study, excerpt),
        command=command,
    )
