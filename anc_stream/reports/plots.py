"""The plots of the report and of a batch's index."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from anc_stream.analysis.amplification import change_by_frequency
from anc_stream.analysis.history import History
from anc_stream.arrays import Array
from anc_stream.plant import Plant
from anc_stream.reports.style import (
    COLOURS,
    GREY,
    frequency_axis,
    legend_above,
    lowest_frequency,
    new_figure,
)
from anc_stream.runs.overview import Course, Overview, Record
from anc_stream.sinks.levels import short_hertz

_WIDTH = 5.4
_MOST_CURVES = 6
_LEAST_PERCENT = 0.1
_SPECTROGRAM_ROWS = 352  # one for each pixel


def _time_curves(
    runs: Sequence[Course], pick: Callable[[History], Array]
) -> list[tuple[Course, str, Array]]:
    """A curve for each channel of a single run, if they are few, and otherwise each run's mean."""
    values = pick(runs[0].history)
    if len(runs) == 1 and 1 < values.shape[1] <= _MOST_CURVES:
        noun = "microphone" if runs[0].record.plant.coupled else "channel"
        return [(runs[0], f"{noun} {index}", column) for index, column in enumerate(values.T, 1)]
    return [(run, run.label, pick(run.history).mean(axis=1)) for run in runs]


def _mark_changes(axes: Axes, run: Record, colour: str, label: str | None = None) -> None:
    for change in run.changes:
        if change.frame(run.rate) < run.frames:
            axes.axvline(change.seconds, color=colour, linestyle=":", linewidth=1.2, label=label)
            label = None


def _draw_convergence(figure: Figure | SubFigure, runs: Sequence[Course]) -> None:
    record = runs[0].record
    has_steps = any(run.settings.steps for run in runs)
    if has_steps:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2.2, 1))
        for run, _, curve in _time_curves(runs, lambda history: history.step_size):
            # A run without steps still takes its turn of the colours.
            shown = curve if run.settings.steps else np.full_like(curve, np.nan)
            bottom.plot(run.history.seconds, shown, linewidth=1.1)
        _mark_changes(bottom, record, "black")
        bottom.set(ylabel="Step size", ylim=(0, None))
    else:
        top = bottom = figure.subplots()
    for run, label, curve in _time_curves(runs, lambda history: history.anr_db):
        top.plot(run.history.seconds, curve, label=label, marker="o" if len(curve) == 1 else None)
    _mark_changes(top, record, "black", "the plant changes")
    top.set_ylabel("ANR (dB)")
    bottom.set(xlabel="Time (s)", xlim=(0, record.frames / record.rate))
    legend_above(figure)


def convergence(runs: Sequence[Course]) -> Figure:
    with new_figure(_WIDTH, 4.2) as figure:
        _draw_convergence(figure, runs)
    return figure


def _mean_db(levels: np.typing.NDArray[np.float32]) -> Array:
    result: Array = 10 * np.log10(np.mean(10 ** (levels.astype(float) / 10), axis=1))
    return result


def _draw_spectra(figure: Figure | SubFigure, runs: Sequence[Course]) -> None:
    axes, frequency = figure.subplots(), runs[0].spectra.frequency[1:]
    before = _mean_db(runs[0].spectra.disturbance_db[1:])
    axes.semilogx(frequency, before, color=GREY, linestyle="-", label="control off")
    for run in runs:
        after = _mean_db(run.spectra.residual_db[1:])
        axes.semilogx(frequency, after, label=run.label, linestyle="-", linewidth=1.1)
    low, high = axes.get_ylim()
    axes.set(
        xlim=(lowest_frequency(frequency[-1]), frequency[-1]),
        ylim=(max(low, before.max() - 100), high),
    )
    axes.set_ylabel("Power density (dBFS/Hz)")
    frequency_axis(axes.xaxis, frequency[-1])
    legend_above(figure)


def spectra(runs: Sequence[Course]) -> Figure:
    with new_figure(_WIDTH, 4.2) as figure:
        _draw_spectra(figure, runs)
    return figure


def convergence_and_spectra(runs: Sequence[Course]) -> Figure:
    with new_figure(2 * _WIDTH, 4.2) as figure:
        left, right = figure.subfigures(1, 2, squeeze=False)[0]
        _draw_convergence(left, runs)
        _draw_spectra(right, runs)
    return figure


def waterbed(runs: Sequence[Course]) -> Figure:
    """The first run's louder bands are shaded."""
    with new_figure(2 * _WIDTH, 3.0) as figure:
        axes = figure.subplots()
        for run in runs:
            frequency, change = change_by_frequency(run.spectra)
            axes.semilogx(frequency, change, label=run.label, linestyle="-", linewidth=1.1)
        frequency, change = change_by_frequency(runs[0].spectra)
        louder = np.maximum(change, 0)
        axes.fill_between(
            frequency, louder, color="#d55e00", alpha=0.35, linewidth=0, label="louder"
        )
        axes.axhline(0, color="black", linewidth=0.8, linestyle="-")
        axes.set(xlim=(lowest_frequency(frequency[-1]), frequency[-1]), ylabel="Change (dB)")
        frequency_axis(axes.xaxis, frequency[-1])
        legend_above(figure)
    return figure


def learning(runs: Sequence[Overview]) -> Figure:
    """Of separate channels, the worst."""
    with new_figure(2 * _WIDTH, 3.0) as figure:
        axes, saved = figure.subplots(), runs[0].record
        for run, colour in zip(runs, itertools.cycle(COLOURS)):
            if (found := run.learning) is None:
                continue
            name = f"{run.label}: " if len(runs) > 1 else ""
            curves = {
                "true error": (found.error, "-"),
                "its own uncertainty": (found.uncertainty, "--"),
            }
            for label, (shares, style) in curves.items():
                percent = np.maximum(100 * shares.max(axis=1), _LEAST_PERCENT)
                axes.semilogy(
                    found.seconds, percent, color=colour, linestyle=style, label=name + label
                )
        _mark_changes(axes, saved, "black", "the plant changes")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.set(xlabel="Time (s)", ylabel="Error (%)", xlim=(0, saved.frames / saved.rate))
        axes.set_ylim(min(axes.get_ylim()[0], 1), max(axes.get_ylim()[1], 130))
        legend_above(figure)
    return figure


def octaves(runs: Sequence[Course]) -> Figure:
    with new_figure(_WIDTH, 3.6) as figure:
        axes, centres = figure.subplots(), runs[0].spectra.octave_hz
        places, width = np.arange(len(centres)), 0.8 / len(runs)
        for index, run in enumerate(runs):
            offset = (index - (len(runs) - 1) / 2) * width
            colour = COLOURS[index % len(COLOURS)]
            bars = axes.bar(
                places + offset,
                run.spectra.total_octave_db,
                width,
                color=colour,
                label=run.label,
            )
            if len(runs) == 1:
                axes.bar_label(bars, fmt="%.0f", fontsize=9, padding=2)
        axes.axhline(0, color="black", linewidth=0.8, linestyle="-")
        axes.set_xticks(places, [short_hertz(centre) for centre in centres])
        axes.set(xlabel="Octave band (Hz)", ylabel="Change (dB)", xmargin=0.02, ymargin=0.1)
        axes.grid(visible=False, axis="x")
        if len(runs) > 1:
            legend_above(figure)
    return figure


def paths(plant: Plant, rate: int) -> Figure:
    """Of a coupled plant, the first path of each kind."""
    named = {
        "primary": plant.primary,
        "secondary": plant.secondary,
        "estimate": plant.secondary_estimate,
        "reference": plant.reference_path,
        "feedback": plant.feedback_path,
    }
    shown = {name: path[0, 0] for name, path in named.items() if path is not None and path.any()}
    with new_figure(_WIDTH, 3.6) as figure:
        top, bottom = figure.subplots(2)
        for label, taps in shown.items():
            size = max(4096, len(taps))
            gain = 20 * np.log10(np.abs(np.fft.rfft(taps, size))[1:] + 1e-12)
            top.plot(
                1000 * np.arange(len(taps)) / rate,
                taps,
                label=label,
                linewidth=1.1,
                marker="." if len(taps) < 33 else None,
            )
            bottom.semilogx(np.fft.rfftfreq(size, 1 / rate)[1:], gain, linewidth=1.1)
        low, high = bottom.get_ylim()
        top.set(xlabel="Time (ms)", ylabel="Response", xmargin=0.01)
        bottom.set(
            ylabel="Gain (dB)",
            xlim=(lowest_frequency(rate / 2), rate / 2),
            ylim=(max(low, high - 80), high),
        )
        frequency_axis(bottom.xaxis, rate / 2)
        legend_above(figure)
    return figure


def spectrogram(level_db: Array, peak_db: float, run: Record) -> Figure:
    """`level_db` is (bins, columns), and every spectrogram of a page has the same `peak_db`."""
    with new_figure(_WIDTH, 2.9, fit_labels=False) as figure:
        axes, top = figure.add_axes((0.11, 0.16, 0.71, 0.81)), run.rate / 2
        # An image with rows on the logarithmic axis draws several times as fast as a mesh.
        frequencies = np.geomspace(lowest_frequency(top), top, _SPECTROGRAM_ROWS)
        bins = np.rint(frequencies / top * (len(level_db) - 1)).astype(int)
        image = axes.imshow(
            level_db[bins],
            cmap="magma",
            vmin=peak_db - 80,
            vmax=peak_db,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            extent=(0, 1, 0, 1),
            transform=axes.transAxes,
        )
        _mark_changes(axes, run, "white")
        seconds = run.frames / run.rate
        axes.set(xlabel="Time (s)", xlim=(0, seconds), ylim=(frequencies[0], top), yscale="log")
        axes.grid(visible=False)
        frequency_axis(axes.yaxis, top)
        figure.colorbar(image, figure.add_axes((0.84, 0.16, 0.025, 0.81)), label="dBFS/Hz")
    return figure


def distribution(histograms: Mapping[str, Mapping[float, int]]) -> Figure:
    from matplotlib.ticker import MaxNLocator

    levels = [level for histogram in histograms.values() for level in histogram]
    edges = np.linspace(np.floor(min(levels)) - 0.5, np.ceil(max(levels)) + 0.5, 31)
    with new_figure(_WIDTH, 0.8 + 1.2 * len(histograms)) as figure:
        panels = figure.subplots(len(histograms), sharex=True, sharey=True, squeeze=False)[:, 0]
        for index, (algo, histogram) in enumerate(histograms.items()):
            axes, colour = panels[index], COLOURS[index % len(COLOURS)]
            axes.hist(
                list(histogram), edges, weights=list(histogram.values()), color=colour, rwidth=0.9
            )
            axes.set(title=algo, ylabel="Files")
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        panels[-1].set_xlabel("Overall change (dB); negative is quieter")
    return figure
