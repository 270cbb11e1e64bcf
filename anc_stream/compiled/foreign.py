"""Compile a user's plain function apart from the kernels, which call it by its address.

An edit of that function then costs a second or two, and no kernel is compiled again.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any, cast

import numba
from llvmlite import ir
from numba import types

from anc_stream.arrays import Array
from anc_stream.compiled.fingerprint import fingerprint, is_users, plain_function, used_names
from anc_stream.compiled.kernel import compile_cached, runs_as_python
from anc_stream.compiled.like_numpy import CheckingCompiler
from anc_stream.compiled.memory import Buffer
from anc_stream.compiled.plain import CheckedBuffer
from anc_stream.compiled.vectors import DOUBLE, INT64, intrinsic

Entry = Callable[[Array], object]

_SIGNATURE = types.int64(types.CPointer(types.float64))
_callable: dict[int, Any] = {}  # by address: compiled code to keep alive, or a plain function
_addresses: dict[str, int] = {}  # by fingerprint


def _copy(function: FunctionType) -> FunctionType:
    """With globals and cells of its own. numba mistakes keyword-only arguments, so it has none."""
    code, defaults = function.__code__, function.__defaults__ or ()
    count = code.co_argcount + code.co_kwonlyargcount
    late = map((function.__kwdefaults__ or {}).get, code.co_varnames[code.co_argcount : count])
    code = code.replace(co_argcount=count, co_kwonlyargcount=0)
    cells = tuple(CellType() for _ in function.__closure__ or ())
    return FunctionType(code, dict(function.__globals__), None, (*defaults, *late), cells)


def _jitted(value: Any, digest: str, done: dict[int, Any]) -> Any:
    """A user's function and those that it calls, with checked indices and NumPy's division."""
    function = plain_function(value)
    if not (inspect.isfunction(function) and is_users(function)):
        return value
    if id(function) not in done:
        copy = _copy(function)
        # Cached code names its module, and its symbols must differ from those of any other.
        copy.__module__, copy.__qualname__ = __name__, f"{copy.__name__}_{len(done)}_{digest}"
        done[id(function)] = numba.njit(
            copy, boundscheck=True, error_model="numpy", pipeline_class=CheckingCompiler
        )
        for name in used_names(function.__code__) & copy.__globals__.keys():
            copy.__globals__[name] = _jitted(copy.__globals__[name], digest, done)
        for cell, original in zip(copy.__closure__ or (), function.__closure__ or (), strict=True):
            cell.cell_contents = _jitted(original.cell_contents, digest, done)
    return done[id(function)]


def _guarded(pointer: Any) -> int:
    try:
        _entry(numba.carray(pointer, int(pointer[0])))
    except Exception:
        return 1
    return 0


def _entry(numbers: Array) -> None:
    """Each copy of `_guarded` has another. As a closure, it could not be cached."""


def address_of(entry: Entry) -> int:
    """For `call`. It raises numba's errors."""
    if runs_as_python():
        _callable[id(entry)] = entry
        return id(entry)
    digest, is_complete = fingerprint(entry)
    if digest not in _addresses or not is_complete:
        names = globals() | {"_entry": _jitted(entry, digest[:16], {})}
        guarded = FunctionType(_guarded.__code__, names)

        def build(cache: bool) -> Any:
            return numba.cfunc(_SIGNATURE, cache=cache and is_complete)(guarded)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)  # of speed, and of the cache
            compiled = compile_cached(guarded, build, (), (digest,))
        _addresses[digest], _callable[compiled.address] = compiled.address, compiled
    return _addresses[digest]


def _emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = ir.FunctionType(INT64, [DOUBLE.as_pointer()])
    return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])


@intrinsic(lambda address, numbers: types.int64, _emit_call)
def call(address: int, numbers: Buffer) -> int:
    """Hand an entry the `numbers`, of which the first is their count. Returns 1 if it raised."""
    _callable[address](cast(CheckedBuffer, numbers).flat)
    return 0
