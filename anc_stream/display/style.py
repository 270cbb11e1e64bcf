"""Set how every plot looks, and turn it into a file or a part of a page."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure

from anc_stream.display.rendering import data_uri
from anc_stream.files.seals import BLANK_SEAL, BLANK_STAMP
from anc_stream.version import SOFTWARE

INK, _PAPER, _GRID = "#1b2430", "#ffffff", "#e5e7eb"
WIDTH = 5.0  # inches, at which the lettering is still readable on a phone
# Okabe and Ito's colours for colour-blind readers. Line styles tell the curves apart as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", INK)
DASHES = ("-", "--", "-.", (0, (1.5, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), "-")
GREY = "#6b7280"

_IN_THE_DARK = {
    INK: "#e4e8ee",
    _PAPER: "#1b212a",
    _GRID: "#343d4a",
    GREY: "#9aa3b0",
    COLOURS[0]: "#3d9fe0",
}
_FREQUENCY_TICKS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
_MARKS: dict[str, dict[str, Any]] = {
    "png": {"Software": SOFTWARE},
    "pdf": {"Producer": BLANK_STAMP, "CreationDate": None},
    "svg": {"Creator": BLANK_STAMP, "Date": None, "Format": None, "Type": None},
}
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
    "grid.color": _GRID,
    **dict.fromkeys(
        ["text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"], INK
    ),
    "pdf.fonttype": 42,  # which journals ask for
    "legend.fontsize": 9.5,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # labels are the user's text
    "text.usetex": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show the figure in Jupyter, which otherwise waits until pyplot has made one."""
        return render(self, "png", dpi=100)


@contextmanager
def new_figure(width: float, height: float, *, fit_labels: bool = True) -> Iterator[Figure]:
    """Yield a figure in our style.

    Fitting its axes around their labels takes as long as drawing.
    """
    with matplotlib.rc_context(_STYLE):
        figure = _Figure((width, height), layout="constrained" if fit_labels else None)
        FigureCanvasAgg(figure)  # measures the labels
        yield figure


def render(figure: Figure, kind: str, dpi: int = 150, *, for_page: bool = False) -> bytes:
    """Return a figure's file. A page leaves lettering to the browser, which has every script."""
    image, style = io.BytesIO(), _STYLE | {"svg.fonttype": "none" if for_page else "path"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # `find_fonts` says this once, in place of a line for each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Left to itself, savefig draws the whole figure once more just to lay it out.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format=kind, dpi=dpi, metadata=_MARKS[kind])
    # Every chunk of a PNG has a checksum, so its seal follows the last.
    return image.getvalue() + BLANK_SEAL.encode() * (kind == "png")


def figure_uri(figure: Figure) -> str:
    """Return a figure as an image for a page, whose colours follow the browser's dark mode."""
    drawing, dark = render(figure, "svg", for_page=True).decode(errors="replace"), ""
    for index, (light, colour) in enumerate(_IN_THE_DARK.items()):
        drawing = drawing.replace(f": {light.lower()}", f": var(--c{index}, {light})")
        dark += f"--c{index}: {colour};"
    rule = f"@media screen and (prefers-color-scheme: dark) {{ :root {{ {dark} }} }}"
    return data_uri("image/svg+xml", drawing.replace("</style>", f"{rule}</style>", 1).encode())


def error_band(axes: Any, places: Any, mean: Any, error: Any, colour: Any) -> None:
    """Shade one standard error to each side of a mean."""
    axes.fill_between(places, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)


def frequency_axis(axis: Any, top: float) -> None:
    """Label a logarithmic axis as engineers read it."""
    ticks = [f for f in _FREQUENCY_TICKS if lowest_frequency(top) <= f <= top]
    axis.set_ticks(ticks, [f"{f // 1000}k" if f >= 1000 else str(f) for f in ticks])
    axis.set_ticks([], minor=True)
    axis.set_label_text("Frequency (Hz)")


def lowest_frequency(top: float) -> float:
    return min(20, top / 30)


def legend_above(figure: Figure | SubFigure) -> None:
    """Put a legend above the figure, in as many columns as its labels leave room for."""
    pairs = [axes.get_legend_handles_labels() for axes in figure.axes]
    longest = max((len(label) for _, labels in pairs for label in labels), default=0)
    inches = figure.bbox.width / figure.dpi
    columns = int(min(max(inches / (0.45 + 0.07 * longest), 1), 5))
    figure.legend(loc="outside upper center", ncols=columns, columnspacing=1, handlelength=1.6)
