"""Hold what `identify` found, and give it in words and as JSON."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.display.showing import Shown
from anc_stream.display.tables import table_text
from anc_stream.errors import counted
from anc_stream.streams.room import SPEED_OF_SOUND
from anc_stream.tools.identify.estimate import Estimate

_LEAST_ERROR = 1e-4
_BROAD_HZ = 100
_LONGEST_LATENCY = 0.1  # seconds, beyond which a recorder was more likely started early


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification(Shown):
    """An `Identification` holds what `identify` found. Printing it gives the summary.

    Attributes
    ----------
    secondary_estimate, feedback_estimate
        ``(microphones, loudspeakers, taps)``, at `rate`. The second is None without a reference.
    estimate_error
        Their likely RMS error over their RMS, for the option of that name. It leaves out a
        feedback path that is not fit to use.
    usable
        False if the secondary estimate is not fit to use. The warnings say why.
    round_trip_ms
        Of a `device`, from its output to the error microphones.
    """

    rate: int
    secondary_estimate: Array = field(repr=False)
    feedback_estimate: Array | None = field(repr=False)
    estimate_error: float
    usable: bool
    round_trip_ms: float | None
    outputs: list[Path]
    warnings: list[str]
    _estimates: Sequence[Estimate] = field(repr=False)  # the secondary path's come first
    _options: str | None = field(default=None, repr=False)  # of `process`, that use the file

    def __str__(self) -> str:
        parts = []
        for each in self._estimates:
            title = f"{each.title}\n" * (each.is_feedback or each.loudspeaker is not None)
            parts += [title + size_line(each), table_text(delay_table(each))]
            parts.append("\n".join(accuracy_lines(each)))
        closing = [f"Wrote {file}" for file in self.outputs[1:]]
        if self._options:
            closing += [f"In doubt: {text.split('. ')[0].rstrip('.')}." for text in self.warnings]
            closing.append(f"Use it with: {self._options}")
        parts += ["\n".join(round_trip_lines(self.round_trip_ms, self.rate)), "\n".join(closing)]
        return "\n\n".join(filter(None, parts))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        secondary, feedback = _by_path(self._estimates)
        return _figures(secondary) | {
            "feedback": _figures(feedback) if feedback else None,
            "round_trip_ms": self.round_trip_ms,
            "outputs": list(map(str, self.outputs)),
            "warnings": self.warnings,
        }


def combined(estimates: Sequence[Estimate], *, is_on_card: bool) -> Identification:
    """Join the estimates of each path, and of each loudspeaker where those were made in turn."""
    secondary, feedback = _by_path(estimates)
    rate, warnings = secondary[0].rate, dict[str, str]()
    for each in estimates:
        for text in each.warnings:
            is_of_all = all(text in other.warnings for other in secondary)
            warnings.setdefault(text, text if is_of_all else f"Of {each.title.lower()}: {text}")
    used = [*secondary, *(each for each in feedback if each.is_usable)]
    return Identification(
        rate=rate,
        secondary_estimate=_paths(secondary, len(secondary)),
        feedback_estimate=_paths(feedback, len(secondary)) if feedback else None,
        estimate_error=max(_LEAST_ERROR, *(each.uncertainty for each in used)),
        usable=all(each.is_usable for each in secondary),
        round_trip_ms=1000 * (_round_trip(secondary) / rate) if is_on_card else None,
        outputs=[],
        warnings=list(warnings.values()),
        _estimates=estimates,
    )


def _by_path(estimates: Sequence[Estimate]) -> tuple[list[Estimate], list[Estimate]]:
    return [e for e in estimates if not e.is_feedback], [e for e in estimates if e.is_feedback]


def _paths(estimates: list[Estimate], loudspeakers: int) -> Array:
    """Stack the paths from all loudspeakers, with zeros for one that has no estimate."""
    if estimates[0].loudspeaker is None:
        return estimates[0].paths
    paths = np.zeros((len(estimates[0].paths), loudspeakers, max(e.taps for e in estimates)))
    for each in estimates:
        paths[:, each.loudspeaker, : each.taps] = each.paths[:, 0]
    return paths


def _round_trip(secondary: list[Estimate]) -> float:
    """Return the frames until every microphone has heard its nearest loudspeaker."""
    soonest = np.min([np.where(e.is_heard, np.ravel(e.delays), np.inf) for e in secondary], axis=0)
    return float(soonest[np.isfinite(soonest)].max())


def round_trip_lines(round_trip_ms: float | None, rate: int) -> list[str]:
    """Say what the latency allows. A band of B Hz is foretold a time t ahead but for (πBt)²/3."""
    if round_trip_ms is None:
        return []
    seconds = max(round_trip_ms / 1000, 1 / rate)
    band, metres = math.sqrt(3 * 0.1) / (math.pi * seconds), SPEED_OF_SOUND * seconds
    kinds = "only tones and hum" if band < _BROAD_HZ else "tones, hum and rumble"
    return [
        f"The round trip is {1000 * seconds:.1f} ms, from the output to the error microphone.",
        f"Without a reference, that allows {kinds}: 10 dB in bands about {band:.0f} Hz wide.",
        f"For other noise, a reference microphone must be over {metres:.1f} m upstream of it.",
    ]


def _delays(found: Estimate) -> list[list[int | None]]:
    rows = zip(found.delays, found.is_heard, strict=True)
    return [[lag if is_heard else None for lag in row] for row, is_heard in rows]


def size_line(found: Estimate) -> str:
    mics, speakers, taps = found.paths.shape
    return (
        f"{counted(speakers, 'loudspeaker')} to {counted(mics, found.noun)}: "
        f"{counted(taps, 'tap')} at {found.rate} Hz, from {found.fit.frames / found.rate:.1f} s"
    )


def delay_table(found: Estimate, *, is_brief: bool = False) -> list[list[str]]:
    def describe(lag: int | None) -> str:
        if lag is None or found.peak < 0:
            return "none" if lag is None else "unknown"
        time = f"{1000 * lag / found.rate:.2f} ms"
        return time if is_brief else f"{lag} samples ({time})"

    speakers = range(1, found.paths.shape[1] + 1)
    headings = [f"delay from {speaker}" for speaker in speakers] if len(speakers) > 1 else ["delay"]
    rows = [["", *headings, "explained"]]
    for index, (row, share) in enumerate(zip(_delays(found), found.fit.explained, strict=True), 1):
        rows.append([f"{found.noun} {index}", *map(describe, row), f"{share:.2%}"])
    return rows


def accuracy_lines(found: Estimate) -> list[str]:
    lines = []
    if found.true_error is not None:
        lines.append(f"The error against the true path is {found.true_error:.2%}.")
    if found.is_heard.any():
        where = "" if found.spectra.is_played.all() else ", in the bands that were played"
        lines.append(f"Its own uncertainty is {found.uncertainty:.2%} of the path, RMS{where}.")
    if found.drift is None:
        lines += [
            "That holds only if one clock played and recorded, and lost no samples.",
            "A single sweep or a short clip cannot show a drift. 10 s of noise can.",
        ]
    if found.peak > _LONGEST_LATENCY * found.rate:
        lines.append(
            "Such a delay allows only tones to be cancelled. If the recorder was just started "
            "early, it is not the path's: play and record from the same moment on."
        )
    if not found.is_usable:
        lines.append("This estimate is not fit to use: see the warnings.")
    return lines


def _figures(found: list[Estimate]) -> dict[str, Any]:
    """Return one path's JSON. Of loudspeakers that were measured in turn, give the worst."""
    rows = zip(*map(_delays, found), strict=True)
    return {
        "rate": found[0].rate,
        "frames": sum(each.fit.frames for each in found),
        "taps": max(each.paths.shape[-1] for each in found),
        "delay": [list(itertools.chain(*row)) for row in rows],
        "explained": np.min([each.fit.explained for each in found], axis=0).tolist(),
        "error": found[0].true_error,
        "estimate_error": max(each.uncertainty for each in found),
        "usable": all(each.is_usable for each in found),
        "drift_ppm": None if found[0].drift is None else 1e6 * found[0].drift,
    }
