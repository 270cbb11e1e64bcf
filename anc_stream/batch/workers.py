"""Run tasks in worker processes, here or on a Dask cluster. A worker's death costs one task.

joblib and `concurrent.futures` give up the whole pool when one worker dies, without saying which
task it had, so the local workers are plain processes with a pipe each.
"""

from __future__ import annotations

import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from anc_stream.errors import AncError

Task = TypeVar("Task")
Outcome = dict[str, Any]  # with a "reason" if the task failed


def _serve(connection: Any, function: Callable[[Any], Outcome]) -> None:
    def leave_with_parent() -> None:
        """An orphan would hold its output's lock against the resumed batch."""
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    try:
        while True:
            connection.send(function(connection.recv()))
    except (EOFError, OSError):
        return


@contextmanager
def _sheltered() -> Iterator[None]:
    """A child inherits this mask, so Ctrl-C cannot reach it while it starts."""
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


class _Worker:
    def __init__(self, function: Callable[[Any], Outcome]) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, function), daemon=True)
        with _sheltered():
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


def locally(
    function: Callable[[Task], Outcome],
    tasks: Iterator[Task],
    jobs: int,
    abandon: Callable[[Task], None],
) -> Generator[tuple[Task, Outcome]]:
    """`abandon` cleans up after a task whose worker was killed."""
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
            for connection in multiprocessing.connection.wait(busy):
                worker = busy.pop(connection)
                try:
                    outcome = worker.connection.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    cause = worker.stop()
                    outcome = {"reason": f"The worker died with {cause}. Run again to retry."}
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
    with client:
        running: dict[Any, Task] = {}
        finished = distributed.as_completed(loop=client.loop)
        while True:
            # Enough to keep every worker busy, as they come and go, but never the whole corpus.
            room = 2 * max(8, sum(client.nthreads().values()))
            while len(running) < room and (task := next(tasks, None)) is not None:
                future = client.submit(function, task, pure=False)
                running[future] = task
                finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                try:
                    outcome = future.result()
                except Exception as error:
                    cause = f"{type(error).__name__}: {error}"
                    outcome = {"reason": f"The cluster could not run it: {cause}"}
                yield running.pop(future), outcome
