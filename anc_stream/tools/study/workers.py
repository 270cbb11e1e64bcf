"""Run tasks in worker processes, here or on a Dask cluster. A worker's death costs one task.

joblib and `concurrent.futures` give up the whole pool when one worker dies, without saying which
task it had, so the local workers are plain processes with a pipe each.
"""

import contextlib
import logging
import math
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
import time
from asyncio import CancelledError
from collections.abc import Callable, Generator, Iterator
from types import ModuleType
from typing import Any, TypeVar

from anc_stream.errors import AncError

Task = TypeVar("Task")
Outcome = Any  # an `AncError` if the task failed

_MOST_AWAITED = 60
_ASK_EVERY = 1.0  # seconds between questions to a scheduler
_PATIENCE = 30.0  # seconds for its answer


class SchedulerLost(AncError):
    """The cluster has gone. What was unfinished stays so, for the same command to resume."""


def _serve(connection: Any, function: Callable[[Any], Outcome]) -> None:
    def leave_with_parent() -> None:
        """End with the parent, since an orphan would hold its output's lock against a new batch."""
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what a user's algorithm prints is no result
    threading.Thread(target=leave_with_parent, daemon=True).start()
    try:
        while True:
            connection.send(function(connection.recv()))
    except (EOFError, OSError):
        return


@contextlib.contextmanager
def _sheltered() -> Iterator[None]:
    """Mask Ctrl-C. A child inherits the mask, so that cannot reach it while it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # which would otherwise undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Hide the user's script, which a child would run first, and so start the batch again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class _Worker:
    def __init__(self, function: Callable[[Any], Outcome]) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, function), daemon=True)
        with _sheltered(), _without_main():
            self._process.start()
        theirs.close()
        self.task: Any = None

    def give(self, task: Any) -> bool:
        self.task = task
        try:
            self.connection.send(task)
        except OSError:
            return False
        return True

    def stop(self) -> str:
        self._process.kill()
        self._process.join()
        self.connection.close()
        code = self._process.exitcode or 0
        return f"signal {-code}" if code < 0 else f"status {code}"


def _wait_for_any(connections: list[Any]) -> list[Any]:
    """Wait for any connection. Windows can wait on only so many at once, so more take turns."""
    groups = [connections[i : i + _MOST_AWAITED] for i in range(0, len(connections), _MOST_AWAITED)]
    timeout = None if len(groups) == 1 else 0.01
    while True:
        if ready := [
            c for group in groups for c in multiprocessing.connection.wait(group, timeout)
        ]:
            return ready


def locally(
    function: Callable[[Task], Outcome],
    tasks: Iterator[Task],
    jobs: int,
    abandon: Callable[[Task], None],
) -> Generator[tuple[Task, Outcome]]:
    """Yield each task with its outcome. `abandon` cleans up after one whose worker was killed."""
    idle: list[_Worker] = []
    busy: dict[Any, _Worker] = {}
    try:
        while True:
            while len(busy) < jobs and (task := next(tasks, None)) is not None:
                worker = idle.pop() if idle else _Worker(function)
                if not worker.give(task):
                    worker.stop()
                    worker = _Worker(function)
                    worker.give(task)
                busy[worker.connection] = worker
            if not busy:
                return
            for connection in _wait_for_any(list(busy)):
                worker = busy.pop(connection)
                try:
                    outcome = worker.connection.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    cause = worker.stop()
                    outcome = AncError(f"The worker died with {cause}. Run again to retry.")
                    abandon(worker.task)
                yield worker.task, outcome
    finally:
        for worker in (*idle, *busy.values()):
            worker.stop()
        for worker in busy.values():
            abandon(worker.task)


def on_cluster(
    function: Callable[[Task], Outcome], tasks: Iterator[Task], address: str
) -> Generator[tuple[Task, Outcome]]:
    try:
        import distributed
    except ImportError:
        raise AncError(
            '--scheduler needs Dask. From the checkout, run: pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise AncError(
            f"Cannot reach the scheduler at {address}: {error}. Is `dask scheduler` running?"
        ) from None
    with _dask_silenced():
        try:
            yield from _feed_cluster(client, function, tasks, address)
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=2)


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """Silence Dask, which logs a traceback for every lost connection that we tell in a line."""
    levels = {
        log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))
    }
    try:
        for log in levels:
            log.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _count_threads(client: Any, address: str) -> int:
    try:
        if client.status == "running":
            return sum(client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE).values())
    except (OSError, AttributeError, CancelledError):  # the client drops its scheduler when it goes
        pass
    raise SchedulerLost(
        f"Lost the scheduler at {address}. What is done is kept: once a scheduler runs again, "
        "the same command resumes."
    )


def _feed_cluster(
    client: Any, function: Callable[[Task], Outcome], tasks: Iterator[Task], address: str
) -> Iterator[tuple[Task, Outcome]]:
    running: dict[Any, Task] = {}
    asked, threads = -math.inf, 0
    while True:
        if time.monotonic() - asked > _ASK_EVERY:
            asked, threads = time.monotonic(), _count_threads(client, address)
            if not threads:
                logging.getLogger("anc_stream").info(
                    f"The scheduler has no workers. Waiting for: dask worker {address}"
                )
        # Enough to keep every worker busy, as they come and go, but never the whole corpus.
        while len(running) < 2 * max(8, threads) and (task := next(tasks, None)) is not None:
            try:
                running[client.submit(function, task, pure=False)] = task
            except Exception:
                _count_threads(client, address)
                raise
        if not running:
            return
        if not (finished := [future for future in running if future.done()]):
            time.sleep(0.01)
        for future in finished:
            try:
                outcome = future.result(timeout=_PATIENCE)
            except (Exception, CancelledError) as error:
                _count_threads(client, address)  # a lost scheduler is no fault of this task's
                outcome = AncError(f"The cluster could not run it: {type(error).__name__}: {error}")
            yield running.pop(future), outcome
