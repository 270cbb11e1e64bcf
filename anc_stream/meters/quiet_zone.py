"""Find the level anywhere in a room, from what its sources and loudspeakers played at the end."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from anc_stream.acoustics.faults import FaultyLoudspeakers
from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.rooms import Acoustics
from anc_stream.arrays import Array
from anc_stream.dsp.levels import decibels
from anc_stream.errors import AncError
from anc_stream.meters.meter import Meter
from anc_stream.streams.plant import provenance
from anc_stream.streams.record import Reading, Run
from anc_stream.streams.room import ZONE_DB, Point, Room
from anc_stream.streams.stream import Block, Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECONDS = 1.0  # that are mapped, unless that is over half of the run
_WORK, _LEAST_POINTS, _MOST_POINTS = 6e7, 100, 900  # of a plane; its work is in echoes and taps
_FIRST_STEP, _GROWTH = 0.004, 1.3  # in metres, of the search for the zone's edge
_LEAST_REACH, _NEARBY = 0.15, 0.5  # of the close-up, in metres


@dataclass(frozen=True)
class RoomSound(Reading):
    """This is the end of a run in a room, after as much of its past as still rings."""

    group = "room"
    sources: Array
    emitted: Array  # y, as the loudspeakers really played it
    frames: int  # without that past

    def plots(self, run: Run) -> Iterator[tuple[str, Figure, str]]:
        from anc_stream.meters.room_plots import room_plots

        if (room := provenance(run.plant).room) is None:
            return
        try:
            zone = map_quiet_zone(room, self, run.rate)
        except AncError as error:
            raise AncError(f"The room has no map. {error}") from None
        yield from room_plots(zone, run.label)


class RoomMeter(Meter):
    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        room = provenance(stream.plant).room if stream.plant else None
        assert room is not None
        self._latency = latency_frames(stream.setup.settings["latency"], stream.rate)
        ringing = math.ceil((room.reverberation + room.crossing_time) * stream.rate)
        self._taps, self._mapped = ringing + abs(self._latency), round(_SECONDS * stream.rate)
        self._emit, self._kept = FaultyLoudspeakers(stream.setup.fault, stream.rate), deque[Array]()
        self._held = self._frames = 0

    def push(self, block: Block) -> None:
        if block.source is None:
            return
        if len(signals := np.hstack([block.source, self._emit(block.antinoise)])[block.sounding]):
            self._kept.append(signals)
        self._held, self._frames = self._held + len(signals), self._frames + len(signals)
        while self._kept and self._held - len(self._kept[0]) >= self._mapped + self._taps:
            self._held -= len(self._kept.popleft())

    def finish(self, run: Run, last: Block) -> Iterator[RoomSound]:
        taps, latency = self._taps, self._latency
        if (frames := min(self._mapped, self._frames // 2)) > abs(latency):
            signals = np.pad(np.concatenate(self._kept), ((taps, 0), (0, 0)))[-frames - taps :]
            sources, emitted = np.hsplit(signals, [-run.plant.loudspeakers])
            span = slice(abs(latency), len(signals) + min(latency, 0))
            emitted = np.roll(emitted, latency, axis=0)
            yield RoomSound(sources[span], emitted[span], frames + min(latency, 0))


@dataclass(frozen=True)
class Plane:
    x: Array
    y: Array
    change_db: Array  # (y, x)


@dataclass(frozen=True)
class QuietZone:
    """The planes are level with the quietest microphone or listener."""

    room: Room
    seconds: float
    centre: Point
    centre_name: str
    centre_db: float
    size: Array | None  # along x, y and z through the centre; None if that is not quiet enough
    whole: Plane
    close_up: Plane


class Field:
    def __init__(self, room: Room, sound: RoomSound, rate: int) -> None:
        from scipy.fft import next_fast_len

        self._room, self._frames = room, sound.frames
        self._acoustics = Acoustics(room, rate)
        self._acoustics.reach_everywhere()
        self._length = len(sound.sources)
        self._size = next_fast_len(max(self._length, self._acoustics.taps + self._frames), True)
        self._spectra = np.fft.rfft(np.hstack([sound.sources, -sound.emitted]).T, self._size)

    def change_db(self, points: Sequence[Point]) -> Array:
        return np.array([self._change_db(point) for point in points])

    def _change_db(self, point: Point) -> float:
        room = self._room
        paths = self._acoustics.paths((*room.sources, *room.loudspeakers), [point])[0]
        each = np.fft.rfft(paths, self._size) * self._spectra
        spectra = [each.sum(axis=0), each[: len(room.sources)].sum(axis=0)]
        heard = np.fft.irfft(spectra, self._size)[:, self._length - self._frames : self._length]
        return float(decibels(*np.sum(heard**2, axis=1)))

    def plane(self, low: Array, high: Array, height: float) -> Plane:
        """Map a plane, in cells that are about square and as many as can be afforded."""
        work = len(self._spectra) * (self._acoustics.arrivals / 4 + self._size)
        count = np.clip(_WORK / work, _LEAST_POINTS, _MOST_POINTS)
        cells = np.maximum(np.rint((high - low) * np.sqrt(count / np.prod(high - low))), 2)
        x, y = (
            a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, cells, strict=True)
        )
        levels = self.change_db([(a, b, height) for b in y for a in x])
        return Plane(x, y, levels.reshape(len(y), len(x)))

    def reach(self, centre: Point, axis: int, sign: int) -> float:
        """Return how far the level stays within `ZONE_DB` in this direction, up to the wall."""
        wall = self._room.size[axis] - centre[axis] if sign > 0 else centre[axis]
        inside, inside_db = 0.0, self._change_db(centre)
        while inside < wall:
            distance = min(max(_GROWTH * inside, _FIRST_STEP), wall)
            x, y, z = np.add(centre, sign * distance * np.eye(3)[axis])
            if (level := self._change_db((x, y, z))) > ZONE_DB:
                # Near the edge, the residual's amplitude grows about evenly.
                sizes = 10 ** (np.array([ZONE_DB, inside_db, level]) / 20)
                return float(np.interp(sizes[0], sizes[1:], [inside, distance]))
            inside, inside_db = distance, level
        return wall


def map_quiet_zone(room: Room, sound: RoomSound, rate: int) -> QuietZone:
    field, named = Field(room, sound, rate), room.named("listeners", "microphones")
    levels = field.change_db(list(named.values()))
    name = list(named)[int(np.argmin(levels))]
    centre, size, floor = named[name], None, np.array(room.size[:2])
    if levels.min() < ZONE_DB:
        size = np.array([sum(field.reach(centre, k, sign) for sign in (-1, 1)) for k in range(3)])
    apart = np.abs(np.array(list(named.values())) - centre)[:, :2].max(axis=1)
    reach = max(
        1.3 * apart[apart < _NEARBY].max(), _LEAST_REACH, *(() if size is None else size[:2])
    )
    low, high = (np.clip(np.add(centre[:2], each), 0, floor) for each in (-reach, reach))
    return QuietZone(
        room=room,
        seconds=sound.frames / rate,
        centre=centre,
        centre_name=name,
        centre_db=float(levels.min()),
        size=size,
        whole=field.plane(0 * floor, floor, centre[2]),
        close_up=field.plane(low, high, centre[2]),
    )
