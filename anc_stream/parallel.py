"""Spread compiled work, which releases the GIL, over the cores."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_thread = threading.local()


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stay_on_one_core() -> None:
    """For a thread that is itself one of several workers."""
    _thread.alone = True


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(cores(), "anc-stream", stay_on_one_core)


def shares_work() -> bool:
    return cores() > 1 and not getattr(_thread, "alone", False)


def start(
    function: Callable[[Item], Outcome], items: Sequence[Item], *, worthwhile: bool
) -> Callable[[], list[Outcome]]:
    """Start a `map` on other threads if that is `worthwhile`. Returns what waits for its results."""
    if not (worthwhile and shares_work()):
        results = [function(item) for item in items]
        return lambda: results
    futures = [_pool(os.getpid()).submit(function, item) for item in items]
    return lambda: [future.result() for future in futures]


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_blas_lock = threading.Lock()
_blas_users: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently with more threads, and they would fight with ours."""
    with _blas_lock:
        _blas_users.append(None if _blas_users else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if (first := _blas_users.pop()) is not None:
                first.restore_original_limits()
