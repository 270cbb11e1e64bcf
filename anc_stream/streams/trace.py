"""The controllers report this of their inner state as they run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array

EVENTS = ("reset", "guard", "probe", "backoff", "clip", "howl", "relearning")


@dataclass(frozen=True)
class Trace:
    """A `Trace` has that state on the thinning grid, and last at the block's last frame."""

    frame: NDArray[np.int64]  # (rows,)
    step_size: Array  # (rows, controllers)
    robust_weight: Array  # (rows, controllers)
    msd_trend: Array  # (rows, controllers, candidates)
    events: Array  # (rows, controllers, EVENTS), counted from the start of the run
    snapshots: list[tuple[int, Array]]  # (frame, weights)
    learnt: list[LearntPaths]  # on a grid of their own, and last at the block's end
    loop_energies: Array  # see `howling.loop_levels`


@dataclass(frozen=True)
class LearntPaths:
    """This is what `online` had learnt by the end of a frame."""

    frame: int
    paths: Array  # (controllers, microphones, loudspeakers, taps)
    uncertainty: Array  # (controllers,)
    # Of the controller that waited longest. A stored run has neither.
    first_played: int = 0  # the frames before its filters were first heard
    muted: int = 0  # all the frames in which they were not

    @property
    def surest(self) -> Array:
        """These are the paths of the controller that is most certain."""
        return np.asarray(self.paths[np.argmin(self.uncertainty)])
