"""The acoustic plant: the paths from the noise and the loudspeakers to the error microphones."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anc_stream import limits
from anc_stream.arrays import Array, check_rate, real_array
from anc_stream.errors import UsageError, counted


def _paths(name: str, values: ArrayLike, middle: str) -> Array:
    """As (microphones, inputs, taps)."""
    array = np.atleast_1d(real_array(f"The {name}", values))
    given = array.shape
    if array.ndim <= 2 and array.size in given:
        array = array.reshape(1, 1, -1)
    elif array.ndim == 2:
        array = array[:, None, :]
    if array.ndim > 3 or (array.shape[-1] < max(array.shape[:2]) > 16):
        raise UsageError(
            f"The {name} has shape {given}, but should be (taps,), (microphones, taps) or "
            f"(microphones, {middle}, taps). A TOML plant file can state another order of axes."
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


class Plant:
    """Impulse responses, as FIR taps.

    Parameters
    ----------
    primary
        From the references to the error microphones: ``(taps,)``, ``(mics, taps)`` or
        ``(mics, references, taps)``. None if a recorded disturbance takes its place.
    secondary
        From the loudspeakers to the error microphones: ``(taps,)``, ``(mics, taps)`` or
        ``(mics, loudspeakers, taps)``.
    secondary_estimate
        What the controller believes `secondary` to be. By default it knows the truth.
    rate
        The taps' sample rate in Hz. Without one, the plant runs at the input's rate.

    The attributes of the same names hold the paths with all three axes.

    Examples
    --------
    >>> print(Plant([0, 0, 0, 1], [0, 0.9, 0.1], rate=8000))
    1 reference, 1 loudspeaker, 1 error microphone
    """

    def __init__(
        self,
        primary: ArrayLike | None,
        secondary: ArrayLike,
        *,
        secondary_estimate: ArrayLike | None = None,
        rate: int | None = None,
    ) -> None:
        self.primary = None if primary is None else _paths("primary path", primary, "references")
        self.secondary = _paths("secondary path", secondary, "loudspeakers")
        self.secondary_estimate = None
        if secondary_estimate is not None:
            self.secondary_estimate = _paths(
                "secondary estimate", secondary_estimate, "loudspeakers"
            )
        self.rate = None if rate is None else check_rate("The plant's rate", rate)
        self._warnings: tuple[str, ...] = ()
        self._check_fit()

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
        for name, paths in (("path", true), ("estimate", estimate)):
            if paths is not None and np.abs(paths).max() < 1 / limits.AMPLITUDE:
                raise UsageError(
                    f"The secondary {name} is all zeros, so nothing can be controlled."
                )

    @property
    def microphones(self) -> int:
        return int(self.secondary.shape[0])

    @property
    def loudspeakers(self) -> int:
        return int(self.secondary.shape[1])

    @property
    def references(self) -> int | None:
        """None without a primary path: the input then decides."""
        return None if self.primary is None else int(self.primary.shape[1])

    @property
    def coupled(self) -> bool:
        """False if every channel of an input is controlled on its own."""
        return max(self.microphones, self.loudspeakers, self.references or 1) > 1

    def __str__(self) -> str:
        parts = [] if self.references is None else [counted(self.references, "reference")]
        parts.append(counted(self.loudspeakers, "loudspeaker"))
        return ", ".join([*parts, counted(self.microphones, "error microphone")])

    def __repr__(self) -> str:
        return f"<Plant: {self}; rate {self.rate}>"


def plant_arrays(plant: Plant) -> dict[str, Any]:
    """The constructor's arguments that are set, under the names that files use too."""
    names = ("primary", "secondary", "secondary_estimate", "rate")
    return {name: getattr(plant, name) for name in names if getattr(plant, name) is not None}


def with_warnings(plant: Plant, warnings: Iterable[str]) -> Plant:
    """Attach what was in doubt about its files, for every run on it to repeat."""
    plant._warnings = tuple(dict.fromkeys(warnings))
    return plant


def plant_warnings(plant: Plant) -> tuple[str, ...]:
    return getattr(plant, "_warnings", ())  # a pickle from the first release has none
