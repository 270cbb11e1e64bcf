"""Draw a tune's effect, its filters and its loops."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from anc_stream.acoustics.margins import loop_gain
from anc_stream.display import style
from anc_stream.display.style import COLOURS, GREY, INK
from anc_stream.dsp.levels import decibels
from anc_stream.tools.design.evaluation import Evaluation
from anc_stream.tools.pages import against_frequency, draw_phase, plotting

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


def filter_responses(study: Evaluation) -> Figure:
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
def nyquist(axes: Any, study: Evaluation) -> None:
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
