"""Round the lengths of filters and FFTs."""


def power_of_two_above(count: int) -> int:
    """Return the least power of two that is at least `count`."""
    return 1 << max(count - 1, 0).bit_length()


def power_of_two_below(count: int) -> int:
    """Return the greatest power of two that is at most `count`, which must be at least 1."""
    return 1 << (count.bit_length() - 1)


def powers_of_two(first: int, last: int) -> list[int]:
    return [1 << power for power in range(first.bit_length() - 1, last.bit_length())]


def fft_size(least: int) -> int:
    """Return a size of at least so many frames, for which a real FFT is fast."""
    return min(odd * power_of_two_above(-(-least // odd)) for odd in (1, 3, 5, 9, 15))
