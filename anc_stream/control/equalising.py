"""Play the weights' output through the equaliser G = F⁻¹, and adapt them with ŝ∗G as their path.

This is Elliott's preconditioned FxLMS. The ideal filter rings where the secondary path has dips.
That tail depends on the path alone, so G supplies it, and the weights need not learn it. G comes
after them: in front, their jitter would spread the bands that it raises into those that are heard.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from anc_stream.control.core import Core, at_microphone
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, zero
from anc_stream.kernels.taps import convolve, oldest_first, path_length
from anc_stream.kernels.vectors import Value


class Equalising(Memory):
    length: int
    factor: Annotated[Buffer, "K, K, length"]  # F, without the first tap of its diagonal
    first_gains: Annotated[Buffer, "K"]  # 1 over those taps
    equalised: Annotated[Buffer, "K, row"]  # y before any limit
    has_tail: bool
    equalised_tail: Buffer
    filtered_tail: Buffer
    drive_tail: Buffer

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        assert spec.equaliser is not None
        factor, own = spec.equaliser.factor, np.arange(core.speakers)
        head = spec.head_of(factor).copy()
        self.first_gains = self.spread(1 / head[own, own, 0])
        head[..., 0] = np.tril(head[..., 0], -1)
        self.length = path_length(self, head.shape[-1])
        self.factor = oldest_first(self, head, self.length)
        self.equalised, transposed = core.take_lines(core.speakers), factor.swapaxes(0, 1)
        self.equalised_tail = core.tail_of(spec, factor, self.equalised)
        self.has_tail = len(self.equalised_tail) > 0
        self.filtered_tail = core.tail_of(spec, transposed, core.filtered, sets=core.mics)
        if core.has_drive:
            self.drive_tail = core.tail_of(spec, transposed, core.drive, sets=core.speakers)


@piece
def equalise_output(s: Equalising, core: Core, speaker: int, n: int, wanted: Value) -> Value:
    """Solve F∗y = w∗x for a loudspeaker's sample, once those of the ones before it are known."""
    wanted -= at_microphone(core, s.factor, s.length, s.equalised, speaker, n)
    if s.has_tail:
        wanted -= s.equalised_tail[speaker * core.row + n]
    y: Value = s.first_gains[speaker] * wanted
    s.equalised[speaker * core.row + n] = y
    return y


@piece
def _equalise_set(s: Equalising, core: Core, lines: Buffer, tail: Buffer, at: int) -> None:
    """Multiply K·J lines by G from the right, in place, by solving with the transpose of F."""
    stride = core.references * core.row
    for done in range(core.speakers):
        speaker = core.speakers - 1 - done
        for j in range(core.references):
            own = at + speaker * stride + j * core.row
            sample = lines[own] - tail[own] if s.has_tail else lines[own]
            for k in range(core.speakers):
                taps = s.factor[(k * core.speakers + speaker) * s.length :]
                sample -= convolve(s, taps, s.length, lines[at + k * stride + j * core.row :])
            lines[own] = s.first_gains[speaker] * sample


@piece
def equalise_regressors(s: Equalising, core: Core, n: int) -> None:
    """Turn this sample of ŝ∗x into x_f = ŝ∗G∗x, and make G∗x if there is an effort penalty."""
    filters = core.speakers * core.references
    for m in range(core.mics):
        _equalise_set(s, core, core.filtered, s.filtered_tail, m * filters * core.row + n)
    if core.has_drive:
        for speaker in range(core.speakers):
            at = speaker * filters * core.row + n
            for line in range(filters):
                x = core.reference[line % core.references * core.row + n]
                core.drive[at + line * core.row] = (
                    x if line // core.references == speaker else zero(s)
                )
            _equalise_set(s, core, core.drive, s.drive_tail, at)
