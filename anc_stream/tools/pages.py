"""Draw plots and make players' sounds for the pages of several tools."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

import numpy as np
import soxr
from matplotlib.figure import Figure

from anc_stream.arrays import Array, ComplexArray
from anc_stream.sinks.page import style, tracks
from anc_stream.sinks.page.rendering import data_uri

Arguments = ParamSpec("Arguments")

TRACKS = [tracks.CONTROL_OFF, "Control on"]


def plotting(draw: Callable[Concatenate[Any, Arguments], None]) -> Callable[Arguments, Figure]:
    """Make a function that draws on axes return a figure, with a legend if it has two labels."""

    def plot(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        with style.new_figure(style.WIDTH, 3.8) as figure:
            draw(axes := figure.subplots(), *arguments, **keywords)
            if len(axes.get_legend_handles_labels()[1]) > 1:
                style.legend_above(figure)
        return figure

    return plot


def against_frequency(axes: Any, top: float, low: float | None = None) -> None:
    """Make the horizontal axis a logarithmic one, in Hz."""
    axes.set(xscale="log", xlim=(low or style.lowest_frequency(top), top))
    style.frequency_axis(axes.xaxis, top)


def draw_phase(axes: Any, hertz: Array, response: ComplexArray, **line: Any) -> None:
    """Draw the phase in degrees, with a gap wherever it wraps."""
    degrees = np.angle(response, deg=True)
    axes.plot(hertz, np.where(np.abs(np.diff(degrees, prepend=0)) > 180, np.nan, degrees), **line)
    axes.set(ylabel="Phase (°)", ylim=(-190, 190), yticks=(-180, -90, 0, 90, 180))


def playable(signals: Array, rate: int) -> tuple[list[str], float]:
    """Return a WAV's URI for each column, at a rate that browsers play, and their one gain."""
    played_rate = int(np.clip(rate, 8000, 48_000))
    signals = soxr.resample(signals, rate, played_rate)
    gain = tracks.common_gain([tracks.Track("", signals, np.zeros(0))])
    return [data_uri("audio/wav", tracks.as_wav(gain * x, played_rate)) for x in signals.T], gain
