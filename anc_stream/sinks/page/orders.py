"""The plots of engine orders against the speed."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib.figure import Figure

from anc_stream.meters.results import OrderLevels
from anc_stream.sinks.levels import level_unit
from anc_stream.sinks.page.style import COLOURS, INK, WIDTH, legend_above, new_figure

_LEAST_SPEEDS = 4
_MOST_CURVES = 7
_MAP_RANGE_DB = 60


def has_swept(levels: OrderLevels) -> bool:
    """Whether the speed has varied enough to plot anything against it."""
    return len(_speeds_met(levels)) >= _LEAST_SPEEDS


def _speeds_met(levels: OrderLevels) -> np.typing.NDArray[np.intp]:
    return np.flatnonzero(np.isfinite(levels.map_db[0, :, 0]))


def against_speed(levels: OrderLevels, full_scale: float | None) -> Figure:
    met = _speeds_met(levels)
    rpm, (off, on) = levels.rpm[met], levels.by_rpm_db[:, met] + (full_scale or 0)
    with new_figure(WIDTH, 4.6) as figure:
        top, bottom = figure.subplots(2, sharex=True)
        shown = zip(
            levels.orders[:_MOST_CURVES], off.T, on.T, itertools.cycle(COLOURS), strict=False
        )
        for order, before, after, colour in shown:
            top.plot(rpm, before, color=colour, linestyle="-", label=f"order {order:g}")
            bottom.plot(rpm, after - before, color=colour, linestyle="-")
        bottom.axhline(0, color=INK, linewidth=0.8, linestyle="-")
        top.set_ylabel(f"Control off ({level_unit(full_scale)})")
        bottom.set(xlabel="Speed (rpm)", ylabel="Change (dB)")
        legend_above(figure)
    return figure


def speed_map(levels: OrderLevels, full_scale: float | None, *, is_on: bool) -> Figure:
    """Speeds that a quick sweep has skipped take the nearest row."""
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
