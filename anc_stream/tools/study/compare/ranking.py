"""Rank the runs of a comparison by the level that leads their records, and make their table."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.display.tables import Table
from anc_stream.display.wording import MISSING, gap_text, level_text
from anc_stream.errors import counted
from anc_stream.sinks.audio import BEYOND_FULL_SCALE
from anc_stream.streams.record import (
    AT_LISTENERS,
    AUDIBLE,
    FULL_BAND,
    PLAIN,
    Measure,
    Run,
    leading_kind,
)
from anc_stream.tools.study.differences import describe_differences
from anc_stream.tools.study.statistics import standard_error
from anc_stream.tools.study.variation import describe_run, describe_value

_MOST_SHOWN = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class RankedRun:
    """This is one run of a `Comparison`, with levels as in `Result`.

    Its gaps are those above the best fixed filter's. Of several trials they are the means, but for
    `worst_db`.
    """

    algo: str
    varied: dict[str, Any]
    label: str
    taps: int
    adaptive_taps: int
    total_db: float
    settled_db: float
    full_band_db: float
    audible_db: float
    settled_audible_db: float
    a_weighted_db: float
    settled_a_weighted_db: float
    weighted_db: float | None
    settled_weighted_db: float | None
    worst_db: float
    order_db: dict[float, float | None] | None  # over all microphones
    anr_db: Array
    converged_seconds: float | None
    has_settled: bool
    optimum_db: float | None
    settled_optimum_db: float | None
    settled_audible_optimum_db: float | None
    gap_db: float | None
    settled_gap_db: float | None
    standard_errors: dict[str, float]  # of the means, by their names; empty for one trial
    speed: float


@dataclass(frozen=True)
class Failure:
    """This is a run that overflowed."""

    algo: str
    varied: dict[str, Any]
    reason: str

    @property
    def label(self) -> str:
        return describe_run(self.algo, self.varied)


@dataclass(frozen=True, eq=False)
class ComparedRun:
    """A `ComparedRun` holds a case that ended. Its files last only as long as their folder."""

    ranked: RankedRun
    run: Run  # the first trial, but with the mean history
    measures: Mapping[str, Sequence[Measure]]  # of each trial, by kind

    def mean(self, kind: str) -> Measure:
        _, overall, settled, calls = zip(*self.measures[kind], strict=True)
        return Measure(kind, float(np.mean(overall)), float(np.mean(settled)), any(calls))

    def error(self, kind: str, figure: str) -> float:
        """Return the standard error of that mean's `figure`, which is NaN for one trial."""
        return standard_error(np.array([getattr(each, figure) for each in self.measures[kind]]))

    def best_fixed(self, kind: str) -> float | None:
        """Return the best fixed filter's settled level of this kind, if that is known."""
        if kind in (FULL_BAND, AT_LISTENERS):
            return None
        ranked = self.ranked
        return ranked.settled_audible_optimum_db if kind == AUDIBLE else ranked.settled_optimum_db


def _noise_of(run: Run) -> list[float]:
    """Return enough to tell one disturbance from another."""
    assert run.bands is not None
    return [run.rate, run.frames, *run.bands.overall.unweighted.disturbance_db]


@dataclass(frozen=True)
class Ranking:
    varied: dict[str, list[Any]]
    labels: Mapping[str, str]  # what to show in place of a name or a value
    trials: int
    cases: list[ComparedRun | Failure]  # in the order that they were asked for

    @property
    def failures(self) -> list[Failure]:
        return [each for each in self.cases if isinstance(each, Failure)]

    @property
    def ended(self) -> list[ComparedRun]:
        return [each for each in self.cases if isinstance(each, ComparedRun)]

    def _leading(self, *but: str) -> str:
        means = (
            [each.mean(kind) for kind in each.measures if kind not in but] for each in self.ended
        )
        return leading_kind(means)

    @functools.cached_property
    def rates_differ(self) -> bool:
        """This overlooks a tune that runs faster than the others, with no more of the noise."""
        runs = [each.run for each in self.ended]
        slowest, is_cut = min(run.rate for run in runs), any(FULL_BAND in r.measures for r in runs)
        return any(run.rate > slowest and (is_cut or not run.settings.tune) for run in runs)

    @functools.cached_property
    def kind(self) -> str:
        """The runs are ranked by this kind of level."""
        kind = self._leading()
        return FULL_BAND if self.rates_differ and kind != AT_LISTENERS else kind

    @functools.cached_property
    def kind_of_gaps(self) -> str:
        """The best fixed filter has only levels of the microphones, in the run's band."""
        return self._leading(FULL_BAND, AT_LISTENERS)

    @functools.cached_property
    def order(self) -> list[ComparedRun]:
        """These are the cases that ended, the quietest first."""
        return sorted(self.ended, key=lambda each: each.mean(self.kind)[1:3])

    @property
    def shown(self) -> list[Run]:
        """These have the best run's disturbance. If they are many, each algorithm has its best."""
        ranked = [each.run for each in self.order]
        alike = [run for run in ranked if _noise_of(run) == _noise_of(ranked[0])]
        if len(alike) <= _MOST_SHOWN or not self.varied:
            return alike
        best: dict[str, Run] = {}
        for run in alike:
            best.setdefault(run.settings.algo, run)
        return list(best.values()) if len(best) > 1 else alike[:_MOST_SHOWN]

    @property
    def curves(self) -> list[Run]:
        """These are drawn against time. Of trials, they are all that can be told apart."""
        everyone = [each.run for each in self.ended]
        return everyone if self.trials > 1 and len(everyone) <= 2 * _MOST_SHOWN else self.shown

    def shown_as(self, text: str) -> str:
        return self.labels.get(text, text)

    def table(self) -> Table:
        """Return a row for each case. A sweep reads best in its own order."""
        names = list(self._cells(self.order[0]))
        rows = [["algorithm", *map(self.shown_as, self.varied), *names]]
        ranked: list[ComparedRun | Failure] = [*self.order, *self.failures]
        for case in self.cases if self.varied else ranked:
            cells = ["overflowed", *[MISSING] * (len(names) - 1)]
            if isinstance(case, ComparedRun):
                cells = list(self._cells(case).values())
            own = case.ranked if isinstance(case, ComparedRun) else case
            values = [describe_value(own.varied.get(name, MISSING)) for name in self.varied]
            rows.append([*map(self.shown_as, [own.algo, *values]), *cells])
        return rows

    def _cells(self, case: ComparedRun) -> dict[str, str]:
        def mean(kind: str, figure: str) -> str:
            error = f" ±{case.error(kind, figure):.2f}" if self.trials > 1 else ""
            return level_text(getattr(case.mean(kind), figure)) + error

        run, kind, cells = case.ranked, self.kind_of_gaps, {}
        if self.kind == AT_LISTENERS:
            cells["listeners, dB"] = mean(AT_LISTENERS, "overall_db")
            cells["listeners, settled"] = mean(AT_LISTENERS, "settled_db")
        elif self.kind == FULL_BAND:
            cells["full band"] = mean(FULL_BAND, "settled_db")
        cells[f"{'overall' if kind == PLAIN else kind}, dB"] = mean(kind, "overall_db")
        cells["settled"] = mean(kind, "settled_db")
        orders = sorted({order for each in self.ended for order in each.ranked.order_db or ()})
        for order in orders:
            cells[f"order {order:g}"] = level_text((run.order_db or {}).get(order))
        if not orders:
            cells["best fixed"] = level_text(best := case.best_fixed(kind))
            cells["gap"] = gap_text(case.mean(kind).settled_db, best)
        if kind not in (PLAIN, AUDIBLE):
            cells["settled, unweighted"] = level_text(run.settled_db)
        if kind != "A-weighted":
            cells["settled, A-weighted"] = level_text(run.settled_a_weighted_db)
        converged = "never" if run.converged_seconds is None else f"{run.converged_seconds:.2f}"
        return cells | {
            "worst 100 ms": level_text(run.worst_db),
            "converged, s": converged if run.has_settled else "not settled",
            "× real time": f"{run.speed:,.1f}",
        }

    def table_note(self) -> str:
        rest = "so are the best fixed filter and the gap to it."
        if any(each.ranked.order_db for each in self.ended):
            rest = "the orders are over the whole run."
        sentences = {
            f"Levels are in dB against control off. Settled is the second half, and {rest}": True,
            "The listeners rank the runs, and all other figures are of the microphones.": self.kind
            == AT_LISTENERS,
            f"The overall, settled and best levels are {self.kind_of_gaps}.": self.kind_of_gaps
            != PLAIN,
            "A run has converged once it is within 3 dB of where it settles.": True,
            "The levels leave out the time in which the noise is silent.": any(
                each.run.levels.silent_seconds for each in self.ended
            ),
            "The full band is the settled level with the noise above each run's rate counted too, "
            "and ranks the runs.": self.kind == FULL_BAND,
            f"Each is the mean of {counted(self.trials, 'trial')}, ± its standard error, and the "
            "worst 100 ms are the worst of any.": self.trials > 1,
        }
        return " ".join(filter(None, [*filter(sentences.get, sentences), self.differences]))

    @property
    def differences(self) -> str:
        rows = ((self.shown_as(each.ranked.algo), each.run.settings) for each in self.ended)
        return describe_differences(rows, self.varied)

    def warnings(self) -> Iterator[str]:
        """Yield those of the runs, with whose they are unless all have them, and of the method."""
        owners, ended = defaultdict(list), self.ended
        for each in ended:
            # The page scales its audio, so what is said of the scratch files' peaks does not apply.
            for warning in (text for text in each.run.warnings if BEYOND_FULL_SCALE not in text):
                owners[warning].append(each.run.label)
        for warning, labels in owners.items():
            yield warning if len(labels) == len(ended) else f"{', '.join(labels)}: {warning}"
        for name in filter(self._changes_nothing, self.varied):
            yield f"Every value of {name} gave the same result. Is that name used?"
        if self.kind == AUDIBLE:
            yield (
                "Sound below 20 Hz moves the levels by over 3 dB, so the ranking and its table go "
                "by those above it."
            )
        slowest = min((each.run for each in ended), key=lambda run: run.rate)
        if self.rates_differ and FULL_BAND not in slowest.measures:
            yield (
                "The runs have different rates, and what the lower ones leave out is not known, "
                "which flatters them. That takes a plant with a rate, and an input of one rate: "
                "see --rate."
            )
        if all(each.error(PLAIN, "overall_db") < 1e-9 for each in ended):
            yield (
                "The trials are all the same, since nothing in them is random. "
                "Add --background or --measurement-noise."
            )

    def _changes_nothing(self, name: str) -> bool:
        """Tell whether all values gave one result, as for a parameter that a class never reads."""
        levels = defaultdict(list)
        for run in (each.ranked for each in self.ended if name in each.ranked.varied):
            others = [describe_value(value) for key, value in run.varied.items() if key != name]
            levels[run.algo, *others].append(run.total_db)
        is_idle = all(len(set(each)) == 1 < len(each) for each in levels.values())
        return len(self.varied[name]) > 1 and is_idle
