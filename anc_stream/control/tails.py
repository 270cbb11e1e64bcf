"""Compute the tails of long paths as lines, a chunk ahead. The loop runs only their heads."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.core import CHUNK
from anc_stream.dsp.partitioned import SHORTEST_HEAD, Tail
from anc_stream.kernels.memory import Buffer

assert SHORTEST_HEAD % CHUNK == 0


class LineTail:
    """This `Schedule` fills the `outputs` lines, for (outputs, inputs, taps) paths.

    With more lines than the paths have inputs, each goes through them by itself.
    """

    def __init__(self, paths: Array, inputs: Buffer, outputs: Buffer, history: int) -> None:
        """Take (count, row, lanes) lines, whose `history` is a head's length or more."""
        _, row, lanes = inputs.shape
        # As (inputs or outputs, lines for each, lanes, row)
        self._inputs = inputs.reshape(paths.shape[1], -1, row, lanes).swapaxes(2, 3)
        self._outputs = outputs.reshape(len(paths), -1, row, lanes).swapaxes(2, 3)
        self._tail, self._history = Tail(paths, self._inputs.shape[1] * lanes), history
        self._ahead = np.zeros((*self._outputs.shape[:-1], self._tail.frames))
        self.due = CHUNK

    def run(self) -> None:
        now, frames = self._history, self._tail.frames
        if not (done := self.due % frames):
            samples = self._inputs[..., now - frames : now].reshape(len(self._inputs), -1, frames)
            self._ahead = self._tail.after(samples).reshape(self._ahead.shape)
        self._outputs[..., now : now + CHUNK] = self._ahead[..., done : done + CHUNK]
        self.due += CHUNK
