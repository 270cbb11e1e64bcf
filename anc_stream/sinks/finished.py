"""What is known of a run once it has ended."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anc_stream.acoustics.settings import PlantSettings
from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings
from anc_stream.control.tunes.tune import Tune
from anc_stream.meters.history import History
from anc_stream.meters.results import Findings
from anc_stream.streams.plant import Change, Plant
from anc_stream.streams.trace import LearntPaths


@dataclass(frozen=True, kw_only=True)
class FinishedRun:
    """`Result` is the public part of it."""

    rate: int
    frames: int
    findings: Findings
    history: History
    weights: Array
    tune: Tune | None
    learnt: LearntPaths | None
    plant: Plant
    changes: list[Change]
    plant_settings: PlantSettings
    control_settings: ControlSettings
    all_settings: dict[str, Any]
    outputs: dict[str, Path]  # by what they hold, the residual first
    signals: dict[str, Array]  # kept in memory, if there are no outputs
    warnings: list[str]
    taps_from_seconds: float | None  # of the data, if they were chosen from it
    seconds: float  # of work, without compiling

    @property
    def full_scale(self) -> float | None:
        level: float | None = self.all_settings["full_scale"]
        return level

    @property
    def speed(self) -> float:
        """Against real time."""
        return self.frames / self.rate / self.seconds
