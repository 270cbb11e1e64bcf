"""block-ls: solve for the best recent filter once per hop, in place of descending a gradient.

The loop runs as for any step rule, with the same safeguards, and `collect` keeps x_f and a cleaned
d̂. Between two calls of the loop, `Solver` takes in the hop and replaces the weights.
"""

from __future__ import annotations

import math

import numpy as np

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import weights_view
from anc_stream.control.covariance import Covariance, solve
from anc_stream.control.design import Design
from anc_stream.control.safeguards import signals
from anc_stream.control.safeguards.effort import effort_weight
from anc_stream.parallel import one_blas_thread

_FIRST_HOP = 64


class State(signals.State):
    hop_size: int
    collected: Count
    hop_filtered: Buffer  # (M, K·J, hop_size)
    hop_reference: Buffer  # (J, hop_size)
    hop_target: Buffer  # (M, hop_size)
    hop_error: Value  # Σ g·ê²
    hop_rebuilt: Value  # Σ g·d̂²
    restarts: Value


def prepare(s: State, design: Design) -> None:
    s.hop_size = int(design.params["hop"])
    s.hop_filtered = s.zeros(s.mics, s.speakers * s.references, s.hop_size)
    s.hop_reference, s.hop_target = s.zeros(s.references, s.hop_size), s.zeros(s.mics, s.hop_size)


@piece
def collect(s: State, n: int, power: Value) -> None:
    """An outlier in d̂ becomes wᵀx_f. Dropping it would spoil the covariance's shift structure."""
    for line in range(s.mics * s.speakers * s.references):
        s.hop_filtered[line * s.hop_size + s.collected] = s.filtered[line * s.row + n]
    for j in range(s.references):
        s.hop_reference[j * s.hop_size + s.collected] = s.reference[j * s.row + n]
    for m in range(s.mics):
        target = s.rebuilt[m] - (1 - s.robust) * s.error[m]
        s.hop_target[m * s.hop_size + s.collected] = target
        s.hop_rebuilt += target * target
    s.hop_error += s.robust * power * s.mics
    s.collected += 1


@piece
def restart(s: State, lanes: bool) -> None:
    if lanes:
        s.restarts += 1


class Solver:
    def __init__(self, s: State, design: Design) -> None:
        self._s, self._design = s, design
        self._filtered = Covariance(s.mics, s.speakers * s.references, design.taps)
        self._effort = effort_weight(design)
        self._plain = Covariance(1, s.references, design.taps) if self._effort else None
        # The starting weights are the centre of the ridge until the paths change.
        self._centre = weights_view(s, design.taps).ravel().copy()
        self._age = 0  # frames since the memory was dropped
        self._held = 0.0  # frames in the memory
        self._error = self._rebuilt = 0.0
        self._hop = _FIRST_HOP
        self.due = _FIRST_HOP  # the frame at which to solve next

    def solve(self) -> None:
        s, design, frames = self._s, self._design, self._hop
        error, rebuilt = float(s.read("hop_error")[0]), float(s.read("hop_rebuilt")[0])
        keep = math.exp(-frames / (design.params["memory"] * design.rate))
        jumped = error * self._rebuilt > design.tuning.jump * self._error * rebuilt
        if s.read("restarts")[0] and jumped:
            keep, self._age = 0.0, 0
            self._centre[:] = 0
        self._age += frames
        self._held = keep * self._held + frames
        self._error, self._rebuilt = keep * self._error + error, keep * self._rebuilt + rebuilt
        with one_blas_thread():
            targets = s.hop_target[None, :, :frames, 0]
            self._filtered.add(s.hop_filtered[..., :frames, 0], targets, keep)
            gram = self._filtered.gram
            if self._plain is not None:
                self._plain.add(s.hop_reference[None, :, :frames, 0], None, keep)
                gram = gram + np.kron(self._effort * np.eye(s.speakers), self._plain.gram)
            noise = error / (frames * s.mics) / float(s.read("weight_scale")[0])
            ridge = design.tuning.ridge * self._filtered.mean_diagonal
            ridge += design.tuning.error_ridge * design.size * noise
            weights = solve(gram, self._filtered.cross + ridge * self._centre, ridge)
        view = weights_view(s, design.taps)
        view[:] = weights.reshape(view.shape)
        s.collected, s.hop_error, s.hop_rebuilt, s.restarts = 0, 0.0, 0.0, 0.0
        self._hop = min(s.hop_size, max(_FIRST_HOP, self._age // 2))
        self.due += self._hop
