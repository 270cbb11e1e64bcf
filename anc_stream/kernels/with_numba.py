"""numba compiles a user's function, which may use much of NumPy, and keeps it in its own cache."""

import atexit
import contextlib
import inspect
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from types import CellType, FunctionType
from typing import Any

import numba
import xxhash
from numba import types
from numba.core.caching import FunctionCache

from anc_stream.arrays import Array
from anc_stream.kernels.cache import identity
from anc_stream.kernels.fingerprint import is_users, plain_function, used_names
from anc_stream.kernels.like_numpy import CheckingCompiler

_SIGNATURE = types.int64(types.CPointer(types.float64))


def _copy(function: FunctionType) -> FunctionType:
    """Copy it with its globals and cells. No argument stays keyword-only, which numba mistakes."""
    code, defaults = function.__code__, function.__defaults__ or ()
    count = code.co_argcount + code.co_kwonlyargcount
    late = map((function.__kwdefaults__ or {}).get, code.co_varnames[code.co_argcount : count])
    code = code.replace(co_argcount=count, co_kwonlyargcount=0)
    cells = tuple(CellType() for _ in function.__closure__ or ())
    return FunctionType(code, dict(function.__globals__), None, (*defaults, *late), cells)


def _jitted(value: Any, digest: str, done: dict[int, Any]) -> Any:
    """Compile a user's function and its callees, with checked indices and NumPy's division."""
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
    """Stand for the entry that each copy of `_guarded` gets. A closure could not be cached."""


def _use_temporary_cache() -> None:
    """Give numba a folder, for when none that it knows can be written to."""
    numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="anc-stream-")
    atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)


def _checksum_file(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.xxh3")


def _is_intact(entry: Path) -> bool:
    """Check an entry, since numba runs whatever it finds, and damage would crash later runs."""
    try:
        return _checksum_file(entry).read_bytes() == xxhash.xxh3_128_digest(entry.read_bytes())
    except OSError:
        return False


def _add_checksums(entries: Iterable[Path]) -> None:
    with contextlib.suppress(OSError):
        for entry in entries:
            if not _is_intact(entry):
                _checksum_file(entry).write_bytes(xxhash.xxh3_128_digest(entry.read_bytes()))


def _discard(entries: Iterable[Path]) -> bool:
    """Delete the entries, and return whether they are all gone."""
    try:
        for entry in entries:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _compile_cached(function: FunctionType, digest: str) -> Any:
    """Compile the function, or load it from numba's cache.

    numba checks only the file of the outermost function, and two processes that add different
    entries to one cache index can swap them. With the digest in its name, each has its own.
    """
    facts = digest, numba.__version__, numba.config.CPU_NAME
    function.__qualname__ = f"{function.__name__}_{identity([function], facts)}"
    try:
        folder = Path(FunctionCache(function).cache_path)
    except RuntimeError:
        _use_temporary_cache()
        folder = Path(FunctionCache(function).cache_path)
    entries = f"*{function.__qualname__}*.nb[ic]"
    try:
        if _discard(file for file in folder.glob(entries) if not _is_intact(file)):
            compiled = numba.cfunc(_SIGNATURE, cache=True)(function)
            _add_checksums(folder.glob(entries))
            return compiled
    except numba.core.errors.NumbaError:
        raise
    except Exception:
        # A cache that another process is changing can raise anything, as can a full disk.
        _discard(folder.glob(entries))
    return numba.cfunc(_SIGNATURE)(function)


def compile_entry(entry: Callable[[Array], object], digest: str, *, may_cache: bool) -> Any:
    """Compile an entry as a C function with an `address`, which returns 1 if it raises."""
    guarded = FunctionType(
        _guarded.__code__, globals() | {"_entry": _jitted(entry, digest[:16], {})}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)  # of speed, and of the cache
        return _compile_cached(guarded, digest) if may_cache else numba.cfunc(_SIGNATURE)(guarded)
