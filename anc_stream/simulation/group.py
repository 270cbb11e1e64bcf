"""The controllers that one call of the loop runs: one, or several side by side in vector lanes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from anc_stream.arrays import Array
from anc_stream.compiled.vectors import LANES
from anc_stream.control.controller import Controller
from anc_stream.control.design import Design
from anc_stream.dsp.partitioned import head_taps
from anc_stream.simulation import world
from anc_stream.simulation.loop import loop_for

# Short filters wait on a chain of dependent operations, which lanes share. Long ones already fill
# the vectors with taps, and eight of them would not fit the first-level cache.
_LANE_TAPS = 64
_LANE_CHANNELS = 4


def lanes_for(design: Design, controllers: int) -> int:
    able = design.rule.lanes and not design.coupled and not design.uncertain
    short = max(design.taps, design.estimate.shape[-1] // 2) <= _LANE_TAPS
    return LANES if able and short and controllers >= _LANE_CHANNELS else 1


def snapshot_interval(design: Design) -> int:
    """About a second, or longer, so that the snapshots stay a small share of the audio's size."""
    return max(design.rate, 32 * design.size, 4096)


@dataclass(frozen=True)
class Outcome:
    trace: Array  # (rows, controllers, columns)
    snapshots: list[tuple[int, Array]]
    weights: Array
    may_have_overflowed: bool


class Group:
    def __init__(
        self, design: Design, secondary: Array, weights: Array, column: int, lanes: int
    ) -> None:
        """`weights` is (controllers, K, J, taps), of which this group starts at `column`."""
        own = weights[column : column + lanes]
        self._controller = Controller(design, own, lanes, head_taps(secondary.shape[-1]))
        self._world = outside = world.World(lanes)
        every = design.settings.trace_every
        self._tail = world.prepare(outside, self._controller.state, secondary, every)
        outside.controllers, outside.column, outside.occupied = len(weights), column, len(own)
        self._interval = snapshot_interval(design)
        self._loop = loop_for(self._controller.variant)
        self._loop.prepare(outside, self._controller.state, 0, 0)

    def run(self, first: int, signals: Sequence[Array], rows: int) -> Outcome:
        """Control a block that starts at frame `first`, filling in its antinoise and residual."""
        controller, s, outside = self._controller, self._controller.state, self._world
        outside.block_reference, outside.block_disturbance = signals[:2]
        outside.block_antinoise, outside.block_residual = signals[2:]
        outside.trace, outside.trace_row = s.zeros(rows + 1, world.TRACE_TRENDS + s.candidates), 0
        now, end, snapshots = first, first + len(signals[0]), []
        while now < end:
            next_snapshot = now - now % self._interval + self._interval
            stop = int(min(end, next_snapshot, controller.before_frame(now)))
            if self._tail:
                stop = min(stop, self._tail.due)
            self._loop(outside, s, now - first, stop - first)
            now = stop
            controller.after_frames(now)
            if self._tail and now == self._tail.due:
                self._tail.run()
            if now == next_snapshot:
                snapshots.append((now - 1, controller.weights.copy()))
        return Outcome(
            trace=outside.trace[:rows, :, : outside.occupied].transpose(0, 2, 1),
            snapshots=snapshots,
            weights=controller.weights.copy(),
            may_have_overflowed=not outside.read("energy").max() < 1e76,
        )
