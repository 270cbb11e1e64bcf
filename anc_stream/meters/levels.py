"""Measure a run's broadband levels at the error microphones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anc_stream.arrays import Array, kernel_input
from anc_stream.dsp.levels import decibels, describe_change, loudest, loudest_index
from anc_stream.meters.anr import follow_anr
from anc_stream.meters.broadband import BroadbandMeter
from anc_stream.meters.meter import Meter
from anc_stream.streams.record import AUDIBLE, PLAIN, Measure, Reading, Run
from anc_stream.streams.stream import Block, Stream

_LOUDER_DB = _MOVED_DB = 3.0


@dataclass(frozen=True)
class Levels(Reading):
    """An array has a level for each error microphone, and a `total_` is of all together."""

    group = "summary"
    anr_db: Array  # at the last frame
    overall_db: Array
    total_anr_db: float
    total_db: float
    first_louder_frame: int | None = None  # where an ANR first passed +3 dB
    # The first release stored none of these.
    settled_db: Array | None = None  # over the second half
    total_settled_db: float | None = None
    audible_db: float | None = None  # above 20 Hz, of all microphones together
    settled_audible_db: float | None = None
    # Nor did the second store these.
    worst_db: Array | None = None  # the worst 100 ms
    worst_seconds: Array | None = None  # its middle
    loudspeaker_rms: Array | None = None  # one for each loudspeaker
    loudspeaker_peak: Array | None = None
    silent_seconds: float | None = None  # that the levels leave out

    @property
    def total_worst_db(self) -> float | None:
        """An ear is at one microphone, so this is the worst of them, and not of their sum."""
        return None if self.worst_db is None else loudest(self.worst_db)

    @property
    def total_worst_seconds(self) -> float | None:
        if self.worst_db is None or self.worst_seconds is None or np.isnan(self.worst_db).all():
            return None
        return float(self.worst_seconds[loudest_index(self.worst_db)])

    @property
    def is_moved_by_infrasound(self) -> bool:
        pairs = [(self.total_db, self.audible_db), (self.total_settled_db, self.settled_audible_db)]
        return any(a is not None and b is not None and abs(a - b) > _MOVED_DB for a, b in pairs)

    def figures(self, run: Run) -> dict[str, Any]:
        same = ("anr_db", "overall_db", "total_db", "audible_db")
        return {name: getattr(self, name) for name in same} | {
            "settled_db": self.total_settled_db,
            "full_band_db": self.total_settled_db,  # unless some of the band was left out
            "worst_db": self.total_worst_db,
            "worst_seconds": self.total_worst_seconds,
            "silent_seconds": self.silent_seconds or 0.0,
            "loudspeaker_rms": self.loudspeaker_rms,
            "loudspeaker_peak": self.loudspeaker_peak,
        }

    def measures(self, run: Run) -> Iterator[Measure]:
        settled = math.nan if self.total_settled_db is None else self.total_settled_db
        yield Measure(PLAIN, self.total_db, settled, is_called_for=True)
        if self.audible_db is not None and self.settled_audible_db is not None:
            is_moved = self.is_moved_by_infrasound
            yield Measure(AUDIBLE, self.audible_db, self.settled_audible_db, is_moved)

    def _audible_notes(self, run: Run) -> list[str]:
        if not self.is_moved_by_infrasound:
            return []
        overall, settled = map(describe_change, run.measures[AUDIBLE][1:3])
        heard = "Above 20 Hz, which is what you hear"
        return [f"{heard}, it is {overall} overall, and {settled} once settled."]

    def lead_lines(self, run: Run) -> list[str]:
        notes = self._audible_notes(run)
        return notes and [*notes, "", "With the sound below 20 Hz:"]

    def silence_notes(self, run: Run) -> Iterator[str]:
        """Say what the levels leave out, and why any is missing."""
        if np.isnan(self.total_db):
            yield "The error microphones hear no noise, so there are no levels."
            return
        if silent := self.silent_seconds:
            yield (
                f"The noise is silent for {silent:.2f} s. The levels are of the other "
                f"{run.seconds - silent:.2f} s, and the settled ones of its second half."
            )
        if self.settled_db is not None and np.isnan(self.settled_db).any():
            yield "Where a microphone hears no noise, it has no level."

    def notes(self, run: Run) -> list[str]:
        return [*self._audible_notes(run), *self.silence_notes(run)]


class LevelMeter(Meter):
    """This meter attaches the averaged noise reduction to each block."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._forgetting = float(stream.setup.settings["anr_forgetting"])
        self._state = np.zeros((4, stream.channels))  # A_d, A_e, Σd² and Σe²
        self._drive = np.zeros((2, stream.width("antinoise")))  # Σy² and the peak
        self._broadband = BroadbandMeter(stream.rate, stream.channels)
        self._ends_silent = np.ones(stream.channels, bool)
        self._louder_from: int | None = None

    def push(self, block: Block) -> Block:
        before = kernel_input(block.disturbance, self.stream.channels, len(block))
        after = kernel_input(block.residual, self.stream.channels, len(block))
        self._broadband.push(after, before, sounding := block.sounding)
        before, after = before[sounding], after[sounding]
        anr = np.empty(after.shape)
        played = kernel_input(block.antinoise, self._drive.shape[1], len(block))
        follow_anr(before, after, played, self._forgetting, self._state, self._drive, anr)
        np.log10(anr, out=anr)
        anr *= 20
        if block.is_silent is not None:
            anr, measured = np.empty(block.is_silent.shape), anr
            anr[sounding] = measured
            anr[block.is_silent] = np.nan
        if len(after):
            self._ends_silent = np.isnan(anr[sounding][-1])
        if self._louder_from is None and loudest(anr) > _LOUDER_DB:
            self._louder_from = block.start + int(np.argmax((anr > _LOUDER_DB).any(axis=1)))
        return replace(block, anr_db=anr)

    def finish(self, run: Run, last: Block) -> Iterator[Levels]:
        meter, (energy_d, energy_e) = self._broadband, self._state[2:]
        a_d, a_e = np.where(self._ends_silent | (energy_d == 0), 0, self._state[:2])
        (overall, settled), (worst_db, worst_seconds) = meter.changes(), meter.worst()
        yield Levels(
            anr_db=decibels(a_e**2, a_d**2),
            overall_db=decibels(energy_e, energy_d),
            total_anr_db=float(decibels(a_e.sum() ** 2, a_d.sum() ** 2)),
            total_db=float(decibels(energy_e.sum(), energy_d.sum())),
            first_louder_frame=self._louder_from,
            settled_db=settled.each_db,
            total_settled_db=settled.total_db,
            audible_db=overall.audible_db,
            settled_audible_db=settled.audible_db,
            worst_db=worst_db,
            worst_seconds=worst_seconds,
            loudspeaker_rms=np.sqrt(self._drive[0] / max(meter.frames, 1)),
            loudspeaker_peak=self._drive[1],
            silent_seconds=(meter.frames - meter.sounding_frames) / run.rate or None,
        )
