"""Run every algorithm on every case, and find each case's best fixed filter."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anc_stream.acoustics.loop.lengths import taps_for_paths
from anc_stream.acoustics.loop.stage import control
from anc_stream.arrays import Array
from anc_stream.control.custom.loading import Custom
from anc_stream.control.custom_rule import compile_in_advance
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.levels import decibels
from anc_stream.errors import AncError, Overflow, Unsuited, UsageError
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.job import make_job
from anc_stream.jobs.settings import Settings
from anc_stream.kernels import parallel
from anc_stream.meters.bursts import Bursts
from anc_stream.meters.optimum import measure_optimum, with_fixed_weights
from anc_stream.meters.results import Optimum
from anc_stream.pipeline import Progress
from anc_stream.streams.stream import Block, Stream, result_of
from anc_stream.tools.study.batch import workers
from anc_stream.tools.study.score.cases import Case, Material
from anc_stream.tools.study.score.results import Score
from anc_stream.tools.study.score.suites import Scene, floor_db, make_scene, optimum_suite

_Key = tuple[str, str, str, str | None]

_QUIETEST_PAUSE = 1e-3  # of the mean power, so that nothing is divided by silence


@dataclass(frozen=True)
class Entrant:
    label: str
    settings: Settings
    custom: Custom | None = None


@dataclass(frozen=True)
class _Task:
    suite: str
    case: Case
    taps: int
    entrant: Entrant | None  # None for the best fixed filter

    @property
    def key(self) -> _Key:
        label = self.entrant.label if self.entrant else None
        return self.suite, self.case.plant_label, self.case.noise.name, label

    @property
    def place(self) -> str:
        return f"In {self.suite}, on {self.case.plant_label} with {self.case.noise.label}"

    def optimum(self) -> _Task:
        return replace(self, suite=optimum_suite(self.suite), entrant=None)


def settled_db(residual: Array, disturbance: Array) -> float:
    half = len(residual) // 2
    return float(decibels(np.sum(residual[half:] ** 2), np.sum(disturbance[half:] ** 2)))


def rise_db(residual: Array, disturbance: Array, rate: int) -> float:
    starts = np.arange(0, len(residual) - rate // 2 + 1, rate // 2)
    on, off = (np.add.reduceat(np.sum(s**2, axis=1), starts) for s in (residual, disturbance))
    return float(decibels(on, np.maximum(off, _QUIETEST_PAUSE * off.mean())).max())


def _worst_db(residual: Array, disturbance: Array, rate: int) -> float:
    bursts = Bursts(rate, residual.shape[1])
    bursts.push(residual**2, disturbance**2)
    return float(bursts.finish()[0].max())


def _prepare(scene: Scene, entrant: Entrant, taps: int) -> tuple[Stream, ControllerSpec]:
    assert scene.plant.rate is not None
    settings = replace(entrant.settings, taps=taps, topology=scene.topology)
    if scene.later and not (entrant.custom or settings.textbook):
        settings = replace(settings, online=True)
    third = round(len(scene.source) / scene.plant.rate / 3, 3)
    job = make_job(
        settings,
        entrant.custom,
        source=scene.source,
        plant=scene.plant,
        plant_at=[(third, scene.later)] if scene.later else [],
        disturbance=scene.disturbance + scene.interference,
    )
    return prepare_run(job)


def _residual(blocks: Iterable[Block]) -> Array:
    return np.concatenate([block.residual for block in blocks])


def _measure(task: _Task) -> workers.Outcome:
    scene = make_scene(task.suite, task.case.plant, task.case.samples)
    if task.entrant is None:
        scene = scene.ideal()
        stream, spec = _prepare(scene, Entrant("", Settings(algo="fxnlms")), task.taps)
        deque(fitted := measure_optimum(stream, spec), maxlen=0)
        left = _residual(with_fixed_weights(stream, spec, result_of(fitted, Optimum).weights))
        return {"level": settled_db(left, scene.disturbance)}
    stream, spec = _prepare(scene, task.entrant, task.taps)
    left = _residual(control(stream, spec)) - scene.interference
    return {
        "level": settled_db(left, scene.disturbance),
        "rise": rise_db(left, scene.disturbance, stream.rate),
        "worst": _worst_db(left, scene.disturbance, stream.rate),
    }


def _run_task(task: _Task) -> workers.Outcome:
    try:
        with parallel.one_blas_thread():
            return _measure(task)
    except Overflow as error:
        return {"level": math.inf, "rise": math.inf, "worst": math.inf, "overflow": str(error)}
    except Unsuited as error:
        return {"unsuited": str(error)}
    except AncError as error:
        return {"reason": str(error), "is_usage": isinstance(error, UsageError)}


def _run_in_worker(task: _Task) -> workers.Outcome:
    parallel.stay_on_one_core()
    return _run_task(task)


def _plan(
    suites: Sequence[str], material: Material, entrants: Sequence[Entrant], taps: int | None
) -> list[_Task]:
    """Case by case, so that a noise is read seldom, and workers compile different loops at once."""
    tasks: dict[_Key, _Task] = {}
    for suite in suites:
        for case in material.cases(suite):
            length = taps or taps_for_paths(Settings(), case.plant, case.plant.references or 1)
            for entrant in entrants:
                task = _Task(suite, case, length, entrant)
                tasks |= {task.key: task, task.optimum().key: task.optimum()}
    return sorted(tasks.values(), key=lambda task: task.key[1:3])


def _outcomes(tasks: list[_Task], jobs: int) -> Generator[tuple[_Task, workers.Outcome]]:
    if jobs == 1:
        yield from ((task, _run_task(task)) for task in tasks)
    else:
        yield from workers.locally(_run_in_worker, iter(tasks), jobs, lambda task: None)


def _score(task: _Task, outcome: Mapping[str, Any], optimum_db: float) -> Score:
    assert task.entrant is not None
    floor = floor_db(task.suite)
    return Score(
        algo=task.entrant.label,
        suite=task.suite,
        plant=task.case.plant_label,
        noise=task.case.noise.label,
        taps=task.taps,
        settled_db=outcome["level"],
        settled_optimum_db=optimum_db,
        floor_db=floor,
        gap_db=max(outcome["level"], floor) - max(optimum_db, floor),
        rise_db=outcome["rise"],
        worst_db=outcome["worst"],
    )


def run_suites(
    suites: Sequence[str],
    material: Material,
    entrants: Sequence[Entrant],
    *,
    taps: int | None,
    jobs: int | None,
    progress: Progress,
) -> tuple[list[Score], list[str]]:
    """Also returns warnings, of cases that were left out or overflowed."""
    for each in entrants:
        compile_in_advance(each.custom, each.settings.params)
    tasks, done = _plan(suites, material, entrants, taps), {}
    progress(0, len(tasks))
    with contextlib.closing(_outcomes(tasks, parallel.workers(jobs))) as outcomes:
        for task, outcome in outcomes:
            if "reason" in outcome:
                kind = UsageError if outcome.get("is_usage") else AncError
                raise kind(f"{task.place}: {outcome['reason']}")
            done[task.key] = outcome
            progress(len(done), len(tasks))
    scores, warnings = [], dict[object, str]()
    for task in sorted(tasks, key=lambda task: suites.index(task.suite) if task.entrant else 0):
        if task.entrant is None:
            continue
        outcome, label = done[task.key], task.entrant.label
        if reason := outcome.get("unsuited"):
            warnings[label, task.suite] = f"{label} is left out of {task.suite}. {reason}"
            continue
        if reason := outcome.get("overflow"):
            warnings.setdefault(label, f"The first overflow of {label}. {task.place}: {reason}")
        scores.append(_score(task, outcome, done[task.optimum().key]["level"]))
    return scores, list(warnings.values())
