"""Run every algorithm on every case, and find each case's best fixed filter."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream import pipeline
from anc_stream.acoustics.loop.sizing import joined_signals, make_spec
from anc_stream.arrays import Array
from anc_stream.control.custom_rule import compile_in_advance
from anc_stream.dsp.levels import decibels
from anc_stream.errors import AncError, Overflow, Unsuited, UsageError
from anc_stream.jobs.job import Job, make_job
from anc_stream.kernels import parallel
from anc_stream.meters.bursts import Bursts
from anc_stream.meters.optimum import find_optimum, with_fixed_weights
from anc_stream.options.keywords import Progress
from anc_stream.settings import Settings
from anc_stream.streams.stream import Block
from anc_stream.tools.study.contenders import Contender
from anc_stream.tools.study.engine import Case, here, in_workers, run_study
from anc_stream.tools.study.score.cases import Material
from anc_stream.tools.study.score.reach import least_residual
from anc_stream.tools.study.score.results import Score
from anc_stream.tools.study.score.suites import Scene, floor_db, make_scene, optimum_suite

Entrants = Sequence[tuple[Contender, Settings]]
_BEST_FIXED = ""  # in place of an algorithm
_OVERFLOWED = dict.fromkeys(("settled_db", "rise_db", "worst_db"), math.inf)
_QUIETEST_PAUSE = 1e-3  # of the mean power, so that nothing is divided by silence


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


def _job_in(scene: Scene, job: Job, *, is_learnt: bool) -> Job:
    """Return the job in the scene, with the filters that ours would have there, by its paths."""
    plant, given = scene.plant, job.settings
    assert plant.rate is not None
    ours = Settings(topology=scene.topology, online=is_learnt, taps=given.taps)
    spec = make_spec(ours, None, plant, plant.rate, plant.references or 1)
    settings = replace(job.with_filters_of(spec).settings, topology=scene.topology)
    if scene.later and not (job.custom or settings.textbook):
        settings = replace(settings, online=True)
    third = round(len(scene.source) / plant.rate / 3, 3)
    return make_job(
        settings,
        job.custom,
        source=scene.source,
        plant=scene.plant,
        plant_at=[(third, scene.later)] if scene.later else [],
        disturbance=scene.disturbance + scene.interference,
    )


def _residual(blocks: Iterable[Block]) -> Array:
    return np.concatenate([block.residual for block in blocks])


def _best_fixed(suite: str, scene: Scene, job: Job) -> float:
    """Return the settled level of the suite's aim."""
    ideal = scene.ideal()
    stream = pipeline.prepared(_job_in(ideal, job, is_learnt=scene.is_learnt))
    if suite == "reach":
        x, d = joined_signals(list(stream), len(ideal.source), stream.spec)
        left = least_residual(x[:, 0], d[:, 0], ideal.plant.secondary[0, 0])
    else:
        left = _residual(with_fixed_weights(stream, find_optimum(stream)[0].weights))
    return settled_db(left, ideal.disturbance)


def _measure(case: Case, progress: Progress) -> dict[str, Any]:
    """Return the figures of a `Score`, without the interference."""
    suite = case.varied["suite"]
    with parallel.one_blas_thread():
        scene = make_scene(suite, case.job.plant, case.varied["pairing"].samples)
        if case.algo == _BEST_FIXED:
            return {"settled_db": _best_fixed(suite, scene, case.job)}
        stream = pipeline.controlled(_job_in(scene, case.job, is_learnt=scene.is_learnt))
        blocks = list(stream)
    on, off, spec = _residual(blocks) - scene.interference, scene.disturbance, stream.spec
    return {
        "taps": blocks[-1].weights.shape[-1] or spec.taps,
        "adaptive_taps": spec.taps,
        "settled_db": settled_db(on, off),
        "rise_db": rise_db(on, off, stream.rate),
        "worst_db": _worst_db(on, off, stream.rate),
    }


def _plan(
    suites: Sequence[str], material: Material, entrants: Entrants, taps: int | None
) -> dict[Case, Case]:
    """Return each case, with that of its best fixed filter."""
    optima: dict[tuple[str, str], Case] = {}
    cases = {}
    for suite in suites:
        for pairing in material.pairings(suite):
            plant, scene = pairing.plant, f"{pairing.plant_label} {pairing.noise.name}"
            fixed = Job(Settings(algo="fxnlms", taps=taps), plant, None)
            varied = {"suite": optimum_suite(suite), "pairing": pairing}
            best = Case(_BEST_FIXED, fixed, varied, scene=scene)
            best = optima.setdefault((optimum_suite(suite), scene), best)
            for each, settings in entrants:
                job = Job(replace(settings, taps=taps), plant, None, each.custom)
                cases[Case(each.label, job, varied | {"suite": suite}, scene=scene)] = best
    return cases


def _place_of(case: Case) -> str:
    pairing = case.varied["pairing"]
    return f"In {case.varied['suite']}, on {pairing.plant_label} with {pairing.noise.label}"


def run_suites(
    suites: Sequence[str],
    material: Material,
    entrants: Entrants,
    *,
    taps: int | None,
    jobs: int | None,
    progress: Progress,
) -> tuple[list[Score], list[str]]:
    """Return the scores, and warnings of cases that were left out or overflowed."""
    for each, settings in entrants:
        compile_in_advance(each.custom, settings.params)
    planned, done = _plan(suites, material, entrants, taps), {}
    # Scene by scene, a noise is read seldom, and workers compile different loops at once.
    cases = sorted([*planned, *dict.fromkeys(planned.values())], key=lambda case: case.scene)
    place = here if parallel.workers(jobs) == 1 else in_workers(jobs)
    for case, found in run_study(_measure, cases, len(cases), progress, place):
        if isinstance(found, AncError) and not isinstance(found, Overflow | Unsuited):
            kind = UsageError if isinstance(found, UsageError) else AncError
            raise kind(f"{_place_of(case)}: {found}")
        done[case] = found
    scores, warnings = [], dict[object, str]()
    for case, best in planned.items():
        found, algo, suite, pairing = done[case], case.algo, *case.varied.values()
        if isinstance(found, Unsuited):
            warnings[algo, suite] = f"{algo} is left out of {suite}. {found}"
            continue
        if isinstance(found, AncError):
            warnings.setdefault(algo, f"The first overflow of {algo}. {_place_of(case)}: {found}")
            found = {"taps": taps or 0, "adaptive_taps": taps or 0} | _OVERFLOWED
        if isinstance(optimum := done[best], AncError):
            raise optimum
        floor, aim = floor_db(suite), optimum["settled_db"]
        scores.append(
            Score(
                algo=algo,
                suite=suite,
                plant=pairing.plant_label,
                noise=pairing.noise.label,
                settled_optimum_db=aim,
                floor_db=floor,
                gap_db=max(found["settled_db"], floor) - max(aim, floor),
                **found,
            )
        )
    return scores, list(warnings.values())
