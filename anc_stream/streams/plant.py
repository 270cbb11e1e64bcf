"""The acoustic plant has the paths from the noise and the loudspeakers to the microphones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anc_stream import limits
from anc_stream.arrays import Array, check_rate, real_array
from anc_stream.dsp.responses import MANY_PATHS, is_time_last
from anc_stream.errors import UsageError, counted
from anc_stream.streams.room import Room

NO_ESTIMATE = "none"
FADE_SECONDS = 0.05  # from one plant to the next
# What each path is called, and what it starts from
ROLES = {
    "primary": ("primary path", "reference"),
    "secondary": ("secondary path", "loudspeaker"),
    "secondary_estimate": ("secondary estimate", "loudspeaker"),
    "reference_path": ("reference path", "source"),
    "feedback_path": ("feedback path", "loudspeaker"),
    "feedback_estimate": ("feedback estimate", "loudspeaker"),
    "listener_primary": ("listeners' primary path", "reference"),
    "listener_secondary": ("listeners' secondary path", "loudspeaker"),
}
LISTENER_ROLES = ("listener_primary", "listener_secondary")


def _optional_paths(role: str, values: ArrayLike | None) -> Array | None:
    return None if values is None else shaped_paths(role, values)


def shaped_paths(role: str, values: ArrayLike) -> Array:
    """Return the paths as (microphones, inputs, taps)."""
    name, middle = ROLES[role]
    array = np.atleast_1d(real_array(f"The {name}", values))
    given = array.shape
    if array.ndim <= 2 and array.size in given:
        array = array.reshape(1, 1, -1)
    elif array.ndim == 2:
        array = array[:, None, :]
    is_wide = array.shape[-1] < max(array.shape[:2]) > MANY_PATHS
    if array.ndim > 3 or (is_wide and not is_time_last(array.reshape(-1, array.shape[-1]))):
        raise UsageError(
            f"The {name} has shape {given}, but should be (taps,), (microphones, taps) or "
            f"(microphones, {middle}s, taps). A TOML plant file can state another order of axes, "
            "and FILE:VARIABLE[:,1,1] takes a slice."
        )
    if array.shape[-1] > limits.PATH_TAPS or max(array.shape[:2]) > limits.CHANNELS:
        raise UsageError(
            f"The {name} has shape {given}, and the limits are {limits.CHANNELS:,} channels and "
            f"{limits.PATH_TAPS:,} taps. Cut off the tail, as in FILE:taps=4096"
        )
    array.setflags(write=False)
    return array


def _in_words(paths: Array, noun: str) -> str:
    return (
        f"{counted(paths.shape[0], 'microphone')} × {counted(paths.shape[1], noun)} {paths.shape}"
    )


class PathsAtRate(NamedTuple):
    paths: Array
    rate: int


@dataclass(frozen=True)
class Provenance:
    """This holds what is known of a plant that its paths do not tell."""

    name: str | None = None  # that `load_plant` was given
    room: Room | None = None  # that the paths were made from, for a map
    warnings: tuple[str, ...] = ()  # about its files, for every run on it to repeat
    unresampled_primary: PathsAtRate | None = None  # to tell what a run at a lower rate leaves out
    references: int | None = None  # which share a recorded disturbance


class Plant:
    """A plant holds impulse responses, as FIR taps.

    Parameters
    ----------
    primary
        From the input's channels to the error microphones: ``(taps,)``, ``(mics, taps)`` or
        ``(mics, channels, taps)``. None if a recorded disturbance takes its place.
    secondary
        From the loudspeakers to the error microphones: ``(taps,)``, ``(mics, taps)`` or
        ``(mics, loudspeakers, taps)``.
    secondary_estimate
        What the controller believes `secondary` to be. By default it knows the truth. With
        ``"none"``, which is kept as one tap of 0, it learns the paths while running.
    reference_path
        From the input's channels, which are then sources, to the reference microphones:
        ``(references, sources, taps)``, or shorter likewise. By default the input is the
        reference.
    feedback_path
        From the loudspeakers to the reference microphones: ``(references, loudspeakers, taps)``,
        or shorter likewise. It is as measured, so the references hear x − f∗y. Its first tap is
        not used.
    feedback_estimate
        What the controller believes that to be, by default the truth. ``"none"`` leaves the
        feedback in the reference, and is kept as zeros.
    listener_primary, listener_secondary
        As `primary` and `secondary`, to points that are scored and that the controller does not
        hear.
    rate
        The taps' sample rate in Hz. Without one, the plant runs at the input's rate.

    The attributes of the same names hold the paths with all three axes.

    Examples
    --------
    >>> print(Plant([0, 0, 0, 1], [0, 0.9, 0.1], rate=8000))
    1 reference, 1 loudspeaker, 1 error microphone
    """

    _provenance = Provenance()

    def __init__(
        self,
        primary: ArrayLike | None,
        secondary: ArrayLike,
        *,
        secondary_estimate: ArrayLike | Literal["none"] | None = None,
        reference_path: ArrayLike | None = None,
        feedback_path: ArrayLike | None = None,
        feedback_estimate: ArrayLike | Literal["none"] | None = None,
        listener_primary: ArrayLike | None = None,
        listener_secondary: ArrayLike | None = None,
        rate: int | None = None,
    ) -> None:
        self.primary = _optional_paths("primary", primary)
        self.secondary = shaped_paths("secondary", secondary)
        if isinstance(secondary_estimate, str) and secondary_estimate == NO_ESTIMATE:
            secondary_estimate = np.zeros((*self.secondary.shape[:2], 1))
        self.secondary_estimate = _optional_paths("secondary_estimate", secondary_estimate)
        self.reference_path = _optional_paths("reference_path", reference_path)
        self.feedback_path = back = _optional_paths("feedback_path", feedback_path)
        if isinstance(feedback_estimate, str) and feedback_estimate == NO_ESTIMATE:
            feedback_estimate = None if back is None else np.zeros((*back.shape[:2], 1))
        self.feedback_estimate = _optional_paths("feedback_estimate", feedback_estimate)
        self.listener_primary = _optional_paths("listener_primary", listener_primary)
        self.listener_secondary = _optional_paths("listener_secondary", listener_secondary)
        self.rate = None if rate is None else check_rate("The plant's rate", rate)
        self._check_fit()
        self._check_references()
        self._check_listeners()

    def _check_fit(self) -> None:
        true, estimate = self.secondary, self.secondary_estimate
        actual = f"the secondary path has {_in_words(true, 'loudspeaker')}"
        remedy = "Are the microphone and loudspeaker axes swapped?"
        if self.primary is not None and len(self.primary) != len(true):
            primary = _in_words(self.primary, "reference")
            raise UsageError(f"The primary path has {primary}, but {actual}. {remedy}")
        if estimate is not None and estimate.shape[:2] != true.shape[:2]:
            believed = _in_words(estimate, "loudspeaker")
            raise UsageError(f"The secondary estimate has {believed}, but {actual}. {remedy}")
        if estimate is not None and estimate.shape[-1] == 1 and not estimate.any():
            estimate = None
        for name, paths in (("path", true), ("estimate", estimate)):
            if paths is not None and np.abs(paths).max() < 1 / limits.AMPLITUDE:
                raise UsageError(
                    f"The secondary {name} is all zeros, so nothing can be controlled."
                )

    def _check_references(self) -> None:
        forward, back, estimate = self.reference_path, self.feedback_path, self.feedback_estimate
        sources = None if self.primary is None else self.primary.shape[1]
        if forward is not None and sources is not None and sources != forward.shape[1]:
            raise UsageError(
                f"The reference path has {_in_words(forward, 'source')}, but the primary path "
                f"starts from {counted(sources, 'source')}. Are its axes swapped?"
            )
        if back is not None and back.shape[:2] != (self.references, self.loudspeakers):
            raise UsageError(
                f"The feedback path has {_in_words(back, 'loudspeaker')}, but the plant has "
                f"{self}. It needs a path from each loudspeaker to each reference."
            )
        if estimate is not None and back is None:
            raise UsageError("There is a feedback estimate but no path. Give --feedback-path.")
        if estimate is not None and back is not None and estimate.shape[:2] != back.shape[:2]:
            raise UsageError(
                f"The feedback estimate has {_in_words(estimate, 'loudspeaker')}, "
                f"but the feedback path has {_in_words(back, 'loudspeaker')}."
            )

    def _check_listeners(self) -> None:
        primary, secondary = self.listener_primary, self.listener_secondary
        if primary is None and secondary is None:
            return
        if primary is None or secondary is None:
            raise UsageError("Listeners need both listener_primary and listener_secondary.")
        sources = primary.shape[1] if self.primary is None else self.primary.shape[1]
        wanted = (len(primary), sources), (len(primary), self.loudspeakers)
        if (primary.shape[:2], secondary.shape[:2]) != wanted:
            raise UsageError(
                f"listener_primary has shape {primary.shape} and listener_secondary "
                f"{secondary.shape}, but they need (listeners, {sources}, taps) and "
                f"(listeners, {self.loudspeakers}, taps) in this plant."
            )

    @property
    def listeners(self) -> int:
        return 0 if self.listener_primary is None else len(self.listener_primary)

    @property
    def microphones(self) -> int:
        return int(self.secondary.shape[0])

    @property
    def loudspeakers(self) -> int:
        return int(self.secondary.shape[1])

    @property
    def references(self) -> int | None:
        """This counts the references. It is None if no path tells, and the input then decides."""
        if self.reference_path is not None:
            return len(self.reference_path)
        if self.primary is not None:
            return int(self.primary.shape[1])
        back = self.feedback_path
        return self._provenance.references if back is None else len(back)

    @property
    def coupled(self) -> bool:
        """This is false if every channel of an input is controlled on its own."""
        inputs = max(self.references or 1, input_channels(self) or 1)
        return max(self.microphones, self.loudspeakers, inputs) > 1

    def check_input(self, channels: int) -> int:
        """Return the reference channels that an input of so many gives, or refuse it."""
        if not self.coupled:
            return channels
        if input_channels(self) not in (None, channels):
            noun = "reference" if self.reference_path is None else "source"
            raise UsageError(
                f"The input has {counted(channels, 'channel')}, but the plant has {self}. "
                f"Pick the {noun} channels with --channels."
            )
        return self.references or channels

    def __str__(self) -> str:
        parts = [] if self.references is None else [counted(self.references, "reference")]
        if self.reference_path is not None:
            parts.insert(0, counted(self.reference_path.shape[1], "source"))
        parts.append(counted(self.loudspeakers, "loudspeaker"))
        parts.append(counted(self.microphones, "error microphone"))
        return ", ".join(parts + [counted(self.listeners, "listener")] * bool(self.listeners))

    def __repr__(self) -> str:
        return f"<Plant: {self}; rate {self.rate}>"


@dataclass(frozen=True)
class Change:
    """From this time on, the world's paths fade into those of another plant."""

    seconds: float
    plant: Plant

    def frame(self, rate: int) -> int:
        return round(self.seconds * rate)


def fade_frames(rate: int) -> int:
    return max(1, round(FADE_SECONDS * rate))


def input_channels(plant: Plant) -> int | None:
    """Return the channels of one controller's input, if a path tells."""
    return plant.references if plant.reference_path is None else plant.reference_path.shape[1]


def plant_arrays(plant: Plant) -> dict[str, Any]:
    """Return the constructor's arguments that are set, under the names that files use too."""
    values = {name: getattr(plant, name) for name in (*ROLES, "rate")}
    return {name: value for name, value in values.items() if value is not None}


def plant_from_arrays(arrays: Mapping[str, Any]) -> Plant:
    others = {name: value for name, value in arrays.items() if name != "primary"}
    return Plant(arrays.get("primary"), **others)


def provenance(plant: Plant) -> Provenance:
    return plant._provenance


def noted(plant: Plant, **facts: Any) -> Plant:
    """Add to the provenance of a plant that has just been made, and return it."""
    plant._provenance = replace(plant._provenance, **facts)
    return plant


def with_paths(plant: Plant, **paths: Array | None) -> Plant:
    changed = noted(plant_from_arrays(plant_arrays(plant) | paths), **vars(provenance(plant)))
    return noted(changed, unresampled_primary=None) if "primary" in paths else changed


def with_references(plant: Plant, count: int) -> Plant:
    """Return the plant of a recorded disturbance, which so many references share."""
    return noted(with_paths(plant, primary=None, **dict.fromkeys(LISTENER_ROLES)), references=count)


def with_loudspeaker_gain(plant: Plant, gain: float) -> Plant:
    back = None if plant.feedback_path is None else gain * plant.feedback_path
    heard = None if plant.listener_secondary is None else gain * plant.listener_secondary
    return with_paths(
        plant, secondary=gain * plant.secondary, feedback_path=back, listener_secondary=heard
    )
