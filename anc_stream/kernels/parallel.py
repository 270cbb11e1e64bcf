"""Spread compiled work, which releases the GIL, over the cores."""

import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from anc_stream import limits
from anc_stream.errors import UsageError

_thread = threading.local()


def cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workers(jobs: int | None) -> int:
    """Return as many workers as were asked for, or one per core."""
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= limits.JOBS):
        raise UsageError(f"jobs must be a whole number from 1 to {limits.JOBS}, not {jobs!r}.")
    return jobs or cores()


def stay_on_one_core() -> None:
    """Have this thread share out no work, since it is itself one of several workers."""
    _thread.alone = True


def shares_work() -> bool:
    return cores() > 1 and not getattr(_thread, "alone", False)


def _settle(places: Iterator[int]) -> None:
    stay_on_one_core()
    if (place := next(places, None)) is not None:
        with suppress(OSError):
            os.sched_setaffinity(0, [place])


def _places(threads: int) -> list[int]:
    """Return a core for each thread, if they take them all.

    Left free, a thread that wakes for the GIL is often queued behind the one that woke it, while
    its own core idles.
    """
    if not hasattr(os, "sched_setaffinity") or threads != cores():
        return []
    return sorted(os.sched_getaffinity(0))


def pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "anc-stream", _settle, (iter(_places(threads)),))


@contextmanager
def queues(threads: int) -> Iterator[list[ThreadPoolExecutor]]:
    """Give threads that each do their own tasks in order."""
    places = iter(_places(threads))
    workers = [ThreadPoolExecutor(1, "anc-stream", _settle, (places,)) for _ in range(threads)]
    try:
        yield workers
    finally:
        for worker in workers:
            worker.shutdown(wait=False, cancel_futures=True)


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_blas_lock = threading.Lock()
_blas_users: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. It rounds differently with more, and they would fight with ours.

    Enter it before handing work to other threads: threadpoolctl obeys only the first that asks.
    """
    with _blas_lock:
        _blas_users.append(None if _blas_users else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if (first := _blas_users.pop()) is not None:
                first.restore_original_limits()
