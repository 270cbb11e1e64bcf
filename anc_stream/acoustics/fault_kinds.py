"""List the faults of a rig. Each happens in the world, and the controller is never told."""

import math
from dataclasses import dataclass

from anc_stream.errors import unknown

NO_FAULT = "none"


@dataclass(frozen=True)
class FaultKind:
    meaning: str
    is_from_start: bool = False
    seconds: float = math.inf  # for which it lasts
    is_sudden: bool = False  # or else it fades in and out, as a change of plant does
    # Gains while it lasts
    loudspeaker: float = 1.0
    error_microphone: float = 1.0
    reference_microphone: float = 1.0
    saturates: bool = False
    estimate_delay: float = 0.0  # in seconds
    # Against the noise at the microphone that hears it
    wind_db: float | None = None
    slam_db: float | None = None
    talker_db: float | None = None
    reference_db: float | None = None  # against the disturbance, after an opening silence

    @property
    def needs_reference(self) -> bool:
        levels = (self.wind_db, self.slam_db, self.reference_db)
        return self.reference_microphone != 1 or any(level is not None for level in levels)


FAULTS = {
    "sign": FaultKind("the loudspeaker's wires are reversed", is_from_start=True, loudspeaker=-1),
    "late": FaultKind(
        "the secondary path's estimate is 1.25 ms late", is_from_start=True, estimate_delay=0.00125
    ),
    "turned": FaultKind("the secondary path changes sign", loudspeaker=-1),
    "louder": FaultKind("the amplifier is turned up threefold", loudspeaker=3),
    "unplugged": FaultKind("the loudspeaker is unplugged for 2 s", seconds=2, loudspeaker=0),
    "saturated": FaultKind("the loudspeaker saturates softly at its usual RMS", saturates=True),
    "dead": FaultKind("the error microphone dies", is_sudden=True, error_microphone=0),
    "dropout": FaultKind(
        "the reference drops out for 1 s", seconds=1, is_sudden=True, reference_microphone=0
    ),
    "gust": FaultKind("1 s of wind at the reference, 15 dB over the noise", seconds=1, wind_db=15),
    "slam": FaultKind(
        "a 50 ms slam at the reference, 20 dB over the noise", seconds=0.05, slam_db=20
    ),
    "hot": FaultKind(
        "the reference is 60 dB too strong, and opens with silence",
        is_from_start=True,
        reference_db=60,
    ),
    "talker": FaultKind(
        "someone talks at the error microphone, 6 dB over the noise",
        is_from_start=True,
        talker_db=6,
    ),
}


def find_fault(name: str) -> FaultKind:
    if name not in FAULTS:
        raise unknown("fault", name, [*FAULTS, NO_FAULT])
    return FAULTS[name]
