"""Write the page of `design`."""

from __future__ import annotations

import numpy as np
from scipy import fft

from anc_stream.acoustics.margins import Grid
from anc_stream.arrays import Array
from anc_stream.files.outputs import Output
from anc_stream.sinks.page import style
from anc_stream.sinks.page.rendering import write_html
from anc_stream.sinks.summary import input_title
from anc_stream.sinks.tables import transposed
from anc_stream.tools.design import result as words
from anc_stream.tools.design.evaluation import Evaluation
from anc_stream.tools.design.fits import EarFit
from anc_stream.tools.design.plots import filter_responses, nyquist, spread_by_frequency
from anc_stream.tools.pages import TRACKS, playable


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
    plots = {"change": spread_by_frequency, "filters": filter_responses}
    plots |= {"nyquist": nyquist} if study.problem.routes else {}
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
