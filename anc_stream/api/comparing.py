"""`compare`: several algorithms, or several values of a setting, on one noise."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.api.keywords import RunOptions, check_keywords
from anc_stream.api.showing import Shown
from anc_stream.control.registry import BLOCK_LS, USUALLY_COMPARED
from anc_stream.files.outputs import Outputs
from anc_stream.options import without_none
from anc_stream.reports import notebook, plots, tracks
from anc_stream.reports.page import write_comparison
from anc_stream.reports.sweep import sweep_figure
from anc_stream.runs.comparison import Contest, RankedRun, hold_contest
from anc_stream.runs.contenders import Algorithms, load_contenders
from anc_stream.runs.single import Progress, no_progress
from anc_stream.runs.variation import checked_variations, plan_entries
from anc_stream.sinks import summary
from anc_stream.sinks.tables import table_text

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
        ``taps``, ``total_db``, ``settled_db``, ``audible_db``, ``anr_db``, ``converged_seconds``
        and ``speed``, the best fixed filter's ``optimum_db`` and ``settled_optimum_db``, and its
        own ``gap_db`` and ``settled_gap_db`` above those.
    failed
        Why each run that overflowed did.
    """

    ranking: list[RankedRun]
    failed: dict[str, str]
    outputs: list[Path]
    warnings: list[str]
    _contest: Contest = field(repr=False)
    _players: str = field(repr=False)

    def __str__(self) -> str:
        contest, best = self._contest, self._contest.shown[0]
        lines = [table_text(contest.table()), ""]
        optima = {contest.settled_levels(run)[1] for run in self.ranking}
        if len(optima) > 1:
            lines.append("Each gap is to the best fixed filter for that run, in the second half.")
        elif (optimum := optima.pop()) is not None:
            band = " above 20 Hz" if contest.is_by_ear else ""
            lines.append(
                f"The gap is to the best fixed filter, which reaches {optimum:.1f} dB{band} "
                "in the second half."
            )
        lines += filter(None, [summary.idealised_note(best.settings, best.record.plant)])
        lines += [f"To listen, open {page} in a browser." for page in self.outputs]
        return "\n".join(lines).rstrip()

    def plot(self) -> Figure:
        """The level against what was varied, or else each run against time and frequency."""
        if self._contest.varied:
            return sweep_figure(self._contest)
        return plots.convergence_and_spectra(self._contest.shown)

    def _more_html(self) -> str:
        return self._players


def as_json(result: Comparison) -> dict[str, Any]:
    """An optimum at the top is null if the runs have different ones."""
    runs = [vars(run) | {"anr_db": run.anr_db.tolist()} for run in result.ranking]
    optima = {name: {run[name] for run in runs} for name in _OPTIMA}
    return {
        "ranking": runs,
        "failed": result.failed,
        **{name: levels.pop() if len(levels) == 1 else None for name, levels in optima.items()},
        "outputs": list(map(str, result.outputs)),
        "warnings": result.warnings,
    }


def make_comparison(
    options: Mapping[str, Any],
    algo: Algorithms | None,
    vary: Mapping[str, Iterable[Any]],
    output: File | None,
    force: bool,
    progress: Progress = no_progress,
    command: str = "",
) -> Comparison:
    """The `options` include the input. A `command` is what the user typed."""
    options, varied = without_none(options), checked_variations(vary)
    is_gradient_only = any(map(options.get, ("textbook", "decorrelate", "whiten")))
    usual = [name for name in USUALLY_COMPARED if name != BLOCK_LS or not is_gradient_only]
    contenders = load_contenders(algo) + load_contenders(varied.pop("algo", None))
    entries = plan_entries(contenders or load_contenders(usual), options, varied)
    inputs = [file for entry in entries for file in entry.job.inputs]
    with (
        Outputs(force=force, inputs=inputs) as outputs,
        tempfile.TemporaryDirectory(prefix="anc-stream-") as scratch,
    ):
        page = outputs.claim_sole(output)
        contest = hold_contest(entries, varied, Path(scratch), progress)
        missing = write_comparison(page, contest, command) if page else []
        audio = tracks.audio_of(contest.shown, contest.alike)
        players = "" if command else notebook.players_html(audio, contest.shown[0].record)
    return Comparison(
        ranking=contest.ranking,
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
    vary: Mapping[str, Iterable[Any]] | None = None,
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
    vary
        Lists of values, by the name of an option or a parameter. Every combination is run.
    output
        A page to hear them all.

    Examples
    --------
    >>> found = compare("white", seconds=1, algo="r-sss", vary={"taps": [4, 16]})
    >>> found.ranking[0].varied
    {'taps': 16}
    """
    check_keywords(options, RunOptions, "algo", "vary")
    return make_comparison({"input": source, **options}, algo, vary or {}, output, force)
