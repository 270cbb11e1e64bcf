"""Check and follow plants that change in mid-run."""

import itertools
from collections.abc import Callable, Sequence

from anc_stream.arrays import Array
from anc_stream.dsp.changing import ChangingFir
from anc_stream.errors import UsageError
from anc_stream.streams.plant import FADE_SECONDS, ROLES, Change, Plant, fade_frames, input_channels
from anc_stream.streams.stream import Stream

_MICROPHONE_PATHS = ("reference_path", "feedback_path")


def _shape(plant: Plant, first: Plant) -> tuple[int | None, ...]:
    references = plant.references or first.references
    channels = input_channels(plant) or input_channels(first)
    return plant.microphones, plant.loudspeakers, references, channels


def check_changes(plant: Plant, changes: Sequence[Change], rate: int) -> None:
    for change in changes:
        later, name = change.plant, f"The plant at {change.seconds:g} s"
        if later.rate not in (None, rate):
            raise UsageError(
                f"{name} is at {later.rate} Hz, but the run is at {rate} Hz. "
                f"Add --plant-rate {rate} to resample it."
            )
        if _shape(later, plant) != _shape(plant, later) or later.coupled > plant.coupled:
            raise UsageError(f"{name} has {later}, but the run starts with {plant}.")
        if plant.listeners and later.listeners != plant.listeners:
            raise UsageError(f"{name} needs listeners too: the run starts with {plant}.")
    for one, following in itertools.pairwise(changes):
        if following.frame(rate) - one.frame(rate) < fade_frames(rate):
            raise UsageError(
                f"The plant changes at {one.seconds:g} s and again at {following.seconds:g} s, "
                f"but each change takes {FADE_SECONDS:g} s."
            )


def lost_path_warnings(plant: Plant, changes: Sequence[Change]) -> list[str]:
    return [
        f"The plant at {change.seconds:g} s has no {ROLES[role][0]}, so from then on there is none."
        for before, change in zip([plant, *(c.plant for c in changes)], changes, strict=False)
        for role in _MICROPHONE_PATHS
        if getattr(before, role) is not None and getattr(change.plant, role) is None
    ]


def plants_of(stream: Stream) -> list[tuple[int, Plant]]:
    """Return the stream's plants, each with the frame at which it starts to fade in."""
    assert stream.plant is not None
    later = [(each.frame(stream.rate), each.plant) for each in stream.setup.changes]
    return [(0, stream.plant), *later]


def changing_filter(
    stream: Stream, pick: Callable[[Plant], Array | None], channels: int
) -> ChangingFir:
    """Return a filter through the paths picked of each plant.

    Where there are none, the last stay.
    """
    picked = ((frame, pick(plant)) for frame, plant in plants_of(stream))
    stages = [(frame, paths) for frame, paths in picked if paths is not None]
    return ChangingFir(stages, channels, fade_frames(stream.rate))
