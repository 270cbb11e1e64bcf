"""`compare`: several algorithms, or several values of a setting, on one noise."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from anc_stream import limits
from anc_stream.acoustics.loading import File
from anc_stream.control.registry import BLOCK_LS, USUALLY_COMPARED
from anc_stream.errors import UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.files.scratch import scratch_folder
from anc_stream.jobs.keywords import RunOptions, check_keywords
from anc_stream.jobs.tunes import GivenTune, checked_tune
from anc_stream.options.declaring import without_none
from anc_stream.pipeline import Progress, no_progress
from anc_stream.sinks import summary
from anc_stream.sinks.levels import nan_as_none
from anc_stream.sinks.page import notebook, tracks
from anc_stream.sinks.page.figures import is_figure, write_figure
from anc_stream.sinks.page.run_page import write_comparison
from anc_stream.sinks.showing import Shown
from anc_stream.sinks.tables import table_text
from anc_stream.tools.study.compare.plots import comparison_figure
from anc_stream.tools.study.compare.ranking import Contest, RankedRun
from anc_stream.tools.study.compare.running import hold_contest
from anc_stream.tools.study.contenders import Algorithms, listed, load_contenders
from anc_stream.tools.study.variation import checked_labels, checked_variations, plan_entries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIMA = ("optimum_db", "settled_optimum_db", "settled_audible_optimum_db")


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(Shown):
    """The outcome of `compare`. Printing it gives the command's table.

    Attributes
    ----------
    ranking
        The runs, the quietest first. Each has its ``algo``, the values that were ``varied``, its
        ``label`` and ``taps``, the levels of a `Result`, ``has_settled``, ``converged_seconds``
        and ``speed``, the best fixed filter's ``optimum_db`` and ``settled_optimum_db``, and its
        own ``gap_db`` and ``settled_gap_db`` above those. Over several `trials` the levels are
        means, and ``standard_errors`` has theirs by name.
    failed
        Why each run that overflowed did.
    """

    ranking: list[RankedRun]
    trials: int
    failed: dict[str, str]
    outputs: list[Path]
    warnings: list[str]
    _contest: Contest = field(repr=False)
    _players: str = field(repr=False)

    def __str__(self) -> str:
        best = self._contest.shown[0]
        lines = [
            table_text(self._contest.table()),
            "",
            textwrap.fill(self._contest.table_note(), 100),
        ]
        lines += filter(None, [summary.idealised_note(best.settings, best.record.plant)])
        for path in self.outputs:
            lines.append(
                f"Wrote {path}." if is_figure(path) else f"To listen, open {path} in a browser."
            )
        return "\n".join(lines)

    def plot(self) -> Figure:
        """The level against what was varied, or else each run against time and frequency.

        A sweep with trials has the mean curves against time too.
        """
        return comparison_figure(self._contest)

    def _more_html(self) -> str:
        return self._players


def as_json(result: Comparison) -> dict[str, Any]:
    """An optimum at the top is null if the runs have different ones."""
    runs = nan_as_none([vars(run) | {"anr_db": run.anr_db.tolist()} for run in result.ranking])
    for run in runs:
        run["order_db"] = run["order_db"] and {f"{k:g}": v for k, v in run["order_db"].items()}
    optima = {name: {run[name] for run in runs} for name in _OPTIMA}
    return {
        "ranking": runs,
        "trials": result.trials,
        "failed": result.failed,
        **{name: levels.pop() if len(levels) == 1 else None for name, levels in optima.items()},
        "outputs": list(map(str, result.outputs)),
        "warnings": result.warnings,
    }


def make_comparison(
    options: Mapping[str, Any],
    algo: Algorithms | None,
    vary: Mapping[str, Iterable[Any]],
    *,
    trials: int,
    labels: Mapping[str, str],
    output: File | None,
    force: bool,
    progress: Progress = no_progress,
    command: str = "",
) -> Comparison:
    """The `options` include the input. A `command` is what the user typed."""
    if (
        isinstance(trials, bool)
        or not isinstance(trials, Integral)
        or not 0 < trials <= limits.TRIALS
    ):
        raise UsageError(
            f"trials must be a whole number from 1 to {limits.TRIALS:,}, not {trials}."
        )
    options, varied = without_none(options), checked_variations(vary)
    is_gradient_only = any(map(options.get, ("textbook", "decorrelate", "whiten", "orders")))
    is_gradient_only |= "orders" in varied
    usual = [name for name in USUALLY_COMPARED if name != BLOCK_LS or not is_gradient_only]
    algos = [*listed(algo), *varied.pop("algo", ())] or usual
    tunes = map(checked_tune, [*listed(options.pop("tune", None)), *varied.pop("tune", ())])
    entries = plan_entries(load_contenders([*algos, *tunes]), options, varied)
    labels = checked_labels(labels, entries)
    inputs = [file for entry in entries for file in entry.job.inputs]
    with (
        Outputs(force=force, inputs=inputs) as outputs,
        scratch_folder() as scratch,
    ):
        draws = output is not None and is_figure(Path(output))
        page = outputs.claim_sole(output, "figure" if draws else "page", "compare")
        contest = hold_contest(
            entries, varied, scratch, labels=labels, trials=int(trials), progress=progress
        )
        if page and draws:
            missing = write_figure(page, comparison_figure(contest))
        else:
            missing = write_comparison(page, contest, command) if page else []
        audio = tracks.audio_of(contest.shown, contest.alike)
        players = "" if command else notebook.players_html(audio, contest.shown[0].record)
    return Comparison(
        ranking=contest.ranking,
        trials=contest.trials,
        failed={each.label: each.reason for each in contest.failures},
        outputs=[page.path] if page else [],
        warnings=contest.warnings + missing,
        _contest=contest,
        _players=players,
    )


def compare(
    source: File | ArrayLike,
    *,
    algo: Algorithms | None = None,
    tune: GivenTune | Iterable[GivenTune] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    trials: int = 1,
    labels: Mapping[str, str] | None = None,
    output: File | None = None,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> Comparison:
    """Run several algorithms on the same signal, and rank them.

    Parameters
    ----------
    source, **options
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
    check_keywords(options, RunOptions, "algo", "vary", "trials", "labels")
    return make_comparison(
        {"input": source, "tune": tune, **options},
        algo,
        vary or {},
        trials=trials,
        labels=labels or {},
        output=output,
        force=force,
    )
