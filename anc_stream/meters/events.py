"""Count how often each safeguard stepped in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anc_stream.acoustics.loop.running import has_echo
from anc_stream.meters.history import trace_of
from anc_stream.meters.meter import Meter
from anc_stream.streams.record import Reading, Run
from anc_stream.streams.stream import Block
from anc_stream.streams.trace import EVENTS


@dataclass(frozen=True)
class EventTotals(Reading):
    group = "events"
    counts: NDArray[np.int64]  # (controllers, kinds), up to the last kind that could happen

    @property
    def kinds(self) -> tuple[str, ...]:
        return EVENTS[: self.counts.shape[1]]

    def of(self, event: str) -> NDArray[np.int64]:
        """Return each controller's count."""
        if event not in self.kinds:
            return np.zeros(len(self.counts), np.int64)
        return self.counts[:, EVENTS.index(event)]

    def figures(self, run: Run) -> dict[str, Any]:
        return {"events": {event: int(self.of(event).sum()) for event in self.kinds}}


class EventMeter(Meter):
    def finish(self, run: Run, last: Block) -> Iterator[EventTotals]:
        spec = self.stream.spec
        latest = "howl" if spec.closed or has_echo(self.stream, spec) else "clip"
        kinds = EVENTS.index("relearning" if spec.online else latest) + 1
        yield EventTotals(trace_of(last).events[-1, :, :kinds].astype(np.int64))
