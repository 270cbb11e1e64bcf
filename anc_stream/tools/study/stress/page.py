"""The table, the plot and the page of `stress`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from anc_stream.acoustics.fault_kinds import NO_FAULT
from anc_stream.acoustics.faults import Fault
from anc_stream.errors import counted
from anc_stream.files.outputs import Output
from anc_stream.jobs.overview import course_of
from anc_stream.sinks import summary
from anc_stream.sinks.levels import MISSING, level_text
from anc_stream.sinks.page import listening, tracks
from anc_stream.sinks.page.rendering import data_uri, write_html
from anc_stream.sinks.page.style import COLOURS, GREY, INK, WIDTH, figure_uri, new_figure
from anc_stream.sinks.tables import Table
from anc_stream.sources.opening import open_source
from anc_stream.tools.study.stress.running import FaultOutcome, Ordeal, Trial

TERMS = (
    "Levels are in dB against control off. The end is the last quarter of the time with sound. "
    "A run has recovered once it stays within 3 dB of the one with no fault, both floored at "
    "-20 dB. That time counts from the end of a fault that passes, and from the start of one that "
    "stays."
)
_EXCERPT_SECONDS = 4
_LOWEST_DB, _HIGHEST_DB = -30, 60  # that are drawn
_SIGNALS = {tracks.CONTROL_OFF: "disturbance", "Control on": "residual"}


def _row(outcome: FaultOutcome, can_recover: bool) -> list[str]:
    if outcome.worst_db is None:
        worst = MISSING if outcome.verdict == "skipped" else "overflowed"
        return [outcome.fault, outcome.verdict, worst, *[MISSING] * 3]
    recovery = "not by the end" if can_recover and outcome.fault != NO_FAULT else MISSING
    return [
        outcome.fault,
        outcome.verdict.replace("fail", "FAIL"),
        level_text(outcome.worst_db),
        f"{outcome.worst_seconds:.2f}",
        recovery if outcome.recovery_seconds is None else f"{outcome.recovery_seconds:.1f}",
        level_text(outcome.end_db),
    ]


def table(outcomes: Sequence[FaultOutcome]) -> Table:
    heads = ["fault", "result", "worst 100 ms", "at, s", "recovered after, s", "at the end"]
    return [heads, *(_row(each, outcomes[0].worst_db is not None) for each in outcomes)]


def explanations(outcomes: Sequence[FaultOutcome]) -> dict[str, str]:
    """What each fault is, and why it has no figures."""
    explained = {}
    for each in outcomes:
        when = f"at {each.start_seconds:.3g} s, " if each.start_seconds else ""
        skipped = "Skipped: " if each.verdict == "skipped" else ""
        reason = f". {skipped}{each.reason}" if each.reason else ""
        explained[each.fault] = f"{when}{each.description}{reason}"
    return explained


def headline(outcomes: Sequence[FaultOutcome], allow_db: float) -> str:
    tried = [each for each in outcomes if each.verdict != "skipped"]
    if not (failed := sum(each.verdict == "fail" for each in tried)):
        return f"All {counted(len(tried), 'run')} stayed within {allow_db:g} dB of control off"
    return f"{failed} of {counted(len(tried), 'run')} got over {allow_db:g} dB louder"


def levels_figure(ordeal: Ordeal) -> Figure:
    """A panel for each run that ended, with the fault's time shaded."""
    trials = ordeal.trials
    rows = max(1, -(-len(trials) // 2))
    loudest = max((trial.level_db.max() for trial in trials.values()), default=0)
    top = min(max(loudest, ordeal.allow_db) + 4, _HIGHEST_DB)
    with new_figure(WIDTH, 0.5 + 1.15 * rows) as figure:
        panels = figure.subplots(rows, 2, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, (name, trial) in zip(panels, trials.items(), strict=False):
            if fault := Fault.of(trial.run.all_settings):
                end = min(fault.end, trial.run.frames / trial.run.rate)
                axes.axvspan(fault.start, end, color=GREY, alpha=0.18, linewidth=0)
            axes.axhline(0, color=INK, linewidth=0.6)
            axes.axhline(ordeal.allow_db, color=COLOURS[1], linestyle="--", linewidth=1)
            axes.plot(trial.seconds, np.clip(trial.level_db, _LOWEST_DB, top), linewidth=1.1)
            axes.set(title=name, ylim=(_LOWEST_DB - 2, top + 1))
        for axes in panels[len(trials) :]:
            axes.set_visible(False)
        for axes in panels[max(len(trials) - 2, 0) : len(trials)]:
            axes.tick_params(labelbottom=True)
        figure.supxlabel("Time (s)", fontsize=10)
        figure.supylabel("Against control off (dB)", fontsize=10)
    return figure


def _sounds(trial: Trial, runs: int) -> list[str]:
    """Control off and on, around the worst moment, where that was heard."""
    run, worst = trial.run, trial.run.findings.levels.total_worst_seconds or 0
    plan = tracks.plan_excerpt(run, 2 * runs, seconds=_EXCERPT_SECONDS, each_place=False)
    start = min(max(round(worst * run.rate) - plan.frames // 3, 0), run.frames - plan.frames)
    excerpt, made = tracks.Excerpt(start, plan.frames, plan.rate, [[0]]), []
    for label, signal in _SIGNALS.items():
        pieces = (each.reference[:, [trial.channel]] for each in open_source(run.outputs[signal]))
        made.append(tracks.make_track(label, pieces, run, excerpt, draws=False))
    gain = tracks.common_gain(made)
    return [data_uri("audio/wav", tracks.as_wav(gain * each.excerpt, plan.rate)) for each in made]


def write_stress(output: Output, ordeal: Ordeal, command: str) -> None:
    trials, settings = ordeal.trials, ordeal.job.settings
    first = next(iter(trials.values()), None)
    write_html(
        output,
        "tools/study/stress/page.html",
        title=summary.input_title(settings.input),
        controller=summary.describe_algorithm(settings),
        headline=headline(ordeal.outcomes, ordeal.allow_db),
        warnings=ordeal.warnings,
        table=table(ordeal.outcomes),
        terms=TERMS,
        explanations=explanations(ordeal.outcomes),
        levels=figure_uri(levels_figure(ordeal)),
        allow_db=ordeal.allow_db,
        noun="fault",
        tracks=list(_SIGNALS),
        places={name: _sounds(trial, len(trials)) for name, trial in trials.items()},
        facts=listening.setup_facts(course_of(first.run)) if first else {},
        command=command,
    )
