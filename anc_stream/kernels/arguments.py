"""Hand a kernel's arguments from Python to machine code, as those of a C function."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from anc_stream.kernels.layout import MemoryLayout
from anc_stream.kernels.memory import Memory, address_of_memory, layout_of

_ARRAY_TYPES = {np.dtype(name): name for name in ("float64", "int64")}


class ArrayOf(NamedTuple):
    """An array is passed as its address and the length of each axis. A bare buffer has no axes."""

    element: str
    axes: int = 0


ArgumentType: TypeAlias = MemoryLayout | ArrayOf | type  # the last is a number's, from `ctypes`


def type_of(argument: Any) -> ArgumentType:
    if isinstance(argument, Memory):
        return layout_of(argument)
    if isinstance(argument, np.ndarray):
        if argument.dtype not in _ARRAY_TYPES or not argument.flags.c_contiguous:
            raise TypeError("a kernel takes C-contiguous arrays of float64 or int64")
        return ArrayOf(_ARRAY_TYPES[argument.dtype], argument.ndim)
    return ctypes.c_double if isinstance(argument, float) else ctypes.c_int64


def c_types(kind: ArgumentType) -> list[Any]:
    if isinstance(kind, ArrayOf):
        return [ctypes.c_void_p, *[ctypes.c_int64] * kind.axes]
    return [ctypes.c_void_p if isinstance(kind, MemoryLayout) else kind]


def c_values(arguments: tuple[Any, ...]) -> Iterator[Any]:
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            yield from (argument.ctypes.data, *argument.shape)
        else:
            yield address_of_memory(argument) if isinstance(argument, Memory) else argument
