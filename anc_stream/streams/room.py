"""Describe a box-shaped room, and where things stand in it. Lengths are in metres."""

import math
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from anc_stream import limits
from anc_stream.errors import UsageError

SPEED_OF_SOUND = 343.0  # m/s
NEAREST = 0.01  # to a source, whose sound would otherwise grow without end

ZONE_DB = -10.0  # at the edge of a quiet zone
Point = tuple[float, float, float]
Points = Annotated[tuple[Point, ...], Meta(max_length=limits.CHANNELS)]

_LARGEST = 1000


@dataclass(frozen=True, kw_only=True)
class Room:
    size: Point
    reverberation: Annotated[float, Meta(ge=0, le=100)]  # seconds to fall by 60 dB
    sources: Points
    loudspeakers: Points
    microphones: Points
    references: Points = ()
    listeners: Points = ()

    def __post_init__(self) -> None:
        if not all(0 < length <= _LARGEST for length in self.size):
            raise UsageError(f"The room's size must be three lengths from 0 to {_LARGEST} m.")
        for kind in ("sources", "loudspeakers", "microphones"):
            if not getattr(self, kind):
                raise UsageError(f"The room has no {kind}. Give a list of [x, y, z].")
        sounding = self.named("sources", "loudspeakers")
        hearing = self.named("microphones", "references", "listeners")
        for name, point in (sounding | hearing).items():
            if not all(0 < x < length for x, length in zip(point, self.size, strict=True)):
                size = " × ".join(f"{length:g}" for length in self.size)
                raise UsageError(f"{_where(name, point)} is outside the room of {size} m.")
        for name, point in hearing.items():
            for other, place in sounding.items():
                if math.dist(point, place) < NEAREST:
                    raise UsageError(
                        f"{_where(name, point)} is on top of {other}. "
                        f"Move it at least {100 * NEAREST:g} cm away."
                    )

    @property
    def crossing_time(self) -> float:
        """Sound takes this many seconds from corner to corner."""
        return math.hypot(*self.size) / SPEED_OF_SOUND

    def named(self, *kinds: str) -> dict[str, Point]:
        return {
            f"{kind.removesuffix('s')} {number}": point
            for kind in kinds
            for number, point in enumerate(getattr(self, kind), 1)
        }


def _where(name: str, point: Point) -> str:
    return f"The {name}, at [{', '.join(f'{x:g}' for x in point)}],"
