"""Pass x_f and the error through the same weighting filter, for filtered-error adaptation.

The learner then minimises the weighted residual. What is played does not pass it.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from anc_stream.control.core import Core
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.weighting import weighting_sections
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, numbers
from anc_stream.kernels.vectors import Value


class Weighting(Memory):
    sections: int  # none without a weighting
    biquads: Annotated[Buffer, "sections, 6"]
    # Of each microphone's e and ŝ∗y, then x_f.
    memory: Annotated[Buffer, "M * (2 + K * J), sections, 2"]

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.biquads = np.zeros((0, 6))
        if name := spec.settings.weighting:
            self.biquads = weighting_sections(name, spec.rate, for_control=True).copy()
        self.sections = len(self.biquads)
        signals = core.mics * (2 + core.speakers * core.references)
        self.memory = self.zeros(signals, self.sections, 2)


@piece
def through_biquads(
    biquads: Buffer, sections: int, memories: Buffer, signal: int, sample: Value
) -> Value:
    """Filter a sample of this signal, in the transposed direct form II."""
    for section in range(sections):
        c = numbers(biquads)[6 * section :]
        memory = memories[2 * (signal * sections + section) :]
        result = c[0] * sample + memory[0]
        memory[0] = c[1] * sample - c[4] * result + memory[1]
        memory[1] = c[2] * sample - c[5] * result
        sample = result
    return sample


@piece
def through_weighting(s: Weighting, signal: int, sample: Value) -> Value:
    return through_biquads(s.biquads, s.sections, s.memory, signal, sample)


@piece
def weight_filtered(s: Weighting, core: Core, start: int, frames: int) -> None:
    """Weight these samples of x_f, in place."""
    if s.sections:
        for line in range(core.mics * core.speakers * core.references):
            samples = core.filtered[line * core.row :]
            for n in range(start, start + frames):
                samples[n] = through_weighting(s, 2 * core.mics + line, samples[n])
