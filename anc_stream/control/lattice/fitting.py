"""Fit the predictors to the recent past of x_f, a little in each sample.

The autocorrelation of a period is gathered as it passes. Early in the next, Levinson's recursion
drafts new predictors, an order in each frame. Then their directions are made, and they take over.

Long predictors need long periods, which would slow the start. So both begin short, and double.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from anc_stream.control import thresholds
from anc_stream.control.core import CHUNK, Core, frame_in_chunk
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.lattice import direction
from anc_stream.control.lattice.direction import BACKWARD, FORWARD, has_signal, predictor, signal_of
from anc_stream.control.lattice_shape import LatticeShape
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import MOST_REFLECTION, TINY, blend
from anc_stream.dsp.powers import powers_of_two
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, load, store, zero, zero_pack
from anc_stream.kernels.taps import copy, erase
from anc_stream.kernels.vectors import Value, anywhere, maximum, minimum, sqrt, where


class LatticeFit(direction.Lattice):
    longest_period: int
    period: Count  # frames between two fits
    elapsed: Count  # of them, before the present chunk
    drafting: int  # frames in which the next directions are made
    windows_length: int
    # For each period, edge_length - 1 zeros and then Hann's.
    windows: Annotated[Buffer, "windows_length"]
    window_start: Count
    # Σ line(t)·member(t − lag), oldest first.
    new_lags: Annotated[Buffer, "K * J, group, edge_length"]
    # The same over the periods before, at a power of 1.
    lags: Annotated[Buffer, "K * J, group, edge_length"]
    power: Value  # their true one
    lag_retention: float  # per chunk
    kept: Value  # the share of `lags` that the next fit keeps
    next_kept: Value  # and the fit after it
    least_ridge: float
    # Long predictors resolve the dips of ŝ, where the weights would move too fast for what is heard
    # of them. So their lags take in some of x itself, as those of the effort penalty do.
    fitted_sets: int
    floor_scale: float  # the number of microphones, or 0 for short predictors
    floor: float  # the weight of x
    residual_ridge: float
    age: Value  # in frames with sound
    draft: Annotated[Buffer, "2, K * J, group, edge_length"]  # the next predictors
    draft_directions: Annotated[Buffer, "sets, K, J, row"]

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core, spec)
        shape = LatticeShape(spec)
        self.longest_period, self.drafting = shape.period, shape.reach
        self.period, self.elapsed, self.window_start = CHUNK, 0, 0
        windows = [np.hanning(period + 2)[1:-1] for period in powers_of_two(CHUNK, shape.period)]
        padded = [np.pad(window, (self.edge_length - 1, 0)) for window in windows]
        self.windows = self.spread(np.concatenate(padded))
        self.windows_length = len(self.windows)
        self.new_lags, self.lags = (self.zeros(*self.predictors.shape[1:-1]) for _ in range(2))
        self.lag_retention, self.next_kept = 1 - blend(thresholds.LEVEL_TIME, spec.rate, CHUNK), 1.0
        self.fitted_sets = core.mics + core.speakers if shape.is_long else self.sets
        self.floor_scale = core.mics * shape.is_long
        self.least_ridge = spec.tuning.whitening_ridge
        self.residual_ridge = spec.tuning.residual_ridge
        self.draft = self.spread(self.predictors[..., 0])
        self.draft_directions = core.take_lines(len(core.direction))

    def use_estimate(self, estimate: EstimateFigures) -> None:
        depth = thresholds.DEEPEST_DIP + thresholds.DOUBTED_DIP * estimate.error**2
        self.floor = self.floor_scale * depth * estimate.gain


@piece
def _correlate(s: LatticeFit, core: Core, effort: Value, frame: int, n: int) -> None:
    window = s.windows[s.window_start + frame :]
    for index in range(s.fitted_sets):
        weight = window[s.edge_length - 1] * (1.0 if index < core.mics else effort + s.floor)
        for pair in range(core.speakers * core.references * s.group):
            line = pair // s.group
            other = line - line % s.group + pair % s.group
            if has_signal(core, index, line) and has_signal(core, index, other):
                newest = weight * signal_of(core, index, line)[n]
                past = signal_of(core, index, other)[n + 1 - s.edge_length :]
                lags = s.new_lags[pair * s.edge_length :]
                for i in range(0, s.edge_length, s.span):
                    store(lags, i, load(lags, i) + newest * load(window, i) * load(past, i))


@piece
def _newest_tap(s: LatticeFit, line: int) -> int:
    """Return where the line's own newest tap is, in its forward predictor and in its lags."""
    return (line % s.group + 1) * s.edge_length - 1


@piece
def _take_in_period(s: LatticeFit, core: Core) -> None:
    filters, width = core.speakers * core.references, s.group * s.edge_length
    kept, s.power = s.kept * s.power, 0.0
    for line in range(filters):
        own = line * width + _newest_tap(s, line)
        s.power += (kept * s.lags[own] + s.new_lags[own]) / filters
    unit = where(s.power > TINY, 1 / (s.power + TINY), 0.0)
    for i in range(0, filters * width, s.span):
        store(s.lags, i, unit * (kept * load(s.lags, i) + load(s.new_lags, i)))
        store(s.new_lags, i, zero_pack(s))


@piece
def _start_fit(s: LatticeFit, core: Core, residual_share: Value) -> None:
    """Take in the period's lags, and draft the predictors of order 0."""
    _take_in_period(s, core)
    has_sound = s.power > TINY
    s.kept, s.next_kept = s.next_kept, 1.0
    s.age += where(has_sound, s.period, 0.0)
    # Bands far under the residual have nothing to teach, and would only gather its noise.
    youth = s.taps / (s.taps + s.age)
    ridge = s.least_ridge + youth * youth + s.residual_ridge * minimum(residual_share, 1.0)
    filters, width = core.speakers * core.references, s.group * s.edge_length
    erase(s, s.draft, 2 * filters * width)
    for line in range(filters):
        newest = _newest_tap(s, line)
        power = s.lags[line * width + newest]
        faintest = thresholds.FAINTEST_LINE * core.ridge_shares[line % core.references]
        power += ridge * (power + faintest)
        gain = where(has_sound, 1 / sqrt(power), 1.0)
        predictor(s, core, s.draft, FORWARD, line)[newest] = gain
        predictor(s, core, s.draft, BACKWARD, line)[newest + 1 - s.edge] = gain


@piece
def _choose_period(s: LatticeFit) -> None:
    if anywhere(s.age <= s.period):  # the spectrum was forgotten
        s.period, s.window_start = CHUNK, 0
    elif s.period < s.longest_period and anywhere(s.age >= thresholds.DOUBLING_AGE * s.period):
        s.window_start += s.edge_length - 1 + s.period
        s.period *= 2


@piece
def count_chunk(s: LatticeFit, core: Core, residual_share: Value, is_passing: bool) -> None:
    """Count a chunk that has ended. A period with one that `is_passing` is not remembered."""
    s.kept *= s.lag_retention
    s.next_kept = where(is_passing, 0.0, s.next_kept)
    s.elapsed += CHUNK
    if s.elapsed == s.period:
        s.elapsed = 0
        _start_fit(s, core, residual_share)
        if s.longest_period > CHUNK:
            _choose_period(s)


@piece
def _raise_order(s: LatticeFit, core: Core, line: int, order: int, edge: int) -> None:
    """Add one stage of the lattice. Taken in turn, the lines of a group make one signal."""
    first, own = line - line % s.group, line % s.group
    lag = (order - own + s.group - 1) // s.group  # of the sample that comes in at this order
    if lag >= edge:
        return
    other = own + lag * s.group - order  # whose it is
    forward = predictor(s, core, s.draft, FORWARD, line)[s.edge_length - 1 - lag :]
    backward = predictor(s, core, s.draft, BACKWARD, first + other)[s.edge_length - s.edge :]
    reflection = zero(s)
    for member in range(s.group):
        lags = s.lags[((first + member) * s.group + other + 1) * s.edge_length - 1 :]
        for i in range(lag + 1):
            reflection += forward[member * s.edge_length + i] * lags[-i]
    reflection *= backward[other * s.edge_length]
    reflection = minimum(maximum(reflection, -MOST_REFLECTION), MOST_REFLECTION)
    # a ← (a − k·b)/sqrt(1 − k²) and b ← (b − k·a)/sqrt(1 − k²), for the reflection k
    gain = 1 / sqrt((1 - reflection) * (1 + reflection))
    for member in range(s.group):
        for i in range(member * s.edge_length, member * s.edge_length + lag + 1):
            a, b = forward[i], backward[i]
            forward[i] = gain * (a - reflection * b)
            backward[i] = gain * (b - reflection * a)


@piece
def _draft_directions(s: LatticeFit, core: Core, frame: int, n: int) -> None:
    """Make the new directions over some frames, each with a share of the older window."""
    filters, start = core.speakers * core.references, n + 1 - core.length
    if frame == 0:
        for line in range(s.sets * filters):
            erase(s, s.draft_directions[line * core.row + start :], core.length)
    direction.advance_directions(s, core, s.draft, s.draft_directions, n)
    share = (s.taps - 1) // s.drafting
    for older in range(frame * share, min((frame + 1) * share, s.taps - s.drafting)):
        last = n - frame - 1 - older
        direction.add_predictions(s, core, s.draft, FORWARD, s.draft_directions, last)
    if frame == s.drafting - 1:
        copy(s, s.predictors, s.draft, 2 * filters * s.group * s.edge_length)
        for line in range(s.sets * filters):
            at = line * core.row + start
            copy(s, core.direction[at:], s.draft_directions[at:], core.length)


@piece
def whiten(s: LatticeFit, core: Core, effort: Value, n: int) -> None:
    """Bring the directions up to sample n, and do this frame's share of the fit."""
    direction.advance_directions(s, core, s.predictors, core.direction, n)
    edge = min(s.edge, s.period // thresholds.PERIOD_PER_EDGE)
    frame, orders = s.elapsed + frame_in_chunk(core, n), edge * s.group - 1
    _correlate(s, core, effort, frame, n)
    if frame < orders:
        for line in range(core.speakers * core.references):
            _raise_order(s, core, line, frame + 1, edge)
    elif frame < orders + s.drafting:
        _draft_directions(s, core, frame - orders, n)


@piece
def balance_lines(s: LatticeFit, core: Core, n: int) -> None:
    """Until there is a fit, give the lines equal power in the directions, by their ridge shares."""
    if anywhere(s.power <= 0):
        filters, start = core.speakers * core.references, n + 1 - core.length
        for index in range(s.sets):
            for line in range(filters):
                if has_signal(core, index, line):
                    own = core.direction[(index * filters + line) * core.row + start :]
                    gain = 1 / core.ridge_shares[line % core.references]
                    window = signal_of(core, index, line)[start:]
                    for i in range(0, core.length, s.span):
                        store(own, i, gain * load(window, i))


@piece
def forget_spectrum(s: LatticeFit, forgets: bool) -> None:
    s.age, s.kept = where(forgets, 0.0, s.age), where(forgets, 0.0, s.kept)
