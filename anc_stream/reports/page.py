"""Self-contained HTML pages: the report of one or several runs, and a batch's index."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from dataclasses import replace

from anc_stream.analysis.amplification import describe_amplification
from anc_stream.control.settings import is_whitened, parameters
from anc_stream.errors import counted
from anc_stream.files.outputs import Output
from anc_stream.options import declared_options
from anc_stream.reports import plots, tracks
from anc_stream.reports.rendering import write_html
from anc_stream.reports.style import data_uri, figure_uri
from anc_stream.reports.sweep import sweep_figure
from anc_stream.runs.comparison import Contest
from anc_stream.runs.overview import Overview
from anc_stream.runs.settings import Settings
from anc_stream.sinks import summary
from anc_stream.sinks.levels import audible_note


def command_line(settings: Settings) -> str:
    """The `process` command for these settings."""
    words = ["anc-stream", "process", settings.input or "INPUT", "--algo", settings.algo]
    defaults = vars(Settings()) | {"robust_weight": "mcc"}
    defaults["whiten"] = is_whitened(replace(settings, whiten=None))
    for name, value in vars(settings).items():
        flag = f"--{name.replace('_', '-')}"
        if name in ("input", "algo", "params") or value in (None, defaults[name]):
            continue
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-"))
        elif declared_options(Settings)[name].repeatable:
            words += [word for item in value for word in (flag, item)]
        elif isinstance(value, tuple):
            words += [flag, ",".join(map(str, value))]
        else:
            words += [flag, str(value)]
    usual = parameters(replace(settings, params={}))
    for name, value in settings.params.items():
        if value != usual.get(name):
            words += ["--param", f"{name}={value!r}"]
    return shlex.join(words)


def _list_facts(run: Overview, comparing: bool) -> dict[str, str]:
    saved, settings = run.record, run.settings
    channels = counted(run.microphones, "channel")
    times = [change.seconds for change in saved.changes]
    plant = [
        f"{summary.plant_name(settings)}: {saved.plant}",
        summary.describe_feedback(saved.plant),
        summary.describe_changes(settings, times),
    ]
    facts = {
        "Signal": f"{saved.frames / saved.rate:.2f} s at {saved.rate} Hz, {channels}",
        "Plant": "; ".join(filter(None, plant)),
        "Filter": counted(settings.taps or 0, "tap"),
    }
    if not comparing:
        facts["Controller"] = summary.describe_algorithm(settings)
        if settings.steps:
            facts["Steps"] = summary.describe_steps(settings.steps)
        totals = saved.findings.events.by_name()
        events = [counted(count, name) for name, count in totals.items() if count]
        facts["Safeguard events"] = ", ".join(events) or "none"
        if saved.algo_digest:
            facts["Code"] = saved.algo_digest
        facts["Run id"] = saved.run_id
    return facts


def _channel_table(run: Overview) -> list[list[str]]:
    if run.microphones == 1:
        return []
    noun = "microphone" if run.record.plant.coupled else "channel"
    columns = {
        "overall, dB": run.levels.overall_db,
        "settled, dB": run.levels.settled_db,
        "A-weighted, dB": run.spectra.a_weighted_db,
        "final ANR, dB": run.levels.anr_db,
    }
    stored = {name: levels for name, levels in columns.items() if levels is not None}
    rows = [[noun, *stored]]
    for index, levels in enumerate(zip(*stored.values(), strict=True), 1):
        rows.append([str(index), *(f"{level:.1f}" for level in levels)])
    return rows


def _repeats(run: Overview) -> list[str]:
    """The commands that repeat it."""
    settings, again = run.settings, ["anc-stream", "run", run.record.path.name]
    if settings.algo.endswith("()"):
        return []
    if settings.is_custom:
        again += ["--algo", settings.algo]
    return [shlex.join(again), command_line(settings)]


def write_page(output: Output, run: Overview) -> list[str]:
    """Returns warnings about what the page lacks."""
    return _write_page(output, [run], None, _repeats(run))


def write_comparison(output: Output, comparison: Contest, command: str) -> list[str]:
    """Likewise."""
    return _write_page(output, comparison.shown, comparison, [command] if command else [])


def _write_page(
    output: Output, runs: Sequence[Overview], comparison: Contest | None, commands: list[str]
) -> list[str]:
    best, saved = runs[0], runs[0].record
    excerpt = tracks.plan_excerpt(saved, len(runs) + 1)
    sources = tracks.audio_of(runs, comparison.alike if comparison else ())
    made, missing = tracks.make_tracks(sources, saved, excerpt)
    gain = tracks.common_gain(made)
    peak = max((float(track.spectrogram_db.max()) for track in made), default=0)
    players, spectrograms = [], []
    for track in made:
        audio = tracks.as_wav(track, gain, excerpt.rate)
        figure = plots.spectrogram(track.spectrogram_db, peak, saved)
        players.append((track.label, data_uri("audio/wav", audio)))
        spectrograms.append((track.label, figure_uri(figure, "png")))
    played = (excerpt.start / saved.rate, (excerpt.start + excerpt.frames) / saved.rate)
    notes = [audible_note(best.levels), summary.idealised_note(best.settings, saved.plant)]
    is_fed_back = best.settings.topology != "feedforward"
    write_html(
        output,
        "report.html",
        title=summary.input_title(best.settings.input),
        best=best,
        notes=list(filter(None, notes)),
        optimum=comparison.ranking[0].optimum_db if comparison else saved.findings.optimum_db,
        table=comparison.table() if comparison else _channel_table(best),
        sweep=figure_uri(sweep_figure(comparison)) if comparison and comparison.varied else None,
        has_steps=any(run.settings.steps for run in runs),
        is_selection=comparison is not None and len(runs) < len(comparison.ranking),
        comparing=comparison is not None,
        warnings=[*(comparison.warnings if comparison else saved.warnings), *missing],
        tracks=players,
        excerpt=played if excerpt.frames < saved.frames else None,
        gain_db=20 * math.log10(gain),
        spectrograms=spectrograms,
        convergence=figure_uri(plots.convergence(runs)),
        spectra=figure_uri(plots.spectra(runs)),
        waterbed=figure_uri(plots.waterbed(runs)) if is_fed_back else None,
        amplified=describe_amplification(best.spectra) if is_fed_back else None,
        learning=figure_uri(plots.learning(runs)) if best.learning else None,
        octaves=figure_uri(plots.octaves(runs)),
        paths=figure_uri(plots.paths(saved.plant, saved.rate)),
        facts=_list_facts(best, comparison is not None),
        commands=commands,
    )
    return missing
