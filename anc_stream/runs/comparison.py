"""Several algorithms on one signal."""

from __future__ import annotations

import functools
import shutil
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from anc_stream import interrupts
from anc_stream.analysis.optimum import measure_optimum
from anc_stream.errors import AncError, Overflow, UsageError, file_errors
from anc_stream.files.audio import STDIN, is_pipe
from anc_stream.runs.job import Job, heard
from anc_stream.runs.overview import Overview, read_overview
from anc_stream.runs.settings import Settings
from anc_stream.runs.single import Progress, execute
from anc_stream.sinks.summary import speed


@dataclass(frozen=True)
class Comparison:
    runs: list[Overview]  # the quietest first
    speeds: dict[str, float]
    failures: dict[str, str]
    optimum_db: float | None
    warnings: list[str]

    def gap(self, run: Overview) -> float | None:
        return None if self.optimum_db is None else run.level("total_db") - self.optimum_db

    def table(self) -> list[list[str]]:
        rows = [
            ["algorithm", "overall, dB", "final ANR, dB", "converged, s", "gap, dB", "× real time"]
        ]
        for run in self.runs:
            algo, settled, gap = run.settings["algo"], run.convergence, self.gap(run)
            levels = [f"{run.level(name):.1f}" for name in ("total_db", "total_anr_db")]
            rest = [
                "never" if settled is None else f"{settled:.2f}",
                "–" if gap is None else f"{gap:.1f}",
            ]
            rows.append([algo, *levels, *rest, f"{self.speeds[algo]:,.1f}"])
        return rows + [[algo, "overflowed", *"––––"] for algo in self.failures]


def _on_disk(name: str | None, copy: Path) -> str | None:
    """Every algorithm must hear the same signal, and a pipe can be read only once."""
    if name is None or not is_pipe(name) or Path(name).is_dir():
        return name
    with (
        file_errors("read", name),
        open(0 if name == STDIN else name, "rb", closefd=name != STDIN) as pipe,
        copy.open("wb") as file,
    ):
        shutil.copyfileobj(pipe, file)
    return str(copy)


def compare(job: Job, variants: Sequence[Settings], folder: Path, progress: Progress) -> Comparison:
    """The runs' files go into `folder`, each with the disturbance beside it."""
    job = replace(
        job,
        source=_on_disk(job.source, folder / "input"),
        disturbance=_on_disk(job.disturbance, folder / "heard"),
    )
    jobs = [
        replace(job, settings=replace(settings, save=("disturbance",))) for settings in variants
    ]
    prepared = [heard(each) for each in jobs]  # so that a misfit is refused before any work
    runs: list[Overview] = []
    speeds, failures, warnings = {}, {}, []
    for index, each in enumerate(jobs):
        algo = each.settings.algo
        own = replace(each, settings=replace(each.settings, save=())) if runs else each
        try:
            result = execute(
                own,
                folder / f"{algo}.wav",
                progress=functools.partial(_share, progress, index, len(jobs)),
            )
        except Overflow as error:
            failures[algo] = str(error)
            continue
        if interrupts.received():
            raise interrupts.Interrupted
        runs.append(read_overview(folder / f"{algo}.h5"))
        speeds[algo] = speed(result)
    if not runs:
        raise AncError(next(iter(failures.values())))
    optimum = None
    try:
        stream = measure_optimum(*prepared[0])
        deque(stream, maxlen=0)
        optimum = float(stream._facts.arrays["optimum/total_db"])
    except UsageError as error:
        warnings.append(f"The gaps are left out. {error}")
    # The page scales its audio, so what is said of the scratch files' peaks does not apply.
    runs = [
        replace(run, warnings=[w for w in run.warnings if "beyond ±1" not in w]) for run in runs
    ]
    warnings += [*failures.values(), *(warning for run in runs for warning in run.warnings)]
    runs.sort(key=lambda run: run.level("total_db"))
    return Comparison(runs, speeds, failures, optimum, list(dict.fromkeys(warnings)))


def _share(progress: Progress, index: int, count: int, done: float, total: float | None) -> None:
    progress(index + (done / total if total else 0), count)
