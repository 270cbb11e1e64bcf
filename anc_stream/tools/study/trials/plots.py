"""Draw averaged trials, for recipes and for the paper."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from anc_stream.display.lettering import find_fonts
from anc_stream.display.style import error_band, new_figure, render
from anc_stream.dsp.levels import loudest
from anc_stream.files.outputs import Output
from anc_stream.tools.study.trials.curves import Curve

_KINDS = (".png", ".pdf", ".svg")


def is_figure(path: Path) -> bool:
    return path.suffix.lower() in _KINDS


def write_figure(output: Output, figure: Figure) -> list[str]:
    """Write a figure in the format that its name ends in, and return its warnings."""
    warnings = find_fonts(figure)
    output.write(render(figure, output.path.suffix.lower()[1:]))
    return warnings


def add_title(figure: Figure, title: str, note: str) -> None:
    width = int(11 * figure.get_figwidth())
    lines = [textwrap.fill(text, width) for text in (title, note) if text]
    figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=11)


def curves_figure(title: str, panels: Sequence[Sequence[Curve]], note: str = "") -> Figure:
    """Draw each curve's mean ANR, with an inset on the first samples where it settles quickly."""
    with new_figure(7.2, 1.2 + 3.4 * len(panels)) as figure:
        add_title(figure, title, note)
        column = figure.subplots(len(panels), squeeze=False)[:, 0]
        for axes, curves in zip(column, panels, strict=True):
            for curve in curves:
                (line,) = axes.plot(curve.frame + 1, curve.anr_db)
                error_band(
                    axes, curve.frame + 1, curve.anr_db, curve.anr_error_db, line.get_color()
                )
            trials = len(curves[0].early_db)
            averaged = f", mean of {trials} trials" if trials > 1 else ""
            axes.set(xlabel="Sample", ylabel=f"Running level, ANR (dB){averaged}", xlim=(0, None))
            legend = axes.legend(
                axes.lines, ["?"] * len(curves), loc="upper right", ncols=1 + len(curves) // 9
            )
            # Set afterwards, since matplotlib leaves out a label that starts with _.
            for text, curve in zip(legend.get_texts(), curves, strict=True):
                text.set_text(curve.label)
            _inset(axes, curves)
    return figure


def _inset(axes: Any, curves: Sequence[Curve]) -> None:
    """Add the inset, if the curves leave room for it."""
    low, high = axes.get_ylim()
    highest_late = loudest([loudest(curve.anr_db[len(curve.frame) // 4 :]) for curve in curves])
    if not highest_late <= low + 0.42 * (high - low):
        return
    inset = axes.inset_axes((0.3, 0.53, 0.33, 0.43))
    for curve in curves:
        early = slice(len(curve.frame) // 50, len(curve.frame) // 6 + 1)
        inset.plot(curve.frame[early] + 1, curve.anr_db[early], linewidth=1.2)
    inset.tick_params(labelsize=8)
    inset.locator_params(nbins=4)
    inset.spines[:].set_visible(True)
