"""Define the array type of every signal and path, and check arrays from outside."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from anc_stream import limits
from anc_stream.errors import UsageError

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
Mask: TypeAlias = NDArray[np.bool_]


def kernel_input(samples: Array, channels: int, frames: int | None = None) -> Array:
    """Return the samples as kernels take them. Those check no index, and a user's stage may err."""
    view = np.require(samples, np.float64, ["C", "A"]).view()
    if view.shape != (frames or max(len(view), 1), channels):
        raise UsageError(
            f"A block holds an array of shape {view.shape} where the stream needs "
            f"({frames or 'frames'}, {channels})."
        )
    view.setflags(write=False)
    return view


def real_array(name: str, values: Any) -> Array:
    """Return `values` as float64, or refuse them unless they are finite real numbers."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise UsageError(f"{name} is not a rectangular array of numbers.") from None
    if array.dtype.kind == "c":
        raise UsageError(f"{name} is complex. Give an impulse response, not a frequency response.")
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise UsageError(f"{name} holds no numbers.")
    result: Array = array.astype(np.float64, order="C")
    if not np.abs(result).max() <= limits.AMPLITUDE:
        raise UsageError(f"{name} holds NaN, infinite or absurdly large values.")
    return result


def check_rate(name: str, value: Any) -> int:
    rate = real_array(name, value).ravel()
    # A rate that was worked out from an interval, or kept as a float32, is a few ppm off.
    if (
        rate.size != 1
        or not 1 <= round(rate[0]) <= limits.RATE
        or abs(1 - round(rate[0]) / rate[0]) > 1e-5
    ):
        raise UsageError(f"{name} must be a whole number of hertz from 1 to {limits.RATE:,}.")
    return round(float(rate[0]))
