"""The page of a run on a sound card."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from matplotlib.figure import Figure

from anc_stream.files.marks import stored_run_id
from anc_stream.files.outputs import Output
from anc_stream.sinks.levels import capitalised
from anc_stream.sinks.page import plots, tracks
from anc_stream.sinks.page.listening import describe_events
from anc_stream.sinks.page.rendering import data_uri, write_html
from anc_stream.sinks.page.style import (
    GREY,
    WIDTH,
    figure_uri,
    frequency_axis,
    legend_above,
    lowest_frequency,
    new_figure,
)
from anc_stream.streams.plant import Plant
from anc_stream.tools.live import wording as words
from anc_stream.tools.live.diagnostics import LiveHistory, LiveRun
from anc_stream.tools.live.on_and_off import Stretch

_MOST_CURVES = _MOST_PLACES = 6


def recording_of(path: Path, run: LiveRun) -> Path | None:
    """Beside its diagnostics."""
    files = [path.with_suffix(suffix) for suffix in (".wav", ".flac")]
    return next((f for f in files if f.is_file() and stored_run_id(f) == run.run_id), None)


def _level_over_time(history: LiveHistory) -> Figure:
    with new_figure(WIDTH, 3.8) as figure:
        axes = figure.subplots()
        for number, curve in enumerate(history.level_db.T[:_MOST_CURVES], 1):
            axes.plot(history.seconds, curve, label=f"microphone {number}", linewidth=1.1)
        shading = {"color": GREY, "alpha": 0.25, "linewidth": 0, "label": "control off"}
        axes.fill_between(
            history.seconds,
            0,
            1,
            history.is_off,
            transform=axes.get_xaxis_transform(),
            **shading,  # type: ignore[arg-type]
        )
        axes.set(xlabel="Time (s)", ylabel="Level (dBFS)", xlim=(0, history.seconds[-1]))
        legend_above(figure)
    return figure


def _spectra(run: LiveRun, off: Stretch, on: Stretch) -> Figure:
    frequency = run.levels.frequency[1:]
    with new_figure(WIDTH, 3.8) as figure:
        axes = figure.subplots()
        axes.semilogx(frequency, off.density_db[1:], color=GREY, linestyle="-", label="control off")
        axes.semilogx(frequency, on.density_db[1:], linewidth=1.1, label="control on")
        low, high = axes.get_ylim()
        axes.set(xlim=(lowest_frequency(frequency[-1]), frequency[-1]))
        axes.set(ylabel="Power density (dBFS per Hz)", ylim=(max(low, high - 120), high))
        frequency_axis(axes.xaxis, frequency[-1])
        legend_above(figure)
    return figure


def _player(recording: Path, off: Stretch, on: Stretch) -> dict[str, Any]:
    frames, made = min(off.frames, on.frames), []
    for label, stretch in ((tracks.CONTROL_OFF, off), ("Control on", on)):
        samples, own_rate = soundfile.read(recording, frames, stretch.first, always_2d=True)
        rate, samples = int(np.clip(own_rate, 8000, 48_000)), samples[:, :_MOST_PLACES]
        samples = soxr.resample(samples - samples.mean(axis=0), own_rate, rate)
        made.append(tracks.Track(label, samples, np.zeros((0, 0))))
    gain = tracks.common_gain(made)
    places = {
        f"microphone {index + 1}": [
            data_uri("audio/wav", tracks.as_wav(gain * track.excerpt[:, index], rate))
            for track in made
        ]
        for index in range(made[0].excerpt.shape[1])
    }
    note = (
        "The last stretch with control off, and the last with it on. Both have the same gain, "
        f"{20 * np.log10(gain):+.1f} dB."
    )
    return {"tracks": [track.label for track in made], "places": places, "gain_note": note}


def write_live_page(
    output: Output, run: LiveRun, history: LiveHistory | None, recording: Path | None
) -> list[str]:
    """Returns warnings about what the page lacks."""
    off, on, rate = run.levels.off, run.levels.on, run.settings["plant_rate"]
    figures, player = {}, dict[str, Any](tracks=[])
    missing = [] if recording else ["Nothing can be played: the recording is gone, or was edited."]
    if history:
        figures["The level over time"] = _level_over_time(history)
    if off and on:
        figures["Spectra, of the last stretch of each kind"] = _spectra(run, off, on)
        player = _player(recording, off, on) if recording else player
    back = run.feedback if run.feedback is not None and run.feedback.any() else None
    measured = Plant(None, run.secondary, feedback_path=back)
    figures["The path as measured, with the rate filters"] = plots.paths(measured, rate)
    is_measured = run.levels.settled_db is not None
    write_html(
        output,
        "tools/live/page.html",
        title=run.settings["device"],
        headline=capitalised(words.headline(run)),
        meaning=capitalised(words.MEANING) + "." if is_measured else None,
        figures=words.figures(run),
        warnings=[*filter(None, [run.failure]), *run.warnings, *missing],
        plots={title: figure_uri(figure) for title, figure in figures.items()},
        facts=words.facts(run)
        | {"Latency": " ".join(run.round_trip), "Safeguards": describe_events(run.events)},
        noun="microphone",
        **player,
    )
    return missing
