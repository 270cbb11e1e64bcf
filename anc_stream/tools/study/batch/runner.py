"""Decide which runs of a corpus are still to do, and note how each ends."""

import contextlib
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from anc_stream.acoustics.changes import check_changes
from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.loop.sizing import make_spec
from anc_stream.acoustics.paths import delayed
from anc_stream.control.custom_rule import compile_in_advance
from anc_stream.errors import AncError, UsageError
from anc_stream.files.names import is_pipe
from anc_stream.jobs.job import Job
from anc_stream.options.keywords import Progress
from anc_stream.sinks.naming import output_paths
from anc_stream.sources.spec import parse
from anc_stream.tools.study.batch.fingerprints import file_stamp, job_fingerprint
from anc_stream.tools.study.batch.ledger import Ledger
from anc_stream.tools.study.batch.work import remove_page, run_file
from anc_stream.tools.study.corpus import Corpus, result_name
from anc_stream.tools.study.engine import Case, Place, run_study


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


class CorpusRunner:
    def __init__(self, corpus: Corpus, jobs: Sequence[Job], folder: Path, ledger: Ledger) -> None:
        self._corpus, self._ledger, self._folder = corpus, ledger, folder.absolute()
        self._jobs = {job.settings.algo_name: job for job in jobs}

    def _outputs(self, relative: Path, algo: str) -> list[Path]:
        residual = self._folder / result_name(relative, algo)
        return list(output_paths(residual, self._jobs[algo].settings.save).values())

    def scan(self) -> None:
        """Bring the ledger up to date with the inputs, the settings and the results on disk."""
        fingerprints = {algo: job_fingerprint(job) for algo, job in self._jobs.items()}
        self._ledger.start_scan()
        for name in self._corpus:
            relative, stamp = self._corpus.relative(name), file_stamp(name.file)
            with contextlib.suppress(OSError):
                self._ledger.note_input(os.stat(name.file))
            for algo, settings in fingerprints.items():
                intact = all(map(os.path.isfile, self._outputs(relative, algo)))
                intact = intact and not self._twin(relative, algo)
                self._ledger.want(relative, algo, f"{stamp} {settings}", intact)
        self._ledger.commit()

    def _outdated(self) -> Iterator[tuple[Path, str]]:
        """Yield the finished runs whose page is missing, or whose row is an earlier release's."""
        for relative, algo, row in self._ledger.walk("ok"):
            page = self._outputs(relative, algo)[0].with_suffix(".html")
            if "measures" not in row or not os.path.lexists(page):
                yield relative, algo

    def _case(self, relative: Path, algo: str, *, is_done: bool) -> Case:
        job = self._jobs[algo].with_input(self._corpus.absolute(relative))
        varied = {"input": relative, "is_done": is_done}
        return Case(algo, job, varied, self._outputs(relative, algo)[0])

    def _cases(self) -> Iterator[Case]:
        yield from (self._case(*each, is_done=True) for each in self._outdated())
        for relative, algo, _ in self._ledger.walk("pending"):
            if reason := self._objection(relative, algo):
                self._ledger.finish(relative, algo, {"reason": reason})
            else:
                yield self._case(relative, algo, is_done=False)

    def _objection(self, relative: Path, algo: str) -> str | None:
        for path in self._outputs(relative, algo):
            if os.path.exists(path) and self._ledger.is_input(path.stat()):
                return f"{path} is an input, and an input is never replaced."
        if twin := self._twin(relative, algo):
            return f"Its results would have the names of those of {twin}. Rename one of the two."
        return None

    def _twin(self, relative: Path, algo: str) -> Path | None:
        """Return any WAV that has the same result, as a.mat.wav has that of a.mat."""
        result = result_name(relative, algo)
        twin = result.with_name(result.name.removesuffix(f".{algo}.wav") + ".wav")
        is_rival = twin != relative and result_name(twin, algo) == result
        return twin if is_rival and os.path.exists(self._corpus.absolute(twin)) else None

    def run(self, place: Place, force: bool, progress: Progress) -> None:
        if not (total := self._ledger.count("pending") + sum(1 for _ in self._outdated())):
            return
        work = functools.partial(run_file, self._folder, force)
        for case, row in run_study(work, self._cases(), total, progress, place):
            if isinstance(row, AncError):
                assert case.output is not None
                remove_page(case.output)
                row = {"reason": str(row)}
            self._ledger.finish(case.varied["input"], case.algo, row)
