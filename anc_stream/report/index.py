"""A batch's index page."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from anc_stream.batch.ledger import Ledger
from anc_stream.files.outputs import Output
from anc_stream.report import plots
from anc_stream.report.rendering import write_html
from anc_stream.report.style import figure_uri

_LISTED = 20


def spread_table(histograms: Mapping[str, Mapping[float, int]]) -> list[list[str]]:
    rows = [["algorithm", "files", "best, dB", "median, dB", "worst, dB", "louder"]]
    for algo, histogram in histograms.items():
        levels, counts = np.array(list(histogram)), np.array(list(histogram.values()))
        median = levels[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
        spread = [f"{level:.1f}" for level in (levels[0], median, levels[-1])]
        rows.append([algo, f"{counts.sum():,}", *spread, f"{counts[levels > 0].sum():,}"])
    return rows


def write_index(
    output: Output,
    title: str,
    ledger: Ledger,
    histograms: Mapping[str, Mapping[float, int]],
    command: str,
) -> None:
    write_html(
        output,
        "index.html",
        title=title,
        done=ledger.count("ok"),
        failed=ledger.count("failed"),
        table=spread_table(histograms),
        distribution=figure_uri(plots.distribution(histograms)) if histograms else None,
        worst=list(ledger.rows("ok", loudest_first=True, limit=_LISTED)),
        failures=list(ledger.rows("failed", limit=5 * _LISTED)),
        command=command,
    )
