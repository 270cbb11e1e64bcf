"""Under NUMBA_DISABLE_JIT=1, kernels run as plain Python on these, with every index checked.

A `Value` is a NumPy number, or one per lane. A `Pack` is (span, lanes), so that NumPy's
broadcasting does what the compiled code's widening does.
"""

from __future__ import annotations

from typing import Any

import numpy as np


class Lanes(np.ndarray[Any, Any]):
    """This array acts as a value does: `a += b` makes a new one."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other

    def __isub__(self, other: Any) -> Any:  # type: ignore[misc]
        return self - other

    def __imul__(self, other: Any) -> Any:  # type: ignore[misc]
        return self * other

    def __itruediv__(self, other: Any) -> Any:  # type: ignore[misc]
        return self / other


def as_value(numbers: Any) -> Any:
    """Return a copy, as a plain number if there is only one."""
    if type(numbers) is np.float64:
        return numbers
    array = np.array(numbers, np.float64)
    return array.flat[0] if array.size == 1 else array.view(Lanes)


class CheckedBuffer:
    """It points into the array `name`, and may be moved anywhere, but used only inside."""

    def __init__(self, name: str, flat: Any, lanes: int, start: int = 0) -> None:
        self.name, self.flat, self.lanes, self.start = name, flat, lanes, start

    def with_lanes(self, lanes: int) -> CheckedBuffer:
        return CheckedBuffer(self.name, self.flat, lanes, self.start)

    def span(self, index: int, count: int) -> Any:
        """Return a view of `count` numbers, from the value at `index` on."""
        first = self.start + index * self.lanes
        if first < 0 or first + count > len(self.flat):
            raise IndexError(
                f"{self.name} holds {len(self.flat)} numbers, "
                f"and the kernel reaches for {first} to {first + count - 1}"
            )
        return self.flat[first : first + count]

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            moved = self.start + (index.start or 0) * self.lanes
            return CheckedBuffer(self.name, self.flat, self.lanes, moved)
        numbers = self.span(index, self.lanes)
        return numbers[0] if self.lanes == 1 else as_value(numbers)

    def __setitem__(self, index: int, value: Any) -> None:
        self.span(index, self.lanes)[:] = value

    def __repr__(self) -> str:
        return f"<{self.name} from number {self.start} on: {self.flat[max(self.start, 0) :]}>"
