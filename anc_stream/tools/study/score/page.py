"""Make the plot and the page of `score`."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anc_stream.display.rendering import write_html
from anc_stream.display.style import COLOURS, WIDTH, figure_uri, legend_above, new_figure
from anc_stream.files.outputs import Output
from anc_stream.tools.study.score import results
from anc_stream.tools.study.score.results import Score, Standing
from anc_stream.tools.study.suite_names import SUITES

_TICKS = (0, 1, 3, 10, 30)
_LEAST, _MOST = -1.0, 60.0  # gaps beyond these are drawn at the edge
_MARKERS = "osD^vPX"


def gaps_figure(scores: Sequence[Score]) -> Figure:
    """Draw every case as a faint dot, and each median as a full one."""
    suites = list(dict.fromkeys(score.suite for score in scores))
    algos = list(dict.fromkeys(score.algo for score in scores))
    with new_figure(WIDTH, 1.3 + len(suites) * (0.14 + 0.13 * len(algos))) as figure:
        axes = figure.subplots()
        styles = zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
        for index, (algo, (colour, marker)) in enumerate(zip(algos, styles, strict=False)):
            label: str | None = algo
            for row, suite in enumerate(suites):
                own = [each.gap_db for each in scores if (each.algo, each.suite) == (algo, suite)]
                if not own:
                    continue
                gaps, height = (
                    np.clip(own, _LEAST, _MOST),
                    row + 0.8 * ((index + 0.5) / len(algos) - 0.5),
                )
                style: dict[str, Any] = {"color": colour, "linestyle": "", "marker": marker}
                axes.plot(gaps, np.full(len(gaps), height), ms=3, alpha=0.3, mew=0, **style)
                axes.plot(np.median(gaps), height, ms=6.5, mec="white", label=label, **style)
                label = None
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.set_xticks(_TICKS, map(str, _TICKS))
        axes.set_xticks([], minor=True)
        axes.set_yticks(range(len(suites)), suites)
        axes.set_yticks(np.arange(len(suites)) + 0.5, minor=True)
        axes.tick_params(axis="y", which="both", length=0)
        axes.grid(visible=False, axis="y")
        axes.grid(visible=True, axis="y", which="minor")
        axes.set(xlim=(1.15 * _LEAST, 1.15 * _MOST), ylim=(len(suites) - 0.5, -0.5))
        axes.set_xlabel("Gap (dB): each case, and the median")
        legend_above(figure)
    return figure


def write_scorecard(
    output: Output,
    scores: Sequence[Score],
    suites: dict[str, list[Standing]],
    *,
    named: Sequence[str],
    material: str,
    terms: str,
    warnings: Sequence[str],
    command: str,
) -> None:
    ranking = results.rank(scores)
    write_html(
        output,
        "tools/study/score/page.html",
        title="Scorecard",
        material=material,
        terms=terms,
        leaders=results.leaders(ranking),
        ranking_table=results.ranking_table(ranking),
        suites_table=results.suites_table(suites),
        worst_table=results.worst_table(scores, named),
        conditions={name: SUITES[name] for name in suites},
        gaps=figure_uri(gaps_figure(scores)),
        warnings=warnings,
        command=command,
    )
