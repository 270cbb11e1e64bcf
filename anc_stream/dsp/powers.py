"""Powers of two, for the lengths of filters and FFTs."""

from __future__ import annotations


def power_of_two_above(count: int) -> int:
    """Or `count`, if it is one."""
    return 1 << max(count - 1, 0).bit_length()


def power_of_two_below(count: int) -> int:
    """Or `count`, if it is one. It must be at least 1."""
    return 1 << (count.bit_length() - 1)


def powers_of_two(first: int, last: int) -> list[int]:
    return [1 << power for power in range(first.bit_length() - 1, last.bit_length())]
