"""Run a controller one frame at a time, for a loop that the user owns."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.control.controller import Controller
from anc_stream.control.core import CHUNK, advance
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.control.step import compose
from anc_stream.errors import UsageError
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.kernels.vectors import flush_subnormals

_PLAY, _LEARN = range(2)


@functools.cache
def _step_for(variant: Variant) -> Kernel:
    pieces = compose(variant)
    take_reference, play, adapt = pieces.take_reference, pieces.play, pieces.adapt

    def step(s: Any, action: int) -> None:
        flushing = flush_subnormals(True)
        if action == _PLAY:
            take_reference(s, s.core.now, 1)
            play(s, s.core.now)
        else:
            adapt(s, s.core.now)
            advance(s.core, 1)
        flush_subnormals(flushing)

    return pieces.kernel(step, variant)


def _frame(name: str, values: ArrayLike, channels: int) -> Array:
    frame = np.asarray(values)
    if frame.shape not in ((1, channels), (channels,)) and (frame.shape, channels) != ((), 1):
        raise UsageError(
            f"The {name} has shape {frame.shape}. Give one frame at a time, as (1, {channels})."
        )
    if frame.dtype.kind not in "fiu" or not math.fabs(frame.sum()) <= limits.AMPLITUDE:
        raise UsageError(f"The {name} must be finite real numbers, and is {values!r}.")
    return frame


class SteppedController:
    """`make_controller` returns this. In each frame, call `play` and then `learn`."""

    block = 1

    def __init__(self, spec: ControllerSpec, weights: Array) -> None:
        self._spec, self._controller = spec, Controller(spec, weights, 1, 0)
        s = self._controller.state
        self._step = _step_for(self._controller.variant).prepared(s, more=1)
        self._sensed = s.core.reference[: spec.sensors, :, 0].T
        self._output = s.core.output[..., 0].T
        self._residual, self._history = s.core.heard[:, 0], s.core.history
        self._frames, self._has_played = 0, False
        self._due = self._controller.before_frame(0)

    def play(self, reference: ArrayLike) -> Array:
        """Turn ``(1, references)`` into y, ``(1, loudspeakers)``. The residual is d − s∗y."""
        if self._has_played:
            raise UsageError("play was called twice in a row. Call learn after each play.")
        now = self._history + self._frames % CHUNK
        self._sensed[now] = _frame("reference", reference, self._spec.sensors)
        self._step(_PLAY)
        self._has_played = True
        return np.array(self._output[now : now + 1])

    def learn(self, residual: ArrayLike) -> None:
        """Learn from the residual of the frame just played, as ``(1, microphones)``."""
        if not self._has_played:
            raise UsageError("learn was called before play. Call play first, in each frame.")
        self._residual[:] = _frame("residual", residual, self._spec.microphones)
        self._step(_LEARN)
        self._frames, self._has_played = self._frames + 1, False
        if self._spec.custom:
            self._controller.check()
        if self._frames == self._due:
            with one_blas_thread():
                self._controller.after_frames(self._frames)
            self._due = self._controller.before_frame(self._frames)

    @property
    def weights(self) -> Array:
        """These are a copy, shaped as `Result.weights`."""
        return self._spec.whole_filters(self._controller.weights())
