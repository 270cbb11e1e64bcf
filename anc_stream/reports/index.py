"""A batch's index page."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from anc_stream.batches.ledger import Ledger
from anc_stream.files.outputs import Output
from anc_stream.reports import plots
from anc_stream.reports.rendering import write_html
from anc_stream.reports.style import figure_uri

_LISTED = 20


def _median(histogram: Mapping[float, int]) -> str:
    if not histogram:
        return "–"
    counts = np.cumsum(list(histogram.values()))
    return f"{list(histogram)[np.searchsorted(counts, counts[-1] / 2)]:.1f}"


def spread_table(ledger: Ledger, histograms: Mapping[str, Mapping[float, int]]) -> list[list[str]]:
    levels = ["best, dB", "median, dB", "median settled, dB", "worst, dB"]
    rows = [["algorithm", "files", *levels, "louder"]]
    for algo, histogram in histograms.items():
        medians = _median(histogram), _median(ledger.histogram(algo, settled=True))
        spread = [f"{min(histogram):.1f}", *medians, f"{max(histogram):.1f}"]
        louder = sum(count for level, count in histogram.items() if level > 0)
        rows.append([algo, f"{sum(histogram.values()):,}", *spread, f"{louder:,}"])
    return rows


def write_index(
    output: Output,
    title: str,
    ledger: Ledger,
    histograms: Mapping[str, Mapping[float, int]],
    command: str,
    note: str | None,
) -> None:
    write_html(
        output,
        "index.html",
        title=title,
        note=note,
        done=ledger.count("ok"),
        failed=ledger.count("failed"),
        table=spread_table(ledger, histograms),
        distribution=figure_uri(plots.distribution(histograms)) if histograms else None,
        worst=list(ledger.rows("ok", loudest_first=True, limit=_LISTED)),
        failures=list(ledger.rows("failed", limit=5 * _LISTED)),
        command=command,
    )
