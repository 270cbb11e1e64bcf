"""An explanation as tables, as text and as JSON."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

from anc_stream.analysis.explanation import Explanation, reference_names
from anc_stream.errors import counted
from anc_stream.sinks.levels import short_hertz
from anc_stream.sinks.tables import Table

_COLUMNS = 13  # that fit on a line


def _levels(levels: Sequence[float]) -> list[str]:
    return [f"{level:.1f}".replace("-0.0", "0.0") for level in levels]


def bound_names(found: Explanation) -> list[str]:
    return ["any linear filter", "a long causal filter", counted(found.taps, "tap")]


def ladder_table(found: Explanation) -> Table:
    overall = (found.coherence_db, found.causal_db, found.optimum_db)
    rows = [["dB", "overall", *map(short_hertz, found.octave_db)]]
    for step, name in enumerate(bound_names(found)):
        rows.append(
            [name, *_levels([overall[step], *(band[step] for band in found.octave_db.values())])]
        )
    return rows


def taps_table(found: Explanation) -> Table:
    lengths = sorted(found.by_taps)
    return [["taps", *map(str, lengths)], ["dB", *_levels([found.by_taps[n] for n in lengths])]]


def latency_table(found: Explanation) -> Table:
    latencies = [f"{ms:+.3g}" if ms else "now" for ms in found.by_latency]
    return [["latency, ms", *latencies], ["dB", *_levels(list(found.by_latency.values()))]]


def reference_table(found: Explanation) -> Table:
    if not found.reference_alone_db:
        return []
    return [
        ["reference", *reference_names(found)],
        ["alone, dB", *_levels(found.reference_alone_db)],
        ["without it, dB", *_levels(found.reference_left_out_db)],
        [
            "it adds, dB",
            *_levels([level - found.causal_db for level in found.reference_left_out_db]),
        ],
    ]


def _lines(table: Table) -> list[str]:
    """A wide table is folded, with its first column repeated."""
    first, lines = max(len(row[0]) for row in table), list[str]()
    for start in range(1, len(table[0]), _COLUMNS):
        part = [row[start : start + _COLUMNS] for row in table]
        widths = [max(5, *map(len, column)) + 1 for column in zip(*part, strict=True)]
        if lines:
            lines.append("")
        for row, cells in zip(table, part, strict=True):
            lines.append(f"  {row[0]:{first}} " + "".join(map(str.rjust, cells, widths)))
    return lines


def as_text(found: Explanation) -> str:
    enough = budget = ""
    if found.causal_db < -1:
        enough = f", of which {found.suggested_taps} is enough"
        budget = f", of which {found.spare_latency_ms:.3g} ms can be added for under 1 dB"
    sections = {
        "What could be cancelled, overall and by octave (Hz):": ladder_table(found),
        f"By the filter's length{enough}:": taps_table(found),
        f"With a long filter, by latency{budget}:": latency_table(found),
        "With a long filter, by reference:": reference_table(found),
    }
    paragraphs = [textwrap.fill(found.advice, 100)]
    paragraphs += ["\n".join([title, *_lines(table)]) for title, table in sections.items() if table]
    return "\n\n".join(paragraphs)


def as_json(found: Explanation) -> dict[str, Any]:
    setup = ("taps", "rate", "frames", "delay_ms", "spare_latency_ms")
    plain = ("coherence_db", "causal_db", "optimum_db", "suggested_taps", "limited_by", "advice")
    references = zip(found.reference_alone_db, found.reference_left_out_db, strict=True)
    return {
        **{name: getattr(found, name) for name in (*plain, *setup)},
        "octave_db": {
            f"{centre:g}": dict(zip(plain[:3], levels, strict=True))
            for centre, levels in found.octave_db.items()
        },
        "by_taps": [{"taps": taps, "level_db": db} for taps, db in sorted(found.by_taps.items())],
        "by_latency": [{"latency_ms": ms, "level_db": db} for ms, db in found.by_latency.items()],
        "references": [
            {"alone_db": alone, "left_out_db": without} for alone, without in references
        ],
        "warnings": found.warnings,
    }
