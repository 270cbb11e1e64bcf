"""A batch's index page."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.files.outputs import Output
from anc_stream.sinks.levels import MISSING, level_text
from anc_stream.sinks.page import plots
from anc_stream.sinks.page.rendering import link, write_html
from anc_stream.sinks.page.style import figure_uri
from anc_stream.tools.study.batch.ledger import Ledger

_LISTED_FAILURES = 100
_FIGURES = {
    "overall": "total_db",
    "settled": "settled_db",
    "settled, A-weighted": "settled_a_weighted_db",
    "worst 100 ms": "worst_db",
}


def _median(histogram: Mapping[float, int]) -> str:
    if not histogram:
        return MISSING
    counts = np.cumsum(list(histogram.values()))
    return level_text(list(histogram)[np.searchsorted(counts, counts[-1] / 2)])


def spread_table(ledger: Ledger, histograms: Mapping[str, Mapping[float, int]]) -> list[list[str]]:
    levels = ["best", "median", "median settled", "worst", "worst 100 ms"]
    rows = [["algorithm", "files", *levels, "louder"]]
    for algo, histogram in histograms.items():
        medians = _median(histogram), _median(ledger.histogram(algo, settled=True))
        spread = [level_text(min(histogram)), *medians, level_text(max(histogram))]
        spread.append(level_text(ledger.worst_db(algo)))
        louder = sum(count for level, count in histogram.items() if level > 0)
        rows.append([algo, f"{sum(histogram.values()):,}", *spread, f"{louder:,}"])
    return rows


def _listed(row: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A run that an earlier release finished has no page, and leads to its residual."""
    is_done, target = row["status"] == "ok", None
    if is_done:
        page = row["output"].removesuffix(".wav") + ".html"
        target = link(page if (folder / page).is_file() else row["output"])
    levels = [level_text(row.get(name) if is_done else None) for name in _FIGURES.values()]
    remark = row.get("warnings") if is_done else row.get("reason", "Not run yet.")
    return {
        "input": row["input"],
        "link": target,
        "remark": remark,
        "cells": [row["algo"], *levels],
    }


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
        "tools/study/batch/page.html",
        title=title,
        note=note,
        done=ledger.count("ok"),
        failed=ledger.count("failed"),
        table=spread_table(ledger, histograms),
        distribution=figure_uri(plots.distribution(histograms)) if histograms else None,
        columns=["file", "algorithm", *_FIGURES],
        runs=(_listed(row, output.path.parent) for row in ledger.rows(loudest_first=True)),
        failures=list(ledger.rows("failed", limit=_LISTED_FAILURES)),
        command=command,
    )
