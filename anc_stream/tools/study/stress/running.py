"""Run a job with each fault in turn, and find how loud it gets and when it recovers."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anc_stream import interrupts
from anc_stream.acoustics.fault_kinds import FAULTS, NO_FAULT
from anc_stream.acoustics.faults import Fault
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.levels import decibels, loudest_index
from anc_stream.errors import AncError, CodeError, Overflow, Unsuited
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.job import Job, rereadable
from anc_stream.meters.silence import NEGLIGIBLE
from anc_stream.pipeline import Progress, execute, report_share
from anc_stream.sinks.finished import FinishedRun
from anc_stream.sources.opening import open_source
from anc_stream.streams.stream import Tap

USUAL_SECONDS = 12.0
_CELL_SECONDS, _MOST_CELLS = 0.1, 2000
_RECOVERY_SECONDS = 1.0  # the span of the levels that are compared
_RECOVERY_MARGIN, _RECOVERY_FLOOR = 2.0, 0.01  # in power: within 3 dB, both floored at −20 dB
_LEARNS_THE_PATH = "talker"
_SHORT_SECONDS = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class FaultOutcome:
    """One row of a `Stress`. Its figures are None if it was skipped or overflowed."""

    fault: str
    description: str
    verdict: Literal["pass", "fail", "skipped"]
    reason: str | None = None  # why it has no figures
    start_seconds: float | None = None
    worst_db: float | None = None
    worst_seconds: float | None = None
    end_db: float | None = None  # over the last quarter of the time with sound
    recovery_seconds: float | None = None  # None too if it had not recovered by the end


@dataclass(frozen=True)
class Trial:
    """What a page needs of a run that ended. Its files last as long as their folder."""

    run: FinishedRun
    seconds: Array  # the middle of each cell
    level_db: Array  # in each, of the channel with the worst 100 ms

    @property
    def channel(self) -> int:
        return _loudest_channel(self.run)


@dataclass(frozen=True)
class Ordeal:
    job: Job  # without a fault
    allow_db: float
    outcomes: list[FaultOutcome] = field(default_factory=list)
    trials: dict[str, Trial] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def usual(self) -> FinishedRun | None:
        """The run with no fault, unless it overflowed."""
        return self.trials[NO_FAULT].run if NO_FAULT in self.trials else None


def _loudest_channel(run: FinishedRun) -> int:
    assert run.findings.levels.worst_db is not None
    return loudest_index(run.findings.levels.worst_db)


def _signals(run: FinishedRun, cell: int) -> Iterator[tuple[Array, Array]]:
    """The residual and the disturbance, a cell at a time."""
    residual, disturbance = (
        Tap(open_source(run.outputs[name])) for name in ("residual", "disturbance")
    )
    for _ in range(0, run.frames, cell):
        yield residual.take(cell), disturbance.take(cell)


def _energies(run: FinishedRun, usual: FinishedRun, cell: int) -> Array:
    """As (5, cells, channels): e, d, e without the sound that the fault made, and e and d without
    the fault."""
    pairs = zip(_signals(run, cell), _signals(usual, cell), strict=True)
    cells = [
        np.sum(np.square([e, d, e - d + usual_d, usual_e, usual_d]), axis=1)
        for (e, d), (usual_e, usual_d) in pairs
    ]
    return np.stack(cells, axis=1)


def recovery_seconds(
    own: Array, usual: Array, noise: Array, cell_seconds: float, since: float
) -> float | None:
    """From `since` until the energies, as (cells, channels), stay near those without the fault."""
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
    """Raises `Unsuited` if the fault cannot apply."""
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


def _description(ordeal: Ordeal, name: str) -> str:
    if name == _LEARNS_THE_PATH and not ordeal.job.settings.tune:
        return "someone talks while the secondary path is learnt"
    return "nothing goes wrong" if name == NO_FAULT else FAULTS[name].meaning


def _judge(ordeal: Ordeal, name: str, run: FinishedRun) -> FaultOutcome:
    usual = ordeal.usual or run
    cell = max(1, round(_CELL_SECONDS * run.rate), run.frames // _MOST_CELLS)
    e, d, own, usual_e, usual_d = _energies(run, usual, cell)
    levels, channel, fault = run.findings.levels, _loudest_channel(run), Fault.of(run.all_settings)
    # As for the worst 100 ms, a pause in the noise is no burst.
    noise = np.maximum(np.maximum(d, np.roll(d, 1, axis=0)), d.mean(axis=0) / 100)
    seconds = (np.arange(len(e)) + 0.5) * cell / run.rate
    ordeal.trials[name] = Trial(run, seconds, decibels(e, noise)[:, channel])
    sounding = np.flatnonzero(d.sum(axis=1) > NEGLIGIBLE**2 * d.sum(axis=1).max())
    recovery, last = None, sounding[3 * len(sounding) // 4 :]
    if fault and usual is not run:
        since = fault.end if np.isfinite(fault.end) else fault.start
        recovery = recovery_seconds(own, usual_e, usual_d, cell / run.rate, since)
    assert levels.total_worst_db is not None
    return FaultOutcome(
        fault=name,
        description=_description(ordeal, name),
        verdict="pass" if levels.total_worst_db <= ordeal.allow_db else "fail",
        start_seconds=fault.start if fault else None,
        worst_db=levels.total_worst_db,
        worst_seconds=levels.total_worst_seconds,
        end_db=float(decibels(e[last].sum(), d[last].sum())),
        recovery_seconds=recovery,
    )


def _try_fault(
    ordeal: Ordeal, spec: ControllerSpec, name: str, output: Path, progress: Progress
) -> FaultOutcome:
    description = _description(ordeal, name)
    unfinished = functools.partial(FaultOutcome, fault=name, description=description)
    try:
        job = _job_with(ordeal.job, spec, name).with_settings(save=("disturbance",))
        run = execute(job, output, progress=progress)
    except Unsuited as error:
        return unfinished(verdict="skipped", reason=str(error))
    except (Overflow, CodeError) as error:
        if name == NO_FAULT and isinstance(error, CodeError):
            raise
        return unfinished(verdict="fail", reason=str(error))
    if interrupts.received():
        raise interrupts.Interrupted
    if np.isnan(run.findings.levels.total_db):
        raise AncError("The noise is silent, so there is nothing to measure a fault against.")
    return _judge(ordeal, name, run)


def _warnings(ordeal: Ordeal) -> list[str]:
    """Those of the faults' own runs would only say again what the table does."""
    if (run := ordeal.usual) is None:
        return ["It overflowed with no fault at all, so there is nothing to recover to."]
    starts = [each.start_seconds for each in ordeal.outcomes]
    # Nobody plays the scratch files, so what is said of their peaks does not apply.
    warnings = [each for each in run.warnings if "beyond ±1" not in each]
    if (seconds := run.frames / run.rate) <= max(filter(None, starts), default=0):
        raise Unsuited(f"The run ends at {seconds:g} s, before --fault-at.")
    if seconds < _SHORT_SECONDS:
        warnings.append(
            f"The run lasts only {seconds:.2g} s, which leaves little time to converge, go wrong "
            f"and recover. {USUAL_SECONDS:g} s would tell more."
        )
    return warnings


def put_under_stress(job: Job, allow_db: float, folder: Path, progress: Progress) -> Ordeal:
    """With the job's own fault if it names one, and else with all. Files go into `folder`."""
    names = [NO_FAULT, *([job.settings.fault] if job.settings.fault else FAULTS)]
    seconds = job.settings.seconds or USUAL_SECONDS
    job = rereadable(job, folder).with_settings(fault=None, seconds=seconds)
    spec = prepare_run(job)[1]
    ordeal = Ordeal(job.with_settings(taps=spec.taps), allow_db)
    for index, name in enumerate(names):
        share = functools.partial(report_share, progress, index, len(names))
        ordeal.outcomes.append(_try_fault(ordeal, spec, name, folder / f"{name}.wav", share))
    ordeal.warnings.extend(_warnings(ordeal))
    return ordeal
