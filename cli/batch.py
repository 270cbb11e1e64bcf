"""anc-stream batch"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from . import console, options


@click.command(
    "batch",
    cls=options.Command,
    common="--output --plant --algo --jobs",
    short_help="Process folders of recordings, resumably.",
)
@click.argument("inputs", metavar="INPUT...", nargs=-1)
@options.output_option("DIR", "For the results, summary.csv and index.html.", required=True)
@options.algos_option("Repeatable. [r-sss]")
@click.option(
    "--recipe", metavar="RECIPE", help="Take the settings from a recipe; options win over it."
)
@click.option(
    "--files-from",
    type=options.PATH,
    metavar="FILE",
    help="More inputs, one a line, relative to that file.",
)
@options.jobs_option
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster that shares this file system."
)
@options.json_option
@options.force_option
@options.settings_options(without=["algo"])
@click.pass_obj
def command(
    typed: str,
    /,
    inputs: tuple[str, ...],
    output: Path,
    algo: tuple[str, ...],
    recipe: str | None,
    files_from: Path | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    force: bool,
    **flags: Any,
) -> int:
    """Process every audio file in folders, patterns or a list. DIR mirrors their tree.

    A pattern such as "data/*.mat" or "data/*.mat:noise" finds recordings in other formats too.

    The same command resumes: it redoes only what is unfinished, or whose input or settings changed.
    A bad file costs only its own row, and makes the exit status 1.

    \b
    Examples:
      anc-stream batch recordings/ -o results --algo r-sss --algo block-ls
      anc-stream batch "trips/**/*.flac" -o results --recipe headphone
    """
    from anc_stream.tools.study.batch import command as batching

    with console.working("Processing", milestones=True) as progress:
        ending = batching.run_batch(
            inputs,
            output,
            algo=algo,
            recipe=recipe,
            files_from=files_from,
            options=flags,
            jobs=jobs,
            scheduler=scheduler,
            force=force,
            progress=progress,
            command=typed,
        )
    console.show(ending.result, batching.as_json(ending.result) if as_json else None)
    if ending.stopped_by:
        raise ending.stopped_by
    return int(ending.has_failures)
