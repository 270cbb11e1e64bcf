"""Measure how near a learnt ŝ came to the true path, which the controller never sees."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from anc_stream.acoustics.faults import Fault
from anc_stream.arrays import Array
from anc_stream.dsp.responses import relative_error
from anc_stream.meters.history import trace_of
from anc_stream.meters.meter import Meter
from anc_stream.streams.plant import Change
from anc_stream.streams.record import Reading, Run
from anc_stream.streams.stream import Block, Stream
from anc_stream.streams.trace import LearntPaths


def _row(learnt: LearntPaths, plants: Sequence[Change], fault: Fault | None, rate: int) -> Any:
    """Return the time, and for each controller ‖ŝ − s‖ over ‖s‖ and its own uncertainty."""
    plant = [each.plant for each in plants if each.frame(rate) <= learnt.frame][-1]
    truth = (fault.acting_on(plant, learnt.frame, rate) if fault else plant).secondary
    errors = [relative_error(each.astype(float), truth) for each in learnt.paths]
    return (learnt.frame + 1) / rate, errors, learnt.uncertainty


@dataclass(frozen=True)
class Learning(Reading):
    """The diagnostics store the estimates themselves, from which this is worked out again."""

    seconds: Array
    error: Array  # (points, controllers)
    uncertainty: Array

    @classmethod
    def of(cls, run: Run, learnt: Iterable[LearntPaths], earlier: Sequence[Any] = ()) -> Learning:
        world = [Change(0, run.plant), *run.changes], Fault.of(run.settings), run.rate
        rows = [*earlier, *(_row(each, *world) for each in learnt)]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def figures(self, run: Run) -> dict[str, Any]:
        """Give the worst of separate channels."""
        final = {"uncertainty": self.uncertainty[-1], "error": self.error[-1]}
        return {"online": {name: float(each.max()) for name, each in final.items()}}


class LearningMeter(Meter):
    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        assert stream.plant is not None
        self._plants = [Change(0, stream.plant), *stream.setup.changes]
        self._rows: list[Any] = []

    def push(self, block: Block) -> None:
        for learnt in block.trace.learnt[:-1] if block.trace else ():
            self._rows.append(_row(learnt, self._plants, self.stream.setup.fault, self.stream.rate))

    def finish(self, run: Run, last: Block) -> Iterator[Learning]:
        yield Learning.of(run, trace_of(last).learnt[-1:], self._rows)
