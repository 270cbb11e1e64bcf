"""The change of coordinates, and its work in each sample.

A lower-triangular A turns a window of x_f into backward prediction errors of equal power. The
state's weights are v, with w = Aᵀv. Past its first `edge` lags, each row of A is the one before,
moved along. So A·x_f is a plain delay line, whose newest `edge` samples are written at each step.

A *set* is a line for each of the K·J filters: those of x_f for a microphone, or those of x for a
loudspeaker, with zeros for the other loudspeakers' filters. A mixes `group` lines of a set.
"""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Memory, load, store, zero_pack
from anc_stream.compiled.taps import add_scaled
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core
from anc_stream.control.design import Design

_EDGE = 32
_LARGEST_GROUP = 8  # the work grows with its square


class Lattice(Memory):
    taps: int
    edge: int
    edge_length: int  # padded to whole packs
    group: int
    plain: Buffer  # the sets before whitening: the microphones', then the loudspeakers'
    whitened_sets: Buffer  # and after it
    rows: Buffer  # the first ones of A, as (K·J, edge, group, edge_length)
    columns: Buffer  # the same, as (K·J, group, edge, edge_length)

    def __init__(self, core: Core, design: Design) -> None:
        """A starts as the identity. Its lines must follow the core's."""
        group, filters = _group_size(design), core.speakers * core.references
        super().__init__(core.lanes, **{} if design.coupled else {"group": group})
        self.taps, self.group = design.taps, group
        self.edge = min(self.taps, _EDGE if group <= 2 else _EDGE // 2)
        self.edge_length = self.padded(self.edge)
        self.plain = core.with_next_lines(core.filtered, core.speakers * filters)
        core.regressor = core.exciting = self.whitened_sets = core.take_lines(len(self.plain))
        core.driving = self.whitened_sets[core.mics * filters :]
        core.fir = self.zeros(*core.weights.shape[:-1])
        own_line = np.eye(group)[np.arange(filters) % group]
        identity = np.einsum("fg,lt->flgt", own_line, np.eye(self.edge, self.edge_length)[:, ::-1])
        self.rows, self.columns = self.spread(identity), self.spread(identity.swapaxes(1, 2))


def _group_size(design: Design) -> int:
    """All filters if that is affordable, or else those of one loudspeaker, or each by itself."""
    sizes = (design.loudspeakers * design.references, design.references, 1)
    return next(size for size in sizes if size <= _LARGEST_GROUP)


def extra_lines(design: Design) -> int:
    filters = design.loudspeakers * design.references
    return (design.microphones + 2 * design.loudspeakers) * filters


@piece
def row_of_a(s: Lattice, line: int, lag: int) -> Buffer:
    """What makes this lag of this line, from a window of each line in its group."""
    return s.rows[(line * s.edge + min(lag, s.edge - 1)) * s.group * s.edge_length :]


@piece
def column_of_a(s: Lattice, line: int, member: int, lag: int) -> Buffer:
    """What this lag of a member of the line's group adds to the line's window."""
    return s.columns[((line * s.group + member) * s.edge + lag) * s.edge_length :]


@piece
def spread_references(s: Lattice, core: Core, start: int, frames: int) -> None:
    """Copy these samples of x into the loudspeakers' sets."""
    filters = core.speakers * core.references
    for line in range(filters):
        source = core.reference[line % core.references * core.row + start :]
        target = s.plain[
            ((core.mics + line // core.references) * filters + line) * core.row + start :
        ]
        for n in range(frames):
            target[n] = source[n]


@piece
def whiten(s: Lattice, core: Core, n: int) -> None:
    """Write the newest `edge` samples of every line."""
    filters = core.speakers * core.references
    for line in range((core.mics + core.speakers) * filters):
        target = s.whitened_sets[line * core.row + n + 1 - s.edge_length :]
        for i in range(0, s.edge_length, s.span):
            even = odd = zero_pack(s)  # two sums, so that neither waits for the other
            lags = min(s.edge, s.edge_length - i)  # older ones add nothing to this pack
            for member in range(s.group):
                source = s.plain[(line - line % s.group + member) * core.row + n :]
                columns = column_of_a(s, line % filters, member, 0)[i:]
                for lag in range(0, lags - 1, 2):
                    even += source[-lag] * load(columns, lag * s.edge_length)
                    odd += source[-lag - 1] * load(columns, (lag + 1) * s.edge_length)
                if lags % 2:
                    even += source[1 - lags] * load(columns, (lags - 1) * s.edge_length)
            store(target, i, even + odd)


@piece
def _add_row_to_taps(s: Lattice, core: Core, line: int, lag: int, gain: Value) -> None:
    row, start = row_of_a(s, line, lag), core.length - s.edge_length - max(lag + 1 - s.edge, 0)
    for member in range(s.group):
        taps = core.fir[(line - line % s.group + member) * core.length + start :]
        add_scaled(s, taps, gain, row[member * s.edge_length :], s.edge_length)


@piece
def to_taps(s: Lattice, core: Core) -> None:
    """w = Aᵀv."""
    for i in range(0, core.size, s.span):
        store(core.fir, i, zero_pack(s))
    for line in range(core.speakers * core.references):
        for lag in range(s.taps):
            _add_row_to_taps(s, core, line, lag, core.weights[(line + 1) * core.length - 1 - lag])


@piece
def from_taps(s: Lattice, core: Core) -> None:
    """Solve Aᵀv = w from the oldest lag on, which uses w up."""
    for lag in range(s.taps - 1, -1, -1):
        for line in range(core.speakers * core.references - 1, -1, -1):
            own = (line % s.group + 1) * s.edge_length - 1 - min(lag, s.edge - 1)
            at = (line + 1) * core.length - 1 - lag
            core.weights[at] = core.fir[at] * (1 / row_of_a(s, line, lag)[own])
            _add_row_to_taps(s, core, line, lag, -1.0 * core.weights[at])
