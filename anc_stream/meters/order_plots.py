"""Plot engine orders against the speed."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from anc_stream.display.style import COLOURS, INK, WIDTH, legend_above, new_figure
from anc_stream.display.wording import level_unit
from anc_stream.streams.record import Run

if TYPE_CHECKING:
    from anc_stream.meters.orders import OrderLevels

_LEAST_SPEEDS = 4
_STYLES = ("-", "--", ":", "-.")  # for each turn of the colours
_MAP_RANGE_DB = 60


def order_plots(levels: OrderLevels, run: Run) -> Iterator[tuple[str, Figure, str]]:
    """Yield the plots, if the speed has varied enough for them."""
    if len(_speeds_met(levels)) < _LEAST_SPEEDS:
        return
    full_scale, rays = run.settings.full_scale, "An order is a ray from the origin"
    off, on = (_speed_map(levels, full_scale, is_on=is_on) for is_on in (False, True))
    yield "Speed against frequency: control off", off, f"{rays}, and a resonance an upright line."
    yield f"Speed against frequency: {run.label}", on, ""
    yield f"Each order against the speed: {run.label}", _against_speed(levels, full_scale), ""


def _speeds_met(levels: OrderLevels) -> np.typing.NDArray[np.intp]:
    return np.flatnonzero(np.isfinite(levels.map_db[0, :, 0]))


def _against_speed(levels: OrderLevels, full_scale: float | None) -> Figure:
    met = _speeds_met(levels)
    rpm, (off, on) = levels.rpm[met], levels.by_rpm_db[:, met] + (full_scale or 0)
    with new_figure(WIDTH, 4.4 + 0.05 * len(levels.orders)) as figure:
        top, bottom = figure.subplots(2, sharex=True)
        styles = itertools.cycle(itertools.product(_STYLES, COLOURS))
        for order, before, after in zip(levels.orders, off.T, on.T, strict=True):
            dashes, colour = next(styles)
            top.plot(rpm, before, color=colour, linestyle=dashes, label=f"order {order:g}")
            bottom.plot(rpm, after - before, color=colour, linestyle=dashes)
        bottom.axhline(0, color=INK, linewidth=0.8, linestyle="-")
        top.set_ylabel(f"Control off ({level_unit(full_scale)})")
        bottom.set(xlabel="Speed (rpm)", ylabel="Change (dB)")
        legend_above(figure)
    return figure


def _speed_map(levels: OrderLevels, full_scale: float | None, *, is_on: bool) -> Figure:
    """Draw the spectrum at each speed.

    Those that a quick sweep has skipped take the nearest row.
    """
    met, maps = _speeds_met(levels), levels.map_db + (full_scale or 0)
    nearest = met[np.abs(np.arange(len(levels.rpm))[:, None] - met).argmin(axis=1)]
    peak, half = np.nanmax(maps), (levels.rpm[1] - levels.rpm[0]) / 2
    with new_figure(WIDTH, 3.6) as figure:
        axes = figure.subplots()
        image = axes.imshow(
            maps[int(is_on), nearest],
            cmap="magma",
            vmin=peak - _MAP_RANGE_DB,
            vmax=peak,
            origin="lower",
            aspect="auto",
            extent=(0, levels.frequency[-1], levels.rpm[0] - half, levels.rpm[-1] + half),
        )
        axes.set(xlabel="Frequency (Hz)", ylabel="Speed (rpm)")
        axes.grid(visible=False)
        figure.colorbar(image, label=level_unit(full_scale))
    return figure
