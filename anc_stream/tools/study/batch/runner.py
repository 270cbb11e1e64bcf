"""A whole corpus, resumably."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xxhash

from anc_stream.acoustics.changes import check_changes
from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.loop.sizing import make_spec
from anc_stream.acoustics.paths import delayed
from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.control.custom_rule import compile_in_advance
from anc_stream.errors import AncError, UsageError
from anc_stream.files.migrations import FEEDBACK_ROLES
from anc_stream.files.names import FileName, is_pipe, split_name
from anc_stream.files.outputs import make_folder, sweep
from anc_stream.jobs.job import Job
from anc_stream.kernels import parallel
from anc_stream.kernels.fingerprint import fingerprint
from anc_stream.pipeline import Progress, execute, output_paths
from anc_stream.sinks.finished import FinishedRun
from anc_stream.sinks.levels import audible_note, full_band_note, nan_as_none, silence_note
from anc_stream.sources.opening import UnusedRate
from anc_stream.sources.spec import parse
from anc_stream.streams.plant import plant_arrays
from anc_stream.tools.study.batch import workers
from anc_stream.tools.study.batch.corpus import Corpus, result_name
from anc_stream.tools.study.batch.ledger import Ledger

PageWriter = Callable[[FinishedRun, Job, bool], None]  # the last is `force`

# These change no result, or name files whose content is fingerprinted instead.
_NOT_FINGERPRINTED = ("input", "block_size", "plant", *PATH_FIELDS, "plant_at", "initial_weights")


@dataclass(frozen=True)
class _Task:
    job: Job
    relative: Path
    output: Path
    force: bool
    write_page: PageWriter


def _page_warnings(task: _Task, run: FinishedRun, job: Job) -> list[str]:
    try:
        task.write_page(run, job, task.force)
    except AncError as error:
        return [f"It has no page. {error}"]
    return []


def _run_task(task: _Task) -> workers.Outcome:
    """Runs in a worker."""
    parallel.stay_on_one_core()
    try:
        if is_pipe(task.job.source):
            raise AncError(f"{task.job.source} is not a regular file.")
        make_folder(task.output.parent)
        try:
            result = execute(job := task.job, task.output, force=task.force)
        except UnusedRate:  # it was meant for those of the corpus's files that store none
            job = replace(task.job, settings=replace(task.job.settings, rate=None))
            result = execute(job, task.output, force=task.force)
        warnings = [*result.warnings, *_page_warnings(task, result, job)]
    except AncError as error:
        return {"reason": str(error)}
    except Exception as error:  # whatever it is, it must cost only this file
        return {"reason": f"{type(error).__name__}: {error}"}
    notes = [
        audible_note(result.findings.levels),
        full_band_note(result.findings, result.rate),
        silence_note(result.findings.levels, result.frames / result.rate),
    ]
    row = {
        "total_db": result.findings.levels.total_db,
        "settled_db": result.findings.levels.total_settled_db,
        "a_weighted_db": result.findings.spectra.total_a_weighted_db,
        "settled_a_weighted_db": result.findings.settled_a_weighted_db,
        "full_band_db": result.findings.full_band_db,
        "worst_db": result.findings.levels.total_worst_db,
        "anr_db": result.findings.levels.total_anr_db,
        "optimum_db": result.findings.optimum_db,
        "seconds": result.frames / result.rate,
        "rate": result.rate,
        "channels": len(result.findings.levels.anr_db),
        "output": result_name(task.relative, task.job.settings.algo_name).as_posix(),
        "warnings": " ".join([*warnings, *filter(None, notes)]),
    }
    return dict(nan_as_none(row))


def _stamp(name: str) -> str:
    try:
        status = os.stat((split_name(name) or FileName(name)).file)
    except OSError:
        return "missing"
    return f"{status.st_size} {status.st_mtime_ns}"


def _fingerprint(job: Job) -> str:
    """Of what differs from the defaults, so that a setting added later redoes nothing."""
    defaults = vars(type(job.settings)())
    chosen = {
        k: v
        for k, v in vars(job.settings).items()
        if k not in _NOT_FINGERPRINTED and v != defaults[k]
    }
    if job.custom:  # wherever its file has moved to, and with what it imports from beside it
        imported = chosen.pop("tune", None) is None and fingerprint(job.custom.code)[0]
        chosen["algo"] = [job.custom.digest, imported]
    disturbance = _stamp(job.disturbance) if job.disturbance else None
    digest = xxhash.xxh3_64(json.dumps([chosen, disturbance], sort_keys=True).encode())
    arrays = {**plant_arrays(job.plant), "weights": job.initial_weights}
    for change in job.changes:
        arrays |= {f"{change.seconds} {k}": v for k, v in plant_arrays(change.plant).items()}
    for name, array in arrays.items():
        digest.update(f"{name} {getattr(array, 'shape', array)}".encode())
        if isinstance(array, np.ndarray):
            # Stored fingerprints have feedback paths negated, as plants had them before format 4.
            array = -array if name.endswith(FEEDBACK_ROLES) and array.any() else array
            digest.update(array.tobytes())
    return digest.hexdigest()


def check_jobs(jobs: Sequence[Job]) -> None:
    """Refuse now what would fail for every file."""
    names = [job.settings.algo_name for job in jobs]
    for job in jobs:
        if names.count(job.settings.algo_name) > 1:
            raise UsageError(f"Two algorithms are called {job.settings.algo_name}. Rename one.")
        if rate := job.plant.rate:
            delayed(job.plant, job.changes, latency_frames(job.settings.latency, rate), rate)
            check_changes(job.plant, job.changes, rate)
        compile_in_advance(job.custom, job.settings.params)
        if not isinstance(job.disturbance, str | None):
            raise UsageError("A batch takes its disturbance from a file, and not an array.")
        make_spec(
            job.settings,
            job.custom,
            job.plant,
            job.plant.rate or 1,
            job.plant.references or 1,
            job.initial_weights,
        )
        if job.disturbance and parse(job.disturbance).file and is_pipe(job.disturbance):
            raise UsageError("A batch reads the disturbance for every file, so it must be a file.")


class Runner:
    def __init__(
        self,
        corpus: Corpus,
        jobs: Sequence[Job],
        folder: Path,
        ledger: Ledger,
        force: bool,
        write_page: PageWriter,
    ) -> None:
        self._corpus, self._ledger, self._write_page = corpus, ledger, write_page
        self._folder, self._force = folder.absolute(), force
        self._jobs = {job.settings.algo_name: job for job in jobs}

    def _outputs(self, relative: Path, algo: str) -> list[Path]:
        residual = self._folder / result_name(relative, algo)
        return list(output_paths(residual, self._jobs[algo].settings.save).values())

    def scan(self) -> None:
        """Bring the ledger up to date with the inputs, the settings and the results on disk."""
        fingerprints = {algo: _fingerprint(job) for algo, job in self._jobs.items()}
        self._ledger.start_scan()
        for name in self._corpus:
            relative, stamp = self._corpus.relative(name), _stamp(name.file)
            with contextlib.suppress(OSError):
                self._ledger.note_input(os.stat(name.file))
            for algo, settings in fingerprints.items():
                intact = all(map(os.path.isfile, self._outputs(relative, algo)))
                intact = intact and not self._twin(relative, algo)
                self._ledger.want(relative, algo, f"{stamp} {settings}", intact)
        self._ledger.commit()

    def _tasks(self) -> Iterator[_Task]:
        for relative, algo in self._ledger.pending():
            if reason := self._objection(relative, algo):
                self._ledger.finish(relative, algo, {"reason": reason})
                continue
            job = self._jobs[algo].with_input(self._corpus.absolute(relative))
            yield _Task(
                job, relative, self._outputs(relative, algo)[0], self._force, self._write_page
            )

    def _objection(self, relative: Path, algo: str) -> str | None:
        for path in self._outputs(relative, algo):
            if os.path.exists(path) and self._ledger.is_input(path.stat()):
                return f"{path} is an input, and an input is never replaced."
        if twin := self._twin(relative, algo):
            return f"Its results would have the names of those of {twin}. Rename one of the two."
        return None

    def _twin(self, relative: Path, algo: str) -> Path | None:
        """Both a.mat and a.mat.wav would give a.mat.ALGO.wav, and the WAV keeps the name."""
        result = result_name(relative, algo)
        twin = result.with_name(result.name.removesuffix(f".{algo}.wav") + ".wav")
        is_rival = twin != relative and result_name(twin, algo) == result
        return twin if is_rival and os.path.exists(self._corpus.absolute(twin)) else None

    def run(self, jobs: int | None, scheduler: str | None, progress: Progress) -> None:
        if not (total := self._ledger.count("pending")):
            return
        progress(0, total)
        if scheduler:
            results = workers.on_cluster(_run_task, self._tasks(), scheduler)
        else:
            results = workers.locally(
                _run_task,
                self._tasks(),
                parallel.workers(jobs),
                lambda task: sweep(task.output.parent),
            )
        with contextlib.closing(results):
            for done, (task, outcome) in enumerate(results, 1):
                self._ledger.finish(task.relative, task.job.settings.algo_name, outcome)
                progress(done, total)
