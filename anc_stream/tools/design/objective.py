"""Define what the search minimises: the log of the cost, and penalties for the limits.

It is evaluated in cells of the fine grid, and at single bins where a limit was found broken between
those. The penalties are an augmented Lagrangian's: each has a shift, which grows until its limit is
met. Everything depends on the filters only through their responses at those frequencies, so the
plants are summed out before the filters' parameters come in.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from anc_stream.acoustics.margins import Bins, FrequencyGrid
from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.responses import energy_point
from anc_stream.tools.design.fits import EarFit
from anc_stream.tools.design.problem import DOUBTED_DISTANCE, NEPERS, Problem

Filters = TypeVar("Filters")

_CELL = 0.02  # a cell's width, as a share of its frequency
_CELL_TURN = 0.08  # the most turns of phase that a loop's delay may make in a cell
_MOST_CELLS = 3000  # for that reason
_CELLS_ABOVE = 100
# Two faint terms keep the filters tame where this noise has no power: pink noise at the ear, as a
# share of the disturbance, and the filters' mean power gain, as a share of the limit.
_BACKGROUND, _EFFORT = 1e-3, 1e-2
_FAINTEST = 1e-4  # of the primary path's mean power gain, which that noise makes up for
_CAUTION = 100.0
_DEEPEST = 1e-10  # of the cost


def _squared(values: ComplexArray) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


def _cell_edges(problem: Problem, taps: int) -> Bins:
    """Return each cell's first bin. An FIR of `taps` needs narrow cells at every frequency."""
    bins, seconds = len(problem.grid.frequency), problem.grid.seconds
    delays = [
        fit.delay + energy_point(path, 0.8) / (fit.looped.rate or 1)
        for fit in problem.fits
        for path in fit.loop_paths.values()
    ]
    widest = max(_CELL_TURN * seconds / max([*delays, 1e-9]), bins / _MOST_CELLS)
    widest = min(widest, problem.filter_rate * seconds / (3 * taps + 1))
    edges = [0]
    while edges[-1] < bins:
        edges.append(edges[-1] + max(1, round(min(_CELL * edges[-1], widest))))
    return np.array(edges[:-1])


def _pink_at_the_ear(grid: FrequencyGrid, passive: Array) -> Array:
    """Return the spectrum that arrives as pink noise of power 1, through this power gain."""
    bins, sums = np.arange(len(passive)), np.r_[0, np.cumsum(passive)]
    first, last = (bins * 0.8).astype(int), np.minimum((bins * 1.25).astype(int) + 1, len(bins))
    smooth = (sums[last] - sums[first]) / (last - first)
    pink = 1 / np.maximum(grid.frequency, grid.rate / 2400)
    return np.asarray(pink / pink.sum() / (smooth + _FAINTEST * np.average(smooth, weights=pink)))


def _moments(problem: Problem, fit: EarFit) -> tuple[Array, ComplexArray, Array]:
    """Return Σ|g|², Σ d·g* and Σ|d|² by bin, where d − g·W is the residual before the loop."""
    grid, noise = problem.grid, problem.noise
    primary = fit.primary(grid, noise)
    echo = -fit.routes(grid).get("feedforward", np.zeros(1, complex))
    reach, off = fit.reach(grid) + echo * primary, _squared(primary) * noise.power
    off += noise.unexplained
    weight = problem.weighting / (off @ problem.weighting)
    weight = weight + _BACKGROUND * _pink_at_the_ear(grid, off / noise.power) / noise.power
    cross = primary * reach.conj() * noise.power + echo.conj() * noise.unexplained
    return (
        weight * (_squared(reach) * noise.power + _squared(echo) * noise.unexplained),
        weight * cross * fit.is_in_phase(grid),
        weight * off,
    )


@dataclass(frozen=True)
class CostCells:
    """In each cell, a plant's share of the cost is (|target − reach·W|² + rest) / |1 + L|²."""

    bins: Bins  # at the middle of each cell's power
    reach: Array  # (scored plants, cells), as are the others
    target: ComplexArray
    rest: Array

    @classmethod
    def of(cls, problem: Problem, taps: int = 0) -> CostCells:
        edges, rows = _cell_edges(problem, taps), []
        power = np.full(len(problem.grid.frequency), 1e-200)
        for fit in problem.scored:
            moments = _moments(problem, fit)
            rows.append([np.add.reduceat(each, edges) for each in moments])
            power += moments[2]
        middles = np.add.reduceat(power * np.arange(len(power)), edges)
        middles /= np.add.reduceat(power, edges)
        own, cross, whole = np.array(rows).swapaxes(0, 1) / len(rows)
        reach = np.sqrt(own.real + 1e-300)
        rest = np.maximum(whole.real - _squared(cross / reach), 0)
        return cls(np.rint(middles).astype(np.int64), reach, cross / reach, rest)


@dataclass(frozen=True)
class Point:
    """A `Point` holds the objective at some responses, and what its derivatives need."""

    value: float
    cost: float
    responses: ComplexArray  # (filters, frequencies)
    loop: ComplexArray  # L, (plants, frequencies)
    missed: ComplexArray  # target − reach·W
    powers: Array  # the cost's terms
    doubted: Array  # the share of each limit on the boost that grows with |L|
    over_boost: Array  # how far each is over its shifted limit
    over_gain: Array

    def is_near(self, other: Point) -> bool:
        """Tell whether no loop can have passed −1 on the way, at any of these frequencies."""
        return bool(((1 + self.loop) * (1 + other.loop).conj()).real.min() > 0)


class Proposal(NamedTuple, Generic[Filters]):
    filters: Filters
    promise: float  # the fall that the model expects
    own_fall: float = 0.0  # in any term that is the filters' own, and not the objective's


@dataclass(frozen=True)
class Model:
    """This is Gauss and Newton's model for a change ΔX of the responses, at each frequency."""

    gradient: ComplexArray  # the value changes by Re(gradient*·ΔX)
    hermitian: ComplexArray  # (filters, filters, frequencies), as is the other
    symmetric: ComplexArray
    caution: Array  # the weight of |ΔX|² in a measure of how far a step goes towards the limits
    rippling: Array  # the weight of |dX/dbin|² in how much a loop changes from cell to cell

    def of_filter(self, index: int) -> Model:
        one = slice(index, index + 1)
        blocks = self.hermitian[one, one], self.symmetric[one, one]
        return Model(self.gradient[one], *blocks, self.caution[one], self.rippling[one])

    def curvature(self, row: int, column: int, change: ComplexArray) -> ComplexArray:
        """Return how one filter's gradient follows a change of another."""
        mirrored = (self.symmetric[row, column] * change).conj()
        return np.asarray(self.hermitian[row, column] * change + mirrored)

    def add_penalties(
        self, places: Bins, excess: Array, slopes: ComplexArray, stiffness: float
    ) -> None:
        """Add terms of stiffness·excess²/2, where the excess changes by Re(slopes·ΔX)."""
        everywhere: Any = (slice(None), slice(None), places)
        np.add.at(self.gradient, everywhere[1:], stiffness * excess * slopes.conj())
        np.add.at(self.hermitian, everywhere, stiffness / 2 * slopes[:, None].conj() * slopes)
        np.add.at(self.symmetric, everywhere, stiffness / 2 * slopes[:, None] * slopes)


class Objective:
    def __init__(
        self, problem: Problem, cells: CostCells, margin_db: float, stiffness: float
    ) -> None:
        """Start with penalties of this `stiffness`, in nepers and shared among the plants."""
        self.problem, self.cells = problem, cells
        self.margin = NEPERS * margin_db  # by which it aims under the limits
        self._stiffness = stiffness / len(problem.searched)
        self._effort = _EFFORT * np.exp(-2 * NEPERS * problem.max_gain_db) / len(cells.bins)
        self._boost_shifts = np.zeros((len(problem.searched) if problem.routes else 1, 0))
        self._gain_shifts = np.zeros((len(problem.roles), 0))
        self.bins, above = np.zeros(0), problem.bins[problem.in_band :]
        split = problem.bins[problem.bins % 1 > 0][1::2]
        self.watch(np.r_[cells.bins, split, above[:: len(above) // _CELLS_ABOVE + 1]])

    def watch(self, bins: Array) -> None:
        """Hold the limits at these bins too."""
        problem, added = self.problem, bins[~np.isin(bins, self.bins)]
        self.bins = np.r_[self.bins, added]
        self._boost_shifts = np.pad(self._boost_shifts, ((0, 0), (0, len(added))))
        self._gain_shifts = np.pad(self._gain_shifts, ((0, 0), (0, len(added))))
        places = np.searchsorted(problem.bins, self.bins)
        inside, is_inside = np.minimum(places, problem.in_band - 1), places < problem.in_band
        self._routes = {
            problem.roles.index(role): route[:, inside] * is_inside
            for role, route in problem.routes.items()
        }
        rows = slice(len(self._boost_shifts))
        is_scored = np.array([fit.is_scored for fit in problem.searched[rows]])
        self._doubt = is_scored[:, None] * problem.doubt[inside]
        self._least = problem.least_distances[rows, None]
        self._ceilings = problem.ceilings[:, places]

    def tighten(self, point: Point, factor: float = 1.0) -> None:
        """Shift each limit by what it is broken by, and make the penalties stiffer."""
        self._boost_shifts, self._gain_shifts = point.over_boost / factor, point.over_gain / factor
        self._stiffness *= factor

    @property
    def idle_penalty(self) -> float:
        """The shifts add this much to the value of filters that just meet their limits."""
        shifts = np.sum(self._boost_shifts**2) + np.sum(self._gain_shifts**2)
        return float(self._stiffness / 2 * shifts)

    def _echo(self, responses: ComplexArray) -> ComplexArray:
        """Return 1 + F·W, in a hybrid with acoustic feedback."""
        return np.asarray(1 + self._routes[0] * responses[0])

    def at(self, responses: ComplexArray) -> Point:
        cells, (scored, count) = self.cells, self.cells.reach.shape
        loop = np.zeros(self._boost_shifts.shape, complex)
        for index, route in self._routes.items():
            loop += route * responses[index]
        distances, missed = _squared(1 + loop) + 1e-200, cells.target
        if "feedforward" in self.problem.roles:
            missed = missed - cells.reach * responses[0, :count]
        powers = (_squared(missed) + cells.rest) / distances[:scored, :count]

        doubt = self._doubt * np.abs(loop)
        needed = np.maximum(self._least, DOUBTED_DISTANCE * self._least + doubt)
        if len(self._routes) > 1:
            distances = distances / np.maximum(_squared(self._echo(responses)), 1)
        margin = min(self.margin, NEPERS * self.problem.max_boost_db / 2)
        over_boost = np.log(needed**2 / distances) / 2 + margin + self._boost_shifts
        over_boost = np.maximum(over_boost, 0) * bool(self._routes)
        gains = _squared(responses) + 1e-300
        over_gain = np.log(gains) / 2 - self._ceilings + self.margin + self._gain_shifts
        over_gain = np.maximum(over_gain, 0)

        cost = float(powers.sum()) + _DEEPEST
        penalty = self._stiffness / 2 * (np.sum(over_boost**2) + np.sum(over_gain**2))
        value = np.log(cost) + self._effort * gains[:, :count].sum() + penalty
        doubted = np.where(needed > self._least, doubt / needed, 0)
        return Point(value, cost, responses, loop, missed, powers, doubted, over_boost, over_gain)

    def model(self, point: Point) -> Model:
        filters, frequencies = point.responses.shape
        hermitian, symmetric = np.zeros((2, filters, filters, frequencies), complex)
        by_loop, widths = np.zeros((filters, frequencies)), np.zeros(frequencies)
        widths[: len(self.cells.bins)] = np.gradient(self.cells.bins)
        for index, route in self._routes.items():
            by_loop[index] = np.max(_squared(route) / _squared(1 + point.loop), axis=0)
        gradient = np.zeros((filters, frequencies), complex)
        caution = (by_loop + np.exp(-2 * self._ceilings)) * (_CAUTION / frequencies)
        model = Model(gradient, hermitian, symmetric, caution, by_loop * widths**2)
        self._add_cost(model, point)
        self._add_boost(model, point)
        over, places = np.nonzero(point.over_gain)
        slopes = np.eye(filters)[:, over] / point.responses[over, places]
        model.add_penalties(places, point.over_gain[over, places], slopes, self._stiffness)
        return model

    def _add_cost(self, model: Model, point: Point) -> None:
        """Add the cost. Each residual is divided by 1 + L, whose log changes by `turns`·ΔX."""
        (scored, count), scale = self.cells.reach.shape, 2 / point.cost
        gradient, hermitian = model.gradient[:, :count], model.hermitian[..., :count]
        closing = 1 / (1 + point.loop[:scored, :count])
        turns = {index: route[:scored, :count] * closing for index, route in self._routes.items()}
        for row, turn in turns.items():
            weighted = scale * point.powers * turn.conj()
            gradient[row] -= weighted.sum(axis=0)
            for column, other in turns.items():
                hermitian[row, column] += (weighted * other).sum(axis=0)
        if "feedforward" in self.problem.roles:
            reach = scale * self.cells.reach * _squared(closing)
            gradient[0] -= (reach * point.missed).sum(axis=0)
            hermitian[0, 0] += (reach * self.cells.reach).sum(axis=0)
            for column, turn in turns.items():
                mixed = (reach * point.missed * turn).sum(axis=0)
                hermitian[0, column] += mixed
                hermitian[column, 0] += mixed.conj()
        gradient += 2 * self._effort * point.responses[:, :count]
        for index in range(len(gradient)):
            hermitian[index, index] += 2 * self._effort

    def _add_boost(self, model: Model, point: Point) -> None:
        active = np.nonzero(point.over_boost)
        loop, slopes = point.loop[active], np.zeros((len(model.gradient), len(active[1])), complex)
        by_loop = point.doubted[active] / np.where(loop == 0, 1, loop) - 1 / (1 + loop)
        for index, route in self._routes.items():
            slopes[index] = route[active] * by_loop
        if len(self._routes) > 1:
            echo = self._echo(point.responses)[active]
            slopes[0] += np.where(np.abs(echo) > 1, self._routes[0][active] / echo, 0)
        model.add_penalties(active[1], point.over_boost[active], slopes, self._stiffness)
