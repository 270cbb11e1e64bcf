"""What the controllers report of their inner state as they run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array

EVENTS = ("reset", "guard", "probe", "backoff", "clip")


@dataclass(frozen=True)
class Trace:
    """The controllers' inner state on the thinning grid, and last at the block's last frame."""

    frame: NDArray[np.int64]  # (rows,)
    step_size: Array  # (rows, controllers)
    robust_weight: Array  # (rows, controllers)
    msd_trend: Array  # (rows, controllers, candidates)
    events: Array  # (rows, controllers, EVENTS), counted from the start of the run
    snapshots: list[tuple[int, Array]]  # (frame, weights)
