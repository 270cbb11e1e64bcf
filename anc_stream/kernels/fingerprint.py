"""Make a digest of a user's function or class, with the constants and functions that it uses."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

_LIBRARIES = {"anc_stream", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, slice, np.generic, np.dtype)
_MOST_PARTS = 100_000


def plain_function(value: Any) -> Any:
    """Return the value without any `numba.njit` around it."""
    return value.py_func if type(value).__name__ == "CPUDispatcher" else value


def is_users(value: Any) -> bool:
    """Return whether a function, class or module is outside the libraries that numba knows."""
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return str(module).partition(".")[0] not in _LIBRARIES


def used_names(code: CodeType) -> set[str]:
    inner = [used_names(each) for each in code.co_consts if isinstance(each, CodeType)]
    return set(code.co_names).union(*inner)


class _Walk:
    def __init__(self) -> None:
        self.is_complete = True
        self._seen: dict[Any, Any] = {}

    def parts(self, value: Any, names: frozenset[str]) -> Iterator[object]:
        """Yield a value's parts. Of a module, only the attributes with these `names` count."""
        value = plain_function(value)
        if isinstance(value, _PLAIN):
            yield value
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        elif (id(value), names) in self._seen or len(self._seen) > _MOST_PARTS:
            self.is_complete &= len(self._seen) <= _MOST_PARTS
        else:
            self._seen[id(value), names] = value  # kept, so that no other gets its id
            yield type(value).__name__, getattr(type(value), "_fields", None)
            for member, own_names in self._members(value, names):
                yield from self.parts(member, own_names)

    def _members(self, value: Any, names: frozenset[str]) -> list[tuple[Any, frozenset[str]]]:
        members: list[Any]
        if isinstance(value, tuple | list):
            members = [len(value), *value]
        elif isinstance(value, set | frozenset):
            members = sorted(map(repr, value))
        elif isinstance(value, dict):
            members = list(value.items())
        elif isinstance(value, CodeType):
            members = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        elif isinstance(value, staticmethod | classmethod):
            members = [value.__func__]
        elif isinstance(value, FunctionType) and is_users(value):
            names = frozenset(used_names(value.__code__))
            members = [value.__code__, value.__defaults__, value.__kwdefaults__]
            members += [cell.cell_contents for cell in value.__closure__ or ()]
            members += [value.__globals__.get(name) for name in sorted(names)]
        elif inspect.ismodule(value):
            own = vars(value) if is_users(value) else {}
            members = [value.__name__, *(own.get(name) for name in sorted(names))]
        elif inspect.isclass(value) and is_users(value):
            self.is_complete = False
            members = [value.__bases__, *(v for k, v in vars(value).items() if k != "__module__")]
        else:
            is_library = callable(value) and hasattr(value, "__name__") and not is_users(value)
            self.is_complete &= isinstance(value, np.ufunc) or is_library
            self.is_complete &= not type(value).__module__.startswith("numba")
            members = [re.sub(r"0x[0-9a-fA-F]+", "", repr(value))]
        return [(member, names) for member in members]


def fingerprint(value: Any) -> tuple[str, bool]:
    """Return the digest, and whether it is sure to change whenever the code's meaning does."""
    walk = _Walk()
    parts = list(walk.parts(value, frozenset()))
    return hashlib.sha256(repr(parts).encode()).hexdigest(), walk.is_complete
