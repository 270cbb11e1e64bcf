"""Run the entries of a comparison, and rank them."""

from __future__ import annotations

import functools
import shutil
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from anc_stream import interrupts
from anc_stream.analysis.optimum import measure_optimum, settled_levels
from anc_stream.analysis.results import Optimum
from anc_stream.arrays import Array
from anc_stream.errors import AncError, Overflow, UsageError, file_errors
from anc_stream.files.names import FileName, is_pipe, open_pipe, split_name
from anc_stream.runs.chain import prepare_run
from anc_stream.runs.job import Job
from anc_stream.runs.overview import Overview, read_overview
from anc_stream.runs.single import Progress, execute
from anc_stream.runs.variation import Entry, describe_run, describe_value, describe_values
from anc_stream.stream import result_of

_MOST_SHOWN = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class RankedRun:
    """One run of a `Comparison`. Its levels are as in `Result`, and its gaps are those levels
    above the best fixed filter's."""

    algo: str
    varied: dict[str, Any]
    taps: int
    total_db: float
    settled_db: float
    audible_db: float
    settled_audible_db: float
    anr_db: Array
    converged_seconds: float | None
    optimum_db: float | None
    settled_optimum_db: float | None
    settled_audible_optimum_db: float | None
    gap_db: float | None
    settled_gap_db: float | None
    speed: float


@dataclass(frozen=True)
class Failure:
    """A run that overflowed."""

    algo: str
    varied: dict[str, Any]
    reason: str

    @property
    def label(self) -> str:
        return describe_run(self.algo, self.varied)


@dataclass(frozen=True)
class Contest:
    """Its runs' files last only as long as the folder that they were made in."""

    varied: dict[str, list[Any]]
    outcomes: list[RankedRun | Failure]  # in the order that they were asked for
    overviews: dict[RankedRun, Overview]
    warnings: list[str]

    @property
    def failures(self) -> list[Failure]:
        return [each for each in self.outcomes if isinstance(each, Failure)]

    @property
    def is_by_ear(self) -> bool:
        """Infrasound moves the levels, so the ranking goes by those above 20 Hz."""
        return any(run.levels.is_moved_by_infrasound for run in self.overviews.values())

    def _ranked_levels(self, run: RankedRun) -> tuple[float, float]:
        if self.is_by_ear:
            return run.audible_db, run.settled_audible_db
        return run.total_db, run.settled_db

    def settled_levels(self, run: RankedRun) -> tuple[float, float | None]:
        """Its own and the best fixed filter's, in the band that the ranking goes by."""
        best = run.settled_audible_optimum_db if self.is_by_ear else run.settled_optimum_db
        return self._ranked_levels(run)[1], best

    @property
    def ranking(self) -> list[RankedRun]:
        return sorted(self.overviews, key=self._ranked_levels)

    @property
    def alike(self) -> list[Overview]:
        """The best run, and then the others that had its disturbance."""
        ranked = [self.overviews[run] for run in self.ranking]
        noise = ranked[0].spectra.disturbance_db
        return [run for run in ranked if np.array_equal(run.spectra.disturbance_db, noise)]

    @property
    def shown(self) -> list[Overview]:
        """Those, or if they are many, each algorithm's best."""
        alike = self.alike
        if len(alike) <= _MOST_SHOWN or not self.varied:
            return alike
        best: dict[str, Overview] = {}
        for run in alike:
            best.setdefault(run.settings.algo, run)
        return list(best.values()) if len(best) > 1 else alike[:_MOST_SHOWN]

    def table(self) -> list[list[str]]:
        """A sweep reads best in its own order."""
        overall = "above 20 Hz, dB" if self.is_by_ear else "overall, dB"
        figures = ["settled, dB", "final ANR, dB", "converged, s", "settled gap, dB", "× real time"]
        rows = [["algorithm", *self.varied, overall, *figures]]
        ranked: list[RankedRun | Failure] = [*self.ranking, *self.failures]
        for run in self.outcomes if self.varied else ranked:
            values = [describe_value(run.varied.get(name, "–")) for name in self.varied]
            overflowed = ["overflowed", *["–"] * len(figures)]
            cells = overflowed if isinstance(run, Failure) else self._figures(run)
            rows.append([run.algo, *values, *cells])
        return rows

    def _figures(self, run: RankedRun) -> list[str]:
        settled, best = self.settled_levels(run)
        return [
            f"{self._ranked_levels(run)[0]:.1f}",
            f"{settled:.1f}",
            f"{self.overviews[run].levels.total_anr_db:.1f}",
            "never" if run.converged_seconds is None else f"{run.converged_seconds:.2f}",
            "–" if best is None else f"{settled - best:z.1f}",
            f"{run.speed:,.1f}",
        ]


def _spool_if_pipe(name: Any, copy: Path) -> Any:
    """Every algorithm must hear the same signal, and a pipe can be read only once."""
    if not is_pipe(name):
        return name
    source = split_name(name) or FileName(name)
    if not copy.exists():
        with file_errors("read", name), open_pipe(source.file) as pipe, copy.open("wb") as file:
            shutil.copyfileobj(pipe, file)
    return str(FileName(str(copy), source.pick))


def _ready_jobs(entries: Sequence[Entry], folder: Path) -> list[Job]:
    """All of a case have the same taps. A misfit is refused before any work."""
    jobs, taps = [], {}
    for entry in entries:
        job = replace(
            entry.job,
            source=_spool_if_pipe(entry.job.source, folder / "input"),
            disturbance=_spool_if_pipe(entry.job.disturbance, folder / "disturbance"),
        )
        if entry.case not in taps:
            taps[entry.case] = prepare_run(job)[1].taps
        jobs.append(replace(job, settings=replace(job.settings, taps=taps[entry.case])))
        prepare_run(jobs[-1])
    return jobs


class _BestFixed(NamedTuple):
    total_db: float
    settled_db: float
    settled_audible_db: float


def _best_fixed(job: Job, warnings: list[str]) -> _BestFixed | None:
    try:
        stream = measure_optimum(*(prepared := prepare_run(job)))
        deque(stream, maxlen=0)
    except UsageError as error:
        warnings.append(f"The gaps are left out. {error}")
        return None
    warnings += stream.warnings
    optimum = result_of(stream, Optimum)
    return _BestFixed(optimum.total_db, *settled_levels(*prepared, optimum.weights))


def _ranked(entry: Entry, run: Overview, speed: float, best: _BestFixed | None) -> RankedRun:
    levels, settled = run.levels, run.levels.total_settled_db or 0  # a new run has them all
    return RankedRun(
        algo=entry.algo,
        varied=entry.varied,
        taps=run.settings.taps or 0,
        total_db=levels.total_db,
        settled_db=settled,
        audible_db=levels.audible_db or 0,
        settled_audible_db=levels.settled_audible_db or 0,
        anr_db=levels.anr_db,
        converged_seconds=run.history.convergence,
        optimum_db=best.total_db if best else None,
        settled_optimum_db=best.settled_db if best else None,
        settled_audible_optimum_db=best.settled_audible_db if best else None,
        gap_db=levels.total_db - best.total_db if best else None,
        settled_gap_db=settled - best.settled_db if best else None,
        speed=speed,
    )


def _idle_names(runs: Sequence[RankedRun], varied: dict[str, list[Any]]) -> list[str]:
    """Warnings of what changed nothing, such as a parameter that a class does not read."""
    warnings = []
    for name, values in varied.items():
        levels = defaultdict(list)
        for run in (run for run in runs if name in run.varied):
            others = [describe_value(value) for key, value in run.varied.items() if key != name]
            levels[run.algo, *others].append(run.total_db)
        if len(values) > 1 and all(len(set(each)) == 1 < len(each) for each in levels.values()):
            warnings.append(f"Every value of {name} gave the same result. Is that name used?")
    return warnings


def _run_warnings(runs: Sequence[Overview]) -> list[str]:
    """One that not every run has says whose it is."""
    owners = defaultdict(list)
    for run in runs:
        # The page scales its audio, so what is said of the scratch files' peaks does not apply.
        for warning in (each for each in run.record.warnings if "beyond ±1" not in each):
            owners[warning].append(run.label)
    return [
        warning if len(labels) == len(runs) else f"{', '.join(labels)}: {warning}"
        for warning, labels in owners.items()
    ]


def hold_contest(
    entries: Sequence[Entry], varied: dict[str, list[Any]], folder: Path, progress: Progress
) -> Contest:
    """The runs' files go into `folder`, with each case's disturbance."""
    contest = Contest(varied, [], {}, [])
    optima: dict[str, _BestFixed | None] = {}
    warnings: list[str] = []
    for index, (entry, job) in enumerate(zip(entries, _ready_jobs(entries, folder), strict=True)):
        save = () if entry.case in optima else ("disturbance",)
        try:
            finished = execute(
                replace(job, settings=replace(job.settings, save=save)),
                folder / f"{index}.wav",
                progress=functools.partial(_report_share, progress, index, len(entries)),
            )
        except Overflow as error:
            contest.outcomes.append(Failure(entry.algo, entry.varied, str(error)))
            warnings.append(
                f"With {describe_values(entry.varied)}, {error}" if entry.varied else str(error)
            )
            continue
        if interrupts.received():
            raise interrupts.Interrupted
        if entry.case not in optima:
            optima[entry.case] = _best_fixed(job, warnings)
        overview = read_overview(folder / f"{index}.h5", entry.label)
        contest.outcomes.append(run := _ranked(entry, overview, finished.speed, optima[entry.case]))
        contest.overviews[run] = overview
    if not contest.overviews:
        raise AncError(contest.failures[0].reason)
    warnings += _run_warnings(list(contest.overviews.values()))
    warnings += _idle_names(contest.ranking, varied)
    if contest.is_by_ear:
        warnings.append(
            "Sound below 20 Hz moves the levels by over 3 dB, so the ranking and its table go by "
            "those above it."
        )
    return replace(contest, warnings=list(dict.fromkeys(warnings)))


def _report_share(
    progress: Progress, index: int, count: int, done: float, total: float | None
) -> None:
    progress(index + (done / total if total else 0), count)
