"""The page of `explain`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.files.outputs import Output
from anc_stream.sinks.page.rendering import write_html
from anc_stream.sinks.page.style import (
    COLOURS,
    GREY,
    INK,
    WIDTH,
    figure_uri,
    frequency_axis,
    legend_above,
    lowest_frequency,
    new_figure,
)
from anc_stream.sinks.tables import transposed
from anc_stream.tools.explain import wording as tables
from anc_stream.tools.explain.explanation import Explanation

_SIZE = (WIDTH, 3.8)
_HEADLINES = {
    "coherence": "Limited by coherence",
    "causality": "Limited by the secondary path",
    "taps": "Limited by the filter's length",
    "nothing": "Nothing holds it back",
}


def by_frequency(found: Explanation, *, is_relative: bool) -> Figure:
    frequency, (before, *bounds) = found.frequency[1:], found.spectra_db[:, 1:]
    is_faint = before < before.max() + FLOOR_DB
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        if not is_relative:
            axes.semilogx(frequency, before, color=GREY, linestyle="-", label="control off")
        for name, left in zip(tables.bound_names(found), bounds, strict=True):
            level = np.maximum(left - before, FLOOR_DB)
            # Against next to no sound, a rise of any size says nothing.
            change = np.where(is_faint & (level > 0), np.nan, level)
            axes.semilogx(frequency, change if is_relative else before + level, label=name, lw=1.1)
        low, high = axes.get_ylim()
        axes.set(
            xlim=(lowest_frequency(frequency[-1]), frequency[-1]),
            ylim=(low, max(high, 1)) if is_relative else (max(low, before.max() - 110), high),
            ylabel="Change (dB)" if is_relative else "Power density (dBFS/Hz)",
        )
        frequency_axis(axes.xaxis, frequency[-1])
        legend_above(figure)
    return figure


def _level_curve(
    axes: Any, places: Sequence[float], levels: Sequence[float], now: float, found: Explanation
) -> None:
    """`now` is the place of the present design."""
    axes.axhline(found.coherence_db, color=COLOURS[0], linestyle="-", label="any linear filter")
    axes.plot(places, levels, color=COLOURS[1], linestyle="-", marker="o", ms=3.5, label="causal")
    present = levels[list(places).index(now)]
    axes.plot(now, present, "o", color=INK, ms=9, fillstyle="none", label="now")
    axes.set(ylabel="Change (dB)", xmargin=0.04)
    axes.set_ylim(min(axes.get_ylim()[0], -1), 0.5 - 0.03 * found.coherence_db)


def _by_taps(found: Explanation) -> Figure:
    lengths = sorted(found.by_taps)
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        axes.set_xscale("log", base=2)
        _level_curve(axes, lengths, [found.by_taps[n] for n in lengths], found.taps, found)
        ticks = [4**power for power in range(9) if 4**power <= lengths[-1]]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xlabel("Taps")
        legend_above(figure)
    return figure


def _by_latency(found: Explanation) -> Figure:
    """The latencies are drawn evenly apart, since they span decades either side of 0."""
    labels, places = tables.latency_table(found)[0][1:], range(len(found.by_latency))
    now = labels.index("now")
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        _level_curve(axes, places, list(found.by_latency.values()), now, found)
        every = 1 + len(places) // 10
        axes.set_xticks(places[now % every :: every], labels[now % every :: every])
        axes.set_xlabel("Latency saved (−) or added (+), ms")
        legend_above(figure)
    return figure


def write_explanation(
    output: Output, found: Explanation, title: str, setup: Sequence[str], command: str
) -> None:
    write_html(
        output,
        "tools/explain/page.html",
        title=title,
        headline=_HEADLINES[found.limited_by],
        found=found,
        setup=setup,
        bounds=zip(
            tables.bound_names(found),
            map(tables.bound_text, (found.coherence_db, found.causal_db, found.optimum_db)),
            strict=True,
        ),
        notes=[
            *tables.notes(found),
            f"Plots and tables stop at {FLOOR_DB:g} dB. Where the noise is that far under its "
            "peak, a rise shows only in the spectra.",
        ],
        tables={
            "Overall, and by octave in Hz": transposed(tables.ladder_table(found)),
            "By taps": transposed(tables.taps_table(found)),
            "By latency, with a long filter": transposed(tables.latency_table(found)),
            "By reference, with a long filter": transposed(tables.reference_table(found)),
        },
        change_plot=figure_uri(by_frequency(found, is_relative=True)),
        spectra_plot=figure_uri(by_frequency(found, is_relative=False)),
        taps_plot=figure_uri(_by_taps(found)),
        latency_plot=figure_uri(_by_latency(found)),
        command=command,
    )
