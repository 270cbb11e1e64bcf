"""`batch`: whole folders, resumably."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from anc_stream.acoustics.loading import File
from anc_stream.control.custom.loading import Custom
from anc_stream.errors import AncError, UsageError, counted
from anc_stream.files.outputs import Outputs, make_folder, sweep
from anc_stream.files.text.decoding import read_text
from anc_stream.jobs.job import Job, make_job, split_keywords
from anc_stream.jobs.keywords import SavingOptions, check_keywords
from anc_stream.jobs.recipes import load_recipe
from anc_stream.jobs.settings import Settings, with_absolute_paths
from anc_stream.options.declaring import without_none
from anc_stream.options.validation import build
from anc_stream.pipeline import Progress, no_progress
from anc_stream.sinks.page.listening import write_brief_page
from anc_stream.sinks.showing import Shown
from anc_stream.sinks.summary import idealised_note
from anc_stream.sinks.tables import table_text
from anc_stream.streams.plant import plant_warnings
from anc_stream.tools.study.batch.corpus import STATE_NAME, Corpus
from anc_stream.tools.study.batch.ledger import open_ledger
from anc_stream.tools.study.batch.runner import Runner, check_jobs
from anc_stream.tools.study.batch.table import write_csv
from anc_stream.tools.study.batch.workers import SchedulerLost
from anc_stream.tools.study.contenders import Algorithms, load_contenders, own_options

_SHOWN_FAILURES = 5


@dataclass(frozen=True, kw_only=True)
class Batch(Shown):
    """The outcome of `batch`. Printing it gives the command's table.

    Attributes
    ----------
    done, already_done, failed
        Runs, of one file and one algorithm each. Those already done count as done too.
    outputs
        ``summary.csv``, which has a row for each run, and ``index.html``.
    """

    done: int
    already_done: int
    failed: int
    outputs: list[Path]
    warnings: list[str]
    _paragraphs: list[str] = field(repr=False)

    def __str__(self) -> str:
        earlier = f" ({self.already_done:,} from before)" if self.already_done else ""
        ending = (
            f"{counted(self.done, 'run')} done{earlier}, {self.failed:,} failed. "
            f"See {self.outputs[1]} and {self.outputs[0]}."
        )
        return "\n\n".join([*self._paragraphs, ending])


def as_json(result: Batch) -> dict[str, Any]:
    counts = {"done": result.done, "already_done": result.already_done, "failed": result.failed}
    return counts | {"outputs": list(map(str, result.outputs)), "warnings": result.warnings}


@dataclass(frozen=True)
class Ending:
    result: Batch
    has_failures: bool
    stopped_by: SchedulerLost | None


def _make_job(recipe: File | None, options: Mapping[str, Any], custom: Custom | None) -> Job:
    named, in_memory = split_keywords(options)
    values = with_absolute_paths(named, Path.cwd())
    if recipe is None:
        return make_job(build(Settings, values), custom, **in_memory)
    algos = [values.pop("algo")] if "algo" in values else []
    loaded = load_recipe(os.fspath(recipe), values, algos)
    if loaded.trials is not None:
        raise UsageError(f"{recipe} averages trials. A batch takes a recipe for a single run.")
    return make_job(loaded.settings, custom, files=(loaded.path.absolute(),), **in_memory)


def _make_jobs(
    recipe: File | None, algo: Algorithms | None, options: Mapping[str, Any]
) -> list[Job]:
    if not (contenders := load_contenders(algo)):
        return [_make_job(recipe, options, None)]
    return [
        _make_job(recipe, own_options(each, contenders, options), each.custom)
        for each in contenders
    ]


def _read_list(file: Path) -> list[str]:
    names = [line.strip().strip('"') for line in read_text(file).split("\n")]
    return [str(file.parent / name) for name in names if name]


def _open_corpus(names: Sequence[str], output: Path) -> Corpus:
    if not names:
        raise UsageError("Name at least one folder, pattern or file, or use --files-from.")
    corpus = Corpus(names, output)
    if next(iter(corpus), None) is None:
        raise AncError(
            f"There are no audio files in {', '.join(names[:3])}. Check the names. "
            'Other recordings need a pattern that ends in their suffix, such as "data/*.mat".'
        )
    return corpus


def run_batch(
    inputs: Sequence[str],
    output: Path,
    *,
    algo: Algorithms | None,
    recipe: File | None,
    files_from: Path | None,
    options: Mapping[str, Any],
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    progress: Progress,
    command: str = "",
) -> Ending:
    """A `command` is what the user typed."""
    work = _make_jobs(recipe, algo, without_none(options))
    check_jobs(work)
    corpus = _open_corpus([*inputs, *(_read_list(files_from) if files_from else [])], output)
    make_folder(output)
    read = [*work[0].files, *([files_from] if files_from else [])]
    with open_ledger(output / STATE_NAME) as ledger, Outputs(force=force, inputs=read) as outputs:
        sweep(output)
        table = outputs.claim(output / "summary.csv", "table", digests=ledger.table_digests())
        index = outputs.claim(output / "index.html", "page", "batch")
        runner = Runner(corpus, work, output, ledger, force, write_brief_page)
        runner.scan()
        kept, stopped = ledger.count("ok"), None
        try:
            runner.run(jobs, scheduler, progress)
        except SchedulerLost as error:
            stopped = error

        from anc_stream.tools.study.batch.page import spread_table, write_index

        names = [job.settings.algo_name for job in work]
        histograms = {name: found for name in names if (found := ledger.histogram(name))}
        note = idealised_note(work[0].settings, work[0].plant)
        write_csv(table, ledger)
        write_index(index, corpus.title, ledger, histograms, command, note)
        spread = (
            f"Over the files, in dB:\n{table_text(spread_table(ledger, histograms))}"
            if histograms
            else None
        )
        reasons = (row["reason"] for row in ledger.rows("failed", limit=_SHOWN_FAILURES))
        setup = [*work[0].warnings, *plant_warnings(work[0].plant), *corpus.passed_over]
        result = Batch(
            done=ledger.count("ok"),
            already_done=kept,
            failed=ledger.count("failed"),
            outputs=[table.path, index.path],
            warnings=list(dict.fromkeys(itertools.chain(setup, corpus.unreadable, reasons))),
            _paragraphs=list(filter(None, [spread, note])),
        )
    return Ending(result, bool(result.failed or corpus.unreadable), stopped)


def batch(
    inputs: File | Sequence[File] = (),
    *,
    output: File,
    algo: Algorithms | None = None,
    recipe: File | None = None,
    files_from: File | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[SavingOptions],
) -> Batch:
    """Process every recording in folders, patterns or a list. The same call resumes.

    A bad file costs only its own row, and is counted in the result's ``failed``.

    Parameters
    ----------
    inputs
        One or a list of folders, patterns or files.
    output
        The folder for the results, which mirrors the inputs' tree.
    algo
        One or a list of names, files, functions or classes.
    recipe
        For the settings. The `options`, which are as for `process`, win over it.
    files_from
        More inputs, one a line, relative to that file.
    jobs
        Worker processes; by default one per core.
    scheduler
        The address of a Dask cluster that shares this file system.
    progress
        Called with the runs that are done, and the total.
    """
    check_keywords(options, SavingOptions, "algo", "recipe")
    names = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    ending = run_batch(
        [os.fspath(name) for name in names],
        Path(output),
        algo=algo,
        recipe=recipe,
        files_from=None if files_from is None else Path(files_from),
        options=options,
        jobs=jobs,
        scheduler=scheduler,
        force=force,
        progress=progress or no_progress,
    )
    if ending.stopped_by:
        raise ending.stopped_by
    return ending.result
