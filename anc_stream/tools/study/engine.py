"""One engine runs every study. Its commands differ in what they vary, keep and show."""

import contextlib
import functools
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from anc_stream import interrupts
from anc_stream.errors import AncError, Overflow, Unsuited, UsageError
from anc_stream.files.outputs import sweep
from anc_stream.jobs.job import Job
from anc_stream.kernels import parallel
from anc_stream.options.keywords import Progress, no_progress

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Case:
    """A `Case` is one run of a study: an algorithm, with one value of each thing that varies."""

    algo: str  # as tables call it
    job: Job
    varied: Mapping[str, Any] = field(default_factory=dict)
    output: Path | None = None
    scene: str = ""  # Cases that differ only in their controllers' workings have the same.


# Work turns a case into what its study keeps. A place does that work, and yields each case with
# what was found or with its error.
Work = Callable[[Case, Progress], Found]
Outcomes = Generator[tuple[Case, Any]]
Place = Callable[[Work[Any], Iterator[Case], Progress], Outcomes]


def run_study(
    work: Work[Found], cases: Iterable[Case], count: int, progress: Progress, place: Place
) -> Iterator[tuple[Case, Found | AncError]]:
    """Yield each of `count` cases as it ends. One that fails costs no other."""
    done = 0

    def within(part: float, whole: float | None) -> None:
        progress(done + (part / whole if whole else 0), count)

    progress(0, count)
    with contextlib.closing(place(work, iter(cases), within)) as outcomes:
        for outcome in outcomes:
            if interrupts.received():
                raise interrupts.Interrupted
            yield outcome
            progress(done := done + 1, count)


def _attempt(work: Work[Found], case: Case, progress: Progress) -> Found | AncError:
    try:
        return work(case, progress)
    except AncError as error:
        return error


def here(work: Work[Any], cases: Iterator[Case], progress: Progress) -> Outcomes:
    """Do the work in this thread, where each run may use all cores."""
    yield from ((case, _attempt(work, case, progress)) for case in cases)


def in_threads(jobs: int | None) -> Place:
    """Return a place for work that is mostly compiled. Its cases end in their own order."""
    threads = parallel.workers(jobs)

    def place(work: Work[Any], cases: Iterator[Case], progress: Progress) -> Outcomes:
        waiting, stopping = deque[tuple[Case, Future[Any]]](), threading.Event()

        def heed(done: float, total: float | None) -> None:
            if stopping.is_set():
                raise interrupts.Interrupted

        def collect(left: int) -> Outcomes:
            while len(waiting) > left:
                case, future = waiting.popleft()
                yield case, future.result()

        with parallel.one_blas_thread(), parallel.pool(threads) as pool:
            try:
                for case in cases:
                    waiting.append((case, pool.submit(_attempt, work, case, heed)))
                    yield from collect(2 * threads)
                yield from collect(0)
            finally:
                stopping.set()
                pool.shutdown(cancel_futures=True)

    return place


def _attempt_in_worker(work: Work[Found], case: Case) -> Found | AncError:
    parallel.stay_on_one_core()
    try:
        return work(case, no_progress)
    except AncError as error:  # It goes back as its kind and its message, which always pickle.
        kinds = (Overflow, Unsuited, UsageError, AncError)
        return next(kind for kind in kinds if isinstance(error, kind))(str(error))
    except Exception as error:  # Whatever it is, it must cost only this case.
        return AncError(f"{type(error).__name__}: {error}")


def in_workers(jobs: int | None, scheduler: str | None = None) -> Place:
    """Return a place with processes of its own, or those of a Dask cluster."""
    processes = parallel.workers(jobs)

    def place(work: Work[Any], cases: Iterator[Case], progress: Progress) -> Outcomes:
        from anc_stream.tools.study import workers

        attempt = functools.partial(_attempt_in_worker, work)
        if scheduler:
            return workers.on_cluster(attempt, cases, scheduler)
        return workers.locally(attempt, cases, processes, _tidy_after)

    return place


def _tidy_after(case: Case) -> None:
    if case.output:
        sweep(case.output.parent)


def check_has_sound(level_db: float) -> None:
    if math.isnan(level_db):
        raise AncError("The noise is silent, so there is nothing to measure.")
