"""The controller stage, which closes the loop through the secondary path."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from anc_stream.acoustics.changes import plants_of
from anc_stream.acoustics.faults import Fault
from anc_stream.acoustics.latency import in_closed_loop
from anc_stream.acoustics.listeners import with_listeners
from anc_stream.arrays import Array, kernel_input, real_array
from anc_stream.compiled import parallel
from anc_stream.compiled.kernel import runs_as_python
from anc_stream.compiled.vectors import LANES
from anc_stream.control.custom.loading import Algorithm, load_algorithm
from anc_stream.control.design import Design, Variant
from anc_stream.control.learner import find_learner
from anc_stream.control.settings import ControlSettings
from anc_stream.dsp.levels import power_db
from anc_stream.dsp.responses import without_first_tap
from anc_stream.errors import Overflow, UsageError
from anc_stream.options.declaring import options_among, with_help_of
from anc_stream.options.validation import build
from anc_stream.simulation.group import Group, Outcome, TruePaths, lanes_for
from anc_stream.simulation.howling import LoopLevels, howling_cause
from anc_stream.simulation.sizing import design_for_stream, reach_warnings
from anc_stream.simulation.tuned import describe_instability
from anc_stream.simulation.world import TRACE_EVENTS, TRACE_TRENDS
from anc_stream.streams.stream import (
    Block,
    Pending,
    Signal,
    Stream,
    Warnings,
    declare,
    find_result,
    signal_channels,
    trace_of,
    with_heard_reference,
    with_trace,
)
from anc_stream.streams.trace import EVENTS, EventTotals, LearntPaths, Trace

_BLOCKS_AHEAD = 2
_LIGHT_WEIGHTS = 32
_SHARED_SAMPLES = 1024  # fewer are not worth waking a thread for
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class InitialWeights:
    """As the run was given them."""

    weights: Array


@dataclass(frozen=True)
class CodeDigest:
    """Of a user's algorithm."""

    digest: str


@with_help_of(ControlSettings)
def cancel(
    stream: Stream,
    *,
    algo: Algorithm = "r-sss",
    textbook: bool = False,
    topology: Literal["feedforward", "feedback", "hybrid"] = "feedforward",
    taps: int | None = None,
    steps: Sequence[float] | None = None,
    robust_weight: Literal["mcc", "ehcf"] | None = None,
    decorrelate: bool = False,
    whiten: bool | None = None,
    weighting: str | None = None,
    params: Mapping[str, float] | None = None,
    estimate_error: float | None = None,
    online: bool = False,
    online_taps: int | None = None,
    limit: float | None = None,
    leak: float = 0.0,
    freeze_after: float | None = None,
    initial_weights: ArrayLike | None = None,
    trace_every: int = 100,
) -> Stream:
    """Run an adaptive controller, and attach the antinoise, residual and weights to each block.

    `stream` comes from `apply_paths`. The options are those of `process`, but `initial_weights`
    is always an array. With a recorded disturbance and no `taps`, it reads the first seconds at
    once, to choose them.
    """
    options = options_among(locals(), ControlSettings)
    signal_channels(stream, "disturbance")
    options["algo"], custom = load_algorithm(algo or ControlSettings.algo)
    options.pop("initial_weights", None)  # as a setting, it names a file
    start = None if initial_weights is None else real_array("initial_weights", initial_weights)
    stream, design = design_for_stream(stream, build(ControlSettings, options), custom, start)
    return with_listeners(control(stream, design, start))


def control(
    stream: Stream, design: Design, start: Array | None = None, trials: bool = False
) -> Stream:
    """`trials` always take vector lanes, so that a trial rounds alike in a group of any size."""
    warnings = Warnings(reach_warnings(stream, design))
    paths = _true_paths(stream, design, warnings)
    controllers = 1 if design.coupled else stream.channels
    weights = starting_weights(design, controllers, start)
    speakers = controllers * design.loudspeakers
    events, loop, learnt = Pending[EventTotals](), Pending[LoopLevels](), Pending[LearntPaths]()
    is_closed = design.closed or bool(paths.feedback)
    kinds = EVENTS.index(_last_event(design, is_closed)) + 1
    lanes, every = lanes_for(design, LANES if trials else controllers), design.settings.trace_every

    def plan_work(block: Block) -> _Work:
        frames, last = len(block), block.start + len(block) - 1
        block = replace(
            block,
            reference=kernel_input(block.reference, signal_channels(stream, "reference")),
            disturbance=kernel_input(block.disturbance, stream.channels, frames),
            antinoise=np.empty((frames, speakers)),
            residual=np.empty((frames, stream.channels)),
        )
        grid = np.arange(block.start + (-block.start - 1) % every, last, every)
        heard = np.empty_like(block.reference) if paths.feedback else block.reference
        return _Work(block, heard, np.append(grid, last))

    def blocks() -> Iterator[Block]:
        groups = [Group(design, paths, weights, c, lanes) for c in range(0, controllers, lanes)]
        # A pipe may stall, and must not keep a finished block waiting for the next.
        ahead = _BLOCKS_AHEAD if stream.frames is not None else 0
        # Short filters cost no more than the other stages, which then need a core of their own.
        spared = 1 if design.size <= _LIGHT_WEIGHTS else 0
        # A user's Python holds the GIL, and its debugger and Ctrl-C want the main thread.
        most = 0 if design.is_hosted else max(1, parallel.cores() - spared)
        uses_blas = design.online or find_learner(Variant.of(design)).schedule is not None
        with parallel.one_blas_thread() if uses_blas else nullcontext():
            for work, outcomes in _run_groups(groups, map(plan_work, stream), most, ahead):
                block = _finish_block(stream, design, work, outcomes)
                events.value = EventTotals(trace_of(block).events[-1, :, :kinds].astype(np.int64))
                if is_closed and not design.tune:
                    loop.value = _loop_levels(outcomes)
                if design.online:
                    learnt.value = _join_learnt(outcomes)[-1]
                yield block
        # One channel's class may read a parameter that another's has no cause to.
        agree = all if design.is_hosted else any
        for warning in (each for group in groups for each in group.warnings):
            if agree(warning in group.warnings for group in groups):
                warnings.add(warning)

    result = declare(
        replace(stream, blocks=blocks),
        Signal("antinoise", speakers),
        Signal("residual", stream.channels),
        design.settle(design.settings),
        events,
        loop,
        warnings,
        learnt,
    )
    if design.custom:
        result = declare(result, CodeDigest(design.custom.digest), design.tune)
    return result if start is None else declare(result, InitialWeights(start))


def _last_event(design: Design, is_closed: bool) -> str:
    """Later kinds cannot happen, and are left out of the results."""
    if design.online:
        return "relearning"
    return "howl" if is_closed else "clip"


def has_echo(stream: Stream, design: Design) -> bool:
    """Whether the reference microphones hear the loudspeakers, at any time in the run."""
    paths = (plant.feedback_path for _, plant in plants_of(stream))
    return bool(design.sensors) and any(each is not None for each in paths)


def _true_paths(stream: Stream, design: Design, warnings: Warnings) -> TruePaths:
    plants, silent = plants_of(stream), np.zeros((design.sensors, design.loudspeakers, 1))
    feedback = [
        (frame, silent if plant.feedback_path is None else without_first_tap(plant.feedback_path))
        for frame, plant in plants
        if has_echo(stream, design)
    ]
    secondary = []
    for frame, plant in plants:
        if design.tune and design.fed_back:
            plant, dropped = in_closed_loop(plant, has_feedback_filter=True)
            warnings.messages += dropped
        secondary.append((frame, plant.secondary))
    return TruePaths(secondary, feedback, find_result(stream, Fault))


def _join_learnt(outcomes: list[Outcome]) -> list[LearntPaths]:
    return [
        LearntPaths(
            frame=at_once[0].frame,
            paths=np.concatenate([each.paths for each in at_once]),
            uncertainty=np.concatenate([each.uncertainty for each in at_once]),
            first_played=max(each.first_played for each in at_once),
            muted=max(each.muted for each in at_once),
        )
        for at_once in zip(*(outcome.learnt for outcome in outcomes), strict=True)
    ]


def _loop_levels(outcomes: list[Outcome]) -> LoopLevels:
    quiet, made_out = np.array([each.loop_energies for each in outcomes]).swapaxes(0, 1)
    levels_db = power_db(np.nan_to_num(made_out, nan=1e300)) - power_db(quiet)
    return LoopLevels(*map(float, levels_db.max(axis=0)))


@dataclass(frozen=True)
class _Work:
    block: Block
    heard_reference: Array
    trace_frames: np.typing.NDArray[np.int64]

    def run(self, groups: Sequence[Group]) -> list[Outcome]:
        block = self.block
        signals = (
            block.reference,
            block.disturbance,
            block.antinoise,
            block.residual,
            self.heard_reference,
        )
        return [group.run(block.start, signals, len(self.trace_frames)) for group in groups]


def _run_groups(
    groups: list[Group], works: Iterator[_Work], most: int, ahead: int
) -> Iterator[tuple[_Work, list[Outcome]]]:
    """Each thread has its own groups and works `ahead`, so the other stages run meanwhile.

    With at `most` 0 threads, this one does the work.
    """
    pending: deque[tuple[_Work, list[Future[list[Outcome]]]]] = deque()

    def collect(keep: int) -> Iterator[tuple[_Work, list[Outcome]]]:
        while len(pending) > keep:
            work, futures = pending.popleft()
            yield work, [outcome for future in futures for outcome in future.result()]

    with parallel.queues(min(most or 1, len(groups))) as threads:
        edges = [len(groups) * index // len(threads) for index in range(len(threads) + 1)]
        shares = [groups[first:last] for first, last in itertools.pairwise(edges)]
        shared = most and parallel.shares_work() and not runs_as_python()  # for a debugger
        for work in works:
            if shared and (pending or work.block.residual.size >= _SHARED_SAMPLES):
                pairs = zip(threads, shares, strict=True)
                futures = [thread.submit(work.run, share) for thread, share in pairs]
                pending.append((work, futures))
                yield from collect(ahead)
            else:
                yield work, work.run(groups)
        yield from collect(0)


def _finish_block(stream: Stream, design: Design, work: _Work, outcomes: list[Outcome]) -> Block:
    def join_weights(stacked: list[Array]) -> Array:
        joined = np.concatenate(stacked)
        if not design.has_weights:
            return joined
        return np.array(joined.reshape(design.weights_shape(len(joined))))

    block = work.block
    if work.heard_reference is not block.reference:
        block = with_heard_reference(block, work.heard_reference)
    if any(outcome.may_have_overflowed for outcome in outcomes):
        _check_overflow(stream, design, block, _loop_levels(outcomes))
    rows = np.concatenate([outcome.trace for outcome in outcomes], axis=1)
    snapshots = zip(*(outcome.snapshots for outcome in outcomes), strict=True)
    trace = Trace(
        frame=work.trace_frames,
        step_size=rows[..., 0],
        robust_weight=rows[..., 1],
        events=rows[..., TRACE_EVENTS:TRACE_TRENDS],
        msd_trend=rows[..., TRACE_TRENDS:],
        snapshots=[
            (taken[0][0], join_weights([weights for _, weights in taken])) for taken in snapshots
        ],
        learnt=_join_learnt(outcomes)[:-1],
    )
    weights = join_weights([outcome.weights for outcome in outcomes])
    return with_trace(replace(block, weights=weights), trace)


def starting_weights(design: Design, controllers: int, start: Array | None) -> Array:
    weights = np.zeros((controllers, design.loudspeakers, design.references, design.taps))
    if start is not None:
        shape = design.weights_shape(controllers)
        allowed = [shape] if design.coupled else [shape, (1, *shape[1:]), shape[1:]]
        if start.shape not in allowed:
            axes = "channels, filters" if len(shape) > 2 else "channels"
            raise UsageError(
                f"The initial weights have shape {start.shape}, but this run needs "
                f"({'loudspeakers, references' if design.coupled else axes}, taps) = {shape}. "
                "Use the plant, topology and taps that they were made with."
            )
        weights.reshape(shape)[:] = start
    return weights


def _check_overflow(stream: Stream, design: Design, block: Block, loop: LoopLevels) -> None:
    bad = ~(np.abs(np.hstack([block.antinoise, block.residual])) <= _LARGEST).all(axis=1)
    if bad.any():
        when = f"{(block.start + bad.argmax()) / design.rate:.3f} s"
        if design.tune:
            cause = describe_instability(stream, design, block.start + int(bad.argmax()))
            raise Overflow(f"The run overflowed at {when}. {cause or 'Check the tune’s gain.'}")
        if cause := howling_cause(loop, design):
            raise Overflow(f"The loop howled until it overflowed at {when}. {cause}")
        if design.custom:
            raise Overflow(
                f"{design.custom.name} gave NaN or overflowed at {when}. "
                "It has diverged, or divided by 0."
            )
        remedy = "Drop --textbook, or use" if design.settings.textbook else "Use"
        raise Overflow(
            f"{design.settings.algo} diverged and overflowed at {when}. {remedy} smaller --steps."
        )
