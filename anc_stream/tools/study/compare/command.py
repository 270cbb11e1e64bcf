"""Compare several algorithms, or several values of a setting, on one noise."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anc_stream import limits
from anc_stream.control.registry import USUALLY_COMPARED, accepts
from anc_stream.display.showing import Shown
from anc_stream.display.tables import table_text
from anc_stream.errors import AncError, UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.files.scratch import scratch_folder
from anc_stream.jobs.tunes import checked_tune
from anc_stream.options.keywords import listed, takes
from anc_stream.sinks.naming import input_stem
from anc_stream.sinks.page.player import notebook_players
from anc_stream.sinks.setup import idealised_note
from anc_stream.tools.study.compare.page import scratch_audio, write_comparison
from anc_stream.tools.study.compare.plots import comparison_figure
from anc_stream.tools.study.compare.ranking import RankedRun, Ranking
from anc_stream.tools.study.compare.running import OPTIMA, Runner
from anc_stream.tools.study.contenders import load_contenders
from anc_stream.tools.study.engine import Case
from anc_stream.tools.study.options import CompareOptions
from anc_stream.tools.study.trials.plots import is_figure, write_figure
from anc_stream.tools.study.variation import checked_labels, checked_variations, plan_cases

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(Shown):
    """This is the outcome of `compare`. Printing it gives the command's table.

    Attributes
    ----------
    ranking
        The runs, the quietest first. Each has its ``algo``, the values that were ``varied``, its
        ``label``, ``taps`` and ``adaptive_taps``, the levels of a `Result`, ``has_settled``,
        ``converged_seconds`` and ``speed``, the best fixed filter's ``optimum_db`` and
        ``settled_optimum_db``, and its own ``gap_db`` and ``settled_gap_db`` above those. Over
        several `trials` the levels are means, and ``standard_errors`` has theirs by name.
    failed
        Why each run that overflowed did.
    """

    ranking: list[RankedRun]
    trials: int
    failed: dict[str, str]
    outputs: list[Path]
    warnings: list[str]
    _table: Ranking = field(repr=False)
    _players: str = field(repr=False)

    def __str__(self) -> str:
        best = self._table.shown[0]
        lines = [
            table_text(self._table.table()),
            "",
            textwrap.fill(self._table.table_note(), 100),
        ]
        lines += filter(None, [idealised_note(best.settings, best.plant)])
        for path in self.outputs:
            lines.append(
                f"Wrote {path}." if is_figure(path) else f"To listen, open {path} in a browser."
            )
        return "\n".join(lines)

    def plot(self) -> Figure:
        """Plot the level against what was varied, or else each run against time and frequency.

        A sweep with trials has the mean curves against time too.
        """
        return comparison_figure(self._table)

    def _more_html(self) -> str:
        return self._players

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints. An optimum at the top is null if the runs' differ."""
        figures = super().to_dict()
        optima = {name: {run[name] for run in figures["ranking"]} for name in OPTIMA}
        return figures | {
            name: dbs.pop() if len(dbs) == 1 else None for name, dbs in optima.items()
        }


def _plan(call: CompareOptions, varied: dict[str, list[Any]]) -> list[Case]:
    """Return the cases. Algorithms and tunes that are varied join the others."""
    options = call.shared | {"input": call.source}
    wanted = [*filter(options.get, ("textbook", "decorrelate", "whiten", "orders"))]
    wanted += ["orders"] * ("orders" in varied)
    usual = [name for name in USUALLY_COMPARED if accepts(name, wanted)]
    algos = [*listed(call.algo), *varied.pop("algo", ())] or usual
    tunes = map(checked_tune, [*listed(call.tune), *varied.pop("tune", ())])
    if "aim" in varied:
        raise UsageError(
            "`compare` sets runs against the best filter for the microphones, so it cannot --aim."
        )
    return plan_cases(load_contenders([*algos, *tunes]), options, varied)


@takes(CompareOptions)
def compare(call: CompareOptions) -> Comparison:
    """Run several algorithms on the same signal, and rank them.

    Parameters
    ----------
    source, params
        As for `process`. Each of the `params` goes to the algorithms that have it.
    algo
        One or a list of names, files, functions or classes. By default fxnlms, sss, r-sss and
        block-ls.
    tune
        One or a list of tunes, to run beside those.
    vary
        Lists of values, by the name of an option, or of a parameter of an algorithm or the source.
        Every combination is run.
    trials
        How often to run each, with the seed counting up, for means and their standard errors.
    labels
        What to show in place of an algorithm's name, or of a name or a value that is varied.
    output
        A page to hear them all, or the plot if it ends in ``.pdf``, ``.svg`` or ``.png``.

    Examples
    --------
    >>> found = compare("white", seconds=1, algo="r-sss", vary={"taps": [4, 16]})
    >>> found.ranking[0].varied
    {'taps': 16}
    """
    trials, most = call.trials, limits.TRIALS
    if isinstance(trials, bool) or not (isinstance(trials, Integral) and 0 < trials <= most):
        raise UsageError(f"trials must be a whole number from 1 to {most:,}, not {trials}.")
    cases = _plan(call, varied := checked_variations(call.vary or {}))
    labels = checked_labels(call.labels or {}, cases)
    output = call.path(lambda: f"{input_stem(call.source)}.compare.html")
    draws, inputs = output and is_figure(output), [file for c in cases for file in c.job.inputs]
    with Outputs(force=call.force, inputs=inputs) as outputs, scratch_folder() as scratch:
        page = outputs.claim_sole(output, "figure" if draws else "page", "compare")
        runner = Runner(cases, int(trials), scratch)
        table = Ranking(varied, labels, int(trials), list(runner.run(labels, call.progress)))
        if not table.ended:
            raise AncError(table.failures[0].reason)
        warnings = list(dict.fromkeys([*runner.warnings, *table.warnings()]))
        if page and draws:
            warnings += write_figure(page, comparison_figure(table))
        elif page:
            warnings += write_comparison(page, table, warnings, call.command_line)
        players = "" if call.command_line else notebook_players(table.shown, scratch_audio)
    return Comparison(
        ranking=[each.ranked for each in table.order],
        trials=table.trials,
        failed={each.label: each.reason for each in table.failures},
        outputs=[page.path] if page else [],
        warnings=warnings,
        _table=table,
        _players=players,
    )
