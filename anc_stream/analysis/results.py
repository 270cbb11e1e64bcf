"""What the analysis finds. Levels are the residual against the disturbance, in dB.

An array of levels has one per error microphone, and a `total_` one is of all of them together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.stream import Stream, find_result, result_of
from anc_stream.trace import EventTotals

_MOVED_DB = 3.0


@dataclass(frozen=True)
class Levels:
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

    @property
    def is_moved_by_infrasound(self) -> bool:
        pairs = [(self.total_db, self.audible_db), (self.total_settled_db, self.settled_audible_db)]
        return any(a is not None and b is not None and abs(a - b) > _MOVED_DB for a, b in pairs)


@dataclass(frozen=True)
class Spectra:
    frequency: NDArray[np.float32]
    disturbance_db: NDArray[np.float32]  # power density, (bins, microphones)
    residual_db: NDArray[np.float32]
    a_weighted_db: Array
    total_a_weighted_db: float
    octave_hz: Array
    octave_db: Array  # (bands, microphones)
    total_octave_db: Array


@dataclass(frozen=True)
class Optimum:
    """The best fixed filter."""

    overall_db: Array  # per controller
    total_db: float
    weights: Array


@dataclass(frozen=True)
class Findings:
    """All that was measured of one run."""

    levels: Levels
    spectra: Spectra
    events: EventTotals
    optimum: Optimum | None

    @classmethod
    def of(cls, finished: Stream) -> Findings:
        return cls(
            levels=result_of(finished, Levels),
            spectra=result_of(finished, Spectra),
            events=result_of(finished, EventTotals),
            optimum=find_result(finished, Optimum),
        )

    @property
    def optimum_db(self) -> float | None:
        return None if self.optimum is None else self.optimum.total_db
