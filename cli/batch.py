"""anc-stream batch"""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anc_stream.errors import AncError, UsageError, counted
from anc_stream.options import without_none
from anc_stream.runs.settings import Settings, with_absolute_paths
from anc_stream.validation import build

from . import console, options

if TYPE_CHECKING:
    from anc_stream.runs.job import Job

_SHOWN_FAILURES = 5


def _make_jobs(recipe: str | None, algos: tuple[str, ...], changes: dict[str, Any]) -> list[Job]:
    from anc_stream.runs.job import make_job
    from anc_stream.runs.recipes import load_recipe

    jobs = []
    variants = [changes | {"algo": algo} for algo in algos] if algos else [changes]
    for variant in variants:
        values = with_absolute_paths(variant, Path.cwd())
        if recipe is None:
            jobs.append(make_job(build(Settings, values)))
        elif (loaded := load_recipe(recipe, values)).trials is None:
            jobs.append(make_job(loaded.settings, files=(loaded.path.absolute(),)))
        else:
            raise UsageError(f"{recipe} averages trials. A batch takes a recipe for a single run.")
    return jobs


def _read_list(file: Path | None) -> list[str]:
    from anc_stream.files.text.decoding import read_text

    if file is None:
        return []
    names = [line.strip().strip('"') for line in read_text(file).split("\n")]
    return [str(file.parent / name) for name in names if name]


@click.command("batch", cls=options.Command, short_help="Process folders of recordings, resumably.")
@click.argument("inputs", metavar="INPUT...", nargs=-1)
@options.output_option("DIR", "For the results, summary.csv and index.html.", required=True)
@options.algos_option("r-sss")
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
@options.settings_options(without=["algo", "spib_dir"])
@click.pass_obj
def command(
    typed: str,
    /,
    inputs: tuple[str, ...],
    output: Path,
    algos: tuple[str, ...],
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
    from anc_stream.batches.corpus import STATE_NAME, Corpus
    from anc_stream.batches.ledger import open_ledger
    from anc_stream.batches.runner import Batch, check_jobs
    from anc_stream.batches.table import write_csv
    from anc_stream.batches.workers import SchedulerLost
    from anc_stream.files.outputs import Outputs, make_folder, sweep
    from anc_stream.plant import plant_warnings
    from anc_stream.sinks.summary import idealised_note

    if not (names := [*inputs, *_read_list(files_from)]):
        raise UsageError("Name at least one folder, pattern or file, or use --files-from.")
    work = _make_jobs(recipe, algos, without_none(flags))
    check_jobs(work)
    corpus = Corpus(names, output)
    if next(iter(corpus), None) is None:
        raise AncError(
            f"There are no audio files in {', '.join(names[:3])}. Check the names. "
            'Other recordings need a pattern that ends in their suffix, such as "data/*.mat".'
        )
    make_folder(output)
    read = [*work[0].files, *([files_from] if files_from else [])]
    with open_ledger(output / STATE_NAME) as ledger, Outputs(force=force, inputs=read) as outputs:
        sweep(output)
        table, index = outputs.claim(output / "summary.csv"), outputs.claim(output / "index.html")
        runner = Batch(corpus, work, output, ledger, force)
        runner.scan()
        kept, stopped = ledger.count("ok"), None
        with console.working("Processing", milestones=True) as progress:
            try:
                runner.run(jobs, scheduler, progress)
            except SchedulerLost as error:
                stopped = error

        from anc_stream.reports.index import spread_table, write_index

        histograms = {
            job.settings.algo: found
            for job in work
            if (found := ledger.histogram(job.settings.algo))
        }
        note = idealised_note(work[0].settings, work[0].plant)
        write_csv(table, ledger)
        write_index(index, corpus.title, ledger, histograms, typed, note)
        spread = spread_table(ledger, histograms)
        done, failed = ledger.count("ok"), ledger.count("failed")
        reasons = (row["reason"] for row in ledger.rows("failed", limit=_SHOWN_FAILURES))
        setup = [*work[0].warnings, *plant_warnings(work[0].plant), *corpus.passed_over]
        warnings = list(dict.fromkeys(itertools.chain(setup, corpus.unreadable, reasons)))
    console.warn(warnings)
    if as_json:
        counts = {"done": done, "already_done": kept, "failed": failed}
        console.print_json(
            counts | {"outputs": [str(table.path), str(index.path)], "warnings": warnings}
        )
    else:
        if histograms:
            console.print_table(spread)
        if note:
            click.echo(f"\n{note}")
        earlier = f" ({kept:,} from before)" if kept else ""
        click.echo(
            f"\n{counted(done, 'run')} done{earlier}, {failed:,} failed. "
            f"See {index.path} and {table.path}."
        )
    if stopped:
        raise stopped
    return 1 if failed or corpus.unreadable else 0
