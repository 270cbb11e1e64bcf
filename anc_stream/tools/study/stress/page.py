"""Make the table, the plot and the page of `stress`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from anc_stream.acoustics.fault_kinds import NO_FAULT
from anc_stream.arrays import Array
from anc_stream.display.rendering import write_html
from anc_stream.display.style import COLOURS, GREY, INK, WIDTH, figure_uri, new_figure
from anc_stream.display.tables import Table
from anc_stream.display.wording import MISSING, level_text
from anc_stream.errors import counted
from anc_stream.files.outputs import Output
from anc_stream.sinks import commands, setup
from anc_stream.sinks.page import tracks
from anc_stream.sinks.page.facts import setup_facts
from anc_stream.sinks.page.player import CAP_NOTE, Playlist
from anc_stream.tools.study.stress.running import FaultOutcome, FaultRun, StressTest

TERMS = (
    "Levels are in dB against control off. The end is the last quarter of the time with sound. "
    "A run has recovered once it stays within 3 dB of the one with no fault, both floored at "
    "-20 dB. That time counts from the end of a fault that passes, and from the start of one that "
    "stays."
)
_EXCERPT_SECONDS = 4
_LOWEST_DB, _HIGHEST_DB = -30, 60  # that are drawn
_AUDIO_SAMPLES = 4_500_000  # of all tracks together


def _row(outcome: FaultOutcome, can_recover: bool) -> list[str]:
    cells = [outcome.fault, outcome.verdict.replace("fail", "FAIL")]
    when = MISSING if outcome.worst_seconds is None else f"{outcome.worst_seconds:.2f}"
    if outcome.worst_db is None:
        worst = MISSING if outcome.verdict == "skipped" else "overflowed"
        return [*cells, worst, when, MISSING, MISSING]
    recovery = "not by the end" if can_recover and outcome.fault != NO_FAULT else MISSING
    if outcome.recovery_seconds is not None:
        recovery = f"{outcome.recovery_seconds:.1f}"
    return [*cells, level_text(outcome.worst_db), when, recovery, level_text(outcome.end_db)]


def fault_table(outcomes: Sequence[FaultOutcome]) -> Table:
    heads = ["fault", "result", "worst 100 ms", "at, s", "recovered after, s", "at the end"]
    return [heads, *(_row(each, outcomes[0].worst_db is not None) for each in outcomes)]


def explanations(outcomes: Sequence[FaultOutcome]) -> dict[str, str]:
    """Say what each fault is, and why it has no figures."""
    explained = {}
    for each in outcomes:
        when = f"at {each.start_seconds:.3g} s, " if each.start_seconds else ""
        skipped = "Skipped: " if each.verdict == "skipped" else ""
        reason = f". {skipped}{each.reason}" if each.reason else ""
        explained[each.fault] = f"{when}{each.description}{reason}"
    return explained


def stress_headline(outcomes: Sequence[FaultOutcome], allow_db: float) -> str:
    tried = [each for each in outcomes if each.verdict != "skipped"]
    if not (failed := sum(each.verdict == "fail" for each in tried)):
        return f"All {counted(len(tried), 'run')} stayed within {allow_db:g} dB of control off"
    return f"{failed} of {counted(len(tried), 'run')} got over {allow_db:g} dB louder"


def levels_figure(test: StressTest) -> Figure:
    """Draw a panel for each run, with the fault's time shaded and the failures marked."""
    trials, outcomes = test.runs, {each.fault: each for each in test.outcomes}
    rows = max(1, -(-len(trials) // 2))
    loudest = max((np.nanmax(trial.level_db) for trial in trials.values()), default=0)
    top = min(max(loudest, test.allow_db) + 4, _HIGHEST_DB)
    with new_figure(WIDTH, 0.5 + 1.15 * rows) as figure:
        panels = figure.subplots(rows, 2, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, (name, trial) in zip(panels, trials.items(), strict=False):
            if fault := trial.fault:
                end = max(min(fault.end, trial.frames / trial.rate), fault.start)
                axes.axvspan(fault.start, end, color=GREY, alpha=0.18, linewidth=0)
            axes.axhline(0, color=INK, linewidth=0.6)
            axes.axhline(test.allow_db, color=COLOURS[1], linestyle="--", linewidth=1)
            has_failed = outcomes[name].verdict == "fail"
            curve, colour = np.clip(trial.level_db, _LOWEST_DB, top), COLOURS[has_failed]
            axes.plot(trial.seconds, curve, linewidth=1.1, color=colour, linestyle="-")
            if trial.run is None:
                axes.plot(trial.frames / trial.rate, top, "X", color=colour, clip_on=False)
            title = name + (": FAIL" if trial.run else ": overflowed") * has_failed
            axes.set_title(title, color=colour if has_failed else INK)
            axes.set(ylim=(_LOWEST_DB - 2, top + 1))
        for axes in panels[len(trials) :]:
            axes.set_visible(False)
        for axes in panels[max(len(trials) - 2, 0) : len(trials)]:
            axes.tick_params(labelbottom=True)
        figure.supxlabel("Time (s)", fontsize=10)
        figure.supylabel("Against control off (dB)", fontsize=10)
    return figure


def _excerpt(own: FaultRun, outcome: FaultOutcome, runs: int) -> list[Array]:
    """Return control off and on around the worst moment, where that was heard."""
    seconds = min(_EXCERPT_SECONDS, _AUDIO_SAMPLES / (2 * runs * tracks.playable_rate(own.rate)))
    frames = min(round(seconds * own.rate), own.frames)
    start = round((outcome.worst_seconds or 0) * own.rate) - frames // 3
    on, off = own.read(min(max(start, 0), own.frames - frames), frames)
    return [tracks.playable(each[:, [own.channel]], own.rate) for each in (off, on)]


def _report_commands(test: StressTest, page: Path) -> list[str]:
    """Return the commands that repeat the failures, or else the worst run, with a full report."""
    ended = [each for each in test.worst_first if each.worst_db is not None]
    chosen = [each for each in ended if each.verdict == "fail"] or ended[:1]
    runs = {each.fault: test.runs[each.fault].run for each in chosen}
    return [
        commands.process_command(run.settings, page.with_suffix(f".{name}.wav")) + " --report"
        for name, run in runs.items()
        if run and commands.is_all_in_its_settings(run)
    ]


def write_stress(output: Output, test: StressTest, warnings: list[str], command: str) -> None:
    places, is_capped, worst = dict[str, list[str]](), False, next(iter(test.worst_first), None)
    for each in test.worst_first:
        own, name = test.runs[each.fault], each.fault + ": FAIL" * (each.verdict == "fail")
        sounds = {name: _excerpt(own, each, len(test.runs))}
        playlist = Playlist.of(sounds, tracks.playable_rate(own.rate), off_first=True)
        places, is_capped = places | playlist.places, is_capped or playlist.is_capped
    ended = next((each.run for each in test.runs.values() if each.run), None)
    write_html(
        output,
        "tools/study/stress/page.html",
        title=setup.input_title(test.job.settings.input),
        controller=setup.describe_algorithm(test.job.settings),
        headline=stress_headline(test.outcomes, test.allow_db),
        worst=worst,
        warnings=warnings,
        table=fault_table(test.outcomes),
        failed=[each.fault for each in test.outcomes if each.verdict == "fail"],
        terms=TERMS,
        explanations=explanations(test.outcomes),
        levels=figure_uri(levels_figure(test)),
        allow_db=test.allow_db,
        noun="fault",
        tracks=[tracks.CONTROL_OFF, "Control on"],
        places=places,
        cap_note=CAP_NOTE * is_capped,
        facts=setup_facts(ended) | {"Fault": None} if ended else {},
        command=command,
        reports=_report_commands(test, output.path),
    )
