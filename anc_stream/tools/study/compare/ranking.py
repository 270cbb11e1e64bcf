"""The outcome of a comparison: its runs, their ranking and their table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from anc_stream.arrays import Array
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.jobs.overview import Overview
from anc_stream.sinks.levels import MISSING, convergence_text, gap_text, level_text
from anc_stream.sinks.tables import Table
from anc_stream.tools.study.variation import describe_run, describe_value

_MOST_SHOWN = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class RankedRun:
    """One run of a `Comparison`. Its levels are as in `Result`, and its gaps are those levels
    above the best fixed filter's. Of several trials they are the means, but for `worst_db`."""

    algo: str
    varied: dict[str, Any]
    label: str
    taps: int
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
    """A run that overflowed."""

    algo: str
    varied: dict[str, Any]
    reason: str

    @property
    def label(self) -> str:
        return describe_run(self.algo, self.varied)


class Measure(NamedTuple):
    """The kind of level that runs are compared by, and its fields in a `RankedRun`."""

    name: str
    overall: str
    settled: str
    optimum: str


def _noise_of(run: Overview) -> list[float]:
    """Enough to tell one disturbance from another."""
    bands = run.record.findings.bands
    assert bands is not None
    return [run.record.rate, run.record.frames, *bands.overall.unweighted.disturbance_db]


@dataclass(frozen=True)
class Contest:
    """Its runs' files last only as long as the folder that they were made in."""

    varied: dict[str, list[Any]]
    labels: Mapping[str, str]  # what to show in place of a name or a value
    trials: int
    weighting: str | None  # if all runs have the same
    outcomes: list[RankedRun | Failure]  # in the order that they were asked for
    overviews: dict[RankedRun, Overview]  # of the first trial, but with the mean history
    warnings: list[str]

    @property
    def failures(self) -> list[Failure]:
        return [each for each in self.outcomes if isinstance(each, Failure)]

    @property
    def is_by_ear(self) -> bool:
        """Infrasound moves the levels, so the runs are compared above 20 Hz."""
        is_moved = any(run.levels.is_moved_by_infrasound for run in self.overviews.values())
        return is_moved and not self.weighting

    @property
    def rates_differ(self) -> bool:
        """A tune that runs faster than the others has no more of the noise."""
        runs = self.overviews.values()
        slowest = min(run.record.rate for run in runs)
        is_cut = any(run.record.findings.full_band for run in runs)
        return any(run.record.rate > slowest and (is_cut or not run.settings.tune) for run in runs)

    @property
    def measure(self) -> Measure:
        if self.weighting:
            name = describe_weighting(self.weighting)
            return Measure(name, "weighted_db", "settled_weighted_db", "settled_optimum_db")
        if self.is_by_ear:
            fields = "audible_db", "settled_audible_db", "settled_audible_optimum_db"
            return Measure("above 20 Hz", *fields)
        return Measure("", "total_db", "settled_db", "settled_optimum_db")

    @property
    def ranking(self) -> list[RankedRun]:
        fields = ["full_band_db"] * self.rates_differ + [self.measure.overall, self.measure.settled]
        return sorted(self.overviews, key=lambda run: [getattr(run, name) for name in fields])

    @property
    def alike(self) -> list[Overview]:
        """The best run, and then the others that had its disturbance."""
        ranked = [self.overviews[run] for run in self.ranking]
        return [run for run in ranked if _noise_of(run) == _noise_of(ranked[0])]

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

    @property
    def curves(self) -> list[Overview]:
        """The runs to draw against time. Of trials, all that can be told apart."""
        everyone = list(self.overviews.values())
        return everyone if self.trials > 1 and len(everyone) <= 2 * _MOST_SHOWN else self.shown

    def shown_as(self, text: str) -> str:
        return self.labels.get(text, text)

    def table(self) -> Table:
        """A sweep reads best in its own order."""
        figures = {run: self._figures(run) for run in self.overviews}
        names = list(next(iter(figures.values())))
        rows = [["algorithm", *map(self.shown_as, self.varied), *names]]
        ranked: list[RankedRun | Failure] = [*self.ranking, *self.failures]
        for run in self.outcomes if self.varied else ranked:
            values = [describe_value(run.varied.get(name, MISSING)) for name in self.varied]
            cells = ["overflowed", *[MISSING] * (len(names) - 1)]
            if isinstance(run, RankedRun):
                cells = list(figures[run].values())
            rows.append([*map(self.shown_as, [run.algo, *values]), *cells])
        return rows

    def _figures(self, run: RankedRun) -> dict[str, str]:
        def mean(field: str) -> str:
            error = f" ±{run.standard_errors[field]:.2f}" if run.standard_errors else ""
            return level_text(getattr(run, field)) + error

        measure, best = self.measure, getattr(run, self.measure.optimum)
        figures = {"full band": mean("full_band_db")} if self.leaves_out_much else {}
        figures |= {
            f"{measure.name or 'overall'}, dB": mean(measure.overall),
            "settled": mean(measure.settled),
        }
        if self.orders:
            for order in self.orders:
                figures[f"order {order:g}"] = level_text((run.order_db or {}).get(order))
        else:
            gap = gap_text(getattr(run, measure.settled), best)
            figures |= {"best fixed": level_text(best), "gap": gap}
        if self.weighting:
            figures["settled, unweighted"] = level_text(run.settled_db)
        if self.weighting != "a":
            figures["settled, A-weighted"] = level_text(run.settled_a_weighted_db)
        return figures | {
            "worst 100 ms": level_text(run.worst_db),
            "converged, s": convergence_text(self.overviews[run].history),
            "× real time": f"{run.speed:,.1f}",
        }

    @property
    def orders(self) -> list[float]:
        """Of an engine, that any run controls."""
        return sorted({order for run in self.overviews for order in run.order_db or ()})

    @property
    def leaves_out_much(self) -> bool:
        runs = self.overviews.values()
        return self.rates_differ or any(run.record.findings.is_flattered_by_rate for run in runs)

    def table_note(self) -> str:
        kind = f" The overall, settled and best levels are {self.measure.name}."
        rest = "so are the best fixed filter and the gap to it."
        if self.orders:
            rest = "the orders are over the whole run."
        sentences = [
            f"Levels are in dB against control off. Settled is the second half, and {rest}"
            + kind * bool(self.measure.name),
            "A run has converged once it is within 3 dB of where it settles.",
        ]
        if any(run.levels.silent_seconds for run in self.overviews.values()):
            sentences.append("The levels leave out the time in which the noise is silent.")
        if self.leaves_out_much:
            sentences.append(
                "The full band is the settled level with the noise above each run's rate counted "
                "too" + (", and ranks the runs." if self.rates_differ else ".")
            )
        if self.trials > 1:
            sentences.append(
                f"Each is the mean of {counted(self.trials, 'trial')}, ± its standard error, "
                "and the worst 100 ms are the worst of any."
            )
        return " ".join(sentences)
