"""The controller stage, which closes the loop through the secondary path."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from anc_stream import parallel
from anc_stream.acoustics.plant import real_array
from anc_stream.compiled.vectors import LANES
from anc_stream.control.design import Design, make_design
from anc_stream.control.group import Group, lanes_for
from anc_stream.control.settings import ControlSettings
from anc_stream.control.world import TRACE_EVENTS, TRACE_TRENDS
from anc_stream.errors import Overflow, UsageError
from anc_stream.stream import Array, Block, Stream, Trace, branch, kernel_input, width
from anc_stream.validation import build, given

_SHARED_SAMPLES = 1024  # fewer are not worth waking a thread for
_LARGEST = float(np.finfo(np.float32).max)


def cancel(
    stream: Stream,
    *,
    algo: str = "r-sss",
    textbook: bool = False,
    taps: int | None = None,
    steps: Sequence[float] | None = None,
    robust_weight: Literal["mcc", "ehcf"] | None = None,
    decorrelate: bool = False,
    params: Mapping[str, float] | None = None,
    estimate_error: float | None = None,
    limit: float | None = None,
    leak: float = 0.0,
    freeze_after: float | None = None,
    initial_weights: ArrayLike | None = None,
    trace_every: int = 100,
) -> Stream:
    """Run an adaptive controller, and attach the antinoise, residual and weights to each block.

    `stream` comes from `apply_paths`. The options are those of `process`.
    """
    options = given(locals(), "stream", "initial_weights")
    width(stream, "disturbance")
    assert stream.plant is not None
    start = None if initial_weights is None else real_array("initial_weights", initial_weights)
    references = width(stream, "reference")
    design = make_design(
        build(ControlSettings, options), stream.plant, stream.rate, references, start
    )
    return control(stream, design, start)


def control(
    stream: Stream, design: Design, start: Array | None = None, trials: bool = False
) -> Stream:
    """`trials` always take vector lanes, so that a trial rounds alike in a group of any size."""
    assert stream.plant is not None
    secondary = stream.plant.secondary
    controllers = 1 if design.coupled else stream.channels
    weights = _starting_weights(design, controllers, start)
    speakers = controllers * design.loudspeakers
    result = branch(stream, antinoise=speakers, residual=stream.channels)
    facts = result._facts
    facts.settings.update(vars(design.settings), **design.settled())
    if start is not None:
        facts.arrays["initial_weights"] = start
    lanes, every = lanes_for(design, LANES if trials else controllers), design.settings.trace_every

    def public(stacked: list[Array]) -> Array:
        joined = np.concatenate(stacked)
        return np.array(joined[0] if design.coupled else joined[:, 0, 0])

    def begin(groups: list[Group], block: Block) -> Callable[[], Block]:
        """Set the groups to work on a block. Returns what waits for it."""
        frames, last = len(block), block.start + len(block) - 1
        antinoise, residual = np.empty((frames, speakers)), np.empty((frames, stream.channels))
        reference = kernel_input(block.reference, width(stream, "reference"))
        signals = [
            reference,
            kernel_input(block.disturbance, stream.channels, frames),
            antinoise,
            residual,
        ]
        frame = np.append(np.arange(block.start + (-block.start - 1) % every, last, every), last)
        run = functools.partial(Group.run, first=block.start, signals=signals, rows=len(frame))
        wait = parallel.start(run, groups, worthwhile=frames * stream.channels >= _SHARED_SAMPLES)

        def finish() -> Block:
            traces, snapshots = zip(*wait(), strict=True)
            if any(group.may_have_overflowed for group in groups):
                _check_overflow(design, block.start, antinoise, residual)
            rows = np.concatenate(traces, axis=1)
            trace = Trace(
                frame=frame,
                step_size=rows[..., 0],
                robust_weight=rows[..., 1],
                events=rows[..., TRACE_EVENTS:TRACE_TRENDS],
                msd_trend=rows[..., TRACE_TRENDS:],
                snapshots=[
                    (taken[0][0], public([weights for _, weights in taken]))
                    for taken in zip(*snapshots, strict=True)
                ],
            )
            facts.arrays["events/total"] = trace.events[-1].astype(np.int64)
            final = public([group.weights for group in groups])
            return replace(
                block, antinoise=antinoise, residual=residual, weights=final, _trace=trace
            )

        return finish

    def blocks() -> Iterator[Block]:
        groups = [Group(design, secondary, weights, c, lanes) for c in range(0, controllers, lanes)]
        # One block ahead, the other stages run while the controllers do. A pipe may stall, though,
        # and must not keep a finished block waiting.
        ahead, finish = parallel.shares_work() and stream.frames is not None, None
        for block in stream:
            if not ahead:
                yield begin(groups, block)()
                continue
            done, finish = finish and finish(), begin(groups, block)
            if done:
                yield done
        if finish:
            yield finish()

    return replace(result, blocks=blocks)


def _starting_weights(design: Design, controllers: int, start: Array | None) -> Array:
    weights = np.zeros((controllers, design.loudspeakers, design.references, design.taps))
    if start is not None:
        view = weights[0] if design.coupled else weights[:, 0, 0]
        allowed = [view.shape] if design.coupled else [view.shape, (1, design.taps), (design.taps,)]
        if start.shape not in allowed:
            axes = "loudspeakers, references" if design.coupled else "channels"
            raise UsageError(
                f"The initial weights have shape {start.shape}, but this run needs "
                f"({axes}, taps) = {view.shape}. Use the plant and taps that they were made with."
            )
        view[:] = start
    return weights


def _check_overflow(design: Design, start: int, *signals: Array) -> None:
    bad = ~(np.abs(np.hstack(signals)) <= _LARGEST).all(axis=1)
    if bad.any():
        remedy = "Drop --textbook, or use" if design.settings.textbook else "Use"
        raise Overflow(
            f"{design.settings.algo} diverged and overflowed at "
            f"{(start + bad.argmax()) / design.rate:.3f} s. {remedy} smaller --steps."
        )
