"""Safeguard 6: penalise the output, which otherwise winds up where only ŝ has gain."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import zero_pack
from anc_stream.compiled.vectors import Value, total
from anc_stream.control.core import Core, add_windows, unpadded
from anc_stream.control.design import Design


class State(Core):
    effort: float  # c·‖ŝ‖², summed over microphones
    tick_reference: Value  # ‖x‖², summed over the tick


def effort_weight(design: Design) -> float:
    return design.tuning.effort * design.estimate_error**2 * design.path_gain * design.microphones


def prepare(s: State, design: Design) -> None:
    s.effort = effort_weight(design)


@piece
def effort_energy(s: State, n: int) -> Value:
    """What the penalty adds to ‖x_f‖²."""
    squares = zero_pack(s)
    for j in range(s.references):
        window = s.reference[j * s.row + n + 1 - s.length :]
        for i in range(0, s.length, s.span):
            x = unpadded(s, window, i)
            squares += x * x
    energy = total(squares)
    s.tick_reference += energy
    return s.effort * s.speakers * energy


@piece
def ease_off(s: State, n: int, gain: Value) -> None:
    """The penalty's part of the update."""
    for k in range(s.speakers):
        weights = s.weights[k * s.references * s.length :]
        add_windows(s, weights, -s.effort * gain * s.wanted[k], s.reference, s.references, n)
