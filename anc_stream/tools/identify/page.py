"""The page of `identify`."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from anc_stream.acoustics.measuring.fitting import Stretch, while_playing
from anc_stream.arrays import Array
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.responses import delay, energy_point
from anc_stream.files.outputs import Output
from anc_stream.sinks.page.rendering import write_html
from anc_stream.sinks.page.style import (
    GREY,
    WIDTH,
    figure_uri,
    frequency_axis,
    legend_above,
    lowest_frequency,
    new_figure,
)
from anc_stream.tools.identify import wording as words
from anc_stream.tools.identify.estimate import Identified
from anc_stream.tools.identify.uncertainty import noise_variance

_SIZE = (WIDTH, 3.6)
_DRAWN_PATHS = 6
_MOMENTS = 400  # at which the recording's level is drawn
_RANGE_DB = 70


def _drawn_paths(found: Identified, noun: str) -> dict[str, tuple[int, int]]:
    """Of many, the strongest, by their labels."""
    energies = np.sum(found.paths**2, axis=-1)
    strongest = np.sort(np.argsort(energies, axis=None)[-_DRAWN_PATHS:])
    places = zip(*np.unravel_index(strongest, energies.shape), strict=True)
    if energies.size == 1:
        return {"path": (0, 0)}
    return {f"loudspeaker {k + 1} to {noun} {m + 1}": (int(m), int(k)) for m, k in places}


def _by_frequency(axes: Any, found: Identified) -> None:
    top = found.spectra.frequency[-1]
    axes.set(xscale="log", xlim=(lowest_frequency(top), top))
    frequency_axis(axes.xaxis, top)


def impulse_response(found: Identified, noun: str) -> Figure:
    paths = found.paths
    first, last = delay(paths), energy_point(paths, 1 - min(found.uncertainty**2 + 1e-3, 0.5))
    margin = max((last - first) // 4, 16)
    taps = np.arange(first - margin if first > 4 * margin else 0, min(last + margin, len(paths.T)))
    with new_figure(*_SIZE) as figure:
        axes, drawn = figure.subplots(), _drawn_paths(found, noun)
        for label, place in drawn.items():
            axes.plot(1000 * taps / found.rate, paths[place][taps], label=label, linewidth=1)
        axes.set(xlabel="Time after playing (ms)", ylabel="Recorded over played")
        if len(drawn) > 1:
            legend_above(figure)
    return figure


def _responses(found: Identified) -> tuple[Array, Array]:
    """The paths' gains and their errors, as (bins, microphones, loudspeakers), where played."""
    size = 2 * (len(found.spectra.frequency) - 1)
    every = -(-found.fit.paths.shape[-1] // size)
    gains = np.abs(fft.rfft(found.fit.paths, every * size))[..., ::every].transpose(2, 0, 1)
    errors = np.sqrt(noise_variance(found.fit, found.spectra) + (found.model_error * gains) ** 2)
    return np.where(found.spectra.is_played[:, None], gains, np.nan), errors


def frequency_response(found: Identified, noun: str) -> Figure:
    (gains, errors), hertz = _responses(found), found.spectra.frequency[1:]
    top = 20 * np.log10(np.nanmax(gains[1:], initial=1e-30))
    with new_figure(*_SIZE) as figure:
        axes, drawn = figure.subplots(), _drawn_paths(found, noun)
        for label, (mic, speaker) in drawn.items():
            gain, error = gains[1:, mic, speaker], errors[1:, mic, speaker]
            low, level, high = (
                20 * np.log10(np.maximum(gain + times * error, 1e-30)) for times in (-2, 0, 2)
            )
            (line,) = axes.plot(hertz, level, label=label, linewidth=1)
            band = "twice its uncertainty" if len(drawn) == 1 else None
            axes.fill_between(
                hertz, low, high, color=line.get_color(), alpha=0.25, lw=0, label=band
            )
        axes.set(ylabel="Gain (dB)", ylim=(max(axes.get_ylim()[0], top - _RANGE_DB), top + 5))
        _by_frequency(axes, found)
        legend_above(figure)
    return figure


def phase_response(found: Identified, noun: str) -> Figure:
    (gains, _), hertz = _responses(found), found.spectra.frequency
    size, first = 2 * (len(hertz) - 1), delay(found.paths)
    every = -(-found.paths.shape[-1] // size)
    with new_figure(*_SIZE) as figure:
        axes, drawn = figure.subplots(), _drawn_paths(found, noun)
        for label, (mic, speaker) in drawn.items():
            padded = np.pad(found.paths[mic, speaker], (0, every * size))[: every * size]
            degrees = np.angle(fft.rfft(np.roll(padded, -first))[::every], deg=True)
            is_cut = (np.abs(np.diff(degrees, prepend=0)) > 180) | np.isnan(gains[:, mic, speaker])
            axes.plot(hertz[1:], np.where(is_cut, np.nan, degrees)[1:], label=label, linewidth=1)
        axes.set(ylim=(-190, 190), yticks=(-180, -90, 0, 90, 180))
        axes.set_ylabel(f"Phase (°), without {1000 * first / found.rate:.2f} ms of delay")
        _by_frequency(axes, found)
        if len(drawn) > 1:
            legend_above(figure)
    return figure


def coherence(found: Identified, noun: str) -> Figure:
    spectra, mics = found.spectra, sorted({m for m, _ in _drawn_paths(found, noun).values()})
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        for mic in mics:
            label = f"{noun} {mic + 1}"
            axes.plot(spectra.frequency[1:], spectra.coherence[1:, mic], label=label, linewidth=1)
        axes.set(ylabel="Coherence", ylim=(0, 1.03))
        _by_frequency(axes, found)
        if len(mics) > 1:
            legend_above(figure)
    return figure


def uncertainty(found: Identified, noun: str) -> Figure:
    (gains, errors), hertz = _responses(found), found.spectra.frequency[1:]
    percent = np.clip(100 * errors / np.maximum(gains, 1e-30), 1e-3, 1e3)[1:]
    with new_figure(*_SIZE) as figure:
        axes, drawn = figure.subplots(), _drawn_paths(found, noun)
        for label, (mic, speaker) in drawn.items():
            axes.plot(hertz, percent[:, mic, speaker], label=label, linewidth=1)
        axes.set(yscale="log", ylabel="Uncertainty (% of the gain)")
        axes.set_ylim(min(axes.get_ylim()[0], 0.1), max(axes.get_ylim()[1], 100))
        axes.yaxis.set_major_formatter("{x:g}")
        _by_frequency(axes, found)
        if len(drawn) > 1:
            legend_above(figure)
    return figure


def levels_in_time(found: Identified) -> Figure:
    """Where the paths do not explain the recording, the two curves meet."""
    fit, span = found.fit, while_playing(found.fit.measurement, found.fit.lags)
    moments = list(span.batches(max(len(span) // _MOMENTS, 16)))
    powers = np.zeros((2, len(moments)))
    for index, moment in enumerate(moments):
        own = next((each for each in fit.stretches if each.stop > moment.start), fit.stretches[-1])
        for batch in Stretch(moment.start, moment.stop, own.slip).batches():
            heard = fit.recorded(batch)
            energies = np.sum(heard**2), np.sum((heard - fit.predicted(batch)) ** 2)
            powers[:, index] += np.divide(energies, len(moment) * len(heard))
    seconds = [(moment.start + moment.stop) / 2 / found.rate for moment in moments]
    recorded, left = decibels(np.maximum(powers, 1e-12 * powers.max()), 1)
    edges = [span.start, *(end for s in fit.stretches for end in (s.start, s.stop)), span.stop]
    left_out = [pair for pair in zip(edges[::2], edges[1::2], strict=True) if pair[0] < pair[1]]
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        axes.plot(seconds, recorded, label="recorded", linewidth=1)
        axes.plot(seconds, left, label="not explained", linewidth=1, linestyle="-")
        for index, frames in enumerate(left_out):
            label = None if index else "left out"
            axes.axvspan(*np.divide(frames, found.rate), color=GREY, alpha=0.25, lw=0, label=label)
        axes.set(xlabel="Time (s)", ylabel="Level (dB)")
        legend_above(figure)
    return figure


def _section(estimate: words.Estimate) -> dict[str, Any]:
    found, noun = estimate.found, words.NOUNS[estimate.role]
    plots = {
        "Impulse response": impulse_response(found, noun),
        "Gain": frequency_response(found, noun),
        "Phase": phase_response(found, noun),
        "Coherence: the share that the path explains": coherence(found, noun),
        "Uncertainty": uncertainty(found, noun),
        "The recording, and what the path leaves of it": levels_in_time(found),
    }
    is_many = found.paths[..., 0].size > _DRAWN_PATHS
    return {
        "title": estimate.title,
        "size": words.size_line(found, noun),
        "table": words.delay_table(found, noun, is_brief=found.paths.shape[1] > 1),
        "notes": words.accuracy_lines(estimate)
        + [f"The plots show the {_DRAWN_PATHS} strongest paths."] * is_many,
        "plots": [(heading, figure_uri(figure)) for heading, figure in plots.items()],
    }


def write_identification(
    output: Output, estimates: words.Estimates, title: str, options: str | None, notes: list[str]
) -> None:
    secondary = max(words.of_role(estimates, words.SECONDARY), key=lambda e: e.found.uncertainty)
    if words.are_usable(estimates):
        headline = f"The secondary path is known to {100 * secondary.found.uncertainty:.2g}%"
        headline += "" if secondary.found.spectra.is_played.all() else ", where it was played"
    else:
        headline = "This estimate is not fit to use"
    write_html(
        output,
        "tools/identify/page.html",
        title=title,
        headline=headline,
        notes=notes,
        warnings=words.all_warnings(estimates),
        sections=list(map(_section, estimates)),
        options=options,
        is_simulated=secondary.error is not None,
    )
