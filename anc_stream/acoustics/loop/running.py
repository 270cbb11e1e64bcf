"""Run the settled controllers in the loop, block by block, on as many threads as pay."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from anc_stream.acoustics.changes import plants_of
from anc_stream.acoustics.latency import in_closed_loop
from anc_stream.acoustics.loop.group import Group, Outcome, TruePaths, lanes_for
from anc_stream.acoustics.loop.howling import LoopLevels, howling_cause, loop_levels
from anc_stream.acoustics.loop.sizing import block_frames, reach_warnings
from anc_stream.acoustics.loop.world import TRACE_EVENTS, TRACE_TRENDS
from anc_stream.arrays import Array, kernel_input
from anc_stream.control.learner import find_learner
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.control.start import starting_weights
from anc_stream.dsp.responses import without_first_tap
from anc_stream.errors import Overflow
from anc_stream.kernels import parallel
from anc_stream.kernels.kernel import runs_as_python
from anc_stream.kernels.vectors import LANES
from anc_stream.streams.stream import Block, Stream, Warnings, at_most, extend
from anc_stream.streams.trace import LearntPaths, Trace

_BLOCKS_AHEAD = 2
_LIGHT_WEIGHTS = 32
_SHARED_SAMPLES = 1024  # fewer are not worth waking a thread for
_LARGEST = float(np.finfo(np.float32).max)


def control(stream: Stream) -> Stream:
    """Attach the antinoise, the residual, the weights and the trace to each block."""
    assert stream.plant is not None
    spec, start = stream.spec, stream.setup.initial_weights
    warnings = Warnings(reach_warnings(stream, spec))
    paths = _true_paths(stream, spec, warnings)
    controllers = 1 if spec.coupled else stream.channels
    weights = starting_weights(spec, controllers, start)
    speakers = controllers * spec.loudspeakers
    # Trials always take vector lanes, so that one rounds alike in a group of any size.
    lanes = lanes_for(spec, LANES if stream.setup.trials else controllers)
    every, longest = spec.settings.trace_every, block_frames(spec, stream.plant, controllers)

    def plan_work(block: Block) -> _Work:
        frames, last = len(block), block.stop - 1
        block = replace(
            block,
            reference=kernel_input(block.reference, stream.width("reference")),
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
            works = map(plan_work, at_most(stream, longest))
            for work, outcomes in _run_groups(groups, works, most, ahead):
                yield _finish_block(stream, spec, work, outcomes)
        # One channel's class may read a parameter that another's has no cause to.
        agree = all if spec.is_hosted else any
        for warning in (each for group in groups for each in group.warnings):
            if agree(warning in group.warnings for group in groups):
                warnings.add(warning)

    widths = {"antinoise": speakers, "residual": stream.channels}
    return extend(stream, blocks, warnings, widths=widths)


def has_echo(stream: Stream, spec: ControllerSpec) -> bool:
    """Tell whether the reference microphones hear the loudspeakers, at any time in the run."""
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
            warnings.extend(dropped)
        secondary.append((frame, plant.secondary))
    return TruePaths(secondary, feedback, stream.setup.fault)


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
    """Run the groups on threads that work `ahead`, so that the other stages run meanwhile.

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
    def join_weights(stacked: list[Array], *, is_cut: bool = True) -> Array:
        joined = np.concatenate(stacked)
        return spec.whole_filters(joined, is_cut=is_cut) if spec.has_weights else joined

    block = work.block
    if work.heard_reference is not block.reference:
        block = replace(block, reference=work.heard_reference, without_feedback=block.reference)
    energies = np.array([each.loop_energies for each in outcomes])
    if any(outcome.may_have_overflowed for outcome in outcomes):
        _check_overflow(stream, block, loop_levels(energies))
    rows = np.concatenate([outcome.trace for outcome in outcomes], axis=1)
    snapshots = zip(*(outcome.snapshots for outcome in outcomes), strict=True)
    trace = Trace(
        frame=work.trace_frames,
        step_size=rows[..., 0],
        robust_weight=rows[..., 1],
        events=rows[..., TRACE_EVENTS:TRACE_TRENDS],
        msd_trend=rows[..., TRACE_TRENDS:],
        snapshots=[
            (taken[0][0], join_weights([weights for _, weights in taken], is_cut=False))
            for taken in snapshots
        ],
        learnt=_join_learnt(outcomes),
        loop_energies=energies,
    )
    weights = join_weights([outcome.weights for outcome in outcomes])
    return replace(block, weights=weights, trace=trace)


def _check_overflow(stream: Stream, block: Block, loop: LoopLevels) -> None:
    bad = ~(np.abs(np.hstack([block.antinoise, block.residual])) <= _LARGEST).all(axis=1)
    if bad.any():
        frame = block.start + int(bad.argmax())
        error = Overflow(_describe_overflow(stream, frame, loop))
        vars(error)["last_block"] = block.cut(0, frame - block.start)  # for `stress` to show
        raise error


def _describe_overflow(stream: Stream, frame: int, loop: LoopLevels) -> str:
    spec, when = stream.spec, f"{frame / stream.rate:.3f} s"
    if spec.tune:
        from anc_stream.acoustics.loop.tuned import describe_instability

        cause = describe_instability(stream, spec, frame)
        return f"The run overflowed at {when}. {cause or 'Check the tune’s gain.'}"
    if cause := howling_cause(loop, spec):
        return f"The loop howled until it overflowed at {when}. {cause}"
    if spec.custom:
        name = spec.custom.name
        return f"{name} gave NaN or overflowed at {when}. It has diverged, or divided by 0."
    remedy = "Drop --textbook, or use" if spec.settings.textbook else "Use"
    return f"{spec.settings.algo} diverged and overflowed at {when}. {remedy} smaller --steps."
