"""Compile a function on first use, or load it from the disk cache."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from anc_stream.errors import UsageError
from anc_stream.kernels import cache
from anc_stream.kernels.arguments import ArgumentType, c_types, c_values, type_of
from anc_stream.kernels.machine_code import compile_module, load_code
from anc_stream.kernels.memory import CheckedMemory, Memory

_Function = TypeVar("_Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_lock = threading.RLock()


def piece(function: _Function) -> _Function:
    """Let kernels call `function`, which is inlined into them."""
    vars(function)["is_piece"] = True
    return function


def runs_as_python() -> bool:
    """Return whether NUMBA_DISABLE_JIT is set. numba's switch for users' code is ours too."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


@contextlib.contextmanager
def preparing() -> Iterator[None]:
    """Let one thread at a time compile or load, and count that time apart."""
    with _lock:
        started = time.perf_counter()
        try:
            yield
        finally:
            Kernel.seconds_preparing += time.perf_counter() - started


class Kernel:
    """A `Kernel` is a compiled function that returns nothing, and releases the GIL.

    It takes numbers, arrays and `Memory`s, of which no two may be the same. `parts` stand for any
    files outside the package that its pieces come from, and `variant` for any constants that it
    closes over. `vectorise` is for long loops over single numbers.
    """

    seconds_preparing = 0.0  # in this process, so that speeds can be reported without it

    def __init__(
        self,
        function: Callable[..., None],
        parts: Iterable[Callable[..., Any]] = (),
        variant: object = None,
        *,
        vectorise: bool = False,
    ) -> None:
        self._function, self._parts, self._variant = function, tuple(parts), variant
        self._vectorises = vectorise
        self._addresses: dict[tuple[object, ...], int] = {}
        self._callables: dict[tuple[ArgumentType, ...], Callable[..., int]] = {}

    def __call__(self, *arguments: Any) -> None:
        self.prepared(*arguments)()

    def prepared(self, *leading: Any, more: int = 0) -> Callable[..., Any]:
        """Return a cheap call with these arguments bound, which takes `more` integers."""
        if runs_as_python():
            return lambda *integers: self._interpret((*leading, *integers))
        kinds = (*map(type_of, leading), *[ctypes.c_int64] * more)
        if kinds not in self._callables:
            signature = ctypes.CFUNCTYPE(ctypes.c_int, *(t for k in kinds for t in c_types(k)))
            self._callables[kinds] = signature(self._address(kinds, is_alone=True))
        bound = functools.partial(self._callables[kinds], *c_values(leading))
        vars(bound)["kept_alive"] = leading
        return bound

    def address(self, *kinds: ArgumentType) -> int:
        """Return its address for a caller in C. Other threads may use its memories meanwhile."""
        if runs_as_python():
            raise UsageError("A sound card cannot wait for plain Python. Unset NUMBA_DISABLE_JIT.")
        return self._address(kinds, is_alone=False)

    def _interpret(self, arguments: tuple[Any, ...]) -> None:
        log.info("NUMBA_DISABLE_JIT is set, so this runs as plain Python, and very slowly.")
        checked = [CheckedMemory(each) if isinstance(each, Memory) else each for each in arguments]
        with np.errstate(all="ignore"):
            self._function(*checked)

    def _address(self, kinds: tuple[ArgumentType, ...], *, is_alone: bool) -> int:
        facts = self._variant, self._vectorises, is_alone, *kinds
        with preparing():
            if facts not in self._addresses:
                digest = cache.identity((self._function, *self._parts), facts)
                name = f"{self._function.__name__.strip('_')}-{digest}.kernel"
                if (code := cache.find_code(name)) is None:
                    log.info("Compiling what this run needs. That takes a moment, and is kept.")
                    from anc_stream.kernels.llvm import write_module

                    module = write_module(self._function, kinds, is_alone=is_alone)
                    code = compile_module(module, vectorise=self._vectorises)
                    cache.keep_code(name, code)
                self._addresses[facts] = load_code(code)
            return self._addresses[facts]
