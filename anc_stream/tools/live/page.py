"""Draw and write the page of a run on a sound card."""

from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from anc_stream.arrays import Array
from anc_stream.display.rendering import write_html
from anc_stream.display.style import GREY, figure_uri
from anc_stream.display.wording import capitalised
from anc_stream.files.marks import stored_run_id
from anc_stream.files.outputs import Output
from anc_stream.sinks.page import plots
from anc_stream.sinks.page.facts import describe_events
from anc_stream.streams.plant import Plant
from anc_stream.tools.identify.result import round_trip_lines
from anc_stream.tools.live import result as words
from anc_stream.tools.live.diagnostics import LiveHistory
from anc_stream.tools.live.on_and_off import Interval
from anc_stream.tools.live.result import Live
from anc_stream.tools.pages import against_frequency, off_and_on, plotting

_MOST_CURVES = _MOST_PLACES = 6


def recording_of(path: Path, run: Live) -> Path | None:
    """Find the run's recording beside its diagnostics."""
    files = [path.with_suffix(suffix) for suffix in (".wav", ".flac")]
    return next((f for f in files if f.is_file() and stored_run_id(f) == run.run_id), None)


@plotting
def _level_over_time(axes: Any, history: LiveHistory) -> None:
    for number, curve in enumerate(history.level_db.T[:_MOST_CURVES], 1):
        axes.plot(history.seconds, curve, label=f"microphone {number}", linewidth=1.1)
    shading = {"color": GREY, "alpha": 0.25, "lw": 0, "transform": axes.get_xaxis_transform()}
    axes.fill_between(history.seconds, 0, 1, history.is_off, label="control off", **shading)
    axes.set(xlabel="Time (s)", ylabel="Level (dBFS)", xlim=(0, history.seconds[-1]))


@plotting
def _spectra(axes: Any, frequency: Array, off: Interval, on: Interval) -> None:
    axes.plot(frequency[1:], off.density_db[1:], color=GREY, linestyle="-", label="control off")
    axes.plot(frequency[1:], on.density_db[1:], linewidth=1.1, label="control on")
    low, high = axes.get_ylim()
    axes.set(ylabel="Power density (dBFS per Hz)", ylim=(max(low, high - 120), high))
    against_frequency(axes, frequency[-1])


def _player(recording: Path, rate: int, off: Interval, on: Interval) -> dict[str, Any]:
    frames = min(off.frames, on.frames)
    both = [soundfile.read(recording, frames, each.first, always_2d=True)[0] for each in (off, on)]
    pairs = np.stack([each - each.mean(axis=0) for each in both]).transpose(2, 0, 1)
    places = {f"microphone {n}": list(pair) for n, pair in enumerate(pairs[:_MOST_PLACES], 1)}
    return off_and_on(places, rate, "The last stretch with control off, and the last with it on.")


def write_live_page(
    output: Output, run: Live, history: LiveHistory | None, recording: Path | None
) -> list[str]:
    """Write the page, and return warnings about what it lacks."""
    off, on, back = run.off, run.on, run.feedback_estimate
    figures, player = {}, dict[str, Any](tracks=[])
    missing = [] if recording else ["Nothing can be played: the recording is gone, or was edited."]
    if history:
        figures["The level over time"] = _level_over_time(history)
    if off and on:
        figures["Spectra, of the last stretch of each kind"] = _spectra(run.frequency, off, on)
        player = _player(recording, run.settings["rate"], off, on) if recording else player
    back = back if back is not None and back.any() else None
    measured = Plant(None, run.secondary_estimate, feedback_path=back)
    figures["The path as measured, with the rate filters"] = plots.paths(measured, run.rate)
    latency = " ".join(round_trip_lines(run.round_trip_ms, run.rate))
    write_html(
        output,
        "tools/live/page.html",
        title=run.settings["device"],
        headline=capitalised(words.reduction_of(run)),
        meaning=capitalised(words.MEANING) + "." if run.settled_db is not None else None,
        figures=words.level_figures(run),
        warnings=[*filter(None, [run.failure]), *run.warnings, *missing],
        plots={title: figure_uri(figure) for title, figure in figures.items()},
        facts=words.run_facts(run)
        | {"Latency": latency, "Safeguards": describe_events(run.events)},
        noun="microphone",
        **player,
    )
    return missing
