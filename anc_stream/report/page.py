"""Self-contained HTML pages: the report of one or several runs, and a batch's index."""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings, parameters
from anc_stream.errors import AncError, counted
from anc_stream.files.outputs import Output
from anc_stream.report import plots, tracks
from anc_stream.report.rendering import write_html
from anc_stream.report.style import data_uri, embedded
from anc_stream.runs.comparison import Comparison
from anc_stream.runs.overview import Overview
from anc_stream.runs.settings import Settings
from anc_stream.sinks import summary
from anc_stream.trace import EVENTS


def command_line(settings: Mapping[str, Any]) -> str:
    """The `process` command for these settings."""
    defaults = vars(Settings())
    usual = parameters(
        ControlSettings(
            **{name: settings[name] for name in ("algo", "robust_weight", "decorrelate")}
        )
    )
    words = ["anc-stream", "process", settings.get("input") or "INPUT", "--algo", settings["algo"]]
    for name, value in settings.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "params":
            words += [
                word
                for k, v in value.items()
                if v != usual[k]
                for word in ("--param", f"{k}={v!r}")
            ]
        elif name in ("input", "algo") or value in (None, [], defaults[name], "mcc"):
            continue
        elif isinstance(value, list):
            words += [flag, ",".join(map(str, value))]
        else:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)


def _tracks(
    runs: Sequence[Overview], excerpt: tracks.Excerpt
) -> tuple[list[tracks.Track], list[str]]:
    def residual(run: Overview) -> Iterator[Array]:
        yield from tracks.saved_audio(run, "")

    sources = {"Control off": tracks.disturbance(runs)} | {
        run.settings["algo"]: residual(run) for run in runs
    }
    made, missing = [], []
    for index, (label, pieces) in enumerate(sources.items()):
        try:
            made.append(tracks.make_track(label, pieces, runs[0], excerpt))
        except AncError as error:
            what = "the residual" if index else "“control off”"
            missing.append(f"The audio and spectrogram of {what} are missing: {error}")
    return made, missing


def _facts(run: Overview, comparing: bool) -> dict[str, str]:
    settings = run.settings
    length = (
        f"{run.frames / run.rate:.2f} s at {run.rate} Hz, {counted(run.anr_db.shape[1], 'channel')}"
    )
    facts = {"Signal": length, "Plant": f"{summary.plant_name(settings)}: {run.plant}"}
    facts["Filter"] = counted(settings["taps"], "tap")
    if not comparing:
        facts["Controller"] = summary.algorithm(settings)
        if settings["steps"]:
            facts["Steps"] = ", ".join(f"{step:g}" for step in settings["steps"])
        totals = zip(EVENTS, run.arrays["events/total"].sum(axis=0), strict=True)
        facts["Safeguard events"] = ", ".join(counted(n, name) for name, n in totals if n) or "none"
        facts["Run id"] = run.attributes["run_id"]
    return facts


def write_page(
    output: Output,
    runs: Sequence[Overview],
    comparison: Comparison | None = None,
    command: str = "",
) -> list[str]:
    """Returns warnings about what the page lacks."""
    best, excerpt = runs[0], tracks.plan_excerpt(runs[0], len(runs) + 1)
    made, missing = _tracks(runs, excerpt)
    gain, seconds = tracks.common_gain(made), best.frames / best.rate
    peak = max((float(track.spectrogram_db.max()) for track in made), default=0)
    source = best.settings.get("input") or "an array"
    write_html(
        output,
        "report.html",
        title="the standard input" if source == "-" else os.path.basename(source),
        best=best,
        optimum=comparison.optimum_db if comparison else best.arrays.get("optimum/total_db"),
        table=comparison.table() if comparison else _channel_table(best),
        comparing=comparison is not None,
        warnings=[*(comparison.warnings if comparison else best.warnings), *missing],
        tracks=[
            (t.label, data_uri("audio/wav", tracks.as_wav(t, gain, excerpt.rate))) for t in made
        ],
        excerpt=None
        if excerpt.frames == best.frames
        else (excerpt.start / best.rate, (excerpt.start + excerpt.frames) / best.rate),
        gain_db=20 * math.log10(gain),
        spectrograms=[
            (
                t.label,
                embedded(plots.spectrogram(t.spectrogram_db, peak, seconds, best.rate), "png"),
            )
            for t in made
        ],
        convergence=embedded(plots.convergence(runs)),
        spectra=embedded(plots.spectra(runs)),
        octaves=embedded(plots.octaves(runs)),
        paths=embedded(plots.paths(best.plant, best.rate)),
        facts=_facts(best, comparison is not None),
        commands=[command]
        if command
        else [shlex.join(["anc-stream", "run", best.path.name]), command_line(best.settings)],
    )
    return missing


def _channel_table(run: Overview) -> list[list[str]]:
    columns = [run.arrays[f"summary/{name}"] for name in ("overall_db", "a_weighted_db", "anr_db")]
    rows = [
        [str(i), *(f"{v:.1f}" for v in row)] for i, row in enumerate(zip(*columns, strict=True), 1)
    ]
    header = [
        "microphone" if run.plant.coupled else "channel",
        "overall, dB",
        "A-weighted, dB",
        "final ANR, dB",
    ]
    return [header, *rows] if len(rows) > 1 else []
