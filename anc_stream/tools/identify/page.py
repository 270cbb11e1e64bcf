"""Draw and write the page of `identify`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from anc_stream.acoustics.measuring.fitting import Stretch, while_playing
from anc_stream.arrays import Array, ComplexArray
from anc_stream.display.rendering import write_html
from anc_stream.display.style import GREY, figure_uri
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.responses import delay, energy_point
from anc_stream.files.outputs import Output
from anc_stream.tools.identify import result as words
from anc_stream.tools.identify.estimate import Estimate
from anc_stream.tools.identify.uncertainty import noise_variance
from anc_stream.tools.pages import against_frequency, draw_phase, plotting

_DRAWN_PATHS = 6
_MOMENTS = 400  # at which the recording's level is drawn
_RANGE_DB = 70


def _drawn_paths(found: Estimate) -> dict[str, tuple[int, int]]:
    """Return the microphone and the loudspeaker of the strongest paths, by their labels."""
    energies = np.sum(found.paths**2, axis=-1)
    strongest = np.sort(np.argsort(energies, axis=None)[-_DRAWN_PATHS:])
    places = zip(*np.unravel_index(strongest, energies.shape), strict=True)
    if energies.size == 1:
        return {"path": (0, 0)}
    return {f"loudspeaker {k + 1} to {found.noun} {m + 1}": (int(m), int(k)) for m, k in places}


@plotting
def _impulse_response(axes: Any, found: Estimate) -> None:
    paths = found.paths
    first, last = delay(paths), energy_point(paths, 1 - min(found.uncertainty**2 + 1e-3, 0.5))
    margin = max((last - first) // 4, 16)
    taps = np.arange(first - margin if first > 4 * margin else 0, min(last + margin, len(paths.T)))
    for label, place in _drawn_paths(found).items():
        axes.plot(1000 * taps / found.rate, paths[place][taps], label=label, linewidth=1)
    axes.set(xlabel="Time after playing (ms)", ylabel="Recorded over played")


def _responses(found: Estimate) -> Iterator[tuple[str, Array, ComplexArray, Array]]:
    """Yield each drawn path's label, its frequencies, its response where played, and its error."""
    spectra, first = found.spectra, delay(found.paths)
    size, variance = 2 * (len(spectra.frequency) - 1), noise_variance(found.fit, spectra)
    every = -(-found.taps // size)
    for label, (mic, speaker) in _drawn_paths(found).items():
        padded = np.pad(found.paths[mic, speaker], (0, every * size - found.taps))
        response = fft.rfft(np.roll(padded, -first))[::every]  # without the delay
        response[~spectra.is_played[:, speaker]] = np.nan
        error = np.sqrt(variance[:, mic, speaker] + np.abs(found.model_error * response) ** 2)
        yield label, spectra.frequency[1:], response[1:], error[1:]


@plotting
def _gain(axes: Any, found: Estimate) -> None:
    top, band = -600.0, "twice its uncertainty" if len(_drawn_paths(found)) == 1 else None
    for label, hertz, response, error in _responses(found):
        gains = np.abs(response) + np.outer([-2, 0, 2], error)
        low, level, high = 20 * np.log10(np.maximum(gains, 1e-30))
        (line,) = axes.plot(hertz, level, label=label, linewidth=1)
        axes.fill_between(hertz, low, high, color=line.get_color(), alpha=0.25, lw=0, label=band)
        top = np.nanmax(level, initial=top)
    axes.set(ylabel="Gain (dB)", ylim=(max(axes.get_ylim()[0], top - _RANGE_DB), top + 5))
    against_frequency(axes, found.rate / 2)


@plotting
def _phase(axes: Any, found: Estimate) -> None:
    for label, hertz, response, _ in _responses(found):
        draw_phase(axes, hertz, response, label=label, linewidth=1)
    axes.set_ylabel(f"Phase (°), without {1000 * delay(found.paths) / found.rate:.2f} ms of delay")
    against_frequency(axes, found.rate / 2)


@plotting
def _coherence(axes: Any, found: Estimate) -> None:
    hertz, coherence = found.spectra.frequency[1:], found.spectra.coherence[1:]
    for mic in sorted({mic for mic, _ in _drawn_paths(found).values()}):
        axes.plot(hertz, coherence[:, mic], label=f"{found.noun} {mic + 1}", linewidth=1)
    axes.set(ylabel="Coherence", ylim=(0, 1.03))
    against_frequency(axes, found.rate / 2)


@plotting
def _uncertainty(axes: Any, found: Estimate) -> None:
    for label, hertz, response, error in _responses(found):
        percent = np.clip(100 * error / np.maximum(np.abs(response), 1e-30), 1e-3, 1e3)
        axes.plot(hertz, percent, label=label, linewidth=1)
    axes.set(yscale="log", ylabel="Uncertainty (% of the gain)")
    axes.set_ylim(min(axes.get_ylim()[0], 0.1), max(axes.get_ylim()[1], 100))
    axes.yaxis.set_major_formatter("{x:g}")
    against_frequency(axes, found.rate / 2)


@plotting
def _levels_in_time(axes: Any, found: Estimate) -> None:
    """Draw the recording's level and the residual's, which meet where the paths fail."""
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
    axes.plot(seconds, recorded, label="recorded", linewidth=1)
    axes.plot(seconds, left, label="not explained", linewidth=1, linestyle="-")
    for index, frames in enumerate(left_out):
        label = None if index else "left out"
        axes.axvspan(*np.divide(frames, found.rate), color=GREY, alpha=0.25, lw=0, label=label)
    axes.set(xlabel="Time (s)", ylabel="Level (dB)")


def _section(found: Estimate) -> dict[str, Any]:
    plots = {
        "Impulse response": _impulse_response,
        "Gain": _gain,
        "Phase": _phase,
        "Coherence: the share that the path explains": _coherence,
        "Uncertainty": _uncertainty,
        "The recording, and what the path leaves of it": _levels_in_time,
    }
    is_many = found.paths[..., 0].size > _DRAWN_PATHS
    return {
        "title": found.title,
        "size": words.size_line(found),
        "table": words.delay_table(found, is_brief=found.paths.shape[1] > 1),
        "notes": words.accuracy_lines(found)
        + [f"The plots show the {_DRAWN_PATHS} strongest paths."] * is_many,
        "plots": {heading: figure_uri(plot(found)) for heading, plot in plots.items()},
    }


def write_identification(
    output: Output,
    found: words.Identification,
    estimates: list[Estimate],
    title: str,
    options: str | None,
) -> None:
    worst = max((e for e in estimates if not e.is_feedback), key=lambda each: each.uncertainty)
    headline = f"The secondary path is known to {100 * worst.uncertainty:.2g}%"
    headline += "" if worst.spectra.is_played.all() else ", where it was played"
    write_html(
        output,
        "tools/identify/page.html",
        title=title,
        headline=headline if found.usable else "This estimate is not fit to use",
        notes=words.round_trip_lines(found.round_trip_ms, found.rate),
        warnings=found.warnings,
        sections=list(map(_section, estimates)),
        options=options,
        is_simulated=worst.true_error is not None,
    )
