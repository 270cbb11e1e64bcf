"""Design a tune: the search's filters, in its chip's numbers and within the limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.tunes.chips import CHIPS, Chip
from anc_stream.control.tunes.rounding import rounded_for, rounding_steps
from anc_stream.control.tunes.tune import WIRE, Tune, pole_radii
from anc_stream.errors import UsageError, counted
from anc_stream.tools.design.biquads import Biquads, parameters_of
from anc_stream.tools.design.objective import Objective
from anc_stream.tools.design.problem import Problem, peak_gains_db
from anc_stream.tools.design.scaling import (
    MUCH_HEADROOM_DB,
    USUAL_LARGEST,
    arranged,
    lost_headroom_db,
)
from anc_stream.tools.design.search import find_biquads, find_firs, settle

_FLOAT_UP_TO = 96_000  # Hz. At higher rates a float cannot place a low pole.
_Q27 = Chip("as most chips at those rates have it", "fixed", integer_bits=4, can_shift=True)
_SLACK = 0.97  # of the coefficients' range, since they move a little after scaling
_FINE_STEPS = 3000  # a value of so many steps can be rounded without a thought
_TIGHT_BOOST_DB = 1.0
_ATTEMPTS = 3
_RETREATS = (1, 0.999, 0.997, 0.99, 0.97, 0.9, 0.7, 0.5, 0.25, 0.1, 0.01, 0)  # factors on the gain


def _numbers_for(chip: str | None, rate: int) -> Chip:
    """Return the chip's number format, or one that most exports will not round again."""
    return CHIPS[chip or "c"] if chip or rate <= _FLOAT_UP_TO else _Q27


def _held_where_coarse(tune: Tune, seconds: int) -> Biquads:
    """Hold the parameters that round coarsely.

    Near 0 Hz a polynomial's value is its sum, its slope c0 − c2, and its bend c0.
    """
    filters, numbers = list(tune.filters.values()), _numbers_for(tune.chip, tune.rate)
    first, second, third = np.moveaxis(np.reshape(filters, (len(filters), -1, 2, 3)), -1, 0)
    steps = np.array([rounding_steps(each, numbers) for each in filters])
    sizes = np.abs([first + second + third, first - third, first]) / steps
    by_parameter = np.concatenate([sizes[:2, ..., 1], sizes[..., 0]])
    is_coarse = np.moveaxis(by_parameter, 0, -1) < _FINE_STEPS
    return Biquads(parameters_of(filters), tune.rate, seconds, is_coarse)


def _weaker(tune: Tune, problem: Problem, factor: float) -> list[Array]:
    """Return the filters, with less gain in those that may be at fault."""
    filters, gains_db = [], peak_gains_db(tune)
    for role, each in tune.filters.items():
        allowed = min(10 ** ((problem.max_gain_db - gains_db[role]) / 20), 1)
        own = allowed * (factor if role in problem.routes or allowed < 1 else 1)
        filters.append(weaker := each.copy())
        if each.ndim == 1:
            weaker *= own
        else:  # where rounding will matter least
            weaker[np.argmax(np.abs(each[:, :3].sum(axis=1))), :3] *= own
    return filters


def _rounded(problem: Problem, filters: Sequence[Array], chip: str | None) -> Tune:
    numbers = _numbers_for(chip, problem.filter_rate)
    rounded = (
        each.astype(np.float32).astype(float) if each.ndim == 1 else rounded_for(each, numbers)
        for each in filters
    )
    return Tune(problem.filter_rate, dict(zip(problem.roles, rounded, strict=True)), chip)


def _within_limits(problem: Problem, tune: Tune) -> Tune:
    """Lower the gain until the limits hold, as a last resort that ends at silence."""
    tunes = (_rounded(problem, _weaker(tune, problem, each), tune.chip) for each in _RETREATS)
    return next(filter(problem.allows, tunes))


def design_firs(problem: Problem, taps: int, chip: str | None = None) -> Tune:
    firs, objective = find_firs(problem, taps)
    for _ in range(_ATTEMPTS):
        if problem.allows(tune := _rounded(problem, firs.coefficients(), chip)):
            return tune
        objective.margin *= 2
        firs = settle(objective, firs)
    return _within_limits(problem, _rounded(problem, firs.coefficients(), chip))


def _fits_in(tune: Tune) -> bool:
    rows = np.concatenate(list(tune.filters.values()))
    largest = _numbers_for(tune.chip, tune.rate).largest
    return bool(np.abs(rows).max() < largest and pole_radii(rows).max() < 1)


def _scaled_biquads(problem: Problem, sections: int, chip: str | None) -> tuple[Tune, Objective]:
    """Find and scale biquads. Some give way to gains, where the chip's range costs headroom."""
    numbers = _numbers_for(chip, problem.filter_rate)
    largest, best, least_lost = _SLACK * min(numbers.largest, USUAL_LARGEST), None, np.inf
    for shaping in range(sections, 0, -1):
        biquads, objective = find_biquads(problem, shaping)
        wires = np.tile(WIRE, (sections - shaping, 1))
        filters = [arranged(np.r_[each, wires], largest) for each in biquads.coefficients()]
        if not _fits_in(tune := _rounded(problem, filters, chip)):
            continue
        lost = max(map(lost_headroom_db, filters)) if numbers.sample_bits else 0
        if lost < least_lost - 1:
            best, least_lost = (tune, objective), lost
        if lost <= MUCH_HEADROOM_DB or 2 * shaping <= sections + 1:
            break
    if best is None:
        raise UsageError(
            f"The filters need more gain than {counted(sections, 'section')} of {chip} can hold. "
            "Raise --sections, lower --max-gain, or give the amplifier more gain."
        )
    return best


def design_biquads(problem: Problem, sections: int, chip: str | None = None) -> Tune:
    """Design biquads. A tight boost limit swamps a hybrid's search, so try without K too."""
    tune = _rounded_biquads(problem, sections, chip)
    if len(problem.roles) == 1 or problem.max_boost_db >= _TIGHT_BOOST_DB:
        return tune
    fits = [replace(fit, roles=("feedforward",)) for fit in problem.fits]
    forward = _rounded_biquads(replace(problem, fits=fits), sections, chip)
    silent = np.tile(WIRE, (sections, 1))
    silent[0, 0] = 0
    rival = replace(tune, filters=forward.filters | {"feedback": silent})
    is_better = problem.shares(rival).mean() < problem.shares(tune).mean()
    return rival if is_better and problem.allows(rival) else tune


def _rounded_biquads(problem: Problem, sections: int, chip: str | None) -> Tune:
    """Hold what rounds coarsely at its rounded value, and search on with the rest."""
    tune, objective = _scaled_biquads(problem, sections, chip)
    for attempt in range(_ATTEMPTS):
        held = _held_where_coarse(tune, problem.grid.seconds)
        if attempt or np.any(held.is_held):
            trial = _rounded(problem, settle(objective, held).coefficients(), chip)
            tune = trial if _fits_in(trial) else tune
        if problem.allows(tune):
            return tune
        objective.margin *= 2
    return _within_limits(problem, tune)


def sketch(problem: Problem, *, sections: int = 0, taps: int = 0) -> Tune:
    """Design a tune to compare with, by a shorter search, neither rounded nor checked again."""
    found, _ = (
        find_firs(problem, taps) if taps else find_biquads(problem, sections, is_thorough=False)
    )
    return Tune(problem.filter_rate, dict(zip(problem.roles, found.coefficients(), strict=True)))
