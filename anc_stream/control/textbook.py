"""The error, the kernel width and the norm as the paper prints them.

`safeguards.signals` has the same three pieces for real recordings.
"""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core, through_estimate
from anc_stream.control.design import Design

EPSILON = 1e-8


class State(Core):
    clipped_off: Buffer  # K lines
    clipped_tail: Buffer


def prepare(s: State, design: Design) -> None:
    s.clipped_off = s.take_lines(s.speakers if design.settings.limit else 0)
    s.clipped_tail = s.tail_of(design.estimate, s.clipped_off)


@piece
def form_error(s: State, n: int) -> None:
    """e itself. Under a limit, e as it would be without, so that the weights do not wind up."""
    for m in range(s.mics):
        s.error[m] = s.heard[m]
    if s.limit < np.inf:
        for k in range(s.speakers):
            s.clipped_off[k * s.row + n] = s.wanted[k] - s.output[k * s.row + n]
        for m in range(s.mics):
            s.error[m] -= through_estimate(s, s.clipped_off, s.clipped_tail, m, n)


@piece
def outlyingness(s: State, power: Value, energy: Value) -> Value:
    """e² in the units of the kernel width."""
    return power


@piece
def normalise(s: State, power: Value, energy: Value) -> Value:
    """g/‖x_f‖²."""
    return s.robust * (1 / (energy + EPSILON))
