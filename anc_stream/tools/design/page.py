"""The plots and the page of `design`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import soxr
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import fft

from anc_stream.acoustics.margins import Grid, loop_gain
from anc_stream.arrays import Array
from anc_stream.dsp.levels import decibels
from anc_stream.files.outputs import Output
from anc_stream.sinks.page import tracks
from anc_stream.sinks.page.rendering import data_uri, write_html
from anc_stream.sinks.page.style import (
    COLOURS,
    GREY,
    INK,
    WIDTH,
    figure_uri,
    frequency_axis,
    legend_above,
    new_figure,
)
from anc_stream.sinks.tables import transposed
from anc_stream.tools.design import wording as words
from anc_stream.tools.design.evaluation import Study
from anc_stream.tools.design.fits import Fit

_SIZE = (WIDTH, 3.8)
_POINTS = 700
_DRAWN_PLANTS = 40
_LOWEST_DB = -60
_AUDIO_RATES = (8000, 48_000)


def _drawn_bins(study: Study, top: int) -> np.typing.NDArray[np.int64]:
    lowest = study.narrow_bands.hertz[0] * study.problem.grid.seconds
    return np.unique(np.geomspace(max(lowest, 1), top, _POINTS).astype(np.int64))


def _by_frequency(axes: Any, low: float, high: float) -> None:
    axes.set(xscale="log", xlim=(low, high))
    frequency_axis(axes.xaxis, high)


def attenuation(study: Study) -> Figure:
    curve = study.narrow_bands
    best, mean, worst = np.maximum(curve.spread_db, _LOWEST_DB)
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.plot(curve.hertz, mean, label="mean")
        if len(study.scored) > 1:
            axes.fill_between(
                curve.hertz, best, worst, label="all plants", color=COLOURS[0], alpha=0.25, lw=0
            )
            own = decibels(curve.shares[study.scored.index(study.worst)], 1)
            axes.plot(curve.hertz, np.maximum(own, _LOWEST_DB), label=f"worst: {study.worst.name}")
            legend_above(figure)
        axes.set_ylabel("Against control off (dB)")
        _by_frequency(axes, curve.hertz[0], curve.hertz[-1])
    return figure


def responses(study: Study) -> Figure:
    tune, grid = study.tune, study.problem.grid
    bins = _drawn_bins(study, tune.rate * grid.seconds // 2)
    hertz = bins / grid.seconds
    with new_figure(WIDTH, 4.6) as figure:
        gains, phases = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        for role, response in grid.of_tune(tune, bins).items():
            gains.plot(hertz, decibels(np.abs(response) ** 2, 1), label=role)
            degrees = np.angle(response, deg=True)
            phases.plot(hertz, np.where(np.abs(np.diff(degrees, prepend=0)) > 180, np.nan, degrees))
        limit_db, peak_db = study.problem.max_gain_db, max(study.gains_db.values())
        gains.axhline(limit_db, color=GREY, linestyle=":", label="limit")
        top = (limit_db if limit_db < peak_db + 20 else peak_db) + 3
        gains.set(ylabel="Gain (dB)", ylim=(max(gains.get_ylim()[0], top - 70), top))
        phases.set(ylabel="Phase (°)", ylim=(-190, 190), yticks=(-180, -90, 0, 90, 180))
        _by_frequency(phases, hertz[0], hertz[-1])
        legend_above(figure)
    return figure


def nyquist(study: Study) -> Figure:
    problem, grid = study.problem, study.problem.grid
    filters, bins = grid.of_tune(study.tune), np.r_[0, _drawn_bins(study, len(grid.frequency) - 1)]
    spare_db = {
        fit: problem.boost_limit_db(fit) - plant.margins.boost_db
        for fit, plant in zip(problem.fits, study.plants, strict=True)
        if plant.margins
    }
    nearest = sorted(spare_db, key=spare_db.__getitem__)[:_DRAWN_PLANTS]
    with new_figure(WIDTH, 4.6) as figure:
        axes = figure.subplots()
        for is_scored, name in ((True, "the plants"), (False, "for stability only")):
            fits = [fit for fit in nearest if fit.is_scored == is_scored]
            colour, dashes = COLOURS[not is_scored], "-" if is_scored else "--"
            for fit in fits:
                loop = loop_gain(fit.routes(grid), filters)
                # Where the path turns fast, the bins between those on the log scale count too.
                turns = np.cumsum(np.abs(np.diff(loop)) / (1 + np.abs(loop[1:]) ** 2))
                more = np.searchsorted(turns, np.linspace(0, turns[-1], _POINTS))
                drawn, label = loop[np.union1d(bins, more)], name if fit is fits[0] else None
                axes.plot(
                    drawn.real, drawn.imag, lw=0.7, alpha=0.7, label=label, color=colour, ls=dashes
                )
            for fit in fits[:1]:
                radius = 10 ** (-problem.boost_limit_db(fit) / 20)
                axes.add_patch(Circle((-1, 0), radius, color=colour, alpha=0.2, lw=0))
        axes.plot(-1, 0, "+", color=INK, ms=10)
        axes.set(xlim=(-3, 3), ylim=(-2.5, 2.5), aspect="equal")
        axes.set(xlabel="Real part of the loop gain", ylabel="Imaginary part")
        legend_above(figure)
    return figure


def _off_and_on(study: Study, fit: Fit, excerpt: Array) -> Array:
    """By the formula, through an FFT with room for every tail."""
    problem, frames = study.problem, excerpt.shape[1]
    grid = Grid(problem.grid.rate, problem.grid.seconds + -(-frames // problem.grid.rate))
    size = grid.rate * grid.seconds
    source, *recorded = fft.rfft(excerpt, size)
    off = recorded[0] if recorded else source * fit.primary(grid, problem.noise)
    passed, added = fit.transfers(grid, grid.of_tune(study.tune))
    return np.asarray(fft.irfft([off, passed * off + added * source], size)[:, :frames])


def _places(study: Study, excerpt: Array) -> dict[str, list[str]]:
    """A typical plant, the worst and the best."""
    ranked = np.argsort([each.weighted_db or 0 for each in study.scored])
    chosen = {ranked[len(ranked) // 2]: "typical", ranked[-1]: "the worst"}
    chosen.setdefault(ranked[0], "the best")
    own_rate = study.problem.grid.rate
    rate, places = int(np.clip(own_rate, *_AUDIO_RATES)), {}
    for index, kind in chosen.items():
        fit = study.problem.scored[index]
        sounds = soxr.resample(_off_and_on(study, fit, excerpt).T, own_rate, rate).T
        made = [tracks.Track("", each, np.zeros(0)) for each in sounds]
        wavs = (tracks.as_wav(tracks.common_gain(made) * each, rate) for each in sounds)
        places[f"{fit.name}, {kind}"] = [data_uri("audio/wav", each) for each in wavs]
    return places


def _plots(study: Study) -> Iterator[dict[str, str]]:
    def plot(title: str, figure: Figure, note: str) -> dict[str, str]:
        return {"title": title, "image": figure_uri(figure), "note": note}

    yield plot("The change by frequency", attenuation(study), "In sixths of an octave.")
    yield plot("The filters", responses(study), "From each microphone to y, before its minus.")
    if study.problem.routes:
        note = (
            "Each curve is one plant's loop gain over frequency. A loop howls if its curve winds "
            "round the cross, and boosts by more than is allowed if it enters the disc of its "
            "colour."
        )
        yield plot("Nyquist plot", nyquist(study), note)


def write_design(
    output: Output,
    study: Study,
    excerpt: Array,
    *,
    title: str,
    weighting: str | None,
    latency: float,
    warnings: list[str],
    command: str,
) -> None:
    write_html(
        output,
        "tools/design/page.html",
        title=title,
        headline=words.headline(study, weighting),
        notes=words.level_notes(study, weighting),
        warnings=warnings,
        facts=words.setup_facts(study, latency) | words.limit_facts(study),
        left_out=words.left_out_note(study),
        plants=words.plant_table(study, weighting),
        octaves=transposed(words.octave_table(study)),
        sizes=transposed(words.size_table(study)),
        plots=list(_plots(study)),
        noun="plant",
        tracks=[tracks.CONTROL_OFF, "Control on"],
        places=_places(study, excerpt),
        command=command,
    )
