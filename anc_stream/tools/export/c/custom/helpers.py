"""What Python and NumPy have, and C has not."""

from __future__ import annotations

import math


def sign_of(a: float) -> float:
    return 1.0 if a > 0 else -1.0 if a < 0 else a


def modulo(a: float, b: float) -> float:
    """With the sign of b."""
    rest = math.fmod(a, b)
    return rest + b if rest != 0 and (rest < 0) != (b < 0) else rest


def position(index: float, length: int) -> int:
    """A negative index counts from the end. One that is outside the array takes its nearest end."""
    from_start = index + length if index < 0 else index
    return int(min(from_start, length - 1)) if from_start > 0 else 0
