"""Several algorithms on one signal."""

from __future__ import annotations

import functools
import shutil
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from anc_stream import interrupts
from anc_stream.analysis.optimum import measure_optimum, settled_levels
from anc_stream.analysis.results import Optimum
from anc_stream.errors import AncError, Overflow, UsageError, file_errors
from anc_stream.files.names import FileName, is_pipe, open_pipe, split_name
from anc_stream.runs.chain import prepare_run
from anc_stream.runs.job import Job
from anc_stream.runs.overview import Overview, read_overview
from anc_stream.runs.settings import Settings
from anc_stream.runs.single import Progress, execute
from anc_stream.stream import result_of


@dataclass(frozen=True)
class Comparison:
    runs: list[Overview]  # the quietest first
    speeds: dict[str, float]
    failures: dict[str, str]
    optimum_db: float | None
    settled_optimum_db: float | None
    settled_audible_optimum_db: float | None
    is_by_ear: bool  # infrasound moves the levels, so the ranking goes by those above 20 Hz
    warnings: list[str]

    def gap(self, run: Overview) -> float | None:
        return None if self.optimum_db is None else run.levels.total_db - self.optimum_db

    def settled_gap(self, run: Overview) -> float | None:
        settled, best = run.levels.total_settled_db or 0, self.settled_optimum_db
        return None if best is None else settled - best

    @property
    def ranked_optimum_db(self) -> float | None:
        """Over the second half, in the band that the ranking goes by."""
        return self.settled_audible_optimum_db if self.is_by_ear else self.settled_optimum_db

    def table(self) -> list[list[str]]:
        header = [
            "algorithm",
            "above 20 Hz, dB" if self.is_by_ear else "overall, dB",
            "settled, dB",
            "final ANR, dB",
            "converged, s",
            "settled gap, dB",
            "× real time",
        ]
        failed = [[algo, "overflowed", *["–"] * (len(header) - 2)] for algo in self.failures]
        return [header, *map(self._row, self.runs), *failed]

    def _row(self, run: Overview) -> list[str]:
        converged, best = run.history.convergence, self.ranked_optimum_db
        overall, settled = _ranked_levels(run, self.is_by_ear)
        return [
            run.settings.algo,
            f"{overall:.1f}",
            f"{settled:.1f}",
            f"{run.levels.total_anr_db:.1f}",
            "never" if converged is None else f"{converged:.2f}",
            "–" if best is None else f"{settled - best:z.1f}",
            f"{self.speeds[run.settings.algo]:,.1f}",
        ]


def _ranked_levels(run: Overview, is_by_ear: bool) -> tuple[float, float]:
    """Overall and settled. The run is a new one, so it has them all."""
    levels = run.levels
    if is_by_ear:
        return levels.audible_db or 0, levels.settled_audible_db or 0
    return levels.total_db, levels.total_settled_db or 0


def _spool_if_pipe(name: str | None, copy: Path) -> str | None:
    """Every algorithm must hear the same signal, and a pipe can be read only once."""
    if name is None or not is_pipe(name):
        return name
    source = split_name(name) or FileName(name)
    with (
        file_errors("read", name),
        open_pipe(source.file) as pipe,
        copy.open("wb") as file,
    ):
        shutil.copyfileobj(pipe, file)
    return str(FileName(str(copy), source.pick))


def compare(job: Job, variants: Sequence[Settings], folder: Path, progress: Progress) -> Comparison:
    """The runs' files go into `folder`, each with the disturbance beside it."""
    job = replace(
        job,
        source=_spool_if_pipe(job.source, folder / "input"),
        disturbance=_spool_if_pipe(job.disturbance, folder / "disturbance"),
    )
    jobs = [
        replace(job, settings=replace(settings, save=("disturbance",))) for settings in variants
    ]
    taps = prepare_run(jobs[0])[1].taps  # chosen once, for all
    jobs = [replace(each, settings=replace(each.settings, taps=taps)) for each in jobs]
    prepared = [prepare_run(each) for each in jobs]  # so that a misfit is refused before any work
    runs: list[Overview] = []
    speeds, failures, warnings = {}, {}, []
    for index, each in enumerate(jobs):
        algo = each.settings.algo
        own = replace(each, settings=replace(each.settings, save=())) if runs else each
        try:
            result = execute(
                own,
                folder / f"{algo}.wav",
                progress=functools.partial(_report_share, progress, index, len(jobs)),
            )
        except Overflow as error:
            failures[algo] = str(error)
            continue
        if interrupts.received():
            raise interrupts.Interrupted
        runs.append(read_overview(folder / f"{algo}.h5"))
        speeds[algo] = result.speed
    if not runs:
        raise AncError(next(iter(failures.values())))
    is_by_ear = any(run.levels.is_moved_by_infrasound for run in runs)
    optimum_db = settled_db = audible_db = None
    try:
        stream = measure_optimum(*prepared[0])
        deque(stream, maxlen=0)
        optimum = result_of(stream, Optimum)
        settled_db, audible_db = settled_levels(*prepared[0], optimum.weights)
        optimum_db = optimum.total_db
        warnings += stream.warnings
    except UsageError as error:
        warnings.append(f"The gaps are left out. {error}")
    warnings += failures.values()
    for run in runs:
        # The page scales its audio, so what is said of the scratch files' peaks does not apply.
        warnings += [warning for warning in run.saved.warnings if "beyond ±1" not in warning]
    runs.sort(key=lambda run: _ranked_levels(run, is_by_ear))
    if is_by_ear:
        warnings.append(
            "Sound below 20 Hz moves the levels by over 3 dB, so the ranking and its table go by "
            "those above it."
        )
    warnings = list(dict.fromkeys(warnings))
    return Comparison(
        runs, speeds, failures, optimum_db, settled_db, audible_db, is_by_ear, warnings
    )


def _report_share(
    progress: Progress, index: int, count: int, done: float, total: float | None
) -> None:
    progress(index + (done / total if total else 0), count)
