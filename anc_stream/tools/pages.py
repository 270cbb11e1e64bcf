"""Draw plots and make players' sounds for the pages of several tools."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Concatenate, ParamSpec

import numpy as np
from matplotlib.figure import Figure

from anc_stream.arrays import Array, ComplexArray
from anc_stream.display import style
from anc_stream.sinks.page import tracks
from anc_stream.sinks.page.player import CAP_NOTE, Playlist

Arguments = ParamSpec("Arguments")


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


def off_and_on(places: Mapping[str, Sequence[Array]], rate: int, note: str) -> dict[str, Any]:
    """Return a player's values for each place's control off and on, which are (frames,)."""
    sounds = {k: [tracks.playable(x[:, None], rate) for x in pair] for k, pair in places.items()}
    playlist = Playlist.of(sounds, tracks.playable_rate(rate), off_first=True)
    note += f" All have the same gain, {playlist.gain_db:+.1f} dB. {CAP_NOTE * playlist.is_capped}"
    names = [tracks.CONTROL_OFF, "Control on"]
    return {"tracks": names, "places": playlist.places, "gain_note": note}
