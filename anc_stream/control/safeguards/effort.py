"""Safeguard 6: penalise the output, which otherwise winds up where only ŝ has gain."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import zero
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core, add_windows, drive_of, window_energy
from anc_stream.control.design import Design


class State(Core):
    effort: float  # c·‖ŝ‖², summed over microphones


def prepare(s: State, design: Design) -> None:
    pass


def believe(s: State, design: Design) -> None:
    error = design.estimate_error
    s.effort = design.tuning.effort * error**2 * design.path_gain * design.microphones


@piece
def effort_energy(s: State, n: int) -> Value:
    """What the penalty adds to ‖x_f‖²."""
    energy = zero(s)
    for k in range(s.speakers):
        _, lines, filters = drive_of(s, k)
        energy += window_energy(s, lines, filters, n)
    return s.effort * energy


@piece
def ease_off(s: State, n: int, gain: Value) -> None:
    """The penalty's part of the update."""
    for k in range(s.speakers):
        weights, lines, filters = drive_of(s, k)
        add_windows(s, weights, -s.effort * gain * s.wanted[k], lines, filters, n)
