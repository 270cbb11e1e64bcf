"""Python and NumPy have these, and C has not."""

import math


def sign_of(a: float) -> float:
    return 1.0 if a > 0 else -1.0 if a < 0 else a


def modulo(a: float, b: float) -> float:
    """Return the remainder that has the sign of b."""
    rest = math.fmod(a, b)
    return rest + b if rest != 0 and (rest < 0) != (b < 0) else rest


def whole_quotient(a: float, b: float) -> float:
    """Divide and round down."""
    return math.floor((a - modulo(a, b)) / b + 0.5)


def position(index: float, length: int) -> int:
    """Find an index's place: from the end if it is negative, and at the nearest end if outside."""
    from_start = index + length if index < 0 else index
    return int(min(from_start, length - 1)) if from_start > 0 else 0
