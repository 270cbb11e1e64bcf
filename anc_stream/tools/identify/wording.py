"""What `identify` found, in words and as JSON."""

from __future__ import annotations

import itertools
import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import counted
from anc_stream.sinks.tables import table_text
from anc_stream.streams.room import SPEED_OF_SOUND
from anc_stream.tools.identify.estimate import Identified

SECONDARY, FEEDBACK = "secondary_estimate", "feedback_estimate"
NOUNS = {SECONDARY: "microphone", FEEDBACK: "reference"}
_TITLES = {SECONDARY: "The secondary path", FEEDBACK: "The feedback path"}

_LEAST_ERROR = 1e-4
_BROAD_HZ = 100
_LONGEST_LATENCY = 0.1  # seconds, beyond which a recorder was more likely started early


@dataclass(frozen=True)
class Estimate:
    role: str
    found: Identified
    error: float | None  # against the true path, in a simulation
    is_usable: bool
    warnings: list[str]
    latency: int = 0  # frames that a simulation added
    loudspeaker: int | None = None  # from 0, where several were measured in turn

    @property
    def title(self) -> str:
        number = "" if self.loudspeaker is None else f" from loudspeaker {self.loudspeaker + 1}"
        return _TITLES[self.role] + number

    @property
    def is_plain(self) -> bool:
        """Whether it goes without saying which it is."""
        return self.role == SECONDARY and self.loudspeaker is None


Estimates = Sequence[Estimate]  # the secondary path's come first


def of_role(estimates: Estimates, role: str) -> list[Estimate]:
    return [each for each in estimates if each.role == role]


def paths_of(estimates: Estimates, role: str) -> Array | None:
    """From all loudspeakers. Where one has no estimate, its paths are zeros."""
    if not (own := of_role(estimates, role)) or own[0].loudspeaker is None:
        return own[0].found.paths if own else None
    taps = max(each.found.taps for each in own)
    paths = np.zeros((len(own[0].found.paths), len(of_role(estimates, SECONDARY)), taps))
    for each in own:
        paths[:, each.loudspeaker, : each.found.taps] = each.found.paths[:, 0]
    return paths


def are_usable(estimates: Estimates) -> bool:
    return all(each.is_usable for each in of_role(estimates, SECONDARY))


def all_warnings(estimates: Estimates) -> list[str]:
    named, secondaries = dict[str, str](), of_role(estimates, SECONDARY)
    for each in estimates:
        for text in each.warnings:
            is_of_all = all(text in other.warnings for other in secondaries)
            named.setdefault(text, text if is_of_all else f"Of {each.title.lower()}: {text}")
    return list(named.values())


def round_trip(estimates: Estimates) -> float:
    """In seconds, until every microphone has heard its nearest loudspeaker."""
    own = of_role(estimates, SECONDARY)
    delays = [np.where(each.found.is_heard, np.ravel(each.found.delays), np.inf) for each in own]
    soonest = np.min(delays, axis=0)
    return float(soonest[np.isfinite(soonest)].max() / own[0].found.rate)


def round_trip_lines(estimates: Estimates) -> list[str]:
    """What the latency allows. A band of B Hz is foretold a time t ahead but for (π·B·t)²/3."""
    seconds = max(round_trip(estimates), 1 / estimates[0].found.rate)
    band, metres = math.sqrt(3 * 0.1) / (math.pi * seconds), SPEED_OF_SOUND * seconds
    kinds = "only tones and hum" if band < _BROAD_HZ else "tones, hum and rumble"
    return [
        f"The round trip is {1000 * seconds:.1f} ms, from the output to the error microphone.",
        f"Without a reference, that allows {kinds}: 10 dB in bands about {band:.0f} Hz wide.",
        f"For other noise, a reference microphone must be over {metres:.1f} m upstream of it.",
    ]


def estimate_error(estimates: Estimates) -> float:
    """Of the secondary path, and of the feedback path if that is usable."""
    used = [each for each in estimates if each.role == SECONDARY or each.is_usable]
    return max(_LEAST_ERROR, *(each.found.uncertainty for each in used))


def options_for(estimates: Estimates, file: Path, plant: Sequence[str]) -> str | None:
    """Those of `process` that use what is usable. `plant` has a simulation's own."""
    secondary = estimates[0]
    if not secondary.is_usable or not 0 <= secondary.latency < secondary.found.paths.shape[-1]:
        return None
    options = list(plant)
    for each in estimates:
        role = each.role
        if not each.is_usable:
            continue
        if each.error is not None:
            # A run adds its --latency to the estimates too.
            cut = f":taps={each.latency + 1}-{each.found.paths.shape[-1]}" * bool(each.latency)
            options += [f"--{role.replace('_', '-')}", f"{file}{cut}"]
        else:
            options += ["--secondary" if role == SECONDARY else "--feedback-path", str(file)]
    return shlex.join([*options, "--estimate-error", f"{estimate_error(estimates):.2g}"])


def _delays(found: Identified) -> list[list[int | None]]:
    rows = zip(found.delays, found.is_heard, strict=True)
    return [[lag if is_heard else None for lag in row] for row, is_heard in rows]


def size_line(found: Identified, noun: str) -> str:
    mics, speakers, taps = found.paths.shape
    return (
        f"{counted(speakers, 'loudspeaker')} to {counted(mics, noun)}: "
        f"{counted(taps, 'tap')} at {found.rate} Hz, from {found.fit.frames / found.rate:.1f} s"
    )


def delay_table(found: Identified, noun: str, *, is_brief: bool = False) -> list[list[str]]:
    def describe(lag: int | None) -> str:
        if lag is None or found.peak < 0:
            return "none" if lag is None else "unknown"
        time = f"{1000 * lag / found.rate:.2f} ms"
        return time if is_brief else f"{lag} samples ({time})"

    speakers = range(1, found.paths.shape[1] + 1)
    headings = [f"delay from {speaker}" for speaker in speakers] if len(speakers) > 1 else ["delay"]
    rows = [["", *headings, "explained"]]
    for index, (row, share) in enumerate(zip(_delays(found), found.fit.explained, strict=True), 1):
        rows.append([f"{noun} {index}", *map(describe, row), f"{share:.2%}"])
    return rows


def accuracy_lines(estimate: Estimate) -> list[str]:
    found, lines = estimate.found, []
    if estimate.error is not None:
        lines.append(f"The error against the true path is {estimate.error:.2%}.")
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
    if not estimate.is_usable:
        lines.append("This estimate is not fit to use: see the warnings.")
    return lines


def summary(
    estimates: Estimates, options: str | None, notes: Sequence[str], written: Sequence[Path]
) -> str:
    parts = []
    for estimate in estimates:
        title, noun = f"{estimate.title}\n" * (not estimate.is_plain), NOUNS[estimate.role]
        parts += [
            title + size_line(estimate.found, noun),
            table_text(delay_table(estimate.found, noun)),
            "\n".join(accuracy_lines(estimate)),
        ]
    closing = [f"Wrote {file}" for file in written] + [f"Use it with: {options}"] * bool(options)
    return "\n\n".join(filter(None, [*parts, "\n".join(notes), "\n".join(closing)]))


def estimates_as_json(estimates: Estimates) -> dict[str, Any] | None:
    """Those of one role. Of loudspeakers that were measured in turn, it gives the worst."""
    if not estimates:
        return None
    found = [each.found for each in estimates]
    rows = zip(*map(_delays, found), strict=True)
    return {
        "rate": found[0].rate,
        "frames": sum(each.fit.frames for each in found),
        "taps": max(each.paths.shape[-1] for each in found),
        "delay": [list(itertools.chain(*row)) for row in rows],
        "explained": np.min([each.fit.explained for each in found], axis=0).tolist(),
        "error": estimates[0].error,
        "estimate_error": max(each.uncertainty for each in found),
        "usable": all(each.is_usable for each in estimates),
        "drift_ppm": None if found[0].drift is None else 1e6 * found[0].drift,
    }
