"""Run the entries of a comparison, each over its trials."""

from __future__ import annotations

import functools
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream import interrupts
from anc_stream.errors import AncError, Overflow, UsageError
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.job import Job, rereadable
from anc_stream.jobs.overview import Overview, read_overview
from anc_stream.meters.bursts import LOUD_BURST_DB
from anc_stream.meters.history import History, MeanHistory
from anc_stream.meters.optimum import measure_optimum, settled_levels
from anc_stream.meters.results import Optimum
from anc_stream.pipeline import Progress, execute, report_share
from anc_stream.sinks.finished import FinishedRun
from anc_stream.streams.stream import result_of
from anc_stream.tools.study.compare.ranking import Contest, Failure, RankedRun
from anc_stream.tools.study.trials.curves import standard_error
from anc_stream.tools.study.variation import Entry, describe_run, describe_value, describe_values

Figures = dict[str, Any]  # of one trial, by their names in `RankedRun`

_OPTIMA = ("optimum_db", "settled_optimum_db", "settled_audible_optimum_db")


def _ready_jobs(entries: Sequence[Entry], folder: Path) -> list[Job]:
    """All of a case have the same taps. A misfit is refused before any work."""
    jobs, taps = [], {}
    for entry in entries:
        if entry.job.settings.aim:
            raise UsageError("`compare` ranks by the level at the microphones, so it cannot --aim.")
        job = rereadable(entry.job, folder)
        if entry.case not in taps:
            taps[entry.case] = prepare_run(job)[1].taps
        jobs.append(job if job.settings.tune else job.with_settings(taps=taps[entry.case]))
        prepare_run(jobs[-1])
    return jobs


def _best_fixed(job: Job, warnings: list[str]) -> Figures:
    # `design` has set a tune against a long FIR, and no fixed filter follows an engine.
    if job.settings.tune or job.settings.orders:
        return dict.fromkeys(_OPTIMA)
    try:
        stream = measure_optimum(*(prepared := prepare_run(job)))
        deque(stream, maxlen=0)
    except UsageError as error:
        warnings.append(f"The gaps are left out. {error}")
        return dict.fromkeys(_OPTIMA)
    warnings += [each for each in stream.warnings if each not in prepared[0].warnings]
    optimum = result_of(stream, Optimum)
    levels = optimum.total_db, *settled_levels(*prepared, optimum.weights)
    return dict(zip(_OPTIMA, levels, strict=True))


def _figures(run: FinishedRun, best: Figures, is_weighted: bool) -> Figures:
    findings, levels = run.findings, run.findings.levels
    overall, settled = levels.total_db, levels.total_settled_db
    if is_weighted:
        overall, settled = findings.weighted_db or 0, findings.settled_weighted_db
    has_gaps = best["optimum_db"] is not None
    return best | {
        "total_db": levels.total_db,
        "settled_db": levels.total_settled_db,
        "full_band_db": findings.full_band_db,
        "audible_db": levels.audible_db,
        "settled_audible_db": levels.settled_audible_db,
        "a_weighted_db": findings.spectra.total_a_weighted_db,
        "settled_a_weighted_db": findings.settled_a_weighted_db,
        "weighted_db": findings.weighted_db,
        "settled_weighted_db": findings.settled_weighted_db,
        "worst_db": levels.total_worst_db,
        "order_db": findings.orders.total_db if findings.orders else None,
        "anr_db": levels.anr_db,
        "gap_db": overall - best["optimum_db"] if has_gaps else None,
        "settled_gap_db": settled - best["settled_optimum_db"] if has_gaps else None,
        "speed": run.speed,
    }


def _ranked(entry: Entry, run: Overview, trials: Sequence[Figures]) -> RankedRun:
    known = [name for name, value in trials[0].items() if value is not None]
    samples = {name: np.array([trial[name] for trial in trials]) for name in known}
    means: Figures = {k: v.mean(0) if v.ndim > 1 else float(v.mean()) for k, v in samples.items()}
    means["worst_db"] = float(samples["worst_db"].max())
    averaged = [name for name in known if name not in ("worst_db", "order_db", "anr_db", "speed")]
    if "order_db" in means:
        pairs = zip(run.settings.orders or (), means["order_db"].tolist(), strict=True)
        means["order_db"] = {order: None if np.isnan(db) else db for order, db in pairs}
    return RankedRun(
        algo=entry.algo,
        varied=entry.varied,
        label=run.label,
        taps=run.settings.taps or 0,
        converged_seconds=run.history.convergence,
        has_settled=not run.history.is_falling,
        standard_errors={k: standard_error(samples[k]) for k in averaged if len(trials) > 1},
        **trials[0] | means,
    )


class _Runner:
    """Trial k has the seed plus k. Only the first writes files, with each case's disturbance."""

    def __init__(self, contest: Contest) -> None:
        self._contest = contest
        self._optima: dict[tuple[str, int], Figures] = {}

    def run(self, entry: Entry, job: Job, output: Path, progress: Progress) -> None:
        contest, trials, history = self._contest, list[Figures](), MeanHistory()
        job = job.with_settings(save=() if (entry.case, 0) in self._optima else ("disturbance",))
        for trial in range(contest.trials):
            own = job.with_settings(seed=job.settings.seed + trial)
            share = functools.partial(report_share, progress, trial, contest.trials)
            try:
                run = execute(own, None if trial else output, keeps_signals=False, progress=share)
            except Overflow as error:
                self._fail(
                    entry,
                    f"{error} That was with --seed {own.settings.seed}." if trial else str(error),
                )
                return
            if interrupts.received():
                raise interrupts.Interrupted
            if np.isnan(run.findings.levels.total_db):
                raise AncError("The noise is silent, so there is nothing to compare.")
            if (entry.case, trial) not in self._optima:
                fixed = own.with_settings(weighting=contest.weighting)
                self._optima[entry.case, trial] = _best_fixed(fixed, contest.warnings)
            trials.append(_figures(run, self._optima[entry.case, trial], bool(contest.weighting)))
            history.add(run.history)
        loudest = max(range(len(trials)), key=lambda trial: trials[trial]["worst_db"])
        if loudest and (worst := trials[loudest]["worst_db"]) > LOUD_BURST_DB:
            contest.warnings.append(
                f"{describe_run(entry.algo, entry.varied)} had 100 ms that were {worst:.1f} dB "
                f"louder than with control off, with --seed {job.settings.seed + loudest}."
            )
        self._finish(entry, output, trials, history.finish())

    def _fail(self, entry: Entry, reason: str) -> None:
        self._contest.outcomes.append(Failure(entry.algo, entry.varied, reason))
        where = f"With {describe_values(entry.varied)}, " if entry.varied else ""
        self._contest.warnings.append(where + reason)

    def _finish(self, entry: Entry, output: Path, trials: list[Figures], history: History) -> None:
        label = describe_run(entry.algo, entry.varied, self._contest.labels)
        overview = replace(read_overview(output.with_suffix(".h5"), label), history=history)
        self._contest.outcomes.append(run := _ranked(entry, overview, trials))
        self._contest.overviews[run] = overview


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


def _method_warnings(contest: Contest) -> list[str]:
    runs, warnings = contest.overviews.values(), []
    if contest.is_by_ear:
        warnings.append(
            "Sound below 20 Hz moves the levels by over 3 dB, so the ranking and its table go by "
            "those above it."
        )
    slowest = min(runs, key=lambda run: run.record.rate)
    if contest.rates_differ and slowest.record.findings.full_band is None:
        warnings.append(
            "The runs have different rates, and what the lower ones leave out is not known, which "
            "flatters them. That takes a plant with a rate, and an input of one rate: see --rate."
        )
    if contest.trials > 1 and all(
        run.standard_errors["total_db"] < 1e-9 for run in contest.ranking
    ):
        warnings.append(
            "The trials are all the same, since nothing in them is random. "
            "Add --background or --measurement-noise."
        )
    return warnings


def hold_contest(
    entries: Sequence[Entry],
    varied: dict[str, list[Any]],
    folder: Path,
    *,
    labels: Mapping[str, str],
    trials: int,
    progress: Progress,
) -> Contest:
    """The runs' files go into `folder`."""
    weightings = {entry.job.settings.weighting for entry in entries}
    weighting = weightings.pop() if len(weightings) == 1 else None
    contest = Contest(varied, labels, trials, weighting, [], {}, [])
    runner = _Runner(contest)
    for index, (entry, job) in enumerate(zip(entries, _ready_jobs(entries, folder), strict=True)):
        share = functools.partial(report_share, progress, index, len(entries))
        runner.run(entry, job, folder / f"{index}.wav", share)
    if not contest.overviews:
        raise AncError(contest.failures[0].reason)
    warnings = [
        *contest.warnings,
        *_run_warnings(list(contest.overviews.values())),
        *_idle_names(contest.ranking, varied),
        *_method_warnings(contest),
    ]
    return replace(contest, warnings=list(dict.fromkeys(warnings)))
