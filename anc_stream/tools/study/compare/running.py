"""Run the cases of a comparison, each over its trials, and average their figures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream import interrupts, pipeline
from anc_stream.arrays import Array
from anc_stream.control.settings import wants_equaliser
from anc_stream.dsp.levels import mean_of_measured
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import AncError, Overflow, UsageError
from anc_stream.jobs.job import Job, rereadable
from anc_stream.meters.bursts import LOUD_BURST_DB
from anc_stream.meters.history import History
from anc_stream.meters.optimum import find_optimum, settled_levels
from anc_stream.meters.orders import OrderLevels
from anc_stream.options.keywords import Progress
from anc_stream.running import execute
from anc_stream.streams.record import AUDIBLE, FULL_BAND, PLAIN, Measure, Run
from anc_stream.tools.study.compare.ranking import ComparedRun, Failure, RankedRun
from anc_stream.tools.study.engine import Case, check_has_sound, here, run_study
from anc_stream.tools.study.statistics import standard_error
from anc_stream.tools.study.variation import describe_run, describe_values

Figures = dict[str, Any]  # of one trial, by their names in `RankedRun`
OPTIMA = ("optimum_db", "settled_optimum_db", "settled_audible_optimum_db")
_AS_IN_A_RESULT = (
    *("total_db", "settled_db", "full_band_db", "audible_db", "settled_a_weighted_db"),
    *("weighted_db", "settled_weighted_db", "worst_db", "anr_db", "speed"),
)


def _ready(cases: Sequence[Case], folder: Path) -> Iterator[Case]:
    """Give all cases of a scene the same filters, and refuse a misfit before any work."""
    cases, specs = [replace(case, job=rereadable(case.job, folder)) for case in cases], {}
    for case in sorted(cases, key=lambda case: not wants_equaliser(case.job.settings)):
        if case.scene not in specs:
            specs[case.scene] = pipeline.prepared(case.job).spec
    for index, case in enumerate(cases):
        job = case.job.with_filters_of(specs[case.scene])
        pipeline.prepared(job)
        yield replace(case, job=job, output=folder / f"{index}.wav")


class _Sums:
    """This adds up a case's trials. Trial k has the seed plus k, and only the first has files."""

    def __init__(self, first: Run) -> None:
        self.first, self.figures, self.measures = first, list[Figures](), list[list[Measure]]()
        self._curves: Sequence[Array | float] = 0, 0, 0

    def add(self, run: Run, best: Figures, kind: str) -> None:
        """Add a trial, whose best fixed filter minimises this `kind` of level."""
        _, overall, settled, _ = run.measures[kind]
        orders, has_gaps = run.find(OrderLevels), best["optimum_db"] is not None
        own = {
            "settled_audible_db": run.measures[AUDIBLE].settled_db,
            "a_weighted_db": run.spectra.total_a_weighted_db,
            "order_db": orders.total_db if orders else None,
            "gap_db": overall - best["optimum_db"] if has_gaps else None,
            "settled_gap_db": settled - best["settled_optimum_db"] if has_gaps else None,
        }
        self.figures.append(best | own | {name: run.figures[name] for name in _AS_IN_A_RESULT})
        whole = run.figures["full_band_db"]  # A run that leaves nothing out has it too.
        measures = {FULL_BAND: Measure(FULL_BAND, whole, whole, False)} | run.measures
        self.measures.append(list(measures.values()))
        levels, steps = run.history.anr_db, run.history.step_size
        curves = levels, steps, mean_of_measured(levels, 1) ** 2
        self._curves = [total + curve for total, curve in zip(self._curves, curves, strict=True)]

    def _history(self) -> History:
        trials = len(self.figures)
        level, step, square = (np.divide(total, trials) for total in self._curves)
        variance = np.maximum(square - mean_of_measured(level, 1) ** 2, 0)
        error = np.sqrt(variance / (trials - 1)) if trials > 1 else None
        return History(self.first.history.seconds, level, step, error)

    def outcome(self, case: Case, label: str) -> ComparedRun:
        trials, run = self.figures, replace(self.first, label=label, history=self._history())
        known = [name for name, value in trials[0].items() if value is not None]
        samples = {name: np.array([trial[name] for trial in trials]) for name in known}
        means: Figures = {
            k: v.mean(0) if v.ndim > 1 else float(v.mean()) for k, v in samples.items()
        }
        means["worst_db"] = float(samples["worst_db"].max())
        averaged = [k for k in known if k not in ("worst_db", "order_db", "anr_db", "speed")]
        if "order_db" in means:
            pairs = zip(run.settings.orders or (), means["order_db"].tolist(), strict=True)
            means["order_db"] = {order: None if np.isnan(db) else db for order, db in pairs}
        ranked = RankedRun(
            algo=case.algo,
            varied=dict(case.varied),
            label=label,
            taps=run.figures["taps"] or 0,
            adaptive_taps=run.settings.taps or 0,
            converged_seconds=run.history.convergence,
            has_settled=not run.history.is_falling,
            standard_errors={k: standard_error(samples[k]) for k in averaged if len(trials) > 1},
            **trials[0] | means,
        )
        return ComparedRun(
            ranked, run, {each[0].kind: each for each in zip(*self.measures, strict=True)}
        )


class Runner:
    """A `Runner` keeps what the cases of a scene share: its disturbance and its best filters."""

    def __init__(self, cases: Sequence[Case], trials: int, folder: Path) -> None:
        self._cases, self._trials = list(_ready(cases, folder)), trials
        weightings = {case.job.settings.weighting for case in cases}
        self.weighting = weightings.pop() if len(weightings) == 1 else None
        self._optima: dict[tuple[object, ...], Figures] = {}
        self._disturbances: dict[str, Path] = {}
        self.warnings: list[str] = []

    def run(self, labels: dict[str, str], progress: Progress) -> Iterator[ComparedRun | Failure]:
        for case, found in run_study(self._work, self._cases, len(self._cases), progress, here):
            if isinstance(found, Overflow):
                where = f"With {describe_values(case.varied)}, " if case.varied else ""
                self.warnings.append(f"{where}{found}")
                yield Failure(case.algo, dict(case.varied), str(found))
            elif isinstance(found, AncError):
                raise found
            else:
                yield found.outcome(case, describe_run(case.algo, case.varied, labels))

    def _work(self, case: Case, progress: Progress) -> _Sums:
        job, trials, seed = case.job, self._trials, case.job.settings.seed
        if case.scene not in self._disturbances:
            job = job.with_settings(save=("disturbance",))
        for trial in range(trials):
            own = job.with_settings(seed=seed + trial)

            def share(done: float, total: float | None, trial: int = trial) -> None:
                progress(trial + (done / total if total else 0), trials)

            try:
                run = execute(own, None if trial else case.output, for_page=True, progress=share)
            except Overflow as error:
                which = f" That was with --seed {own.settings.seed}." * bool(trial)
                raise Overflow(f"{error}{which}") from None
            if not run.complete:
                raise interrupts.Interrupted
            check_has_sound(run.levels.total_db)
            if not trial:
                shared = run.outputs.get("disturbance") or self._disturbances[case.scene]
                off = {"disturbance": self._disturbances.setdefault(case.scene, shared)}
                sums = _Sums(replace(run, outputs=run.outputs | off))
            # The equaliser goes by the doubt in the estimate.
            key = case.scene, trial, run.settings.equalise and (run.settings.estimate_error,)
            if key not in self._optima:
                self._optima[key] = self._best_fixed(own)
            kind = describe_weighting(self.weighting) if self.weighting else PLAIN
            sums.add(run, self._optima[key], kind)
        loudest = max(range(trials), key=lambda trial: sums.figures[trial]["worst_db"])
        if loudest and (worst := sums.figures[loudest]["worst_db"]) > LOUD_BURST_DB:
            self.warnings.append(
                f"{describe_run(case.algo, case.varied)} had 100 ms that were {worst:.1f} dB "
                f"louder than with control off, with --seed {seed + loudest}."
            )
        return sums

    def _best_fixed(self, job: Job) -> Figures:
        # `design` has set a tune against a long FIR, and no fixed filter follows an engine.
        if job.settings.tune or job.settings.orders:
            return dict.fromkeys(OPTIMA)
        try:
            stream = pipeline.prepared(job.with_settings(weighting=self.weighting))
            optimum, doubts = find_optimum(stream)
        except UsageError as error:
            self.warnings.append(f"The gaps are left out. {error}")
            return dict.fromkeys(OPTIMA)
        self.warnings += doubts
        levels = optimum.total_db, *settled_levels(stream, optimum.weights)
        return dict(zip(OPTIMA, levels, strict=True))
