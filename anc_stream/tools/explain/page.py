"""Draw and write the page of `explain`."""

from collections.abc import Sequence
from typing import Any

from anc_stream.display.rendering import write_html
from anc_stream.display.style import COLOURS, INK, figure_uri
from anc_stream.display.tables import transposed
from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.files.outputs import Output
from anc_stream.tools.explain import explanation as words
from anc_stream.tools.explain.explanation import Explanation
from anc_stream.tools.explain.spectra_plot import by_frequency
from anc_stream.tools.pages import plotting

_HEADLINES = {
    "coherence": "Limited by coherence",
    "causality": "Limited by the secondary path",
    "taps": "Limited by the filter's length",
    "drive": "Limited by the loudspeaker's drive",
    "nothing": "Nothing holds it back",
}


def _level_curve(
    axes: Any, levels: dict[int, float], now: tuple[int, float], found: Explanation
) -> None:
    """Draw levels by their places, and ring the place and level that it has `now`."""
    axes.axhline(found.coherence_db, color=COLOURS[0], linestyle="-", label="any linear filter")
    axes.plot([*levels], [*levels.values()], "o-", color=COLOURS[1], ms=3.5, label="causal")
    axes.plot(*now, "o", color=INK, ms=9, fillstyle="none", label="now")
    axes.set(ylabel="Change (dB)", xmargin=0.04)
    axes.set_ylim(min(axes.get_ylim()[0], -1), 0.5 - 0.03 * found.coherence_db)


@plotting
def _by_taps(axes: Any, found: Explanation) -> None:
    axes.set_xscale("log", base=2)
    _level_curve(axes, found.by_taps, (found.adaptive_taps, found.optimum_db), found)
    ticks = [4**power for power in range(9) if 4**power <= max(found.by_taps)]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xlabel("Taps")


@plotting
def _by_latency(axes: Any, found: Explanation) -> None:
    """Draw the latencies evenly apart, since they span decades either side of 0."""
    labels = words.latency_labels(found)
    levels = dict(enumerate(found.by_latency.values()))
    now, every = labels.index("now"), 1 + len(labels) // 10
    _level_curve(axes, levels, (now, levels[now]), found)
    axes.set_xticks(range(now % every, len(labels), every), labels[now % every :: every])
    axes.set_xlabel("Latency saved (−) or added (+), ms")


def write_explanation(
    output: Output, found: Explanation, title: str, setup: Sequence[str], command: str
) -> None:
    levels = words.bound_texts([found.coherence_db, found.causal_db, found.optimum_db])
    names = words.bound_names(found)
    plots = {
        "What could be cancelled": found.plot(),
        "What would be left": by_frequency(
            found.frequency, found.spectra_db, names, is_relative=False
        ),
        "The level by a plain filter's length": _by_taps(found),
        "The level by latency, with a long filter": _by_latency(found),
    }
    write_html(
        output,
        "tools/explain/page.html",
        title=title,
        headline=_HEADLINES[found.limited_by],
        found=found,
        setup=setup,
        bounds=zip(names, levels, strict=True),
        notes=words.notes_on(found),
        floor_db=f"{FLOOR_DB:g}",
        tables={name: transposed(rows) for name, rows in words.tables_of(found).items()},
        plots={name: figure_uri(figure) for name, figure in plots.items()},
        command=command,
    )
