"""Python has these operations on numbers, and C has not."""

import math

from anc_stream.kernels.vectors import Value


def lesser(a: int, b: int) -> int:
    return b if b < a else a


def greater(a: int, b: int) -> int:
    return b if b > a else a


def square(a: Value) -> Value:
    return a * a


def truncated_quotient(a: int, b: int) -> int:
    """Divide as the processor does, towards zero."""
    return math.trunc(a / b)


def floor_divide(a: int, b: int) -> int:
    """Divide and round down. A divisor of 0 gives 0."""
    if b == 0:
        return 0
    quotient = truncated_quotient(a, b)
    return quotient - ((quotient * b != a) & ((a < 0) != (b < 0)))


def floor_remainder(a: int, b: int) -> int:
    """Return the remainder that has the sign of b. A divisor of 0 gives 0."""
    if b == 0:
        return 0
    rest = a - truncated_quotient(a, b) * b
    return rest + b if (rest != 0) & ((rest < 0) != (b < 0)) else rest
