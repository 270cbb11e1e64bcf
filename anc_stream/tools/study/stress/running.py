"""Run a job with each fault in turn, and find how loud it gets and when it recovers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anc_stream import pipeline
from anc_stream.acoustics.fault_kinds import FAULTS, NO_FAULT
from anc_stream.acoustics.faults import Fault
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.levels import decibels, loudest_index
from anc_stream.errors import AncError, CodeError, Overflow, Unsuited, file_errors
from anc_stream.jobs.job import Job, rereadable
from anc_stream.meters.silence import NEGLIGIBLE
from anc_stream.options.keywords import Progress
from anc_stream.running import execute
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block
from anc_stream.tools.study.engine import Case, check_has_sound, here, run_study

USUAL_SECONDS = 12.0
_CELL_SECONDS, _MOST_CELLS = 0.1, 2000
_RECOVERY_SECONDS = 1.0  # the span of the levels that are compared
_RECOVERY_MARGIN, _RECOVERY_FLOOR = 2.0, 0.01  # in power: within 3 dB, both floored at −20 dB
_LEARNS_THE_PATH = "talker"
_SHORT_SECONDS = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class FaultOutcome:
    """This is one row of a `Stress`. Of one that overflowed, the worst time is when it did."""

    fault: str
    description: str
    verdict: Literal["pass", "fail", "skipped"]
    reason: str | None = None  # why it has no figures
    start_seconds: float | None = None
    worst_db: float | None = None
    worst_seconds: float | None = None
    end_db: float | None = None  # over the last quarter of the time with sound
    recovery_seconds: float | None = None  # None too if it had not recovered by the end


class FaultRun:
    """This holds one fault's run, whose audio lies in a file, as far as it got."""

    def __init__(self, job: Job, file: Path) -> None:
        self._file, self.frames = file, 0
        self.run: Run | None = None  # unless it overflowed
        self.error: AncError | None = None
        stream = pipeline.prepared(job)
        self.rate, self._channels, self.fault = stream.rate, stream.channels, stream.setup.fault
        self.setup_warnings = stream.warnings

    def take(self, block: Block) -> None:
        if block.start == self.frames:
            with file_errors("write", self._file), self._file.open("ab") as file:
                np.hstack([block.residual, block.disturbance]).tofile(file)
            self.frames = block.stop

    def read(self, start: int, frames: int) -> list[Array]:
        """Return the residual and the disturbance, each as (frames, channels)."""
        width = 2 * self._channels
        samples = np.fromfile(self._file, count=frames * width, offset=8 * start * width)
        return np.hsplit(samples.reshape(-1, width), 2)

    @property
    def cell(self) -> int:
        return max(1, round(_CELL_SECONDS * self.rate), self.frames // _MOST_CELLS)

    def cells(self) -> Iterator[list[Array]]:
        return (self.read(start, self.cell) for start in range(0, self.frames, self.cell))

    def measure(self) -> None:
        """Find the level in each cell, of the channel with the worst 100 ms."""
        self.energies = e, d = np.stack(
            [np.sum(np.square(x), axis=1) for x in self.cells()], axis=1
        )
        # As for the worst 100 ms, a pause in the noise is no burst.
        levels = decibels(e, np.maximum(np.maximum(d, np.roll(d, 1, axis=0)), d.mean(axis=0) / 100))
        worst = self.run.levels.worst_db if self.run else levels[-1]
        assert worst is not None
        self.channel = loudest_index(worst)
        self.seconds = (np.arange(len(e)) + 0.5) * self.cell / self.rate
        self.level_db = levels[:, self.channel]


@dataclass(frozen=True)
class StressTest:
    """This holds the runs of all faults, whose audio lasts only as long as their folder."""

    job: Job  # without a fault
    allow_db: float
    outcomes: list[FaultOutcome]
    runs: dict[str, FaultRun]  # of those that made any sound

    @property
    def usual(self) -> Run | None:
        """This is the run with no fault, unless that overflowed."""
        return self.runs[NO_FAULT].run if NO_FAULT in self.runs else None

    @property
    def worst_first(self) -> list[FaultOutcome]:
        """These are the outcomes that have a run, led by the soonest to overflow."""
        heard = [each for each in self.outcomes if each.fault in self.runs]
        heard.sort(key=lambda each: each.worst_seconds or 0)
        return sorted(heard, key=lambda each: -(np.inf if each.worst_db is None else each.worst_db))

    def warnings(self) -> Iterator[str]:
        """Yield those of the run with no fault. The others would say again what the table does."""
        if (run := self.usual) is None:
            yield "It overflowed with no fault at all, so there is nothing to recover to."
            return
        for warning in run.warnings:
            is_of_all = warning in self.runs[NO_FAULT].setup_warnings
            if is_of_all or (warning := warning.partition("The worst 100 ms,")[0].strip()):
                yield warning if is_of_all else f"Even with no fault: {warning}"
        if run.seconds < _SHORT_SECONDS:
            yield (
                f"The run lasts only {run.seconds:.2g} s, which leaves little time to converge, go "
                f"wrong and recover. {USUAL_SECONDS:g} s would tell more."
            )


def recovery_seconds(
    own: Array, usual: Array, noise: Array, cell_seconds: float, since: float
) -> float | None:
    """Return how long after `since` the energies, (cells, channels), stay near the usual ones."""
    width, first = max(1, round(_RECOVERY_SECONDS / cell_seconds)), round(since / cell_seconds)
    if len(own) - first < width:
        return None
    own, usual, noise = (
        sliding_window_view(each, width, axis=0).sum(axis=-1) for each in (own, usual, noise)
    )
    floor = _RECOVERY_FLOOR * np.maximum(noise, noise.mean(axis=0))
    is_off = (own > _RECOVERY_MARGIN * np.maximum(usual, floor)).any(axis=1)[first:]
    if is_off[-1]:
        return None
    return round(cell_seconds * (np.flatnonzero(is_off)[-1] + 1), 6) if is_off.any() else 0.0


def _job_with(job: Job, spec: ControllerSpec, name: str) -> Job:
    """Return the job with this fault, or raise `Unsuited` if it cannot apply."""
    if name == NO_FAULT:
        return job.with_settings(fault_at=None)
    if FAULTS[name].reference_db is not None and job.initial_weights is not None:
        raise Unsuited("The initial weights fix the reference's units.")
    if spec.tune and FAULTS[name].reference_db is not None:
        raise Unsuited("A tune fixes the reference's units.")
    if name == _LEARNS_THE_PATH and spec.estimate.any() and not spec.tune:
        if not spec.safeguarded:
            kind = "Your own code" if spec.custom else "--textbook"
            raise Unsuited(f"{kind} is not asked to learn the secondary path.")
        if job.settings.freeze_after is not None or job.initial_weights is not None:
            raise Unsuited("Weights that are given or frozen need a known secondary path.")
        job = job.without_estimate()
    return job.with_settings(fault=name)


def _recovery(own: FaultRun, usual: FaultRun, fault: Fault) -> float | None:
    """Leave the sound that the fault itself made out of the residual."""
    pairs = zip(own.cells(), usual.cells(), strict=True)
    left = np.array([np.sum((e - d + usual_d) ** 2, axis=0) for (e, d), (_, usual_d) in pairs])
    since = fault.end if np.isfinite(fault.end) else fault.start
    return recovery_seconds(left, usual.energies[0], usual.energies[1], own.cell / own.rate, since)


def _judge(test: StressTest, name: str, found: FaultRun | AncError) -> FaultOutcome:
    description = "nothing goes wrong" if name == NO_FAULT else FAULTS[name].meaning
    if name == _LEARNS_THE_PATH and not test.job.settings.tune:
        description = "someone talks while the secondary path is learnt"
    outcome = FaultOutcome(fault=name, description=description, verdict="fail")
    if isinstance(found, Unsuited):
        return replace(outcome, verdict="skipped", reason=str(found))
    if isinstance(found, AncError):
        raise found
    if name == NO_FAULT and isinstance(found.error, CodeError):
        raise found.error
    if found.frames:
        test.runs[name] = found
        found.measure()
    outcome = replace(outcome, start_seconds=found.fault.start if found.fault else None)
    if found.run is None:
        return replace(outcome, reason=str(found.error), worst_seconds=found.frames / found.rate)
    if found.run.seconds <= (outcome.start_seconds or 0):
        raise Unsuited(f"The run ends at {found.run.seconds:g} s, before --fault-at.")
    e, d = found.energies.sum(axis=-1)
    sounding = np.flatnonzero(d > NEGLIGIBLE**2 * d.max())
    last, figures = sounding[3 * len(sounding) // 4 :], found.run.figures
    check_has_sound(figures["total_db"])
    recovery = None
    if found.fault and test.usual:
        recovery = _recovery(found, test.runs[NO_FAULT], found.fault)
    return replace(
        outcome,
        verdict="pass" if figures["worst_db"] <= test.allow_db else "fail",
        worst_db=figures["worst_db"],
        worst_seconds=figures["worst_seconds"],
        end_db=float(decibels(e[last].sum(), d[last].sum())),
        recovery_seconds=recovery,
    )


def put_under_stress(job: Job, allow_db: float, folder: Path, progress: Progress) -> StressTest:
    """Try the job's own fault if it names one, and else all. Their audio goes into `folder`."""
    names = [NO_FAULT, *([job.settings.fault] if job.settings.fault else FAULTS)]
    seconds = job.settings.seconds or USUAL_SECONDS
    job = rereadable(job, folder).with_settings(fault=None, seconds=seconds)
    spec = pipeline.prepared(job).spec
    given, job = job, job if spec.tune else job.with_filters_of(spec)
    test = StressTest(job, allow_db, [], {})

    def work(case: Case, progress: Progress) -> FaultRun:
        name = case.varied["fault"]
        # A path that is learnt has no equaliser, and so takes other taps.
        own = _job_with(given if name == _LEARNS_THE_PATH else job, spec, name)
        found = FaultRun(own, folder / f"{name}.raw")
        try:
            found.run = execute(own, take=found.take, progress=progress)
        except (Overflow, CodeError) as error:
            found.error = error
            if last := getattr(error, "last_block", None):
                found.take(last)
        return found

    cases = [Case(job.settings.algo_name, job, {"fault": name}) for name in names]
    for case, found in run_study(work, cases, len(cases), progress, here):
        test.outcomes.append(_judge(test, case.varied["fault"], found))
    return test
