"""Form the error as Li et al. print it. `safeguards` has another form."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from anc_stream.control.core import Core, through_estimate
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory


class AntiWindup(Memory):
    clipped_off: Annotated[Buffer, "K, row"]  # under a limit
    clipped_tail: Buffer

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.clipped_off = core.take_lines(core.speakers if spec.settings.limit else 0)
        self.clipped_tail = core.tail_of(spec, spec.estimate, self.clipped_off)


@piece
def plain_error(s: AntiWindup, core: Core, n: int) -> None:
    """Take e as the error. Under a limit, take e as it would be without, against windup."""
    for m in range(core.mics):
        core.error[m] = core.heard[m]
    if core.limit < np.inf:
        for k in range(core.speakers):
            s.clipped_off[k * core.row + n] = core.wanted[k] - core.output[k * core.row + n]
        for m in range(core.mics):
            core.error[m] -= through_estimate(core, s.clipped_off, s.clipped_tail, m, n)
