"""The controller stage, which closes the loop through the secondary path."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from anc_stream.acoustics.fir import read_only
from anc_stream.acoustics.plant import real_array
from anc_stream.control.design import Design, make_design
from anc_stream.control.group import Group, lanes_for
from anc_stream.control.settings import ControlSettings
from anc_stream.control.world import TRACE_EVENTS, TRACE_TRENDS
from anc_stream.errors import AncError, UsageError
from anc_stream.parallel import each
from anc_stream.stream import EVENTS, Array, Block, Stream, Trace, branch, width
from anc_stream.validation import amend

_LARGEST = float(np.finfo(np.float32).max)


def cancel(stream: Stream, *, initial_weights: ArrayLike | None = None, **options: Any) -> Stream:
    """Run an adaptive controller, and attach the antinoise, residual and weights to each block.

    Parameters
    ----------
    stream
        From `apply_paths`.
    initial_weights
        Shaped like `Block.weights`, or ``(taps,)`` for every channel. By default zeros.
    **options
        The controller's fields of `Settings`: `algo`, `textbook`, `taps`, `steps`,
        `robust_weight`, `decorrelate`, `params`, `estimate_error`, `limit`, `leak`,
        `freeze_after` and `trace_every`.
    """
    width(stream, "disturbance")
    assert stream.plant is not None
    start = None if initial_weights is None else real_array("initial_weights", initial_weights)
    settings = amend(ControlSettings, None, options)
    taps = None if start is None else np.atleast_1d(start).shape[-1]
    design = make_design(settings, stream.plant, stream.rate, width(stream, "reference"), taps)
    return control(stream, design, start)


def control(stream: Stream, design: Design, start: Array | None = None) -> Stream:
    assert stream.plant is not None
    secondary = stream.plant.secondary
    controllers = 1 if design.coupled else stream.channels
    weights = _starting_weights(design, controllers, start)
    speakers = controllers * design.loudspeakers
    result = branch(stream, antinoise=speakers, residual=stream.channels)
    facts = result._facts
    facts.settings |= msgspec.structs.asdict(amend(ControlSettings, design.settings, design.settled()))
    if start is not None:
        facts.arrays["initial_weights"] = start
    lanes, every = lanes_for(design, controllers), design.settings.trace_every

    def public(stacked: list[Array]) -> Array:
        joined = np.concatenate(stacked)
        return np.array(joined[0] if design.coupled else joined[:, 0, 0])

    def blocks() -> Iterator[Block]:
        groups = [Group(design, secondary, weights, c, lanes) for c in range(0, controllers, lanes)]
        events = np.zeros((controllers, len(EVENTS)))
        for block in stream:
            antinoise, residual = np.empty((len(block), speakers)), np.empty(block.disturbance.shape)
            signals = [read_only(block.reference), read_only(block.disturbance), antinoise, residual]
            _check_shapes(signals, width(stream, "reference"), stream.channels)
            last = block.start + len(block) - 1
            frame = np.append(np.arange(block.start + (-block.start - 1) % every, last, every), last)
            run = functools.partial(Group.run, first=block.start, signals=signals, rows=len(frame))
            traces, snapshots = zip(*each(run, groups, worthwhile=len(block) >= 512), strict=True)
            if any(group.may_have_overflowed for group in groups):
                _check_overflow(design, block.start, antinoise, residual)
            rows = np.concatenate(traces, axis=1)
            events = rows[-1, :, TRACE_EVENTS:TRACE_TRENDS]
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
            facts.arrays["events/total"] = events.astype(np.int64)
            final = public([group.weights for group in groups])
            yield replace(block, antinoise=antinoise, residual=residual, weights=final, _trace=trace)

    return replace(result, blocks=blocks)


def _check_shapes(signals: list[Array], references: int, microphones: int) -> None:
    """The loop reads through bare pointers, and a user's own stage may have made the block."""
    frames = len(signals[0])
    found = [signal.shape for signal in signals[:2]]
    if found != [(frames, references), (frames, microphones)] or not frames:
        raise UsageError(
            f"A block's reference and disturbance have shapes {found[0]} and {found[1]}, but the "
            f"stream has {references} and {microphones} channels."
        )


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
        raise AncError(
            f"{design.settings.algo} diverged and overflowed at "
            f"{(start + bad.argmax()) / design.rate:.3f} s. {remedy} smaller --steps."
        )
