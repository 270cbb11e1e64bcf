"""Make the references that depend on what was played, one sample at a time.

Acoustic feedback is taken out of a reference microphone's signal, x − f∗y, by adding f̂∗y. In
feedback control the reference is the disturbance, rebuilt as d̂ = e + ŝ∗y, of one sample ago.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control.core import Core, at_microphone
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.responses import without_first_tap
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.taps import convolve, oldest_first, path_length


class Loops(Memory):
    sensors: int  # the first references, which come from microphones of their own
    neutralises: bool
    feedback_estimate: Annotated[Buffer, "sensors, K, feedback_length"]  # f̂
    feedback_length: int
    has_feedback_tail: bool
    feedback_tail: Buffer
    fed_back: Annotated[Buffer, "M"]  # d̂

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.sensors, self.fed_back = spec.sensors, self.zeros(core.mics)
        estimate = spec.feedback_estimate
        self.neutralises = estimate is not None and bool(estimate.any())
        if estimate is not None and self.neutralises:
            head = without_first_tap(spec.head_of(estimate))
            self.feedback_length = path_length(self, head.shape[-1])
            self.feedback_estimate = oldest_first(self, head, self.feedback_length)
            self.feedback_tail = core.tail_of(spec, estimate, core.output)
            self.has_feedback_tail = len(self.feedback_tail) > 0


@piece
def form_references(s: Loops, core: Core, n: int) -> None:
    """Neutralise the feedback in the sensors' samples, and append the rebuilt disturbance."""
    if s.neutralises:
        for j in range(s.sensors):
            back = at_microphone(core, s.feedback_estimate, s.feedback_length, core.output, j, n)
            if s.has_feedback_tail:
                back += s.feedback_tail[j * core.row + n]
            core.reference[j * core.row + n] += back
    for j in range(s.sensors, core.references):
        core.reference[j * core.row + n] = s.fed_back[j - s.sensors]


@piece
def filter_newest(s: Core, n: int) -> None:
    """Compute x_f = ŝ∗x (eq. 6) for one sample."""
    for line in range(s.mics * s.speakers * s.references):
        estimate, j = s.estimate[line // s.references * s.path :], line % s.references
        filtered = convolve(s, estimate, s.path, s.reference[j * s.row + n :])
        if s.has_tail:
            filtered += s.filtered_tail[line * s.row + n]
        s.filtered[line * s.row + n] = filtered


@piece
def rebuild(s: Loops, core: Core) -> None:
    for m in range(core.mics):
        s.fed_back[m] = core.heard[m] + core.own_sound[m]
