"""A `Fault` says what goes wrong in a run, and when."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anc_stream.acoustics.fault_kinds import FAULTS, FaultKind
from anc_stream.acoustics.settings import LoopSettings
from anc_stream.arrays import Array
from anc_stream.streams.plant import Plant, fade_frames, with_loudspeaker_gain


@dataclass(frozen=True)
class Fault:
    """A `Fault` is what goes wrong in one run."""

    name: str
    start: float  # in seconds; 0 if it is there from the start

    @classmethod
    def of(cls, settings: LoopSettings) -> Fault | None:
        """Return the fault of a finished run, if it had one."""
        return cls(settings.fault, settings.fault_at or 0.0) if settings.fault else None

    @property
    def kind(self) -> FaultKind:
        return FAULTS[self.name]

    @property
    def end(self) -> float:
        return self.start + self.kind.seconds

    def __str__(self) -> str:
        return f"at {self.start:.3g} s, {self.kind.meaning}" if self.start else self.kind.meaning

    def timing(self, rate: int) -> tuple[float, float, int]:
        """Return the frames before which it starts to come and to go, and how many each takes."""
        fade = 1 if self.kind.is_sudden else fade_frames(rate)
        first = round(self.start * rate) - 1 if self.start else -fade
        return first, first + np.round(min(self.kind.seconds, 1e9) * rate), fade

    def severity(self, frames: Array, rate: int) -> Array:
        """Return how far the fault has come at these frames, from 0 to 1."""
        first, last, fade = self.timing(rate)
        come, gone = (np.clip((frames - edge) / fade, 0, 1) for edge in (first, last))
        return np.asarray(come - gone)

    def acting_on(self, plant: Plant, frame: int, rate: int) -> Plant:
        """Return the true paths at that frame, but for saturation.

        Unplugged ones count as they were.
        """
        severity = float(self.severity(np.array(frame), rate))
        return with_loudspeaker_gain(plant, 1 + severity * (self.kind.loudspeaker - 1) or 1)


class FaultyLoudspeakers:
    """This turns blocks of y into what is really played. The loop has its own, in `hardware`."""

    def __init__(self, fault: Fault | None, rate: int) -> None:
        self._fault, self._rate = fault, rate
        self._done, self._drive = 0, 0.0  # Σ y², before the fault

    def __call__(self, antinoise: Array) -> Array:
        if (fault := self._fault) is None:
            return antinoise
        frames = np.arange(self._done, self._done + len(antinoise), dtype=float)
        self._done += len(antinoise)
        severity, first = fault.severity(frames, self._rate)[:, None], fault.timing(self._rate)[0]
        self._drive += float(np.sum(antinoise[frames <= first] ** 2))
        if fault.kind.saturates:
            usual_power = self._drive / (antinoise.shape[1] * max(first + 1, 1)) + 1e-120
            bent = antinoise / np.sqrt(1 + antinoise**2 / usual_power)
            antinoise = antinoise + severity * (bent - antinoise)
        return (1 + severity * (fault.kind.loudspeaker - 1)) * antinoise
