"""anc-stream score"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.tools.study.score.names import SUITES

from . import console, options

_OF_THE_CASES = ("seconds", "seed", "rate", "spib_dir", "plant_rate", "latency", "taps")
_OF_THE_ALGORITHMS = (
    *("textbook", "steps", "robust_weight", "decorrelate", "whiten", "params"),
    *("estimate_error", "online", "leak"),
)


@click.command(
    "score",
    cls=options.Command,
    common="--algo --noise --plant --report",
    short_help="Rank algorithms on many plants and noises.",
)
@options.algos_option("To rank beside r-sss and block-ls. Repeatable.")
@click.option(
    "--suite", metavar="NAME", multiple=True, help=f"{', '.join(SUITES)}. Repeatable. [all]"
)
@click.option(
    "--plant",
    metavar="NAME|FILE|DIR",
    multiple=True,
    help="Repeatable. [duct, headphone, cabin, room]",
)
@click.option("--noise", metavar="INPUT|DIR", multiple=True, help="Repeatable. [seven sources]")
@click.option("--report", is_flag=True, help="Also write a page with a plot.")
@options.output_option("PAGE.html", "The report's page; implies --report. [score.html]")
@options.jobs_option
@options.json_option
@options.force_option
@options.settings_options(
    only=[*_OF_THE_CASES, *_OF_THE_ALGORITHMS],
    reworded={
        "seconds": "Of each noise. [20; 8 for a source]",
        "rate": "Of recordings that store none.",
        "params": "For the algorithms that have it.",
    },
)
@click.pass_obj
def command(
    typed: str,
    /,
    algo: tuple[str, ...],
    suite: tuple[str, ...],
    plant: tuple[str, ...],
    noise: tuple[str, ...],
    report: bool,
    output: Path | None,
    jobs: int | None,
    as_json: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Find how close algorithms come to the best fixed filter, on every plant and noise.

    Each suite adds one difficulty; `anc-stream list suites` tells which. The Controller options
    but --taps tune the algorithms that you name, and not ours beside them.

    \b
    Examples:
      anc-stream score --algo mine.py --suite exact --suite mismatch
      anc-stream score --algo mine.py --param step=0.05 --noise recordings/ --plant plants/ --report
    """
    from anc_stream.tools.study.score import command as scoring

    with console.working("Scoring", milestones=True) as progress:
        found = scoring.make_scorecard(
            algo=algo,
            suite=suite,
            plant=plant,
            noise=noise,
            options=flags,
            jobs=jobs,
            output=output or (Path("score.html") if report else None),
            force=force,
            progress=progress,
            command=typed,
        )
    console.show(found, scoring.as_json(found) if as_json else None)
