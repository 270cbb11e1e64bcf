"""An explanation as tables, as text and as JSON."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

from anc_stream.dsp import bands
from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.meters.results import RESOLVED_DB
from anc_stream.sinks.levels import MISSING, gap_text, level_text, short_hertz
from anc_stream.sinks.tables import Table, folded_text, transposed
from anc_stream.tools.explain.explanation import AMPLE_DB, Explanation, reference_names


def bound_text(level_db: float) -> str:
    return f"<{FLOOR_DB:g}" if level_db <= FLOOR_DB else level_text(level_db)


def _levels(levels: Sequence[float]) -> list[str]:
    return list(map(bound_text, levels))


def _gain_text(without_db: float, with_db: float) -> str:
    if without_db <= FLOOR_DB:
        return MISSING
    return ">" * (with_db <= FLOOR_DB) + gap_text(without_db, with_db)


def bound_names(found: Explanation) -> list[str]:
    return ["any linear filter", "a long causal filter", counted(found.taps, "tap")]


def ladder_table(found: Explanation) -> Table:
    overall = describe_weighting(found.weighting) if found.weighting else "overall"
    columns = {overall: (found.coherence_db, found.causal_db, found.optimum_db)}
    columns["A-weighted"] = found.a_weighted_db
    named = [[name, *_levels(levels)] for name, levels in columns.items()]
    noise = 10 ** (found.spectra_db[0] / 10)
    for centre, band in bands.octaves(found.frequency).items():
        own = band.shares @ noise[band.first_bin :][: len(band.shares)]
        is_measured = decibels(own, noise.sum()) > -RESOLVED_DB
        cells = _levels(found.octave_db[centre]) if is_measured else [MISSING] * 3
        named.append([short_hertz(centre), *cells])
    return transposed([["dB", *bound_names(found)], *named])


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
            *(_gain_text(each, found.causal_db) for each in found.reference_left_out_db),
        ],
    ]


def notes(found: Explanation) -> list[str]:
    """What the tables come to, and how to read them."""
    sentences = []
    if found.causal_db < -1:
        aim = f"the long filter's {level_text(found.causal_db)} dB"
        if found.causal_db < AMPLE_DB:
            aim = f"{AMPLE_DB:g} dB, which is more than most rigs reach"
        sentences.append(
            f"To come within 1 dB of {aim}, it takes {counted(found.suggested_taps, 'tap')}. "
            f"A long filter still does with {found.spare_latency_ms:.3g} ms more latency."
        )
    if found.weighting:
        sentences.append(f"All levels but the octaves' are {describe_weighting(found.weighting)}.")
    return [
        *sentences,
        "Every filter is fixed, fitted to half of the recording and scored on the other half.",
    ]


def as_text(found: Explanation) -> str:
    sections = {
        "What could be cancelled, overall and by octave (Hz):": ladder_table(found),
        "By the filter's length:": taps_table(found),
        "With a long filter, by latency:": latency_table(found),
        "With a long filter, by reference:": reference_table(found),
    }
    paragraphs = [textwrap.fill(found.advice, 100)]
    paragraphs += [f"{title}\n{folded_text(table)}" for title, table in sections.items() if table]
    return "\n\n".join([*paragraphs, textwrap.fill(" ".join(notes(found)), 100)])


def as_json(found: Explanation) -> dict[str, Any]:
    setup = ("taps", "weighting", "rate", "frames", "delay_ms", "spare_latency_ms")
    plain = ("coherence_db", "causal_db", "optimum_db", "suggested_taps", "limited_by", "advice")
    references = zip(found.reference_alone_db, found.reference_left_out_db, strict=True)
    return {
        **{name: getattr(found, name) for name in (*plain, *setup)},
        "a_weighted_db": dict(zip(plain[:3], found.a_weighted_db, strict=True)),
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
