"""Compile a function on first use, or load it from the disk cache."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import FunctionType
from typing import Any, cast

import numpy as np
from llvmlite import ir

from anc_stream.errors import UsageError
from anc_stream.kernels import cache
from anc_stream.kernels.arguments import Kind, c_types, c_values, kind_of, llvm_types, symbol_for
from anc_stream.kernels.layout import Struct
from anc_stream.kernels.machine_code import ENTRY, compile_module, load_code
from anc_stream.kernels.memory import CheckedMemory, Memory
from anc_stream.kernels.symbols import INT32
from anc_stream.kernels.translator import inline, piece

__all__ = ["Kernel", "piece", "preparing", "runs_as_python"]

log = logging.getLogger(__name__)

_lock = threading.RLock()


def runs_as_python() -> bool:
    """numba compiles users' functions, and its switch is ours too."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


@contextlib.contextmanager
def preparing() -> Iterator[None]:
    """One thread at a time compiles or loads, and that time is counted apart."""
    with _lock:
        started = time.perf_counter()
        try:
            yield
        finally:
            Kernel.seconds_preparing += time.perf_counter() - started


def _translate(function: Callable[..., None], kinds: Sequence[Kind], is_alone: bool) -> ir.Module:
    """As a C function that returns 0."""
    module, types = ir.Module(), [each for kind in kinds for each in llvm_types(kind)]
    entry = ir.Function(module, ir.FunctionType(INT32, types), ENTRY)
    entry.attributes.add("nounwind")
    builder, parameters = ir.IRBuilder(entry.append_basic_block()), iter(entry.args)
    arguments = [symbol_for(builder, kind, parameters) for kind in kinds]
    for argument in arguments:
        if is_alone and isinstance(argument, Struct):
            argument.value.add_attribute("noalias")
    inline(builder, cast(FunctionType, function), arguments)
    builder.ret(INT32(0))
    return module


class Kernel:
    """A compiled function that returns nothing, and releases the GIL.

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
        self._callables: dict[tuple[Kind, ...], Callable[..., int]] = {}

    def __call__(self, *arguments: Any) -> None:
        self.prepared(*arguments)()

    def prepared(self, *leading: Any, more: int = 0) -> Callable[..., Any]:
        """Ready to run with these arguments, and then `more` integers, at the least cost a call."""
        if runs_as_python():
            return lambda *integers: self._interpret((*leading, *integers))
        kinds = (*map(kind_of, leading), *[ctypes.c_int64] * more)
        if kinds not in self._callables:
            signature = ctypes.CFUNCTYPE(ctypes.c_int, *(t for k in kinds for t in c_types(k)))
            self._callables[kinds] = signature(self._address(kinds, is_alone=True))
        bound = functools.partial(self._callables[kinds], *c_values(leading))
        vars(bound)["kept_alive"] = leading
        return bound

    def address(self, *kinds: Kind) -> int:
        """For a caller that is not Python. Other threads may use its memories meanwhile."""
        if runs_as_python():
            raise UsageError("A sound card cannot wait for plain Python. Unset NUMBA_DISABLE_JIT.")
        return self._address(kinds, is_alone=False)

    def _interpret(self, arguments: tuple[Any, ...]) -> None:
        log.info("NUMBA_DISABLE_JIT is set, so this runs as plain Python, and very slowly.")
        checked = [CheckedMemory(each) if isinstance(each, Memory) else each for each in arguments]
        with np.errstate(all="ignore"):
            self._function(*checked)

    def _address(self, kinds: tuple[Kind, ...], *, is_alone: bool) -> int:
        facts = self._variant, self._vectorises, is_alone, *kinds
        with preparing():
            if facts not in self._addresses:
                digest = cache.identity((self._function, *self._parts), facts)
                name = f"{self._function.__name__.strip('_')}-{digest}.kernel"
                if (code := cache.find(name)) is None:
                    log.info("Compiling what this run needs. That takes a moment, and is kept.")
                    module = _translate(self._function, kinds, is_alone)
                    code = compile_module(module, vectorise=self._vectorises)
                    cache.keep(name, code)
                self._addresses[facts] = load_code(code)
            return self._addresses[facts]
