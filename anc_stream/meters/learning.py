"""How near a learnt ŝ came to the true path, which the controller never sees."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from anc_stream.acoustics.faults import Fault
from anc_stream.arrays import Array
from anc_stream.dsp.responses import relative_error
from anc_stream.streams.plant import Change, Plant
from anc_stream.streams.trace import LearntPaths


def true_errors(
    learnt: LearntPaths, plant: Plant, changes: Sequence[Change], fault: Fault | None, rate: int
) -> Array:
    """‖ŝ − s‖ over ‖s‖, for each controller."""
    reached = [plant, *(each.plant for each in changes if each.frame(rate) <= learnt.frame)]
    truth = (fault.acting_on(reached[-1], learnt.frame, rate) if fault else reached[-1]).secondary
    return np.array([relative_error(each.astype(float), truth) for each in learnt.paths])


@dataclass(frozen=True)
class Learning:
    seconds: Array
    error: Array  # (points, controllers)
    uncertainty: Array

    @classmethod
    def of(
        cls,
        learnt: Iterable[LearntPaths],
        plant: Plant,
        changes: Sequence[Change],
        fault: Fault | None,
        rate: int,
    ) -> Learning:
        world = plant, changes, fault, rate
        rows = [
            ((each.frame + 1) / rate, true_errors(each, *world), each.uncertainty)
            for each in learnt
        ]
        return cls(*map(np.array, zip(*rows, strict=True)))
