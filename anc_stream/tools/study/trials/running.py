"""Experiments: each variant of a recipe over seeded trials, with averaged curves."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream import interrupts, limits
from anc_stream.acoustics.loop.stage import control
from anc_stream.control.custom.loading import Custom
from anc_stream.dsp.levels import mean_of_measured
from anc_stream.errors import AncError, UsageError
from anc_stream.files.names import is_pipe
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.job import Job, make_job
from anc_stream.jobs.recipes import Recipe
from anc_stream.kernels import parallel
from anc_stream.kernels.vectors import LANES
from anc_stream.meters.anr import measure_anr
from anc_stream.meters.history import Rows, closing_rows, rows_on_grid
from anc_stream.options.validation import amend
from anc_stream.tools.study.trials.curves import Averager, Curve, Trials

_MOST_ROWS = 20_000


class _Variant:
    """Runs one variant's trials in groups that are the same for any number of workers."""

    def __init__(self, label: str, job: Job, trials: int) -> None:
        if is_pipe(job.source) or is_pipe(job.disturbance):
            raise UsageError("Trials read their input many times, so it cannot be a pipe.")
        if job.settings.aim:
            raise UsageError("Trials average the level at the microphones, so they cannot --aim.")
        stream, spec = prepare_run(job)
        if not spec.coupled and stream.channels > 1:
            raise UsageError(
                f"Trials need one channel, and {job.source} has {stream.channels}. "
                "Set channels = [1]."
            )
        frames = stream.frames or round((job.settings.seconds or 0) * stream.rate)
        if not frames:
            raise UsageError(f"The length of {job.source} is not known beforehand. Set seconds.")
        every = max(job.settings.trace_every, -(-frames // _MOST_ROWS))
        # Every group of trials must have the same taps, even if they are chosen from the data.
        self.job = replace(job, settings=amend(job.settings, trace_every=every, taps=spec.taps))
        self.label, self._rate = label, stream.rate
        self._settings = spec.settle(self.job.settings)
        size = LANES if spec.rule.lanes and not spec.coupled else 1
        self.groups = [range(start, min(start + size, trials)) for start in range(0, trials, size)]
        self.warnings: dict[str, None] = {}
        self.averager = Averager()

    def run(self, trials: range, stopping: threading.Event) -> Trials:
        """A coupled plant's ANR is the mean over its microphones."""
        stream, spec = prepare_run(self.job, trials)
        stream = control(stream, spec, self.job.initial_weights, trials=True)
        every, parts = spec.settings.trace_every, []
        try:
            for block in measure_anr(stream, forgetting=self.job.settings.anr_forgetting):
                parts.append(_keep_curves(rows_on_grid(block, every), len(trials)))
                if stopping.is_set():
                    raise interrupts.Interrupted
        except AncError as error:
            raise type(error)(f"{self.label}: {error}") from None
        parts.append(_keep_curves(closing_rows(block, every), len(trials)))
        self.warnings |= dict.fromkeys(stream.warnings)
        levels = np.concatenate([part.anr_db for part in parts])
        if np.isnan(levels).all():
            raise AncError(f"{self.label}: The noise is silent, so there are no levels.")
        return Trials(
            frame=np.concatenate([part.frame for part in parts]),
            anr_db=levels,
            step_size=np.concatenate([part.step_size for part in parts]),
        )

    def curve(self) -> Curve:
        curve = self.averager.curve(self.label, self._settings, self._rate)
        return replace(curve, algo_digest=self.job.custom.digest if self.job.custom else None)


def _keep_curves(rows: Rows, trials: int) -> Trials:
    frames, microphones = rows.anr_db.shape
    levels = mean_of_measured(rows.anr_db.reshape(frames, trials, microphones // trials), 2)
    return Trials(rows.frame, levels, rows.step_size)


class Experiment:
    """Checks a recipe's every variant when it is made, so that nothing fails late."""

    def __init__(
        self, recipe: Recipe, customs: Mapping[str, Custom] | None = None, **in_memory: Any
    ) -> None:
        """`customs` is the code that the user has named, and `in_memory` is for `make_job`."""
        self.recipe, self.trials = recipe, recipe.trials or 1
        limits.check_memory(800 * self.trials * len(recipe.variants), "The trials' results")
        self._variants = [
            _Variant(label, make_job(s, (customs or {}).get(s.algo), **in_memory), self.trials)
            for label, s in recipe.variants.items()
        ]
        self.files = [recipe.path, *(file for v in self._variants for file in v.job.inputs)]
        self.work = self.trials * len(self._variants)

    @property
    def warnings(self) -> list[str]:
        return list({warning: None for variant in self._variants for warning in variant.warnings})

    def run(
        self, jobs: int | None = None, advance: Callable[[int], None] = lambda done: None
    ) -> list[Curve]:
        """`advance` is told how much of `work` is done."""
        done = 0
        workers, stopping = parallel.workers(jobs), threading.Event()
        waiting: deque[tuple[_Variant, Future[Trials]]] = deque()

        def collect() -> None:
            nonlocal done
            variant, future = waiting.popleft()
            finished = future.result()
            variant.averager.add(finished)
            done += finished.anr_db.shape[1]
            advance(done)

        with parallel.one_blas_thread(), parallel.pool(workers) as pool:
            try:
                for variant, trials in self._tasks():
                    waiting.append((variant, pool.submit(variant.run, trials, stopping)))
                    if len(waiting) > 2 * workers:
                        collect()
                while waiting:
                    collect()
            finally:
                stopping.set()
                pool.shutdown(cancel_futures=True)
        return [variant.curve() for variant in self._variants]

    def _tasks(self) -> Iterator[tuple[_Variant, range]]:
        return ((variant, trials) for variant in self._variants for trials in variant.groups)
