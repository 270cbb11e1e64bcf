"""Work out the boost, the stability and the margins of a tune's loop on one plant.

With the acoustic feedback F, the loop gain is L = S·K + F·W, and the residual is

    E = (P·(1 + F·W) − S·W·R) / (1 + L)
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from anc_stream.arrays import Array, ComplexArray
from anc_stream.control.tunes.tune import Role, Tune, cascade_at
from anc_stream.dsp.responses import without_first_tap
from anc_stream.streams.plant import Plant

Bins = NDArray[np.int64]
Responses = Mapping[Role, ComplexArray]

_OVERSAMPLING = 32  # bins to the width of the sharpest feature
_MOST_BINS = 1 << 21


@dataclass(frozen=True)
class FrequencyGrid:
    """It runs from 0 Hz to half the `rate`, in bins of an FFT at any other rate too."""

    rate: int
    seconds: int  # bins in a hertz

    @functools.cached_property
    def frequency(self) -> Array:
        return np.arange(self.rate * self.seconds // 2 + 1) / self.seconds

    def of_path(self, taps: Array, rate: int) -> ComplexArray:
        """Return the path's frequency response, which is 0 above half its own rate."""
        response = fft.rfft(taps.ravel(), rate * self.seconds)[: len(self.frequency)]
        return np.pad(response, (0, len(self.frequency) - len(response)))

    def of_tune(self, tune: Tune, bins: Bins | None = None) -> dict[Role, ComplexArray]:
        size = tune.rate * self.seconds
        bins = np.minimum(np.arange(len(self.frequency)) if bins is None else bins, size // 2)
        return {
            role: fft.rfft(each, size)[bins] if each.ndim == 1 else cascade_at(each, bins / size)
            for role, each in tune.filters.items()
        }


def grid_for(tune: Tune, rate: int, path_seconds: float) -> FrequencyGrid:
    """Return a grid that is fine enough for the tune's loop with paths of this length."""
    wanted = math.ceil(_OVERSAMPLING * (tune.time_constant + path_seconds))
    return FrequencyGrid(rate, 2 * math.ceil(min(wanted, _MOST_BINS / max(rate, tune.rate)) / 2))


def loop_gain(routes: Responses, filters: Responses) -> ComplexArray:
    """Return L. The `routes` lead from y back to each filter's input, with a minus: S, and −F."""
    return np.asarray(sum(routes[role] * filters[role] for role in routes))


def boost(routes: Responses, filters: Responses, loop: ComplexArray) -> Array:
    """Return how much the loop amplifies a sound: at a microphone that it acts on, or in y."""
    lift: Array | float = 1.0
    if len(routes) > 1:
        lift = np.maximum(np.abs(1 + routes["feedforward"] * filters["feedforward"]), 1)
    return np.asarray(lift / np.maximum(np.abs(1 + loop), 1e-100))


def _crossings(values: Array) -> tuple[Bins, Array]:
    """Return the bins after which the sign changes, and how far on to the next it does."""
    before = np.flatnonzero(np.diff(values >= 0))
    return before, values[before] / (values[before] - values[before + 1])


def _between(values: ComplexArray, before: Bins, share: Array) -> ComplexArray:
    return np.asarray(values[before] + share * (values[before + 1] - values[before]))


def encircling_bins(loop: ComplexArray) -> Bins:
    """Return the bins where L passes to the left of −1, if it winds round it, and else none."""
    before, share = _crossings(loop.imag)
    before = before[_between(loop, before, share).real <= -1]
    ends = [end for end in (0, len(loop) - 1) if loop[end].real <= -1]
    turns = np.sum(np.where(loop.imag[before] >= 0, 1, -1))
    return np.r_[before, ends].astype(np.int64) if turns or ends else before[:0]


@dataclass(frozen=True, kw_only=True)
class Margins:
    """A margin is None where no change of that kind makes the loop unstable."""

    is_stable: bool
    boost_db: float
    boost_hz: float
    gain_margin_db: float | None = None
    lower_gain_margin_db: float | None = None  # by how much the gain may fall
    phase_margin_degrees: float | None = None
    delay_margin_ms: float | None = None


def margins_of(routes: Responses, filters: Responses, frequency: Array) -> Margins:
    """Return the loop's margins or, if it is unstable, a frequency at which it winds round −1."""
    boosts = boost(routes, filters, loop := loop_gain(routes, filters))
    if len(encircling := encircling_bins(loop)):
        place = encircling[np.argmax(boosts[encircling])]
        return Margins(is_stable=False, boost_db=math.inf, boost_hz=float(frequency[place]))
    on_axis = np.r_[_between(loop, *_crossings(loop.imag)).real, loop[[0, -1]].real]
    gains_db = -20 * np.log10(-on_axis[on_axis < 0])
    before, share = _crossings(np.abs(loop) - 1)
    lags = (np.angle(_between(loop, before, share)) + np.pi) % (2 * np.pi)  # that would reach −1
    hertz = np.maximum(frequency[before] + share * frequency[1], 1e-9)

    def least(values: Array) -> float | None:
        return float(values.min()) if len(values) else None

    return Margins(
        is_stable=True,
        boost_db=float(20 * np.log10(boosts.max())),
        boost_hz=float(frequency[boosts.argmax()]),
        gain_margin_db=least(gains_db[gains_db > 0]),
        lower_gain_margin_db=least(-gains_db[gains_db <= 0]),
        phase_margin_degrees=least(np.degrees(np.minimum(lags, 2 * np.pi - lags))),
        delay_margin_ms=least(1000 * lags / (2 * np.pi * hertz)),
    )


def routes_of(plant: Plant, roles: tuple[Role, ...]) -> dict[Role, Array]:
    """Return the taps from y back to the input of each filter that is in a loop."""
    routes: dict[Role, Array] = {}
    if "feedforward" in roles and plant.feedback_path is not None:
        routes["feedforward"] = plant.feedback_path
    if "feedback" in roles:
        routes["feedback"] = plant.secondary
    return routes


def margins_on(tune: Tune, plant: Plant) -> Margins | None:
    """Return the tune's margins on a plant at its rate, or None if there is no loop."""
    if not (paths := routes_of(plant, tuple(tune.filters))):
        return None
    grid = grid_for(tune, tune.rate, max(each.size for each in paths.values()) / tune.rate)
    routes = {role: grid.of_path(without_first_tap(paths[role]), tune.rate) for role in paths}
    return margins_of(routes, grid.of_tune(tune), grid.frequency)
