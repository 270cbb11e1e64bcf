"""How a kernel's arguments cross from Python to machine code, as those of a C function."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir

from anc_stream.kernels.layout import Layout, Struct
from anc_stream.kernels.memory import Memory, address_of_memory, layout_of
from anc_stream.kernels.symbols import DOUBLE, INT64, Builder, Number, Pointer

_ELEMENTS = {"float64": DOUBLE, "float32": ir.FloatType(), "int64": INT64}
_ARRAY_TYPES = {np.dtype(name): name for name in ("float64", "int64")}


class ArrayOf(NamedTuple):
    """An address, and then the length of each axis. Without axes, it is a bare buffer."""

    element: str
    axes: int = 0


Kind: TypeAlias = Layout | ArrayOf | type  # the last is a number's, from `ctypes`


def kind_of(argument: Any) -> Kind:
    if isinstance(argument, Memory):
        return layout_of(argument)
    if isinstance(argument, np.ndarray):
        if argument.dtype not in _ARRAY_TYPES or not argument.flags.c_contiguous:
            raise TypeError("a kernel takes C-contiguous arrays of float64 or int64")
        return ArrayOf(_ARRAY_TYPES[argument.dtype], argument.ndim)
    return ctypes.c_double if isinstance(argument, float) else ctypes.c_int64


def c_values(arguments: tuple[Any, ...]) -> Iterator[Any]:
    for argument in arguments:
        if isinstance(argument, Memory):
            yield address_of_memory(argument)
        elif isinstance(argument, np.ndarray):
            yield argument.ctypes.data
            yield from argument.shape
        else:
            yield argument


def c_types(kind: Kind) -> list[Any]:
    if isinstance(kind, ArrayOf):
        return [ctypes.c_void_p, *[ctypes.c_int64] * kind.axes]
    return [ctypes.c_void_p if isinstance(kind, Layout) else kind]


def llvm_types(kind: Kind) -> list[Any]:
    if isinstance(kind, ArrayOf):
        return [_ELEMENTS[kind.element].as_pointer(), *[INT64] * kind.axes]
    if isinstance(kind, Layout):
        return [DOUBLE.as_pointer()]
    return [DOUBLE if kind is ctypes.c_double else ir.IntType(8 * ctypes.sizeof(kind))]


def symbol_for(builder: Builder, kind: Kind, parameters: Iterator[Any]) -> Any:
    """It takes as many of the C function's `parameters` as it has types."""
    first = next(parameters)
    if isinstance(kind, ArrayOf):
        shape = tuple(Number(next(parameters)) for _ in range(kind.axes))
        return Pointer(first, _ELEMENTS[kind.element], shape=shape or (None,))
    if isinstance(kind, Layout):
        return Struct(first, kind)
    return Number(first if kind is ctypes.c_double else builder.zext(first, INT64))
