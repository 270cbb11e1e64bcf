"""Draw the plots that every run's page has."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from anc_stream.arrays import Array
from anc_stream.display.style import (
    COLOURS,
    GREY,
    INK,
    WIDTH,
    error_band,
    frequency_axis,
    legend_above,
    lowest_frequency,
    new_figure,
)
from anc_stream.display.wording import level_unit, short_hertz
from anc_stream.dsp.levels import COMPLETE_DB, mean_db, mean_of_measured
from anc_stream.dsp.path_resampling import PASSBAND
from anc_stream.meters.bands import Bands
from anc_stream.meters.history import History
from anc_stream.meters.learning import Learning
from anc_stream.sinks.page.amplification import change_by_frequency
from anc_stream.streams.plant import Plant
from anc_stream.streams.record import Run

_MOST_CURVES = 6
_MOST_NAMED_BANDS = 12
_LEAST_PERCENT = 0.1
_SPECTROGRAM_ROWS = 352  # one for each pixel


def _time_curves(
    runs: Sequence[Run], pick: Callable[[History], Array]
) -> list[tuple[Run, str, Array]]:
    """Return a curve for each of one run's few channels, or else each run's mean."""
    values = pick(runs[0].history)
    if len(runs) == 1 and 1 < values.shape[1] <= _MOST_CURVES and runs[0].history.error_db is None:
        return [(runs[0], f"{runs[0].noun} {n}", column) for n, column in enumerate(values.T, 1)]
    return [(run, run.label, mean_of_measured(pick(run.history), 1)) for run in runs]


def _mark_changes(axes: Axes, run: Run, colour: str, label: str | None = None) -> None:
    for change in run.changes:
        if change.frame(run.rate) < run.frames:
            axes.axvline(change.seconds, color=colour, linestyle=":", linewidth=1.2, label=label)
            label = None


def draw_convergence(figure: Figure | SubFigure, runs: Sequence[Run]) -> None:
    record = runs[0]
    has_steps = any(run.settings.steps for run in runs)
    if has_steps:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2.2, 1))
        for run, _, curve in _time_curves(runs, lambda history: history.step_size):
            # A run without steps still takes its turn of the colours.
            shown = curve if run.settings.steps else np.full_like(curve, np.nan)
            bottom.plot(run.history.seconds, shown, linewidth=1.1)
        _mark_changes(bottom, record, INK)
        bottom.set(ylabel="Step size", ylim=(0, None))
    else:
        top = bottom = figure.subplots()
    for run, label, curve in _time_curves(runs, lambda history: history.anr_db):
        seconds, marker = run.history.seconds, "o" if len(curve) == 1 else None
        (line,) = top.plot(seconds, np.maximum(curve, -COMPLETE_DB), label=label, marker=marker)
        if run.history.error_db is not None:
            error_band(top, seconds, curve, run.history.error_db, line.get_color())
    _mark_changes(top, record, INK, "the plant changes")
    top.set_ylabel("Level (dB)")
    bottom.set(xlabel="Time (s)", xlim=(0, max(run.history.seconds[-1] for run in runs)))
    legend_above(figure)


def convergence(runs: Sequence[Run]) -> Figure:
    with new_figure(WIDTH, 4.2) as figure:
        draw_convergence(figure, runs)
    return figure


def _density_label(run: Run) -> str:
    return f"{level_unit(run.settings.full_scale)} per Hz"


def _draw_spectra(figure: Figure | SubFigure, runs: Sequence[Run]) -> None:
    axes, frequency = figure.subplots(), runs[0].spectra.frequency[1:]
    offset = runs[0].settings.full_scale or 0
    before = mean_db(runs[0].spectra.disturbance_db[1:]) + offset
    axes.semilogx(frequency, before, color=GREY, linestyle="-", label="control off")
    passband, low = frequency < PASSBAND * runs[0].rate, math.inf
    for run in runs:
        after = mean_db(run.spectra.residual_db[1:]) + offset
        axes.semilogx(frequency, after, label=run.label, linestyle="-", linewidth=1.1)
        low = min(low, np.minimum(before, after)[passband].min() - 5)
    axes.set(
        xlim=(lowest_frequency(frequency[-1]), frequency[-1]),
        ylim=(max(low, before.max() - 120), axes.get_ylim()[1]),
    )
    axes.set_ylabel(f"Power density ({_density_label(runs[0])})")
    frequency_axis(axes.xaxis, frequency[-1])
    legend_above(figure)


def spectra(runs: Sequence[Run]) -> Figure:
    with new_figure(WIDTH, 4.2) as figure:
        _draw_spectra(figure, runs)
    return figure


def convergence_and_spectra(runs: Sequence[Run]) -> Figure:
    with new_figure(2 * WIDTH, 4.2) as figure:
        left, right = figure.subfigures(1, 2, squeeze=False)[0]
        draw_convergence(left, runs)
        _draw_spectra(right, runs)
    return figure


def waterbed(runs: Sequence[Run]) -> Figure:
    """Plot the change by frequency, with the first run's louder bands shaded."""
    with new_figure(WIDTH, 3.6) as figure:
        axes = figure.subplots()
        for run in runs:
            frequency, change = change_by_frequency(run.spectra)
            axes.semilogx(frequency, change, label=run.label, linestyle="-", linewidth=1.1)
        frequency, change = change_by_frequency(runs[0].spectra)
        louder = np.maximum(change, 0)
        axes.fill_between(
            frequency, louder, color="#d55e00", alpha=0.35, linewidth=0, label="louder"
        )
        axes.axhline(0, color=INK, linewidth=0.8, linestyle="-")
        axes.set(xlim=(lowest_frequency(frequency[-1]), frequency[-1]), ylabel="Change (dB)")
        frequency_axis(axes.xaxis, frequency[-1])
        legend_above(figure)
    return figure


def learning(runs: Sequence[Run]) -> Figure:
    """Plot how far each learnt path is off. Of separate channels, the worst counts."""
    with new_figure(WIDTH, 3.6) as figure:
        axes, saved = figure.subplots(), runs[0]
        for run, colour in zip(runs, itertools.cycle(COLOURS)):
            if (found := run.find(Learning)) is None:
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
        _mark_changes(axes, saved, INK, "the plant changes")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.set(xlabel="Time (s)", ylabel="Error (%)", xlim=(0, saved.frames / saved.rate))
        axes.set_ylim(min(axes.get_ylim()[0], 1), max(axes.get_ylim()[1], 130))
        legend_above(figure)
    return figure


def _band_changes(run: Run) -> tuple[Array, Array]:
    """Return the settled third octaves, or if the run has none, its octaves overall."""
    settled = run.bands.settled if run.bands else None
    if settled is None or not len(settled.third_octave_hz):
        return run.spectra.octaves
    thirds = settled.third_octave
    change = np.maximum(thirds.mean.change_db, -COMPLETE_DB)
    return settled.third_octave_hz, np.where(settled.is_measured(thirds), change, np.nan)


def _band_axis(axes: Axes, centres: Array, label: str) -> None:
    named = slice(1, None, 3) if len(centres) > _MOST_NAMED_BANDS else slice(None)
    axes.set_xticks(np.arange(len(centres))[named], list(map(short_hertz, centres[named])))
    axes.axhline(0, color=INK, linewidth=0.8, linestyle="-")
    axes.set(xlabel="Band's centre (Hz)", ylabel=label, xmargin=0.02)


def bands(runs: Sequence[Run]) -> Figure:
    with new_figure(WIDTH, 3.6) as figure:
        axes, (centres, change) = figure.subplots(), _band_changes(runs[0])
        if len(runs) == 1:
            axes.bar(range(len(centres)), change, color=np.where(change > 0, *COLOURS[1::-1]))
        else:
            for run in runs:
                axes.plot(_band_changes(run)[1], marker=".", label=run.label)
            legend_above(figure)
        _band_axis(axes, centres, "Change (dB)")
    return figure


def attenuation(settled: Bands) -> Figure:
    with new_figure(WIDTH, 3.6) as figure:
        axes, is_measured = figure.subplots(), settled.is_measured(settled.third_octave)
        for kind, gain in settled.third_octave.mean.attenuation_db().items():
            axes.plot(np.where(is_measured, gain, np.nan), marker=".", label=kind)
        _band_axis(axes, settled.third_octave_hz, "Attenuation (dB)")
        legend_above(figure)
    return figure


def paths(plant: Plant, rate: int) -> Figure:
    """Plot the plant's paths. Of a coupled plant, that is the first of each kind."""
    named = {
        "primary": plant.primary,
        "secondary": plant.secondary,
        "estimate": plant.secondary_estimate,
        "reference": plant.reference_path,
        "feedback": plant.feedback_path,
    }
    shown = {name: path[0, 0] for name, path in named.items() if path is not None and path.any()}
    with new_figure(WIDTH, 3.6) as figure:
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


def spectrogram(level_db: Array, peak_db: float, run: Run) -> Figure:
    """Draw `level_db`, (bins, columns). Every spectrogram of a page has the same `peak_db`."""
    with new_figure(WIDTH, 2.9, fit_labels=False) as figure:
        axes, top = figure.add_axes((0.125, 0.16, 0.69, 0.81)), run.rate / 2
        # An image with rows on the logarithmic axis draws several times as fast as a mesh.
        frequencies = np.geomspace(lowest_frequency(top), top, _SPECTROGRAM_ROWS)
        bins = np.rint(frequencies / top * (len(level_db) - 1)).astype(int)
        image = axes.imshow(
            level_db[bins] + (run.settings.full_scale or 0),
            cmap="magma",
            vmin=peak_db + (run.settings.full_scale or 0) - 80,
            vmax=peak_db + (run.settings.full_scale or 0),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            extent=(0, 1, 0, 1),
            transform=axes.transAxes,
        )
        _mark_changes(axes, run, "whitesmoke")
        seconds = run.frames / run.rate
        axes.set(xlabel="Time (s)", xlim=(0, seconds), ylim=(frequencies[0], top), yscale="log")
        axes.grid(visible=False)
        frequency_axis(axes.yaxis, top)
        figure.colorbar(
            image, figure.add_axes((0.83, 0.16, 0.025, 0.81)), label=_density_label(run)
        )
    return figure
