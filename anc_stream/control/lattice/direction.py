"""Keep the Newton direction R⁻¹·x_f, for an autoregressive model R of the covariance of x_f.

It is a delay line but for its two ends. With the model's forward and backward predictors a and b,
each sample adds a·aᵀx_f at the newest end, and takes b·bᵀx_f off the oldest.

A *set* is a line for each of the K·J filters: those of x_f for a microphone, or, for the effort
penalty, those of the drive for a loudspeaker. A predictor spans `group` lines of a set.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from anc_stream.control import thresholds
from anc_stream.control.core import Core
from anc_stream.control.lattice_shape import LatticeShape
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, zero
from anc_stream.kernels.taps import add_scaled, dot
from anc_stream.kernels.vectors import Value, maximum

FORWARD, BACKWARD = range(2)


class Lattice(Memory):
    sets: int
    group: int
    taps: int
    edge: int  # the taps of a predictor, on each line
    edge_length: int  # the length of its array; padded to whole packs
    # A and b, for errors of equal power.
    predictors: Annotated[Buffer, "2, K * J, group, edge_length"]
    energy: Value  # x_fᵀ·R⁻¹·x_f

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        """Start with R as the identity."""
        shape = LatticeShape(spec)
        filters, group = core.speakers * core.references, shape.group
        super().__init__(core.lanes, **{} if spec.coupled else {"group": group})
        self.sets, self.group, self.taps = spec.outputs, group, spec.taps
        self.edge, self.edge_length = shape.edge, self.padded(shape.edge)
        self.predictors = self.zeros(2, filters, group, self.edge_length)
        lines = np.arange(filters)
        self.predictors[FORWARD, lines, lines % group, -1] = 1.0
        self.predictors[BACKWARD, lines, lines % group, -self.edge] = 1.0
        core.direction = core.take_lines(self.sets * filters)
        core.effort_direction = core.direction[core.mics * filters :]


@piece
def predictor(s: Lattice, core: Core, predictors: Buffer, way: int, line: int) -> Buffer:
    """Return a predictor's taps on each line of the group, oldest first."""
    return predictors[(way * core.speakers * core.references + line) * s.group * s.edge_length :]


@piece
def has_signal(core: Core, index: int, line: int) -> bool:
    """Tell whether a line of a set is in use. Only an equaliser mixes the loudspeakers' filters."""
    return core.has_drive or index < core.mics or line // core.references == index - core.mics


@piece
def signal_of(core: Core, index: int, line: int) -> Buffer:
    filters = core.speakers * core.references
    if index < core.mics:
        return core.filtered[(index * filters + line) * core.row :]
    own = (index - core.mics) * filters + line if core.has_drive else line % core.references
    return core.drive[own * core.row :]


@piece
def add_predictions(
    s: Lattice, core: Core, predictors: Buffer, way: int, directions: Buffer, n: int
) -> None:
    """Add a·aᵀx, or take off b·bᵀx, over the samples up to n."""
    filters, start = core.speakers * core.references, n + 1 - s.edge_length
    for index in range(s.sets):
        for line in range(filters):
            taps, first = predictor(s, core, predictors, way, line), line - line % s.group
            error = zero(s)
            for member in range(s.group):
                if has_signal(core, index, first + member):
                    window = signal_of(core, index, first + member)[start:]
                    error += dot(s, taps[member * s.edge_length :], window, s.edge_length)
            gain = error if way == FORWARD else -1.0 * error
            for member in range(s.group):
                target = directions[(index * filters + first + member) * core.row + start :]
                add_scaled(s, target, gain, taps[member * s.edge_length :], s.edge_length)


@piece
def advance_directions(
    s: Lattice, core: Core, predictors: Buffer, directions: Buffer, n: int
) -> None:
    for line in range(s.sets * core.speakers * core.references):
        directions[line * core.row + n] = 0.0
    add_predictions(s, core, predictors, FORWARD, directions, n)
    add_predictions(s, core, predictors, BACKWARD, directions, n - s.taps + s.edge - 1)


@piece
def bounded_energy(s: Lattice, energy: Value) -> Value:
    """Let the energy fall only slowly, since a loud sample leaves its rounding behind."""
    s.energy = maximum(energy, thresholds.ENERGY_RETENTION * s.energy)
    return s.energy
