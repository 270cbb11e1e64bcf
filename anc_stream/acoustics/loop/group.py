"""One call of the loop runs a group: one controller, or several side by side in vector lanes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from anc_stream.acoustics.faults import Fault
from anc_stream.acoustics.loop import world
from anc_stream.acoustics.loop.air import Airway, Stages
from anc_stream.acoustics.loop.hardware import Hardware
from anc_stream.acoustics.loop.loop import loop_for
from anc_stream.arrays import Array
from anc_stream.control.controller import Controller
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.partitioned import head_taps
from anc_stream.errors import UsageError
from anc_stream.kernels.vectors import LANES
from anc_stream.streams.plant import fade_frames
from anc_stream.streams.trace import LearntPaths

# Short filters wait on a chain of dependent operations, which lanes share. Long ones already fill
# the vectors with taps, and eight of them would not fit the first-level cache.
_LANE_TAPS = 64
_LANE_CHANNELS = 4


def lanes_for(spec: ControllerSpec, controllers: int) -> int:
    able = spec.rule.lanes and not (spec.coupled or spec.online or spec.closed)
    short = max(spec.taps, spec.estimate.shape[-1] // 2) <= _LANE_TAPS
    return LANES if able and short and controllers >= _LANE_CHANNELS else 1


def snapshot_interval(spec: ControllerSpec) -> int:
    """Return the frames between snapshots: a second, or more to keep their size down."""
    return max(spec.rate, 32 * spec.size, 8 * spec.size * spec.longest_filter // spec.taps, 4096)


def _next_look(spec: ControllerSpec, frame: int) -> int:
    """Return when ŝ is next recorded: often at first, and later as rarely as its size asks."""
    size = spec.microphones * spec.loudspeakers * max(spec.online_taps, 1024)
    return frame + min(max(2 * size, frame // 32), 32 * size)


@dataclass(frozen=True)
class Outcome:
    trace: Array  # (rows, controllers, columns)
    snapshots: list[tuple[int, Array]]
    weights: Array
    learnt: list[LearntPaths]  # if it learns them; the last is at the block's end, off their grid
    may_have_overflowed: bool
    loop_energies: Array  # see `world.World`: (with control off and as made out, of x and of d)


@dataclass(frozen=True)
class TruePaths:
    secondary: Stages
    feedback: Stages  # empty if there is none
    fault: Fault | None


class Group:
    def __init__(
        self, spec: ControllerSpec, paths: TruePaths, weights: Array, column: int, lanes: int
    ) -> None:
        """Take this group's `weights` from all, (controllers, K, J, taps), from `column` on."""
        own = weights[column : column + lanes]
        stages = [*paths.secondary, *paths.feedback]
        history = max(head_taps(taps.shape[-1]) for _, taps in stages)
        is_closed = spec.closed or not spec.has_weights or bool(paths.feedback)
        self._controller: Any  # It has the methods of a `Controller`.
        if spec.is_hosted:
            from anc_stream.acoustics.loop import hosted
            from anc_stream.control.custom_class import Host

            self._controller, loop = Host(spec, history), hosted.half_steps
            self._take_turns = hosted.take_turns
        elif spec.tune:
            from anc_stream.acoustics.loop.tuned import tuned_loop
            from anc_stream.control.tune_player import TunePlayer

            self._controller, loop = TunePlayer(spec, history), tuned_loop
        else:
            self._controller = Controller(spec, own, lanes, history)
            loop = loop_for(self._controller.variant, is_closed)
        s, fade = self._controller.state.core, fade_frames(spec.rate)
        hardware = Hardware(s, paths.fault, spec.rate)
        self._airways = [
            Airway(s, hardware.emitted, each, fade) for each in (paths.secondary, paths.feedback)
        ]
        self._world = outside = world.World(lanes, closed=int(is_closed))
        world.prepare(outside, s, spec, bool(paths.feedback))
        outside.controllers, outside.column, outside.occupied = len(weights), column, len(own)
        self._interval = snapshot_interval(spec)
        memories = (
            outside,
            hardware,
            *(airway.air for airway in self._airways),
            self._controller.state,
        )
        self._loop = loop.prepared(*memories, more=2)
        self._frames, self._spec = 0, spec
        self._look = _next_look(spec, 0) if spec.online else math.inf

    def _learnt(self, frames: int) -> list[LearntPaths]:
        if (modeller := self._controller.modeller) is None:
            return []
        learnt = modeller.estimate[None], np.array([modeller.uncertainty])
        return [LearntPaths(frames - 1, *learnt, modeller.first_played, modeller.muted)]

    @property
    def warnings(self) -> list[str]:
        return [] if self._spec.has_weights else self._controller.warnings

    def run(self, first: int, signals: Sequence[Array], rows: int) -> Outcome:
        """Control a block that starts at frame `first`, filling in the last three `signals`."""
        if first != self._frames:  # going on would write outside its memory
            raise UsageError(f"A block starts at frame {first}, where {self._frames} is due.")
        controller, s, outside = self._controller, self._controller.state.adaptation, self._world
        outside.block_reference, outside.block_disturbance = signals[:2]
        outside.block_antinoise, outside.block_residual = signals[2:4]
        outside.block_heard_reference = signals[4]
        outside.trace, outside.trace_row = s.zeros(rows + 1, world.TRACE_TRENDS + s.candidates), 0
        now, end, snapshots, learnt = first, first + len(signals[0]), [], []
        while now < end:
            next_snapshot = now - now % self._interval + self._interval
            changes = [airway.before_frame(now) for airway in self._airways]
            stop = int(min(end, next_snapshot, self._look, controller.before_frame(now), *changes))
            if self._spec.is_hosted:
                self._take_turns(controller, self._loop, first, now - first, stop - first)
            else:
                self._loop(now - first, stop - first)
            now = stop
            controller.after_frames(now)
            if now == next_snapshot and self._spec.has_weights:
                snapshots.append((now - 1, controller.weights()))
            if now == self._look:
                learnt += self._learnt(now)
                self._look = _next_look(self._spec, now)
        self._frames = end
        return Outcome(
            trace=outside.trace[:rows, :, : outside.occupied].transpose(0, 2, 1),
            snapshots=snapshots,
            weights=controller.weights(),
            learnt=learnt + self._learnt(end),
            may_have_overflowed=not outside.read("energy").max() < 1e76,
            loop_energies=np.array([outside.quiet_energy[:, 0], outside.made_out_energy[:, 0]]),
        )
