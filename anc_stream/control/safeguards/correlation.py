"""Whether ê could be learnt: its correlation with what a step down an old gradient takes off it."""

from __future__ import annotations

from anc_stream.control.thresholds import TINY
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Memory
from anc_stream.kernels.vectors import Value, maximum, sqrt


class ErrorCorrelation(Memory):
    # Sums over a period, of ê and of that change
    error_by_change: Value
    error_squares: Value
    change_squares: Value


@piece
def add_pair(s: ErrorCorrelation, error: Value, change: Value) -> None:
    s.error_by_change += error * change
    s.error_squares += error * error
    s.change_squares += change * change


@piece
def take_correlation(s: ErrorCorrelation) -> Value:
    """The period's coefficient. The next period starts."""
    correlation = s.error_by_change / (sqrt(s.error_squares) * sqrt(s.change_squares) + TINY)
    s.error_by_change = s.error_squares = s.change_squares = 0.0
    return maximum(-1.0, correlation)  # also for a NaN, from sums that have overflowed
