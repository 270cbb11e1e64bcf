"""`score`: algorithms beside ours, on every suite."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from anc_stream.acoustics.loading import File
from anc_stream.errors import UsageError, counted, unknown
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.keywords import TuningOptions, check_keywords
from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import without_none
from anc_stream.options.validation import build
from anc_stream.pipeline import Progress, no_progress
from anc_stream.sinks.showing import Shown
from anc_stream.sinks.tables import table_text
from anc_stream.streams.plant import Plant
from anc_stream.tools.study.contenders import Algorithms, load_contenders, own_options
from anc_stream.tools.study.score import results
from anc_stream.tools.study.score.cases import Material
from anc_stream.tools.study.score.names import SUITES, YARDSTICKS
from anc_stream.tools.study.score.page import gaps_figure, write_scorecard
from anc_stream.tools.study.score.results import Score, Standing
from anc_stream.tools.study.score.running import Entrant, run_suites

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Scorecard(Shown):
    """The outcome of `score`, in dB. Printing it gives the command's tables.

    Attributes
    ----------
    ranking
        The algorithms by their mean gap, over the cases that all of them ran. Each has its
        ``algo``, its number of ``cases`` and of those that ended ``louder``, ``mean_gap_db``,
        ``median_gap_db``, ``p90_gap_db``, ``worst_rise_db`` and ``worst_db``.
    suites
        The same for each suite.
    cases
        Every run: its ``algo``, ``suite``, ``plant``, ``noise`` and ``taps``, ``settled_db``, the
        best fixed filter's ``settled_optimum_db``, the ``gap_db`` between the two once neither is
        under ``floor_db``, the worst half second's ``rise_db`` and the worst 100 ms' ``worst_db``.
        Those of a run that overflowed are infinite.
    """

    ranking: list[Standing]
    suites: dict[str, list[Standing]] = field(repr=False)
    cases: list[Score] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]
    _named: list[str] = field(repr=False)

    def __str__(self) -> str:
        preface = f"On {_describe_material(self.cases)}. {results.TERMS}"
        parts = [textwrap.fill(preface, 100), table_text(results.suites_table(self.suites), left=2)]
        worst = results.worst_table(self.cases, self._named)
        parts.append(f"The worst cases:\n{table_text(worst, left=4)}")
        if len(self.suites) > 1 and self.ranking:
            table = table_text(results.ranking_table(self.ranking))
            parts.append(f"The ranking, over the cases that all of them ran:\n{table}")
        parts += [f"For the plot, open {page} in a browser." for page in self.outputs]
        return "\n\n".join(parts)

    def plot(self) -> Figure:
        """The gap of every case, by suite."""
        return gaps_figure(self.cases)


def _describe_material(scores: Sequence[Score]) -> str:
    plants, noises = {each.plant for each in scores}, {each.noise for each in scores}
    return f"{counted(len(plants), 'plant')} and {counted(len(noises), 'noise')}"


def as_json(result: Scorecard) -> dict[str, Any]:
    """JSON has no infinity, so an overflow is null."""

    def plain(rows: Sequence[Score | Standing]) -> list[dict[str, Any]]:
        return [{k: None if v == math.inf else v for k, v in vars(row).items()} for row in rows]

    return {
        "ranking": plain(result.ranking),
        "suites": {suite: plain(standings) for suite, standings in result.suites.items()},
        "cases": plain(result.cases),
        "outputs": list(map(str, result.outputs)),
        "warnings": result.warnings,
    }


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return [given] if isinstance(given, str | os.PathLike | Plant) else list(given)


def _entrants(algo: Algorithms | None, options: Mapping[str, Any]) -> tuple[list[Entrant], int]:
    """Those that are named, how many they are, and then ours at their defaults."""
    contenders = load_contenders(algo) or load_contenders(YARDSTICKS)
    tuning = {name: options[name] for name in TuningOptions.__optional_keys__ & options.keys()}
    shared = {name: options[name] for name in {"seed"} & options.keys()}
    named = [
        Entrant(
            each.label, build(Settings, own_options(each, contenders, tuning | shared)), each.custom
        )
        for each in contenders
    ]
    ours = []
    for name in YARDSTICKS:
        settings = build(Settings, shared | {"algo": name})
        if all(each.settings != settings for each in named):
            is_taken = any(each.label == name for each in named)
            ours.append(Entrant(f"{name} (default)" if is_taken else name, settings))
    return named + ours, len(named)


def make_scorecard(
    *,
    algo: Algorithms | None,
    suite: str | Sequence[str] | None,
    plant: File | Plant | Sequence[File | Plant] | None,
    noise: File | Sequence[File] | None,
    options: Mapping[str, Any],
    jobs: int | None,
    output: File | None,
    force: bool,
    progress: Progress,
    command: str = "",
) -> Scorecard:
    """A `command` is what the user typed."""
    options, wanted = without_none(options), _listed(suite)
    for name in set(wanted) - set(SUITES):
        raise unknown("suite", name, SUITES)
    entrants, count = _entrants(algo, options)
    settings = build(
        Settings, {k: v for k, v in options.items() if k not in TuningOptions.__optional_keys__}
    )
    material = Material(_listed(plant), _listed(noise), settings)
    suites = [name for name in SUITES if name in (wanted or SUITES) and any(material.cases(name))]
    unmet = [
        f"The suite {name} needs a {'coupled' if name == 'coupled' else 'single-path'} plant."
        for name in wanted
        if name not in suites
    ]
    if not suites:
        raise UsageError(" ".join(unmet))
    with Outputs(force=force, inputs=material.files) as outputs:
        page = outputs.claim_sole(output, "page", "score")
        scores, lapses = run_suites(
            suites, material, entrants, taps=settings.taps, jobs=jobs, progress=progress
        )
        warnings = list(dict.fromkeys([*material.warnings, *unmet, *lapses]))
        by_suite = {name: results.rank([s for s in scores if s.suite == name]) for name in suites}
        named = [each.label for each in entrants[:count]]
        if page:
            facts = {"material": _describe_material(scores), "command": command}
            write_scorecard(page, scores, by_suite, named=named, warnings=warnings, **facts)
    return Scorecard(
        ranking=results.rank(scores),
        suites=by_suite,
        cases=scores,
        outputs=[page.path] if page else [],
        warnings=warnings,
        _named=named,
    )


def score(
    algo: Algorithms | None = None,
    *,
    suite: str | Sequence[str] | None = None,
    plant: File | Plant | Sequence[File | Plant] | None = None,
    noise: File | Sequence[File] | None = None,
    taps: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    rate: int | None = None,
    spib_dir: File | None = None,
    plant_rate: int | None = None,
    latency: float = 0.0,
    output: File | None = None,
    force: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[TuningOptions],
) -> Scorecard:
    """Rank algorithms beside r-sss and block-ls, by their gaps to the best fixed filter.

    Parameters
    ----------
    algo
        One or a list of names, files, functions or classes.
    suite
        One or a list; by default all. ``anc-stream list suites`` shows them.
    plant, noise
        One or a list of names, files or folders. By default, some that are built in.
    taps
        For every plant. By default each has those that suit it.
    seconds
        Of each noise. By default 20 of a recording, and 8 of a synthetic source.
    seed, rate, spib_dir, plant_rate, latency
        As for `process`.
    output
        A page with the tables and a plot.
    jobs
        Worker processes; by default one per core. With 1, all runs in this process.
    progress
        Called with the work that is done, and the total.
    **options
        As for `process`. They tune the algorithms that are named, and not ours beside them.
    """
    check_keywords(options, TuningOptions, "algo", "suite", "plant", "noise")
    material = {"seconds": seconds, "seed": seed, "rate": rate, "spib_dir": spib_dir}
    return make_scorecard(
        algo=algo,
        suite=suite,
        plant=plant,
        noise=noise,
        options={"taps": taps, "plant_rate": plant_rate, "latency": latency, **material, **options},
        jobs=jobs,
        output=output,
        force=force,
        progress=progress or no_progress,
    )
