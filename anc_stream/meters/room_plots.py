"""Map where a room got quieter, and where louder."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from anc_stream.display.style import WIDTH, legend_above, new_figure
from anc_stream.dsp.levels import describe_change
from anc_stream.streams.room import ZONE_DB

if TYPE_CHECKING:
    from anc_stream.meters.quiet_zone import Plane, QuietZone

_RANGE_DB = 20
_MARKERS = {
    "sources": ("noise source", "*", 13),
    "loudspeakers": ("loudspeaker", "s", 7),
    "microphones": ("error microphone", "o", 7),
    "references": ("reference microphone", "D", 6),
    "listeners": ("listener", "^", 8),
}


def room_plots(zone: QuietZone, label: str) -> Iterator[tuple[str, Figure, str]]:
    whole = _level_map(zone, zone.whole, with_edge=False)
    yield f"The room, with {label}", whole, _describe_plane(zone)
    close_up = _level_map(zone, zone.close_up, with_edge=True)
    yield f"Around {zone.centre_name}", close_up, _describe_zone(zone)


def _level_map(zone: QuietZone, plane: Plane, *, with_edge: bool) -> Figure:
    margins = [(each[1] - each[0]) / 2 for each in (plane.x, plane.y)]
    (left, right), (bottom, top) = (
        (each[0] - margin, each[-1] + margin)
        for each, margin in zip((plane.x, plane.y), margins, strict=True)
    )
    with new_figure(WIDTH, 4.4) as figure:
        axes = figure.subplots()
        image = axes.imshow(
            plane.change_db,
            cmap="RdBu_r",
            vmin=-_RANGE_DB,
            vmax=_RANGE_DB,
            origin="lower",
            extent=(left, right, bottom, top),
        )
        if with_edge and plane.change_db.min() < ZONE_DB < plane.change_db.max():
            axes.contour(plane.x, plane.y, plane.change_db, [ZONE_DB], colors="k", linestyles="--")
        for kind, (label, marker, size) in _MARKERS.items():
            x, y, _ = np.reshape(getattr(zone.room, kind), (-1, 3)).T
            if ((left < x) & (x < right) & (bottom < y) & (y < top)).any():
                style = {"markerfacecolor": "yellow", "markeredgecolor": "k", "markersize": size}
                axes.plot(x, y, linestyle="none", marker=marker, label=label, **style)  # type: ignore[arg-type]
            for number, point in enumerate(zip(x, y, strict=True), 1):
                # Listeners lie close to microphones, so their numbers go below.
                offset = (6, -12) if kind == "listeners" else (6, 5)
                paper = [withStroke(linewidth=2.5, foreground="white")]
                style = {"textcoords": "offset points", "color": "black", "fontsize": 9}
                axes.annotate(str(number), point, offset, path_effects=paper, **style)  # type: ignore[arg-type]
        axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(left, right), ylim=(bottom, top))
        axes.grid(visible=False)
        figure.colorbar(image, label="Change (dB)", shrink=0.8, extend="both")
        legend_above(figure)
    return figure


def _describe_plane(zone: QuietZone) -> str:
    return (
        f"At a height of {zone.centre[2]:g} m, over the last {zone.seconds:.2g} s. "
        "Blue is quieter. A quiet spot that is smaller than a cell does not show."
    )


def _describe_zone(zone: QuietZone) -> str:
    if zone.size is None:
        return (
            f"No microphone or listener is {-ZONE_DB:g} dB quieter. At the best, "
            f"{zone.centre_name}, it is {describe_change(zone.centre_db)}."
        )
    lengths = " × ".join(f"{100 * length:.{int(length < 0.1)}f}" for length in zone.size)
    return (
        f"The zone that is {-ZONE_DB:g} dB quieter (dashed) measures {lengths} cm through "
        f"{zone.centre_name}, along x, y and the height."
    )
