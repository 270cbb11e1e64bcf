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
from anc_stream.acoustics.loop.group import Group, Outcome, TruePaths, lanes_for
from anc_stream.acoustics.loop.howling import LoopLevels, howling_cause
from anc_stream.acoustics.loop.sizing import reach_warnings, spec_for_stream
from anc_stream.acoustics.loop.tuned import describe_instability
from anc_stream.acoustics.loop.world import TRACE_EVENTS, TRACE_TRENDS
from anc_stream.arrays import Array, kernel_input, real_array
from anc_stream.control.custom.loading import Algorithm, load_algorithm
from anc_stream.control.learner import find_learner
from anc_stream.control.settings import ControlSettings
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.dsp.levels import power_db
from anc_stream.dsp.responses import without_first_tap
from anc_stream.errors import Overflow, UsageError
from anc_stream.kernels import parallel
from anc_stream.kernels.kernel import runs_as_python
from anc_stream.kernels.vectors import LANES
from anc_stream.options.declaring import options_among, with_help_of
from anc_stream.options.validation import build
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
    stream, spec = spec_for_stream(stream, build(ControlSettings, options), custom, start)
    return with_listeners(control(stream, spec, start))


def control(
    stream: Stream, spec: ControllerSpec, start: Array | None = None, trials: bool = False
) -> Stream:
    """`trials` always take vector lanes, so that a trial rounds alike in a group of any size."""
    warnings = Warnings(reach_warnings(stream, spec))
    paths = _true_paths(stream, spec, warnings)
    controllers = 1 if spec.coupled else stream.channels
    weights = starting_weights(spec, controllers, start)
    speakers = controllers * spec.loudspeakers
    events, loop, learnt = Pending[EventTotals](), Pending[LoopLevels](), Pending[LearntPaths]()
    is_closed = spec.closed or bool(paths.feedback)
    kinds = EVENTS.index(_last_event(spec, is_closed)) + 1
    lanes, every = lanes_for(spec, LANES if trials else controllers), spec.settings.trace_every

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
        groups = [Group(spec, paths, weights, c, lanes) for c in range(0, controllers, lanes)]
        # A pipe may stall, and must not keep a finished block waiting for the next.
        ahead = _BLOCKS_AHEAD if stream.frames is not None else 0
        # Short filters cost no more than the other stages, which then need a core of their own.
        spared = 1 if spec.size <= _LIGHT_WEIGHTS else 0
        # A user's Python holds the GIL, and its debugger and Ctrl-C want the main thread.
        most = 0 if spec.is_hosted else max(1, parallel.cores() - spared)
        uses_blas = spec.online or find_learner(Variant.of(spec)).schedule is not None
        with parallel.one_blas_thread() if uses_blas else nullcontext():
            for work, outcomes in _run_groups(groups, map(plan_work, stream), most, ahead):
                block = _finish_block(stream, spec, work, outcomes)
                events.value = EventTotals(trace_of(block).events[-1, :, :kinds].astype(np.int64))
                if is_closed and not spec.tune:
                    loop.value = _loop_levels(outcomes)
                if spec.online:
                    learnt.value = _join_learnt(outcomes)[-1]
                yield block
        # One channel's class may read a parameter that another's has no cause to.
        agree = all if spec.is_hosted else any
        for warning in (each for group in groups for each in group.warnings):
            if agree(warning in group.warnings for group in groups):
                warnings.add(warning)

    result = declare(
        replace(stream, blocks=blocks),
        Signal("antinoise", speakers),
        Signal("residual", stream.channels),
        spec.settle(spec.settings),
        events,
        loop,
        warnings,
        learnt,
    )
    if spec.custom:
        result = declare(result, CodeDigest(spec.custom.digest), spec.tune)
    return result if start is None else declare(result, InitialWeights(start))


def _last_event(spec: ControllerSpec, is_closed: bool) -> str:
    """Later kinds cannot happen, and are left out of the results."""
    if spec.online:
        return "relearning"
    return "howl" if is_closed else "clip"


def has_echo(stream: Stream, spec: ControllerSpec) -> bool:
    """Whether the reference microphones hear the loudspeakers, at any time in the run."""
    paths = (plant.feedback_path for _, plant in plants_of(stream))
    return bool(spec.sensors) and any(each is not None for each in paths)


def _true_paths(stream: Stream, spec: ControllerSpec, warnings: Warnings) -> TruePaths:
    plants, silent = plants_of(stream), np.zeros((spec.sensors, spec.loudspeakers, 1))
    feedback = [
        (frame, silent if plant.feedback_path is None else without_first_tap(plant.feedback_path))
        for frame, plant in plants
        if has_echo(stream, spec)
    ]
    secondary = []
    for frame, plant in plants:
        if spec.tune and spec.fed_back:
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


def _finish_block(
    stream: Stream, spec: ControllerSpec, work: _Work, outcomes: list[Outcome]
) -> Block:
    def join_weights(stacked: list[Array]) -> Array:
        joined = np.concatenate(stacked)
        if not spec.has_weights:
            return joined
        return np.array(joined.reshape(spec.weights_shape(len(joined))))

    block = work.block
    if work.heard_reference is not block.reference:
        block = with_heard_reference(block, work.heard_reference)
    if any(outcome.may_have_overflowed for outcome in outcomes):
        _check_overflow(stream, spec, block, _loop_levels(outcomes))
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


def starting_weights(spec: ControllerSpec, controllers: int, start: Array | None) -> Array:
    weights = np.zeros((controllers, spec.loudspeakers, spec.references, spec.taps))
    if start is not None:
        shape = spec.weights_shape(controllers)
        allowed = [shape] if spec.coupled else [shape, (1, *shape[1:]), shape[1:]]
        if start.shape not in allowed:
            axes = "channels, filters" if len(shape) > 2 else "channels"
            raise UsageError(
                f"The initial weights have shape {start.shape}, but this run needs "
                f"({'loudspeakers, references' if spec.coupled else axes}, taps) = {shape}. "
                "Use the plant, topology and taps that they were made with."
            )
        weights.reshape(shape)[:] = start
    return weights


def _check_overflow(stream: Stream, spec: ControllerSpec, block: Block, loop: LoopLevels) -> None:
    bad = ~(np.abs(np.hstack([block.antinoise, block.residual])) <= _LARGEST).all(axis=1)
    if bad.any():
        when = f"{(block.start + bad.argmax()) / spec.rate:.3f} s"
        if spec.tune:
            cause = describe_instability(stream, spec, block.start + int(bad.argmax()))
            raise Overflow(f"The run overflowed at {when}. {cause or 'Check the tune’s gain.'}")
        if cause := howling_cause(loop, spec):
            raise Overflow(f"The loop howled until it overflowed at {when}. {cause}")
        if spec.custom:
            raise Overflow(
                f"{spec.custom.name} gave NaN or overflowed at {when}. "
                "It has diverged, or divided by 0."
            )
        remedy = "Drop --textbook, or use" if spec.settings.textbook else "Use"
        raise Overflow(
            f"{spec.settings.algo} diverged and overflowed at {when}. {remedy} smaller --steps."
        )
