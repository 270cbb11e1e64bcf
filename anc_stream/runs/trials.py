"""Experiments: each variant of a recipe over seeded trials, with averaged curves."""

from __future__ import annotations

import itertools
import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anc_stream import interrupts, limits, parallel
from anc_stream.analysis.anr import measure_anr
from anc_stream.arrays import Array
from anc_stream.compiled.vectors import LANES
from anc_stream.errors import AncError, UsageError
from anc_stream.files import versions
from anc_stream.files.audio import is_pipe
from anc_stream.files.outputs import Output
from anc_stream.runs.job import Job, heard, make_job
from anc_stream.runs.recipes import Recipe
from anc_stream.simulation.stage import control
from anc_stream.sinks.diagnostics import create_hdf5, store
from anc_stream.validation import amend

EARLY_FRAME = 499  # sample 500, where convergence is compared
SEGMENTS = 24
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Curve:
    """One variant. The first five arrays have a row per `frame`, the others a row per trial."""

    label: str
    settings: dict[str, Any]
    rate: int
    frame: np.typing.NDArray[np.int64]
    anr_db: Array  # the mean over trials
    anr_error_db: Array  # its standard error; NaN for one trial
    step_size: Array  # the mean
    first_step_size: Array  # of the first trial alone
    early_db: Array  # the ANR at the row nearest to `EARLY_FRAME`
    segment_db: Array  # the mean ANR in each of `SEGMENTS` equal parts of the run
    segment_step: Array  # and the mean step

    @property
    def steady_db(self) -> Array:
        """Over the last sixth."""
        result: Array = self.segment_db[:, -SEGMENTS // 6 :].mean(axis=1)
        return result


def standard_error(samples: Array) -> float:
    return float(samples.std(ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else float("nan")


def _segments(rows: Array) -> Array:
    """(rows, trials) to (trials, SEGMENTS). With too few rows, neighbouring segments share one."""
    edges = np.arange(SEGMENTS + 1) * len(rows) // SEGMENTS
    return np.array([rows[a : max(b, a + 1)].mean(axis=0) for a, b in itertools.pairwise(edges)]).T


class _Variant:
    """Runs one variant's trials in groups that are the same for any number of workers."""

    def __init__(self, label: str, job: Job, trials: int) -> None:
        if any(isinstance(name, str) and is_pipe(name) for name in (job.source, job.disturbance)):
            raise UsageError("Trials read their input many times, so it cannot be a pipe.")
        stream, design = heard(job)
        if not design.coupled and stream.channels > 1:
            raise UsageError(
                f"Trials need one channel, and {job.source} has {stream.channels}. Set channels = "
                "[1]."
            )
        frames = stream.frames or round((job.settings.seconds or 0) * stream.rate)
        if not frames:
            raise UsageError(f"The length of {job.source} is not known beforehand. Set seconds.")
        every = max(job.settings.trace_every, -(-frames // _MOST_ROWS))
        self.job = replace(job, settings=amend(job.settings, trace_every=every))
        self.label, self.rate = label, stream.rate
        self._settings = vars(self.job.settings) | design.settled()
        size = 1 if design.coupled or design.solves else LANES
        self.groups = [range(start, min(start + size, trials)) for start in range(0, trials, size)]
        self.warnings: dict[str, None] = {}
        self._per_trial: list[tuple[Array, Array, Array]] = []

    def run(self, trials: range, stopped: Callable[[], bool]) -> tuple[Any, Array, Array]:
        """The frames, and the ANR and step as (rows, trials). A coupled plant's ANR is its mean."""
        stream, design = heard(self.job, trials)
        stream = control(stream, design, self.job.initial_weights, trials=True)
        frames, levels, steps = [], [], []
        try:
            for block in measure_anr(stream, forgetting=self.job.settings.anr_forgetting):
                assert block._trace is not None
                trace, every = block._trace, design.settings.trace_every
                frames.append(trace.frame)
                levels.append(
                    block.anr_db[trace.frame - block.start]
                    .reshape(len(trace.frame), len(trials), -1)
                    .mean(2)
                )
                steps.append(trace.step_size)
                if stopped():
                    raise interrupts.Interrupted
        except AncError as error:
            raise type(error)(f"{self.label}: {error}") from None
        frame = np.concatenate(frames)
        kept = ((frame + 1) % every == 0) | (frame == frame[-1])
        self.warnings |= dict.fromkeys(stream.warnings)
        return frame[kept], np.concatenate(levels)[kept], np.concatenate(steps)[kept]

    def add(self, frame: Any, levels: Array, steps: Array) -> None:
        if not self._per_trial:
            self._frame, self._first_step, self._sums = (
                frame,
                steps[:, 0],
                np.zeros((3, len(frame))),
            )
        self._sums += [levels.sum(axis=1), (levels**2).sum(axis=1), steps.sum(axis=1)]
        early = levels[np.abs(frame - EARLY_FRAME).argmin()].copy()
        self._per_trial.append((early, _segments(levels), _segments(steps)))

    def curve(self) -> Curve:
        early, segment_db, segment_step = map(np.concatenate, zip(*self._per_trial, strict=True))
        trials = len(early)
        mean, square, step = self._sums / trials
        error = np.sqrt(np.maximum(square - mean**2, 0) / (trials - 1 or np.nan))
        return Curve(
            self.label,
            self._settings,
            self.rate,
            self._frame,
            mean,
            error,
            step,
            self._first_step,
            early,
            segment_db,
            segment_step,
        )


class Experiment:
    """Checks a recipe's every variant when it is made, so that nothing fails late."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.trials = recipe, recipe.trials or 1
        limits.check_memory(800 * self.trials * len(recipe.variants), "The trials' results")
        self._variants = [
            _Variant(label, make_job(s), self.trials) for label, s in recipe.variants.items()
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
        workers, stop = jobs or parallel.cores(), [False]
        waiting: deque[tuple[_Variant, Future[tuple[Any, Array, Array]]]] = deque()

        def collect() -> None:
            nonlocal done
            variant, future = waiting.popleft()
            frame, levels, steps = future.result()
            variant.add(frame, levels, steps)
            done += levels.shape[1]
            advance(done)

        with parallel.one_blas_thread(), parallel.pool(workers) as pool:
            try:
                for variant, trials in self._tasks():
                    waiting.append((variant, pool.submit(variant.run, trials, lambda: stop[0])))
                    if len(waiting) > 2 * workers:
                        collect()
                while waiting:
                    collect()
            finally:
                stop[0] = True
                pool.shutdown(cancel_futures=True)
        return [variant.curve() for variant in self._variants]

    def _tasks(self) -> Iterator[tuple[_Variant, range]]:
        return ((variant, trials) for variant in self._variants for trials in variant.groups)


def write_curves(output: Output, title: str, curves: Sequence[Curve], **arrays: Any) -> None:
    with create_hdf5(output, versions.CURVES, "trials") as (file, _):
        file.attrs["title"] = title.encode(errors="replace").decode()
        store(file, arrays)
        for index, curve in enumerate(curves):
            group = file.create_group(f"curves/{index:03d}")
            store(group, {k: v for k, v in vars(curve).items() if isinstance(v, np.ndarray)})
            group.attrs.update(
                label=curve.label,
                settings=json.dumps(curve.settings),
                rate=curve.rate,
                trials=len(curve.early_db),
            )
