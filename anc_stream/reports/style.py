"""How every plot looks, and how it becomes a file or part of a page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure

from anc_stream.version import SOFTWARE

# Okabe and Ito's colours for colour-blind readers. Line styles tell the curves apart as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", (0, (1.5, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), "-")
GREY = "#6b7280"

_FREQUENCY_TICKS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "font.size": 10,
    "grid.color": "#e5e7eb",
    "legend.fontsize": 9,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # labels are the user's text
    "text.usetex": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain figure only once pyplot has made one."""
        return render(self, "png", dpi=100)


@contextmanager
def new_figure(width: float, height: float, *, fit_labels: bool = True) -> Iterator[Figure]:
    """Fitting the axes around their labels takes as long as drawing them."""
    with matplotlib.rc_context(_STYLE):
        figure = _Figure((width, height), layout="constrained" if fit_labels else None)
        FigureCanvasAgg(figure)  # measures the labels
        yield figure


def render(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # `find_fonts` says this once, in place of a line for each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Left to itself, savefig draws the whole figure once more just to lay it out.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(
            image,
            format=kind,
            dpi=dpi,
            metadata={"Software": SOFTWARE} if kind == "png" else {"Date": None},
        )
    return image.getvalue()


def data_uri(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def figure_uri(figure: Figure, kind: str = "svg") -> str:
    return data_uri("image/png" if kind == "png" else "image/svg+xml", render(figure, kind))


def frequency_axis(axis: Any, top: float) -> None:
    """Label a logarithmic axis as engineers read it."""
    ticks = [f for f in _FREQUENCY_TICKS if lowest_frequency(top) <= f <= top]
    axis.set_ticks(ticks, [f"{f // 1000}k" if f >= 1000 else str(f) for f in ticks])
    axis.set_ticks([], minor=True)
    axis.set_label_text("Frequency (Hz)")


def lowest_frequency(top: float) -> float:
    return min(20, top / 30)


def legend_above(figure: Figure | SubFigure) -> None:
    """In as many columns as its labels leave room for."""
    pairs = [axes.get_legend_handles_labels() for axes in figure.axes]
    longest = max((len(label) for _, labels in pairs for label in labels), default=0)
    inches = figure.bbox.width / figure.dpi
    columns = int(min(max(inches / (0.4 + 0.06 * longest), 1), 5))
    figure.legend(loc="outside upper center", ncols=columns, columnspacing=1, handlelength=1.6)
