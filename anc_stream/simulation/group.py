"""The controllers that one call of the loop runs: one, or several side by side in vector lanes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from anc_stream.arrays import Array
from anc_stream.compiled.vectors import LANES
from anc_stream.control import core
from anc_stream.control.design import Design
from anc_stream.control.least_squares import Solver
from anc_stream.simulation import world
from anc_stream.simulation.loop import Variant, compose, state_class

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
        variant = Variant.of(design, lanes)
        single = {} if design.coupled else {"references": 1, "speakers": 1, "mics": 1}
        s = state_class(variant)(lanes, **single)
        core.prepare(s, design, secondary.shape[-1])
        for part in variant.parts:
            part.prepare(s, design)
        self._world = outside = world.World(lanes)
        world.prepare(outside, s, secondary, design.settings.trace_every)
        outside.controllers, outside.column = len(weights), column
        outside.occupied = min(lanes, len(weights) - column)

        self._s, self._design, self._loop = s, design, compose(variant)
        self._weights = core.weights_view(s.weights, design.taps)[: outside.occupied]
        self._weights[:] = weights[column : column + lanes]
        self._solver = Solver(s, design) if design.solves else None  # type: ignore[arg-type]
        freeze = design.settings.freeze_after
        self._freeze = math.inf if freeze is None else round(freeze * design.rate)
        self._loop.prepare(outside, s, 0, 0)

    def run(self, first: int, signals: Sequence[Array], rows: int) -> Outcome:
        """Control a block that starts at frame `first`, filling in its antinoise and residual."""
        s, outside, solver = self._s, self._world, self._solver
        outside.block_reference, outside.block_disturbance = signals[:2]
        outside.block_antinoise, outside.block_residual = signals[2:]
        outside.trace, outside.trace_row = s.zeros(rows + 1, world.TRACE_TRENDS + s.candidates), 0
        interval, snapshots = snapshot_interval(self._design), []
        now, end = first, first + len(signals[0])
        while now < end:
            if now == self._freeze:
                s.adapting, s.step, s.audible, solver = False, 0.0, 1.0, None
                self._solver, self._freeze = None, math.inf
            due = solver.due if solver else math.inf
            stop = int(min(end, now - now % interval + interval, due, self._freeze))
            self._loop(outside, s, now - first, stop - first)
            now = stop
            if solver and now == due:
                solver.solve()
            if now % interval == 0:
                snapshots.append((now - 1, self._weights.copy()))
        return Outcome(
            trace=outside.trace[:rows, :, : outside.occupied].transpose(0, 2, 1),
            snapshots=snapshots,
            weights=self._weights.copy(),
            may_have_overflowed=not outside.read("energy").max() < 1e76,
        )
