"""What the controllers report of their inner state as they run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array

EVENTS = ("reset", "guard", "probe", "backoff", "clip", "howl", "relearning")


@dataclass(frozen=True)
class Trace:
    """The controllers' inner state on the thinning grid, and last at the block's last frame."""

    frame: NDArray[np.int64]  # (rows,)
    step_size: Array  # (rows, controllers)
    robust_weight: Array  # (rows, controllers)
    msd_trend: Array  # (rows, controllers, candidates)
    events: Array  # (rows, controllers, EVENTS), counted from the start of the run
    snapshots: list[tuple[int, Array]]  # (frame, weights)
    learnt: list[LearntPaths]  # on a grid of their own


@dataclass(frozen=True)
class EventTotals:
    counts: NDArray[np.int64]  # (controllers, kinds)

    @property
    def kinds(self) -> tuple[str, ...]:
        return EVENTS[: self.counts.shape[1]]

    def of(self, event: str) -> NDArray[np.int64]:
        """For each controller."""
        if event not in self.kinds:
            return np.zeros(len(self.counts), np.int64)
        return self.counts[:, EVENTS.index(event)]

    def by_name(self) -> dict[str, int]:
        """Of all controllers together."""
        return {event: int(self.of(event).sum()) for event in self.kinds}


@dataclass(frozen=True)
class LearntPaths:
    """What `online` had learnt by the end of a frame."""

    frame: int
    paths: Array  # (controllers, microphones, loudspeakers, taps)
    uncertainty: Array  # (controllers,)
    # Of the controller that waited longest. A stored run has neither.
    first_played: int = 0  # the frames before its filters were first heard
    muted: int = 0  # all the frames in which they were not

    @property
    def surest(self) -> Array:
        """Of the controller that is most certain."""
        return np.asarray(self.paths[np.argmin(self.uncertainty)])
