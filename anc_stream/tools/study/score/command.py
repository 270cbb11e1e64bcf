"""Score algorithms beside ours, on every suite."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from anc_stream.display.showing import Shown
from anc_stream.display.tables import table_text
from anc_stream.errors import UsageError, counted, unknown
from anc_stream.files.outputs import Outputs
from anc_stream.options.keywords import listed, takes
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.tools.study.contenders import load_contenders, own_options
from anc_stream.tools.study.differences import describe_differences
from anc_stream.tools.study.options import TUNING, ScoreOptions
from anc_stream.tools.study.score import results
from anc_stream.tools.study.score.cases import Material
from anc_stream.tools.study.score.page import gaps_figure, write_scorecard
from anc_stream.tools.study.score.results import Score, Standing
from anc_stream.tools.study.score.running import Entrants, run_suites
from anc_stream.tools.study.suite_names import SUITES, YARDSTICKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Scorecard(Shown):
    """This is the outcome of `score`, in dB. Printing it gives the command's tables.

    Attributes
    ----------
    ranking
        The algorithms by their mean gap, over the cases that all of them ran. Each has its
        ``algo``, its number of ``cases`` and of those that ended ``louder``, ``mean_gap_db``,
        ``median_gap_db``, ``p90_gap_db``, ``worst_rise_db`` and ``worst_db``.
    suites
        The same for each suite.
    cases
        Every run: its ``algo``, ``suite``, ``plant``, ``noise``, ``taps`` and ``adaptive_taps``,
        ``settled_db``, the best fixed filter's ``settled_optimum_db``, the ``gap_db`` between the
        two once neither is under ``floor_db``, the worst half second's ``rise_db`` and the worst
        100 ms' ``worst_db``. Those of a run that overflowed are infinite.
    """

    ranking: list[Standing]
    suites: dict[str, list[Standing]] = field(repr=False)
    cases: list[Score] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]
    _named: list[str] = field(repr=False)
    _terms: str = field(repr=False)

    def __str__(self) -> str:
        preface = f"On {_describe_material(self.cases)}. {self._terms}"
        parts = [textwrap.fill(preface, 100), table_text(results.suites_table(self.suites), left=2)]
        worst = results.worst_table(self.cases, self._named)
        parts.append(f"The worst cases:\n{table_text(worst, left=4)}")
        if len(self.suites) > 1 and self.ranking:
            table = table_text(results.ranking_table(self.ranking))
            parts.append(f"The ranking, over the cases that all of them ran:\n{table}")
        parts += [f"For the plot, open {page} in a browser." for page in self.outputs]
        return "\n\n".join(parts)

    def plot(self) -> Figure:
        """Plot the gap of every case, by suite."""
        return gaps_figure(self.cases)


def _describe_material(scores: Sequence[Score]) -> str:
    plants, noises = {each.plant for each in scores}, {each.noise for each in scores}
    return f"{counted(len(plants), 'plant')} and {counted(len(noises), 'noise')}"


def _entrants(call: ScoreOptions) -> tuple[Entrants, Entrants]:
    """Return those that are named, and ours at their defaults."""
    contenders, ours = load_contenders(call.algo) or load_contenders(YARDSTICKS), []
    tuning = {name: value for name, value in call.shared.items() if name in (*TUNING, "seed")}
    named = [(each, build(Settings, own_options(each, contenders, tuning))) for each in contenders]
    for each in load_contenders(YARDSTICKS):
        settings = build(Settings, {"algo": each.algo, "seed": call.seed})
        if all(other != settings for _, other in named):
            is_taken = any(other.label == each.label for other in contenders)
            ours.append((replace(each, label=each.label + " (default)" * is_taken), settings))
    return named, ours


@takes(ScoreOptions)
def score(call: ScoreOptions) -> Scorecard:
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
        For every plant. By default each has those that suit it, and an equaliser.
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
    textbook, steps, robust_weight, decorrelate, whiten, equalise
        As for `process`. They tune the algorithms that are named, and not ours beside them.
    params, estimate_error, online, leak
        So do these.
    """
    for name in set(wanted := listed(call.suite)) - set(SUITES):
        raise unknown("suite", name, SUITES)
    own, ours = _entrants(call)
    settings = build(Settings, {k: v for k, v in call.shared.items() if k not in TUNING})
    material = Material(listed(call.plant), listed(call.noise), settings)
    suites = [
        name for name in SUITES if name in (wanted or SUITES) and any(material.pairings(name))
    ]
    unmet = [
        f"The suite {name} needs a {'coupled' if name == 'coupled' else 'single-path'} plant."
        for name in wanted
        if name not in suites
    ]
    if not suites:
        raise UsageError(" ".join(unmet))
    with Outputs(force=call.force, inputs=material.files) as outputs:
        page = outputs.claim_sole(call.page(lambda: "score.html"), "page", "score")
        scores, lapses = run_suites(
            suites,
            material,
            [*own, *ours],
            taps=settings.taps,
            jobs=call.jobs,
            progress=call.progress,
        )
        warnings = list(dict.fromkeys([*material.warnings, *unmet, *lapses]))
        by_suite = {name: results.rank([s for s in scores if s.suite == name]) for name in suites}
        named = [each.label for each, _ in own]
        rows = ((each.label, replace(its, taps=call.taps)) for each, its in [*own, *ours])
        terms = f"{results.TERMS} {describe_differences(rows)}".strip()
        if page:
            facts = {
                "terms": terms,
                "material": _describe_material(scores),
                "command": call.command_line,
            }
            write_scorecard(page, scores, by_suite, named=named, warnings=warnings, **facts)
    return Scorecard(
        ranking=results.rank(scores),
        suites=by_suite,
        cases=scores,
        outputs=[page.path] if page else [],
        warnings=warnings,
        _named=named,
        _terms=terms,
    )
