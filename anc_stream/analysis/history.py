"""A run over time: the rows on the trace's grid, and the same thinned to what a plot can show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.stream import Block, trace_of

_CONVERGED_DB = 3.0


@dataclass(frozen=True)
class Rows:
    """Rows of a `Trace`, with the ANR at their frames."""

    frame: NDArray[np.int64]
    anr_db: Array
    step_size: Array
    robust_weight: Array
    msd_trend: Array
    events: Array


def rows_on_grid(block: Block, every: int) -> Rows:
    """A block's trace also has its last frame, which counts only if the grid falls on it."""
    return _pick_rows(block, slice(None) if _ends_on_grid(block, every) else slice(-1))


def closing_rows(last: Block, every: int) -> Rows:
    """The run's last frame, unless `rows_on_grid` has given it."""
    return _pick_rows(last, slice(0) if _ends_on_grid(last, every) else slice(-1, None))


def _ends_on_grid(block: Block, every: int) -> bool:
    return (block.start + len(block)) % every == 0


def _pick_rows(block: Block, rows: slice) -> Rows:
    trace = trace_of(block)
    return Rows(
        frame=trace.frame[rows],
        anr_db=block.anr_db[trace.frame[rows] - block.start],
        step_size=trace.step_size[rows].copy(),  # a view would keep the whole trace alive
        robust_weight=trace.robust_weight[rows],
        msd_trend=trace.msd_trend[rows],
        events=trace.events[rows],
    )


@dataclass(frozen=True)
class History:
    seconds: Array
    anr_db: Array  # (points, microphones)
    step_size: Array  # (points, controllers)

    @property
    def convergence(self) -> float | None:
        """When the ANR first came within 3 dB of its median over the second half, in seconds."""
        mean = self.anr_db.mean(axis=1)
        settled = np.median(mean[len(mean) // 2 :])
        if settled > -_CONVERGED_DB:
            return None
        return float(self.seconds[np.argmax(mean <= settled + _CONVERGED_DB)])
