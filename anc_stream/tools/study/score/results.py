"""Sum scores up, and lay them out in tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anc_stream.display.tables import Table
from anc_stream.tools.study.statistics import median, p90

_LOUDER_DB = 0.05
_WORST_COUNTED_DB = 40.0  # a gap, so that a case that diverges does not swamp the mean
_LISTED = 3
TERMS = (
    "The gap is the second half's level above the aim, which is the best fixed filter's. Neither "
    "counts under the suite's floor, which a * marks. The rise is the worst half second against "
    "control off, and p90 is what nine cases in ten stay under. All are in dB, and lower is better."
)


@dataclass(frozen=True, kw_only=True)
class Score:
    """One algorithm on one case, in dB. A run that overflowed has infinite levels."""

    algo: str
    suite: str
    plant: str
    noise: str
    taps: int
    adaptive_taps: int
    settled_db: float  # over the second half
    settled_optimum_db: float  # the same for the best fixed filter
    floor_db: float  # below which neither counts
    gap_db: float  # their difference, once both are floored
    rise_db: float  # the worst half second
    worst_db: float  # the worst 100 ms, as in `Result`


@dataclass(frozen=True, kw_only=True)
class Standing:
    """One algorithm over many cases, in dB."""

    algo: str
    cases: int
    louder: int
    mean_gap_db: float
    median_gap_db: float
    p90_gap_db: float
    worst_rise_db: float
    worst_db: float


def _standing(scores: Sequence[Score]) -> Standing:
    gaps = [score.gap_db for score in scores]
    return Standing(
        algo=scores[0].algo,
        cases=len(scores),
        louder=sum(score.settled_db >= _LOUDER_DB for score in scores),
        mean_gap_db=float(np.minimum(gaps, _WORST_COUNTED_DB).mean()),
        median_gap_db=median(gaps),
        p90_gap_db=p90(gaps),
        worst_rise_db=max(score.rise_db for score in scores),
        worst_db=max(score.worst_db for score in scores),
    )


def rank(scores: Sequence[Score]) -> list[Standing]:
    """Rank by the mean gap, over the cases that every algorithm among them has run."""
    algos = dict.fromkeys(score.algo for score in scores)
    runs = Counter((score.suite, score.plant, score.noise) for score in scores)
    shared = [each for each in scores if runs[each.suite, each.plant, each.noise] == len(algos)]
    standings = [
        _standing([each for each in shared if each.algo == algo]) for algo in algos if shared
    ]
    return sorted(standings, key=lambda standing: standing.mean_gap_db)


def leaders(ranking: Sequence[Standing]) -> list[str]:
    """Return the best algorithm, with all others whose mean gap is the same as it is shown."""
    best = _level(ranking[0].mean_gap_db, 2) if ranking else None
    return [each.algo for each in ranking if _level(each.mean_gap_db, 2) == best]


def _level(level_db: float, decimals: int = 1) -> str:
    return f"{level_db:z.{decimals}f}" if np.isfinite(level_db) else "overflow"


_HEADER = ["algorithm", "cases", "louder", "mean gap", "median gap", "p90 gap"]
_HEADER += ["worst rise", "worst 100 ms"]


def _row(standing: Standing) -> list[str]:
    return [
        standing.algo,
        str(standing.cases),
        str(standing.louder),
        _level(standing.mean_gap_db, 2),
        _level(standing.median_gap_db, 2),
        _level(standing.p90_gap_db, 2),
        _level(standing.worst_rise_db),
        _level(standing.worst_db),
    ]


def ranking_table(ranking: Sequence[Standing]) -> Table:
    return [_HEADER, *map(_row, ranking)]


def suites_table(suites: dict[str, list[Standing]]) -> Table:
    rows = [["suite", *_HEADER]]
    for suite, standings in suites.items():
        rows += [["" if place else suite, *_row(each)] for place, each in enumerate(standings)]
    return rows


def worst_table(scores: Sequence[Score], algos: Sequence[str]) -> Table:
    case = ["algorithm", "suite", "plant", "noise", "taps"]
    rows = [[*case, "settled", "aim", "gap", "rise", "worst 100 ms"]]
    for algo in algos:
        own = sorted((each for each in scores if each.algo == algo), key=lambda each: -each.gap_db)
        for each in own[:_LISTED]:
            names = [algo, each.suite, each.plant, each.noise, str(each.adaptive_taps)]
            rows.append([*names, *_gap_cells(each), _level(each.rise_db), _level(each.worst_db)])
    return rows


def _gap_cells(score: Score) -> list[str]:
    """Return the level, the aim and their gap. A * marks the floor, in place of a lower level."""
    levels = score.settled_db, score.settled_optimum_db
    cells = [_level(max(each, score.floor_db)) + "*" * (each < score.floor_db) for each in levels]
    settled, aim = (round(max(each, score.floor_db), 1) for each in levels)
    return [*cells, _level(settled - aim)]
