"""Write the page of `design`."""

from typing import Any

import numpy as np
from scipy import fft

from anc_stream.acoustics.margins import FrequencyGrid
from anc_stream.arrays import Array
from anc_stream.display import style
from anc_stream.display.rendering import write_html
from anc_stream.display.tables import transposed
from anc_stream.files.outputs import Output
from anc_stream.sinks.setup import input_title
from anc_stream.tools.design import result as words
from anc_stream.tools.design.evaluation import Evaluation
from anc_stream.tools.design.fits import EarFit
from anc_stream.tools.design.plots import filter_responses, nyquist, spread_by_frequency
from anc_stream.tools.pages import off_and_on


def _sounds(study: Evaluation, fit: EarFit, excerpt: Array) -> Array:
    """Return the sound with control off and on, by the formula, with room for every tail."""
    problem, frames = study.problem, excerpt.shape[1]
    grid = FrequencyGrid(problem.grid.rate, problem.grid.seconds + -(-frames // problem.grid.rate))
    size = grid.rate * grid.seconds
    source, *recorded = fft.rfft(excerpt, size)
    off = recorded[0] if recorded else source * fit.primary(grid, problem.noise)
    passed, added = fit.transfers(grid, grid.of_tune(study.tune))
    return np.asarray(fft.irfft([off, passed * off + added * source], size)[:, :frames])


def _player(study: Evaluation, excerpt: Array) -> dict[str, Any]:
    """Return the player with a typical plant, the worst and the best."""
    ranked = np.argsort([each.weighted_db or 0 for each in study.scored])
    chosen = {ranked[len(ranked) // 2]: "typical", ranked[-1]: "the worst"}
    chosen.setdefault(ranked[0], "the best")
    places = {
        f"{(fit := study.problem.scored[index]).name}, {kind}": list(_sounds(study, fit, excerpt))
        for index, kind in chosen.items()
    }
    return off_and_on(places, study.problem.grid.rate, "This is the loudest part of the noise.")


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
        **_player(study, excerpt),
        command=command,
    )
