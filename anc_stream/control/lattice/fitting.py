"""Fit A to the recent past of x_f, each time that a chunk is full."""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, load, store, zero, zero_pack
from anc_stream.compiled.taps import add_scaled, dot, rescale
from anc_stream.compiled.vectors import Value, maximum, minimum, sqrt, where
from anc_stream.control.core import CHUNK
from anc_stream.control.design import Design
from anc_stream.control.lattice import coordinates
from anc_stream.control.lattice.coordinates import column_of_a, from_taps, row_of_a, to_taps
from anc_stream.control.safeguards import balance, effort, listening
from anc_stream.control.safeguards.levels import TINY
from anc_stream.control.tuning import blend

_FAINTEST_LINE = 0.01  # of the mean power, as far as its ridge goes


class State(coordinates.State, listening.State, balance.State, effort.State):
    window: Buffer  # (CHUNK,)
    segments: Buffer  # (group, edge_length + CHUNK): zeros, then the chunk under the window
    lags: Buffer  # Σ line(t)·member(t − lag), as (K·J, group, edge)
    lag_retention: float
    least_ridge: float
    residual_ridge: float
    age: Value  # in frames with sound
    covariances: Buffer  # a row of their matrix, laid out as a row of A


def prepare(s: State, design: Design) -> None:
    tuning = design.tuning
    s.window = s.spread(np.hanning(CHUNK + 2)[1:-1])
    s.segments = s.zeros(s.group, s.edge_length + CHUNK)
    s.lags = s.zeros(s.speakers * s.references, s.group, s.edge)
    s.lag_retention = 1 - blend(tuning.level_time, design.rate, CHUNK)
    s.least_ridge, s.residual_ridge = tuning.whitening_ridge, tuning.residual_ridge
    s.covariances = s.zeros(s.group, s.edge_length)


def start_again(s: State) -> None:
    s.lags[:], s.age = 0.0, 0.0


@piece
def _segment(s: State, member: int) -> Buffer:
    return s.segments[member * (s.edge_length + CHUNK) + s.edge_length :]


@piece
def _lags(s: State, line: int, member: int) -> Buffer:
    return s.lags[(line * s.group + member) * s.edge :]


@piece
def _correlate_group(s: State, first: int, weight: float) -> None:
    """Add the chunk of these lines of a set to `lags`."""
    for member in range(s.group):
        chunk = s.plain[(first + member) * s.row + s.history :]
        for i in range(0, CHUNK, s.span):
            store(_segment(s, member), i, load(s.window, i) * load(chunk, i))
    for pair in range(s.group * s.group):
        one, other = pair // s.group, pair % s.group
        lags = _lags(s, first % (s.speakers * s.references) + one, other)
        for lag in range(s.edge):
            lags[lag] += weight * dot(s, _segment(s, one), _segment(s, other)[-lag:], CHUNK)


@piece
def _mean_power(s: State) -> Value:
    power = zero(s)
    for line in range(s.speakers * s.references):
        power += _lags(s, line, line % s.group)[0]
    return power / (s.speakers * s.references)


@piece
def _orthogonalise(s: State, line: int, lag: int, ridge: Value, unit: Value) -> None:
    """Make this row of A: the lag, less what the newer ones predict, at the mean power of x_f."""
    own, width = line % s.group, s.group * s.edge_length
    for member in range(s.group):
        lags = _lags(s, line - own + member, own)
        for newer in range(lag + 1):
            s.covariances[(member + 1) * s.edge_length - 1 - newer] = unit * lags[lag - newer]
    row, diagonal = row_of_a(s, line, lag), (own + 1) * s.edge_length - 1 - lag
    faintest = _FAINTEST_LINE * where(unit > 0, s.ridge_shares[line % s.references], 1.0)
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
def _whiten_past(s: State) -> None:
    """What the next sample's windows hold beyond their edges."""
    filters, start = s.speakers * s.references, s.history + CHUNK + 1 - s.length
    for line in range((s.mics + s.speakers) * filters):
        last_row = row_of_a(s, line % filters, s.edge - 1)
        for i in range(start, start + s.length - s.edge_length, s.span):
            samples = zero_pack(s)
            for member in range(s.group):
                source = s.plain[(line - line % s.group + member) * s.row + i :]
                for tap in range(s.edge_length):
                    samples += last_row[member * s.edge_length + tap] * load(source, tap)
            store(s.whitened_sets, line * s.row + i, samples)


@piece
def refit(s: State, is_passing: bool) -> None:
    """The filter stays as it is, in the new coordinates. What `is_passing` is not remembered."""
    to_taps(s)
    filters = s.speakers * s.references
    sets = s.mics + (s.speakers if s.effort > 0 else 0)
    for first in range(0, sets * filters, s.group):
        _correlate_group(s, first, 1.0 if first < s.mics * filters else s.effort)
    power = _mean_power(s)
    has_sound = power > TINY
    s.age += where(has_sound, CHUNK, 0.0)
    # Bands far under the residual have nothing to teach, and would only gather its noise.
    youth = s.taps / (s.taps + s.age)
    ridge = s.least_ridge + youth * youth + s.residual_ridge * minimum(s.usual_share, 1.0)
    # In silence, these give the identity.
    ridge, unit = where(has_sound, ridge, 1 / _FAINTEST_LINE), where(has_sound, 1 / power, 0.0)
    for lag in range(s.edge):
        for line in range(filters):
            _orthogonalise(s, line, lag, ridge, unit)
    from_taps(s)
    _whiten_past(s)
    for i in range(filters * s.group * s.edge):
        s.lags[i] *= where(is_passing, 0.0, s.lag_retention)
