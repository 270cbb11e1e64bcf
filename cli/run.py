"""anc-stream run"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from . import console, options


@click.command(
    "run",
    cls=options.Command,
    common="--output --report",
    short_help="Run a recipe, or repeat a saved run.",
)
@click.argument("recipe")
@click.argument("input", required=False)
@options.output_option(
    "OUT", "OUT.wav for one run, or a .png, .pdf or .svg for trials. OUT.h5 goes beside it."
)
@options.algos_option(
    "In place of the recipe's. Or name each .py file of the recipe, to let it run."
)
@options.trials_option
@options.jobs_option
@options.report_option
@options.json_option
@options.force_option
@options.settings_options(without=["algo"])
def command(
    recipe: str,
    algo: tuple[str, ...],
    output: Path | None,
    jobs: int | None,
    report: bool,
    as_json: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Run a recipe, or repeat the run that wrote a diagnostics file.

    RECIPE is a TOML file, a built-in recipe (see `anc-stream list`) or RUN.h5. INPUT and any
    options take the place of what it says.

    \b
    Examples:
      anc-stream run duct-fan --report
      anc-stream run headphone my-commute.wav
      anc-stream run paper-white --trials 20
      anc-stream run noise.r-sss.h5 --taps 64
    """
    from anc_stream import result
    from anc_stream.tools.study.trials import command as running

    with console.working("Running") as progress:
        done = running.run_recipe(
            recipe,
            algo,
            flags,
            output=output,
            always_saves=True,
            report=report,
            force=force,
            jobs=jobs,
            progress=progress,
        )
    facts = running.as_json(done) if isinstance(done, running.Trials) else result.as_json(done)
    console.show(done, facts if as_json else None)
