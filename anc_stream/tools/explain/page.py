"""Draw and write the page of `explain`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.files.outputs import Output
from anc_stream.sinks.page.rendering import write_html
from anc_stream.sinks.page.style import COLOURS, GREY, INK, figure_uri
from anc_stream.sinks.tables import transposed
from anc_stream.tools.explain import explanation as words
from anc_stream.tools.explain.explanation import Explanation
from anc_stream.tools.pages import against_frequency, plotting

_HEADLINES = {
    "coherence": "Limited by coherence",
    "causality": "Limited by the secondary path",
    "taps": "Limited by the filter's length",
    "nothing": "Nothing holds it back",
}


@plotting
def by_frequency(axes: Any, found: Explanation, *, is_relative: bool) -> None:
    frequency, (before, *bounds) = found.frequency[1:], found.spectra_db[:, 1:]
    is_faint = before < before.max() + FLOOR_DB
    if not is_relative:
        axes.plot(frequency, before, color=GREY, linestyle="-", label="control off")
    for name, left in zip(words.bound_names(found), bounds, strict=True):
        level = np.maximum(left - before, FLOOR_DB)
        # Against next to no sound, a rise of any size says nothing.
        change = np.where(is_faint & (level > 0), np.nan, level)
        axes.plot(frequency, change if is_relative else before + level, label=name, lw=1.1)
    low, high = axes.get_ylim()
    axes.set_ylim((low, max(high, 1)) if is_relative else (max(low, before.max() - 110), high))
    axes.set_ylabel("Change (dB)" if is_relative else "Power density (dBFS/Hz)")
    against_frequency(axes, frequency[-1])


def _level_curve(axes: Any, levels: dict[int, float], now: int, found: Explanation) -> None:
    """Draw levels by their places, and ring the one at `now`."""
    axes.axhline(found.coherence_db, color=COLOURS[0], linestyle="-", label="any linear filter")
    axes.plot([*levels], [*levels.values()], "o-", color=COLOURS[1], ms=3.5, label="causal")
    axes.plot(now, levels[now], "o", color=INK, ms=9, fillstyle="none", label="now")
    axes.set(ylabel="Change (dB)", xmargin=0.04)
    axes.set_ylim(min(axes.get_ylim()[0], -1), 0.5 - 0.03 * found.coherence_db)


@plotting
def _by_taps(axes: Any, found: Explanation) -> None:
    axes.set_xscale("log", base=2)
    _level_curve(axes, found.by_taps, found.taps, found)
    ticks = [4**power for power in range(9) if 4**power <= max(found.by_taps)]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xlabel("Taps")


@plotting
def _by_latency(axes: Any, found: Explanation) -> None:
    """Draw the latencies evenly apart, since they span decades either side of 0."""
    labels = words.latency_labels(found)
    now, every = labels.index("now"), 1 + len(labels) // 10
    _level_curve(axes, dict(enumerate(found.by_latency.values())), now, found)
    axes.set_xticks(range(now % every, len(labels), every), labels[now % every :: every])
    axes.set_xlabel("Latency saved (−) or added (+), ms")


def write_explanation(
    output: Output, found: Explanation, title: str, setup: Sequence[str], command: str
) -> None:
    levels = words.bound_texts([found.coherence_db, found.causal_db, found.optimum_db])
    plots = {
        "What could be cancelled": by_frequency(found, is_relative=True),
        "What would be left": by_frequency(found, is_relative=False),
        "The level by the filter's length": _by_taps(found),
        "The level by latency, with a long filter": _by_latency(found),
    }
    write_html(
        output,
        "tools/explain/page.html",
        title=title,
        headline=_HEADLINES[found.limited_by],
        found=found,
        setup=setup,
        bounds=zip(words.bound_names(found), levels, strict=True),
        notes=words.notes_on(found),
        floor_db=f"{FLOOR_DB:g}",
        tables={name: transposed(rows) for name, rows in words.tables_of(found).items()},
        plots={name: figure_uri(figure) for name, figure in plots.items()},
        command=command,
    )
