"""Sum a batch up in a table, a plot and its index page."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from anc_stream.arrays import Array
from anc_stream.display.rendering import link, write_html
from anc_stream.display.style import COLOURS, WIDTH, figure_uri, new_figure
from anc_stream.display.tables import Table
from anc_stream.display.wording import level_text
from anc_stream.files.outputs import Output
from anc_stream.streams.record import AT_LISTENERS, FULL_BAND, PLAIN
from anc_stream.tools.study.batch.ledger import Row
from anc_stream.tools.study.batch.table import RankedRows
from anc_stream.tools.study.statistics import median

_LISTED_FAILURES = 100
Spread = Mapping[str, Array]  # by algorithm: the overall, settled and worst levels of its files


def spread_of(ranked: RankedRows) -> Spread:
    """Gather the levels of the files that have sound, with the quietest algorithm first."""
    levels = defaultdict[str, "array[float]"](lambda: array("d"))
    for row in ranked.ledger.rows("ok"):
        if not np.isnan((lead := ranked.lead(row)).overall_db):
            worst = np.float64(ranked.worst_db(row))
            levels[row["algo"]].extend([lead.overall_db, lead.settled_db, worst])
    spread = {algo: np.reshape(each, (-1, 3)).T for algo, each in levels.items()}
    return dict(sorted(spread.items(), key=lambda item: median(item[1][0])))


def unit_of(kind: str) -> str:
    return "dB" if kind == PLAIN else f"dB {kind}" + ", once settled" * (kind == FULL_BAND)


def spread_table(spread: Spread) -> Table:
    levels = ["best", "median", "median settled", "worst", "worst 100 ms"]
    rows = [["algorithm", "files", *levels, "louder"]]
    for algo, (overall, settled, worst) in spread.items():
        figures = overall.min(), median(overall), median(settled), overall.max(), worst.max()
        louder = np.sum(overall.round(1) > 0)
        rows.append([algo, f"{len(overall):,}", *map(level_text, figures), f"{louder:,}"])
    return rows


def _distribution(spread: Spread, unit: str) -> Figure:
    levels = np.concatenate([each[0] for each in spread.values()])
    edges = np.linspace(np.floor(levels.min()) - 0.5, np.ceil(levels.max()) + 0.5, 31)
    with new_figure(WIDTH, 0.8 + 1.2 * len(spread)) as figure:
        panels = figure.subplots(len(spread), sharex=True, sharey=True, squeeze=False)[:, 0]
        for index, (axes, (algo, own)) in enumerate(zip(panels, spread.items(), strict=True)):
            axes.hist(own[0], edges, color=COLOURS[index % len(COLOURS)], rwidth=0.9)
            axes.set(title=algo, ylabel="Files")
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        panels[-1].set_xlabel(f"Change ({unit}); negative is quieter")
    return figure


def _levels(ranked: RankedRows, row: Row) -> dict[str, float | None]:
    """Return a row's figures by their columns. All are of one place."""
    lead, row = ranked.lead(row), row if row["status"] == "ok" else {}
    levels: dict[str, float | None] = {"overall": lead.overall_db, "settled": lead.settled_db}
    if ranked.kind == FULL_BAND:
        levels = {"full band": lead.settled_db, "settled, in its band": row.get("settled_db")}
    elif ranked.kind not in (AT_LISTENERS, "A-weighted"):
        levels["settled, A-weighted"] = row.get("settled_a_weighted_db")
    return levels | {"worst 100 ms": ranked.worst_db(row)}


def _listed(ranked: RankedRows, row: Row, folder: Path) -> dict[str, Any]:
    """Return a row for the template. A run whose page could not be made leads to its residual."""
    target, remark = None, row.get("reason", "Not run yet.")
    if row["status"] == "ok":
        page, remark = row["output"].removesuffix(".wav") + ".html", row.get("warnings")
        target = link(page if (folder / page).is_file() else row["output"])
    cells = [row["algo"], *map(level_text, _levels(ranked, row).values())]
    return {"input": row["input"], "link": target, "remark": remark, "cells": cells}


def write_index(output: Output, ranked: RankedRows, spread: Spread, **values: str | None) -> None:
    ledger, unit = ranked.ledger, unit_of(ranked.kind)
    loudest_first = ledger.rows(key=lambda row: ranked.lead(row).overall_db)
    write_html(
        output,
        "tools/study/batch/page.html",
        **values,
        done=ledger.count("ok"),
        failed=ledger.count("failed"),
        unit=unit,
        table=spread_table(spread),
        distribution=figure_uri(_distribution(spread, unit)) if spread else None,
        columns=["file", "algorithm", *_levels(ranked, {"status": "pending"})],
        runs=(_listed(ranked, row, output.path.parent) for row in loudest_first),
        failures=list(ledger.rows("failed", limit=_LISTED_FAILURES)),
    )
