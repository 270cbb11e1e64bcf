"""Fit A to the recent past of x_f, each time that a chunk is full."""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, load, store, zero, zero_pack
from anc_stream.compiled.taps import add_scaled, dot, rescale
from anc_stream.compiled.vectors import Value, maximum, minimum, sqrt, where
from anc_stream.control import tuning
from anc_stream.control.core import CHUNK, Core
from anc_stream.control.design import Design
from anc_stream.control.lattice.coordinates import (
    Lattice,
    column_of_a,
    from_taps,
    row_of_a,
    to_taps,
)
from anc_stream.control.tuning import TINY, blend

_FAINTEST_LINE = 0.01  # of the mean power, as far as its ridge goes


class LatticeFit(Lattice):
    window: Buffer  # (CHUNK,)
    segments: Buffer  # (group, edge_length + CHUNK): zeros, then the chunk under the window
    lags: Buffer  # Σ line(t)·member(t − lag), as (K·J, group, edge)
    lag_retention: float
    least_ridge: float
    residual_ridge: float
    age: Value  # in frames with sound
    covariances: Buffer  # a row of their matrix, laid out as a row of A

    def __init__(self, core: Core, design: Design) -> None:
        super().__init__(core, design)
        self.window = self.spread(np.hanning(CHUNK + 2)[1:-1])
        self.segments = self.zeros(self.group, self.edge_length + CHUNK)
        self.lags = self.zeros(core.speakers * core.references, self.group, self.edge)
        self.lag_retention = 1 - blend(tuning.LEVEL_TIME, design.rate, CHUNK)
        self.least_ridge = design.tuning.whitening_ridge
        self.residual_ridge = design.tuning.residual_ridge
        self.covariances = self.zeros(self.group, self.edge_length)


@piece
def _segment(s: LatticeFit, member: int) -> Buffer:
    return s.segments[member * (s.edge_length + CHUNK) + s.edge_length :]


@piece
def _lags(s: LatticeFit, line: int, member: int) -> Buffer:
    return s.lags[(line * s.group + member) * s.edge :]


@piece
def _correlate_group(s: LatticeFit, core: Core, first: int, weight: float) -> None:
    """Add the chunk of these lines of a set to `lags`."""
    for member in range(s.group):
        chunk = s.plain[(first + member) * core.row + core.history :]
        for i in range(0, CHUNK, s.span):
            store(_segment(s, member), i, load(s.window, i) * load(chunk, i))
    for pair in range(s.group * s.group):
        one, other = pair // s.group, pair % s.group
        lags = _lags(s, first % (core.speakers * core.references) + one, other)
        for lag in range(s.edge):
            lags[lag] += weight * dot(s, _segment(s, one), _segment(s, other)[-lag:], CHUNK)


@piece
def _mean_power(s: LatticeFit, core: Core) -> Value:
    power = zero(s)
    for line in range(core.speakers * core.references):
        power += _lags(s, line, line % s.group)[0]
    return power / (core.speakers * core.references)


@piece
def _orthogonalise(
    s: LatticeFit, line: int, lag: int, ridge: Value, unit: Value, share: Value
) -> None:
    """Make this row of A: the lag, less what the newer ones predict, at the mean power of x_f."""
    own, width = line % s.group, s.group * s.edge_length
    for member in range(s.group):
        lags = _lags(s, line - own + member, own)
        for newer in range(lag + 1):
            s.covariances[(member + 1) * s.edge_length - 1 - newer] = unit * lags[lag - newer]
    row, diagonal = row_of_a(s, line, lag), (own + 1) * s.edge_length - 1 - lag
    faintest = _FAINTEST_LINE * where(unit > 0, share, 1.0)
    least = ridge * (s.covariances[diagonal] + faintest)
    s.covariances[diagonal] += least
    rescale(s, row, 0.0, width)
    row[diagonal] = 1.0
    for index in range(lag * s.group + own):
        earlier = row_of_a(s, line - own + index % s.group, index // s.group)
        add_scaled(s, row, -1.0 * dot(s, earlier, s.covariances, width), earlier, width)
    rescale(s, row, 1 / sqrt(maximum(dot(s, row, s.covariances, width), least)), width)
    for member in range(s.group):
        for newer in range(lag + 1):
            entry = row[(member + 1) * s.edge_length - 1 - newer]
            column_of_a(s, line, member, newer)[s.edge_length - 1 - lag] = entry


@piece
def _whiten_past(s: LatticeFit, core: Core) -> None:
    """What the next sample's windows hold beyond their edges."""
    filters, start = core.speakers * core.references, core.history + CHUNK + 1 - core.length
    for line in range((core.mics + core.speakers) * filters):
        last_row = row_of_a(s, line % filters, s.edge - 1)
        for i in range(start, start + core.length - s.edge_length, s.span):
            samples = zero_pack(s)
            for member in range(s.group):
                source = s.plain[(line - line % s.group + member) * core.row + i :]
                for tap in range(s.edge_length):
                    samples += last_row[member * s.edge_length + tap] * load(source, tap)
            store(s.whitened_sets, line * core.row + i, samples)


@piece
def refit(
    s: LatticeFit,
    core: Core,
    effort: float,
    ridge_shares: Buffer,
    residual_share: Value,
    is_passing: bool,
) -> None:
    """The filter stays as it is, in the new coordinates. What `is_passing` is not remembered."""
    to_taps(s, core)
    filters = core.speakers * core.references
    sets = core.mics + (core.speakers if effort > 0 else 0)
    for first in range(0, sets * filters, s.group):
        _correlate_group(s, core, first, 1.0 if first < core.mics * filters else effort)
    power = _mean_power(s, core)
    has_sound = power > TINY
    s.age += where(has_sound, CHUNK, 0.0)
    # Bands far under the residual have nothing to teach, and would only gather its noise.
    youth = s.taps / (s.taps + s.age)
    ridge = s.least_ridge + youth * youth + s.residual_ridge * minimum(residual_share, 1.0)
    # In silence, these give the identity.
    ridge, unit = where(has_sound, ridge, 1 / _FAINTEST_LINE), where(has_sound, 1 / power, 0.0)
    for lag in range(s.edge):
        for line in range(filters):
            _orthogonalise(s, line, lag, ridge, unit, ridge_shares[line % core.references])
    from_taps(s, core)
    _whiten_past(s, core)
    for i in range(filters * s.group * s.edge):
        s.lags[i] *= where(is_passing, 0.0, s.lag_retention)


@piece
def forget_spectrum(s: LatticeFit, core: Core, lanes: bool) -> None:
    s.age = where(lanes, 0.0, s.age)
    for i in range(core.speakers * core.references * s.group * s.edge):
        s.lags[i] = where(lanes, 0.0, s.lags[i])
