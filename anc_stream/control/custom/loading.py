"""Load a user's algorithm. Only a name from the command line or a Python call may come here."""

import functools
import hashlib
import inspect
import linecache
import math
import numbers
import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from anc_stream.control import registry
from anc_stream.control.registry import Algorithm
from anc_stream.errors import UsageError, file_errors, unknown
from anc_stream.kernels.fingerprint import fingerprint, plain_function

_ARGUMENTS = ("weights", "filtered", "error", "state")
_SIGNALS = ("reference", "output")
_NO_DEFAULT = inspect.Parameter.empty


@dataclass(frozen=True, eq=False)
class Custom:
    algo: str  # as in the settings: an absolute path, or NAME() for an object
    code: Any  # an `update` function, a `Controller` class, or a `Tune`
    state_size: Callable[[int], Any] | None
    digest: str  # sha256:HEX, of the file or of the object's fingerprint
    source: bytes | None = None  # of a file

    @property
    def name(self) -> str:
        return registry.short_algo(self.algo)

    @property
    def is_class(self) -> bool:
        return inspect.isclass(self.code)

    @property
    def is_update(self) -> bool:
        """It is an `update`, the only kind that works on weights of ours."""
        return inspect.isfunction(self.code)

    @property
    def keywords(self) -> dict[str, Any]:
        """An `update` has these keywords, with these defaults."""
        if not self.is_update:
            return {}
        parameters = list(inspect.signature(self.code).parameters.values())
        return {each.name: each.default for each in parameters[len(_ARGUMENTS) :]}

    def signals(self, chosen: Mapping[str, float]) -> list[str]:
        """Return the signals that an `update` asks for, by names with no default or value."""
        unfilled = (name for name, value in self.keywords.items() if value is _NO_DEFAULT)
        return [name for name in unfilled if name in _SIGNALS and name not in chosen]

    def fill_parameters(self, chosen: Mapping[str, float]) -> dict[str, float]:
        """Check the chosen parameters, and add the defaults that are numbers."""
        if self.is_class:
            return dict(chosen)
        keywords = self.keywords
        for name in chosen.keys() - keywords.keys():
            raise unknown(f"{self.name} parameter", name, keywords)
        for name, default in keywords.items():
            if default is _NO_DEFAULT and name not in (*chosen, *_SIGNALS):
                remedy = f"Add --param {name}=NUMBER."
                raise UsageError(f"{name} has no default in {self.name}. {remedy}")
        defaults = {
            name: float(value)
            for name, value in keywords.items()
            if isinstance(value, numbers.Real) and math.isfinite(value)
        }
        return defaults | dict(chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        """Hand a worker the code as it was loaded, whatever has become of its file."""
        if self.source is not None:
            return _from_source_once, (self.algo, self.source)
        import cloudpickle

        return _from_pickle, (cloudpickle.dumps(vars(self)),)


def load_algorithm_file(algo: Algorithm | Custom) -> Custom:
    """Load a user's file, function or class, unless that is done."""
    if not isinstance(algo, str | os.PathLike):
        return algo if isinstance(algo, Custom) else _from_object(algo)
    with file_errors("read", algo):
        return _load_trusted(os.path.abspath(algo), Path(algo).read_bytes())


def _from_object(given: Any) -> Custom:
    code = plain_function(given)
    if not (inspect.isfunction(code) or inspect.isclass(code)):
        raise UsageError(
            "algo takes a name, a .py file, an update function, or a Controller class itself, "
            f"and not a {type(given).__name__}. Give its parameters as params."
        )
    beside = getattr(code, "__globals__", {}).get("state_size")
    state_size = getattr(given, "state_size", beside)
    name = re.sub(r"\W", "", code.__name__)
    digest, _ = fingerprint([code, state_size])
    return _checked(Custom(f"{name}()", code, state_size, f"sha256:{digest}"))


def _load_trusted(path: str, source: bytes) -> Custom:
    """Load a file that the user has named, and let it import its neighbours."""
    if (folder := os.path.dirname(path)) not in sys.path:
        sys.path.append(folder)
    return load_source(path, source)


def load_source(path: str, source: bytes) -> Custom:
    """Run this source, and nothing that lies beside its file."""
    digest, name = hashlib.sha256(source).hexdigest(), os.path.basename(path)
    module = ModuleType(f"_anc_stream_user_{digest[:16]}")
    module.__file__, sys.modules[module.__name__] = path, module
    try:
        code = compile(source, path, "exec", dont_inherit=True)
        linecache.cache[path] = (0, None, decode_source(source).splitlines(keepends=True), path)
        exec(code, vars(module))
    except (Exception, SystemExit) as error:
        from anc_stream.control.custom.failures import code_error

        raise code_error(f"{name} failed as it was loaded", error) from error
    names = vars(module)
    found = plain_function(names.get("Controller", names.get("update")))
    if not (inspect.isfunction(found) or inspect.isclass(found)):
        raise UsageError(f"{name} defines neither a function `update` nor a class `Controller`.")
    return _checked(Custom(path, found, names.get("state_size"), f"sha256:{digest}", source))


_from_source_once = functools.cache(_load_trusted)
_from_source_once.__qualname__ = "_from_source_once"  # by which pickle finds it


@functools.cache
def _from_pickle(data: bytes) -> Custom:
    import cloudpickle

    return Custom(**cloudpickle.loads(data))


def _checked(custom: Custom) -> Custom:
    if custom.is_class:
        for method in ("play", "learn"):
            if not callable(getattr(custom.code, method, None)):
                raise UsageError(f"The class of {custom.name} has no method `{method}`.")
        return custom
    kinds = [each.kind for each in inspect.signature(custom.code).parameters.values()]
    is_open = {inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD} & set(kinds)
    if is_open or custom.code.__code__.co_argcount < len(_ARGUMENTS):
        raise UsageError(
            f"The function of {custom.name} must take {', '.join(_ARGUMENTS)}, "
            "and then only named parameters, such as step=0.1."
        )
    if len(custom.code.__defaults__ or ()) > custom.code.__code__.co_argcount - len(_ARGUMENTS):
        last = custom.code.__code__.co_varnames[len(_ARGUMENTS) - 1]
        if last != _ARGUMENTS[-1]:
            raise UsageError(
                f"The fourth argument in {custom.name} is the state, not the parameter {last}. "
                f"It must take {', '.join(_ARGUMENTS)}, and then its parameters."
            )
    return custom
