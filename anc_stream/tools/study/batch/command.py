"""Run a batch, and sum it up."""

import itertools
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anc_stream.control.custom.loading import Custom
from anc_stream.display.showing import Shown
from anc_stream.display.tables import table_text
from anc_stream.errors import AncError, UsageError, counted
from anc_stream.files.outputs import Outputs, make_folder, sweep
from anc_stream.files.text.decoding import read_text
from anc_stream.jobs.job import Job, make_job, split_keywords
from anc_stream.jobs.recipes import load_recipe
from anc_stream.options.keywords import File, listed, takes
from anc_stream.options.validation import build
from anc_stream.settings import Settings, with_absolute_paths
from anc_stream.sinks.setup import idealised_note
from anc_stream.streams.plant import provenance
from anc_stream.tools.study.batch.ledger import open_ledger
from anc_stream.tools.study.batch.runner import CorpusRunner, check_jobs
from anc_stream.tools.study.batch.table import RankedRows, write_csv
from anc_stream.tools.study.batch.work import INDEX_NAME
from anc_stream.tools.study.contenders import load_contenders, own_options
from anc_stream.tools.study.corpus import STATE_NAME, Corpus
from anc_stream.tools.study.differences import describe_differences
from anc_stream.tools.study.engine import in_workers
from anc_stream.tools.study.options import BatchOptions
from anc_stream.tools.study.workers import SchedulerLost

_SHOWN_FAILURES = 5


@dataclass(frozen=True, kw_only=True)
class Batch(Shown):
    """This is the outcome of `batch`. Printing it gives the command's table.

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
    _has_failures: bool = field(repr=False)

    @property
    def exit_status(self) -> int:
        return int(self._has_failures)

    def __str__(self) -> str:
        earlier = f" ({self.already_done:,} from before)" if self.already_done else ""
        ending = (
            f"{counted(self.done, 'run')} done{earlier}, {self.failed:,} failed. "
            f"See {self.outputs[1]} and {self.outputs[0]}."
        )
        return "\n\n".join([*self._paragraphs, ending])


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


def _make_jobs(call: BatchOptions) -> list[Job]:
    contenders = load_contenders(call.algo)
    owns = [(own_options(each, contenders, call.shared), each.custom) for each in contenders]
    return [_make_job(call.recipe, *own) for own in owns or [(call.shared, None)]]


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


@takes(BatchOptions)
def batch(call: BatchOptions) -> Batch:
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
        For the settings. The options of `process` win over it.
    files_from
        More inputs, one a line, relative to that file.
    jobs
        Worker processes; by default one per core.
    scheduler
        The address of a Dask cluster that shares this file system.
    progress
        Called with the runs that are done, and the total.
    """
    if (output := call.path()) is None:
        raise UsageError("A batch needs a folder for its results. Give it as the output, with -o.")
    check_jobs(jobs := _make_jobs(call))
    place, lists = in_workers(call.jobs, call.scheduler), list(map(Path, listed(call.files_from)))
    names = [*map(os.fspath, listed(call.inputs)), *itertools.chain(*map(_read_list, lists))]
    corpus, first, stopped = _open_corpus(names, output), jobs[0], None
    make_folder(output)
    with (
        open_ledger(output / STATE_NAME) as ledger,
        Outputs(force=call.force, inputs=[*first.files, *lists]) as outputs,
    ):
        sweep(output)
        table = outputs.claim(output / "summary.csv", "table", digests=ledger.table_digests())
        index = outputs.claim(output / INDEX_NAME, "page", "batch")
        runner = CorpusRunner(corpus, jobs, output, ledger)
        runner.scan()
        kept = ledger.count("ok")
        try:
            runner.run(place, call.force, call.progress)
        except SchedulerLost as error:
            stopped = error
        from anc_stream.tools.study.batch import page

        ranked, note = RankedRows(ledger), idealised_note(first.settings, first.plant)
        differences = describe_differences((job.settings.algo_name, job.settings) for job in jobs)
        spread, note = page.spread_of(ranked), " ".join(filter(None, [note, differences]))
        write_csv(table, ranked)
        page.write_index(
            index, ranked, spread, title=corpus.title, note=note, command=call.command_line
        )
        text = f"Over the files, in {page.unit_of(ranked.kind)}:\n"
        text += table_text(page.spread_table(spread))
        reasons = (row["reason"] for row in ledger.rows("failed", limit=_SHOWN_FAILURES))
        setup = [*first.warnings, *provenance(first.plant).warnings, *corpus.passed_over]
        result = Batch(
            done=ledger.count("ok"),
            already_done=kept,
            failed=ledger.count("failed"),
            outputs=[table.path, index.path],
            warnings=list(dict.fromkeys([*setup, *corpus.unreadable, *reasons])),
            _paragraphs=list(filter(None, [text * bool(spread), textwrap.fill(note, 100)])),
            _has_failures=bool(ledger.count("failed") or corpus.unreadable),
        )
    if stopped:
        vars(stopped)["result"] = result  # for the command to show
        raise stopped
    return result
