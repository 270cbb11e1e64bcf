"""Hold what `explain` finds, and give it as tables, as text and as JSON."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anc_stream.arrays import Array
from anc_stream.display.showing import Shown
from anc_stream.display.tables import Table, folded_text, transposed
from anc_stream.display.wording import MISSING, gap_text, level_text, short_hertz
from anc_stream.dsp import bands
from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.meters.bands import RESOLVED_DB
from anc_stream.meters.ladder import AMPLE_DB, Cause

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Bounds = tuple[float, float, float]
_BOUND_FIELDS = ("coherence_db", "causal_db", "optimum_db")


@dataclass(frozen=True, kw_only=True, eq=False)
class Explanation(Shown):
    """An `Explanation` says what limits the reduction of a noise on a plant.

    Levels are what is left of the disturbance, over all error microphones, in dB from 0 down to
    a floor of −60. Each is scored on samples that its filter was not fitted to. With a
    `weighting`, the filters minimise the weighted level, and all but the bands are weighted.

    Attributes
    ----------
    coherence_db
        With any linear filter of the references, even one that looks ahead.
    causal_db
        With a long causal filter, through the secondary path.
    optimum_db
        With the filter that `process` would have: `adaptive_taps`, and if `equalise` its equaliser.
        The whole of that has `taps` taps.
    a_weighted_db
        What those three filters leave, A-weighted.
    limited_by
        Whichever of those three steps leaves the largest share of the disturbance's power, or
        ``"nothing"`` if all together leave under −30 dB. The last is ``"taps"``, or ``"drive"``
        if the long filter plays over 6 dB harder.
    advice
        The cause and its remedy, in words.
    suggested_taps
        The least power of two with which a plain filter comes within 1 dB of `causal_db`, or of
        −40 dB.
    delay_ms
        By which the disturbance follows the references, if a delay stands out.
    spare_latency_ms
        What can be added while a long filter still does. It stops at 32.
    by_taps
        The level for each length of plain filter.
    by_latency
        The level of a long filter, by the latency in ms that is added, or saved if negative.
    reference_alone_db, reference_left_out_db
        The level of a long filter with only each reference, and with all the others. Empty if
        there is one. In feedback and hybrid control, the error microphones are the last ones.
    octave_db
        By the band's nominal centre in Hz, the three bounds in the order above.
    frequency, spectra_db
        In Hz, and the power density of the disturbance and of what each bound leaves, in dB:
        ``(4, frequencies)``.
    """

    rate: int
    frames: int
    taps: int
    adaptive_taps: int
    equalise: bool
    weighting: str | None
    coherence_db: float
    causal_db: float
    optimum_db: float
    a_weighted_db: Bounds
    limited_by: Cause
    advice: str
    suggested_taps: int
    delay_ms: float | None
    spare_latency_ms: float
    by_taps: dict[int, float] = field(repr=False)
    by_latency: dict[float, float] = field(repr=False)
    reference_alone_db: list[float] = field(repr=False)
    reference_left_out_db: list[float] = field(repr=False)
    octave_db: dict[float, Bounds] = field(repr=False)
    frequency: Array = field(repr=False)
    spectra_db: Array = field(repr=False)
    warnings: list[str]
    outputs: list[Path]
    _reference_names: list[str] = field(repr=False)
    _setup: list[str] = field(repr=False)

    def __str__(self) -> str:
        paragraphs = ["\n".join(self._setup), textwrap.fill(self.advice, 100)]
        paragraphs += [f"{title}:\n{folded_text(rows)}" for title, rows in tables_of(self).items()]
        pages = [f"For the plots, open {page} in a browser." for page in self.outputs]
        return "\n\n".join([*paragraphs, textwrap.fill(" ".join(notes_on(self)), 100), *pages])

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        plain: tuple[str, ...] = (*_BOUND_FIELDS, "suggested_taps", "limited_by", "advice")
        plain += ("taps", "adaptive_taps", "equalise", "weighting")
        plain += ("rate", "frames", "delay_ms", "spare_latency_ms")
        references = zip(self.reference_alone_db, self.reference_left_out_db, strict=True)
        return {name: getattr(self, name) for name in plain} | {
            "a_weighted_db": dict(zip(_BOUND_FIELDS, self.a_weighted_db, strict=True)),
            "octave_db": {
                f"{centre:g}": dict(zip(_BOUND_FIELDS, levels, strict=True))
                for centre, levels in self.octave_db.items()
            },
            "by_taps": [{"taps": taps, "level_db": db} for taps, db in self.by_taps.items()],
            "by_latency": [{"latency_ms": t, "level_db": db} for t, db in self.by_latency.items()],
            "references": [{"alone_db": alone, "left_out_db": rest} for alone, rest in references],
            "warnings": self.warnings,
            "outputs": list(map(str, self.outputs)),
        }

    def plot(self) -> Figure:
        """Plot what each bound takes off, by frequency."""
        from anc_stream.tools.explain.spectra_plot import by_frequency

        return by_frequency(self.frequency, self.spectra_db, bound_names(self), is_relative=True)


def bound_texts(levels: Iterable[float]) -> list[str]:
    return [f"<{FLOOR_DB:g}" if level <= FLOOR_DB else level_text(level) for level in levels]


def _gain_text(without_db: float, with_db: float) -> str:
    if without_db <= FLOOR_DB:
        return MISSING
    return ">" * (with_db <= FLOOR_DB) + gap_text(without_db, with_db)


def bound_names(found: Explanation) -> list[str]:
    chosen = counted(found.adaptive_taps, "tap") + ", equalised" * found.equalise
    return ["any linear filter", "a long causal filter", chosen]


def _by_octave(found: Explanation) -> Table:
    overall = describe_weighting(found.weighting) if found.weighting else "overall"
    columns = {overall: (found.coherence_db, found.causal_db, found.optimum_db)}
    columns["A-weighted"] = found.a_weighted_db
    named = [[name, *bound_texts(levels)] for name, levels in columns.items()]
    noise = 10 ** (found.spectra_db[0] / 10)
    for centre, band in bands.octaves(found.frequency).items():
        own = band.shares @ noise[band.first_bin :][: len(band.shares)]
        is_measured = decibels(own, noise.sum()) > -RESOLVED_DB
        cells = bound_texts(found.octave_db[centre]) if is_measured else [MISSING] * 3
        named.append([short_hertz(centre), *cells])
    return transposed([["dB", *bound_names(found)], *named])


def latency_labels(found: Explanation) -> list[str]:
    return [f"{ms:+.3g}" if ms else "now" for ms in found.by_latency]


def tables_of(found: Explanation) -> dict[str, Table]:
    """Return the tables of the summary and the page, by their titles."""
    tables = {
        "What could be cancelled, overall and by octave (Hz)": _by_octave(found),
        "By a plain filter's length": [
            ["taps", *map(str, found.by_taps)],
            ["dB", *bound_texts(found.by_taps.values())],
        ],
        "With a long filter, by latency": [
            ["latency, ms", *latency_labels(found)],
            ["dB", *bound_texts(found.by_latency.values())],
        ],
    }
    if left_out := found.reference_left_out_db:
        tables["With a long filter, by reference"] = [
            ["reference", *found._reference_names],
            ["alone, dB", *bound_texts(found.reference_alone_db)],
            ["without it, dB", *bound_texts(left_out)],
            ["it adds, dB", *(_gain_text(each, found.causal_db) for each in left_out)],
        ]
    return tables


def notes_on(found: Explanation) -> list[str]:
    """Say what the tables come to, and how to read them."""
    sentences = []
    if found.causal_db < -1:
        aim = f"the long filter's {level_text(found.causal_db)} dB"
        if found.causal_db < AMPLE_DB:
            aim = f"{AMPLE_DB:g} dB, which is more than most rigs reach"
        sentences.append(
            f"To come within 1 dB of {aim}, a plain filter takes "
            f"{counted(found.suggested_taps, 'tap')}. "
            f"A long filter still does with {found.spare_latency_ms:.3g} ms more latency."
        )
    if found.weighting:
        sentences.append(f"All levels but the octaves' are {describe_weighting(found.weighting)}.")
    return [
        *sentences,
        "Every filter is fixed, fitted to half of the recording and scored on the other half.",
    ]
