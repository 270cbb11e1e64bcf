"""Find the filters: descend from a few starts, and then settle the best within the limits.

Every start has no gain, so its loops are stable, and no step takes a loop past −1.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from anc_stream.arrays import Array
from anc_stream.tools.design.biquads import Biquads, normal_equations
from anc_stream.tools.design.fir import Firs
from anc_stream.tools.design.objective import CostCells, Objective, Point
from anc_stream.tools.design.problem import Problem

Form = TypeVar("Form", Biquads, Firs)

_MARGIN_DB, _FIR_MARGIN_DB = 0.03, 0.08  # by which it aims under the limits. An FIR ripples more.
_STIFF, _SOFT = 0.3, 0.06  # of the first penalties
_WORTH_A_STEP = 2e-5  # of the log of the cost
_ROUNDS = 18  # in which the penalties double
_MOST_WATCHED = 100  # bins that a round adds
_FAR = 0.2  # nepers over a limit, at which even a rough round watches a bin
_SLIPS = 8
_AROUND = np.array([-8, -4, -2, -1, 0, 1, 2, 3, 5, 9])
_TRIED_POLES, _TRIED_DAMPINGS = 40, (0.1, 0.7)


def _descend(objective: Objective, form: Form, steps: int) -> tuple[Form, Point]:
    """Take so many steps of Levenberg and Marquardt's method."""
    point, damping, idle = objective.at(form.responses(objective.bins)), 1e-3, 0
    for _ in range(steps):
        step = form.stepper(objective.bins, objective.model(point))
        while damping < 1e5:
            trial, promise, own_fall = step(damping)
            found = objective.at(trial.responses(objective.bins))
            if (fall := point.value - found.value + own_fall) > 0 and found.is_near(point):
                break
            damping *= 4
        else:
            break
        damping *= 0.25 if fall > 0.5 * promise else 1 if fall > 0.2 * promise else 2
        form, point, damping = trial, found, max(damping, 1e-10)
        if (idle := idle + 1 if fall < _WORTH_A_STEP else 0) == 3:
            break
    return form, point


def _round(objective: Objective, form: Form, steps: int, stiffening: float) -> tuple[Form, float]:
    """Descend, and return the filters and their worst excess over a limit on the fine grid.

    Where a loop has slipped round −1 between two cells, those bins are watched, and it tries again.
    """
    problem = objective.problem
    for attempt in range(_SLIPS):
        found, point = _descend(objective, form, steps if attempt < _SLIPS // 2 else 2)
        excess, encircling = problem.excess(found.responses(problem.bins))
        if not len(encircling):
            break
        around = np.searchsorted(problem.bins, encircling)[:, None] + _AROUND
        objective.watch(problem.bins[np.unique(np.clip(around, 0, len(excess) - 1))])
    else:
        return form, np.inf
    objective.tighten(point, stiffening)
    is_peak = (excess >= np.roll(excess, 1)) & (excess >= np.roll(excess, -1))
    peaks = np.flatnonzero(is_peak & (excess > (-objective.margin / 2 if stiffening > 1 else _FAR)))
    objective.watch(problem.bins[np.sort(peaks[np.argsort(-excess[peaks])[:_MOST_WATCHED]])])
    return found, float(excess.max())


def settle(objective: Objective, form: Form) -> Form:
    """Descend with ever stiffer penalties, until the limits hold on the fine grid."""
    for _ in range(_ROUNDS):
        form, excess = _round(objective, form, form.steps_in_a_round, 2.0)
        if excess <= -objective.margin / 3:
            break
    return form


def _roughly(objective: Objective, form: Form, rounds: int, steps: int) -> Form:
    for _ in range(rounds):
        form = _round(objective, form, steps, 1.0)[0]
    return form


def _pole_range(objective: Objective, biquads: Biquads) -> tuple[float, float]:
    """Return the range from where the noise starts to near the top of the band, in Hz."""
    cells, problem = objective.cells, objective.problem
    power = np.cumsum(np.sum(np.abs(cells.target) ** 2 + cells.rest, axis=0))
    start = problem.grid.frequency[cells.bins[np.searchsorted(power, 0.01 * power[-1])]]
    top = min(problem.grid.rate, biquads.rate) / 3
    return float(np.clip(start, 1.5 * biquads.lowest_hz, top / 30)), top


def _best_new_poles(objective: Objective, biquads: Biquads) -> Array:
    """Return the poles of the section that promises most, for each filter."""
    hertz = np.geomspace(biquads.lowest_hz, _pole_range(objective, biquads)[1], _TRIED_POLES)
    poles = biquads.pole(hertz[:, None], np.array(_TRIED_DAMPINGS)).reshape(-1, 2)
    bins = objective.bins
    model = objective.model(objective.at(biquads.responses(bins)))
    slopes = np.concatenate([biquads.jacobians(bins), biquads.by_new_poles(poles, bins)], axis=1)
    old, best = slopes.shape[1] - 2 * len(poles), []
    for index, own in enumerate(slopes):
        gradient, hessian = normal_equations([own], model.of_filter(index))
        hessian += np.diag(1e-4 * np.diag(hessian) + 1e-100)
        chosen = np.array([[*range(old), new, new + 1] for new in range(old, len(own), 2)])
        moves = np.linalg.solve(hessian[chosen[..., None], chosen[:, None]], gradient[chosen, None])
        best.append(poles[np.argmax(np.sum(moves[..., 0] * gradient[chosen], axis=1))])
    return np.array(best)[:, None]


def _grown(objective: Objective, biquads: Biquads, sections: int) -> Biquads:
    """Add a section at a time, which finds the narrow resonances that tones need."""
    middle = biquads.pole(float(np.sqrt(np.prod(_pole_range(objective, biquads)))), 1.0)
    poles = np.tile(middle, (len(biquads.parameters), 1, 1))
    for done in range(sections):
        poles = _best_new_poles(objective, biquads) if done else poles
        biquads = _roughly(objective, biquads.with_sections(poles), 1, 20)
    return _roughly(objective, biquads, 1, 30)


def _spread(
    objective: Objective, biquads: Biquads, sections: int, *, reach: float, damping: float
) -> Biquads:
    """Start from poles that are evenly spaced in octaves, up to a share of the band."""
    low, top = _pole_range(objective, biquads)
    poles = biquads.pole(np.geomspace(low, reach * top, sections), damping)
    start = biquads.with_sections(np.tile(poles, (len(biquads.parameters), 1, 1)))
    return _roughly(objective, start, 3, 25)


_STARTS: list[tuple[Callable[[Objective, Biquads, int], Biquads], float]] = [
    (_grown, _STIFF),
    (functools.partial(_spread, reach=0.5, damping=0.7), _STIFF),
    (functools.partial(_spread, reach=1.0, damping=0.7), _SOFT),
    (_grown, _SOFT),
    (functools.partial(_spread, reach=0.3, damping=0.2), _STIFF),
    (functools.partial(_spread, reach=0.5, damping=0.3), _SOFT),
]


def find_biquads(
    problem: Problem, sections: int, *, is_thorough: bool = True
) -> tuple[Biquads, Objective]:
    """Return the best biquads and their objective as it ended. Less thorough is half the work."""
    empty = Biquads.empty(len(problem.roles), problem.filter_rate, problem.grid.seconds)
    cells, share, found = CostCells.of(problem), 1 if is_thorough else 2, []
    for start, stiffness in _STARTS[: len(_STARTS) // share]:
        objective = Objective(problem, cells, _MARGIN_DB, stiffness)
        found.append((start(objective, empty, sections), objective))

    def value(pair: tuple[Biquads, Objective]) -> float:
        biquads, objective = pair
        return objective.at(biquads.responses(objective.bins)).value - objective.idle_penalty

    finalists = sorted(found, key=value)[: 2 // share]
    return min(((settle(each, biquads), each) for biquads, each in finalists), key=value)


def find_firs(problem: Problem, taps: int) -> tuple[Firs, Objective]:
    """Return the best FIRs, and their objective with its penalties as they ended."""
    problem = replace(problem, splits=1)
    objective = Objective(problem, CostCells.of(problem, taps), _FIR_MARGIN_DB, _STIFF)
    silent = Firs(np.zeros((len(problem.roles), taps)), problem.filter_rate, problem.grid.seconds)
    return settle(objective, _roughly(objective, silent, 1, 15)), objective
