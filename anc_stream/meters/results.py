"""What the analysis finds. Levels are the residual against the disturbance, in dB.

An array of levels has one per error microphone, and a `total_` one is of all of them together.
A level is NaN where the disturbance has no sound.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.dsp.levels import change_db, loudest, loudest_index, mean_db
from anc_stream.streams.stream import Stream, find_result, result_of
from anc_stream.streams.trace import EventTotals

_MOVED_DB = 3.0
FLATTERED_DB = 0.5  # by leaving out the noise above a lower rate
RESOLVED_DB = 120.0  # under the whole sound, as far as bands can be measured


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


@dataclass(frozen=True)
class ListenerLevels:
    """As `Levels`, with one for each listener."""

    overall_db: Array
    settled_db: Array
    worst_db: Array
    total_db: float
    total_settled_db: float


@dataclass(frozen=True)
class OrderLevels:
    """Of engine orders. A level is NaN where the order was outside the band, or the speed unmet."""

    orders: Array
    overall_db: Array  # the change, (orders, microphones)
    settled_db: Array
    total_db: Array  # (orders,)
    total_settled_db: Array
    disturbance_db: Array  # against full scale, with control off
    prominence_db: Array  # of that, over the noise beside it
    rpm: Array
    by_rpm_db: Array  # against full scale, (off and on, speeds, orders)
    frequency: Array
    map_db: NDArray[np.float32]  # likewise, (off and on, speeds, frequencies)


@dataclass(frozen=True)
class RoomSound:
    """The end of a run in a room, after as much of its past as still rings."""

    sources: Array
    emitted: Array  # y, as the loudspeakers really played it
    frames: int  # without that past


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

    @property
    def octaves(self) -> tuple[Array, Array]:
        """The centres and totals. The first two releases stored a band over half the rate too."""
        is_held = self.octave_hz <= self.frequency[-1]
        return self.octave_hz[is_held], self.total_octave_db[is_held]


@dataclass(frozen=True)
class Sound:
    """Mean squares in dB against full scale, as (microphones,) or (bands, microphones)."""

    disturbance_db: Array
    residual_db: Array
    reference_db: Array | None = None  # with control off, where the plant has a reference path

    @property
    def change_db(self) -> Array:
        return change_db(self.residual_db, self.disturbance_db)

    @property
    def mean(self) -> Sound:
        """Over the microphones."""
        return Sound(*(mean_db(levels) for levels in vars(self).values() if levels is not None))

    def attenuation_db(self) -> dict[str, Array]:
        """As headphone makers give it, so positive is quieter. Empty without a reference path."""
        if self.reference_db is None:
            return {}
        passive, active = -change_db(self.disturbance_db, self.reference_db), -self.change_db
        return {"passive": passive, "active": active, "total": passive + active}


@dataclass(frozen=True)
class Bands:
    unweighted: Sound
    a_weighted: Sound
    octave_hz: Array
    octave: Sound
    third_octave_hz: Array
    third_octave: Sound
    weighted: Sound | None = None  # as by the run's weighting

    @property
    def weighted_db(self) -> float | None:
        return float(self.weighted.mean.change_db) if self.weighted else None

    def is_measured(self, bands: Sound) -> NDArray[np.bool_]:
        """Whether the noise in each band, over all microphones, is loud enough to have a level."""
        floor = self.unweighted.mean.disturbance_db - RESOLVED_DB
        return np.asarray(bands.mean.disturbance_db > floor)


@dataclass(frozen=True)
class BandLevels:
    overall: Bands
    settled: Bands | None = None  # None if the run ended early


@dataclass(frozen=True)
class FullBand:
    """Of a run at a lower rate than its disturbance, with what lies above counted as it was."""

    left_out: float  # the share of the disturbance's power
    settled_db: float
    settled_a_weighted_db: float


@dataclass(frozen=True)
class Optimum:
    """The best fixed filter. With a weighting, its levels are weighted too."""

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
    bands: BandLevels | None  # the first two releases stored none
    full_band: FullBand | None
    listeners: ListenerLevels | None
    orders: OrderLevels | None
    room: RoomSound | None

    @classmethod
    def of(cls, finished: Stream) -> Findings:
        return cls(
            levels=result_of(finished, Levels),
            spectra=result_of(finished, Spectra),
            events=result_of(finished, EventTotals),
            optimum=find_result(finished, Optimum),
            bands=find_result(finished, BandLevels),
            full_band=find_result(finished, FullBand),
            listeners=find_result(finished, ListenerLevels),
            orders=find_result(finished, OrderLevels),
            room=find_result(finished, RoomSound),
        )

    @property
    def settled(self) -> Bands | None:
        return self.bands.settled if self.bands else None

    @property
    def settled_a_weighted_db(self) -> float | None:
        return float(self.settled.a_weighted.mean.change_db) if self.settled else None

    @property
    def weighted_db(self) -> float | None:
        return self.bands.overall.weighted_db if self.bands else None

    @property
    def settled_weighted_db(self) -> float | None:
        return self.settled.weighted_db if self.settled else None

    @property
    def full_band_db(self) -> float | None:
        return self.full_band.settled_db if self.full_band else self.levels.total_settled_db

    @property
    def is_flattered_by_rate(self) -> bool:
        """What the run left out of the disturbance moves its level."""
        if self.full_band is None or self.levels.total_settled_db is None:
            return False
        return self.full_band.settled_db - self.levels.total_settled_db > FLATTERED_DB

    @property
    def optimum_db(self) -> float | None:
        return None if self.optimum is None else self.optimum.total_db
