"""Run each variant of a recipe over seeded trials, and average their curves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream import limits, pipeline
from anc_stream.control.custom.loading import Custom
from anc_stream.dsp.levels import loudest, mean_of_measured
from anc_stream.errors import AncError, UsageError
from anc_stream.files.names import is_pipe
from anc_stream.jobs.job import Job, make_job
from anc_stream.jobs.recipes import Recipe
from anc_stream.kernels.vectors import LANES
from anc_stream.meters.history import Rows, closing_rows, rows_on_grid
from anc_stream.meters.levels import LevelMeter
from anc_stream.meters.silence import mark_silence
from anc_stream.options.keywords import Progress, no_progress
from anc_stream.tools.study.engine import Case, check_has_sound, in_threads, run_study
from anc_stream.tools.study.trials.curves import Averager, Curve, TrialGroup

_MOST_ROWS = 20_000


class _Variant:
    """A variant's trials run in groups that are the same for any number of workers."""

    def __init__(self, label: str, job: Job, trials: int) -> None:
        if is_pipe(job.source) or is_pipe(job.disturbance):
            raise UsageError("Trials read their input many times, so it cannot be a pipe.")
        if job.settings.aim:
            raise UsageError("Trials average the level at the microphones, so they cannot --aim.")
        spec = (stream := pipeline.prepared(job)).spec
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
        self.job = job = job.with_filters_of(spec).with_settings(trace_every=every)
        size = LANES if spec.rule.lanes and not spec.coupled else 1
        groups = (range(start, min(start + size, trials)) for start in range(0, trials, size))
        self.cases = [Case(label, replace(job, trials=group)) for group in groups]
        digest = job.custom.digest if job.custom else None
        self.averager = Averager(label, spec.settle(job.settings), stream.rate, digest)


def _run_group(case: Case, progress: Progress) -> tuple[TrialGroup, list[str]]:
    """Run trials side by side, with the level meter alone. Return their warnings too."""
    stream, every = pipeline.controlled(case.job), case.job.settings.trace_every
    meter, parts = LevelMeter(stream), []
    for block in map(meter.push, mark_silence(stream, stream.rate, stream.channels)):
        parts.append(_curves(rows_on_grid(block, every), case))
        progress(block.stop, stream.frames)
    parts.append(_curves(closing_rows(block, every), case))
    group = TrialGroup(*map(np.concatenate, zip(*parts, strict=True)))
    check_has_sound(loudest(group.anr_db))
    return group, stream.warnings


def _curves(rows: Rows, case: Case) -> tuple[Any, ...]:
    """Keep only what is averaged. A coupled plant's ANR is the mean over its microphones."""
    (frames, columns), trials = rows.anr_db.shape, len(case.job.trials or ())
    levels = mean_of_measured(rows.anr_db.reshape(frames, trials, columns // trials), 2)
    return rows.frame, levels, rows.step_size


class Experiment:
    """An experiment checks a recipe's every variant when it is made, so nothing fails late."""

    def __init__(
        self, recipe: Recipe, customs: Mapping[str, Custom | None] | None = None, **in_memory: Any
    ) -> None:
        """Take the code that the user has named as `customs`, and `in_memory` for `make_job`."""
        self.recipe, self.trials = recipe, recipe.trials or 1
        limits.check_memory(800 * self.trials * len(recipe.variants), "The trials' results")
        self._variants = {
            label: _Variant(
                label, make_job(s, (customs or {}).get(s.algo), **in_memory), self.trials
            )
            for label, s in recipe.variants.items()
        }
        self.files = [recipe.path, *(f for v in self._variants.values() for f in v.job.inputs)]
        self.cases = [case for variant in self._variants.values() for case in variant.cases]
        self.warnings: list[str] = []

    def run(self, jobs: int | None = None, progress: Progress = no_progress) -> list[Curve]:
        place, cases = in_threads(jobs), self.cases
        for case, found in run_study(_run_group, cases, len(cases), progress, place):
            if isinstance(found, AncError):
                raise type(found)(f"{case.algo}: {found}") from None
            self._variants[case.algo].averager.add(found[0])
            self.warnings = list(dict.fromkeys([*self.warnings, *found[1]]))
        return [variant.averager.curve() for variant in self._variants.values()]
