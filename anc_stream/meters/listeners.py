"""Measure the listeners' levels, and warn where they differ from what the microphones promise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from anc_stream.arrays import Array
from anc_stream.display.tables import Table
from anc_stream.display.wording import level_text
from anc_stream.dsp.levels import describe_change, loudest, loudest_index
from anc_stream.meters.broadband import BroadbandMeter
from anc_stream.meters.bursts import LOUD_BURST_DB
from anc_stream.meters.meter import Meter
from anc_stream.streams.record import AT_LISTENERS, Measure, Reading, Run
from anc_stream.streams.stream import Block, Stream

_QUIETER_DB = -1.0
_LITTLE_DB = -3.0


@dataclass(frozen=True)
class ListenerLevels(Reading):
    """These are as in `Levels`, with one for each listener."""

    group = "listeners"
    overall_db: Array
    settled_db: Array
    worst_db: Array
    total_db: float
    total_settled_db: float

    def figures(self, run: Run) -> dict[str, Any]:
        names = "listener_db", "settled_listener_db", "worst_listener_db"
        return dict(zip(names, (self.overall_db, self.settled_db, self.worst_db), strict=True))

    def measures(self, run: Run) -> Iterator[Measure]:
        """Lead with the listeners, since they are what such a plant is for."""
        yield Measure(AT_LISTENERS, self.total_db, self.total_settled_db, is_called_for=True)

    def lead_lines(self, run: Run) -> list[str]:
        overall, settled = map(describe_change, (self.total_db, self.total_settled_db))
        lead = f"At the listeners: {overall} overall, and {settled} in the second half"
        return [lead, "", "At the microphones:"]

    def tables(self, run: Run) -> dict[str, Table]:
        rows = zip(self.overall_db, self.settled_db, self.worst_db, strict=True)
        named = {f"listener {number}": row for number, row in enumerate(rows, 1)}
        if len(named) > 1:
            named["total"] = self.total_db, self.total_settled_db, loudest(self.worst_db)
        body = ([name, *map(level_text, row)] for name, row in named.items())
        return {"Each listener": [["dB", "overall", "settled", "worst 100 ms"], *body]}


class ListenerMeter(Meter):
    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._broadband = BroadbandMeter(stream.rate, stream.listeners)

    def push(self, block: Block) -> None:
        self._broadband.push(block.listener_residual, block.listener_disturbance, block.sounding)

    def finish(self, run: Run, last: Block) -> Iterator[Reading | str]:
        overall, settled = self._broadband.changes()
        worst = self._broadband.worst()[0]
        levels = ListenerLevels(
            overall.each_db, settled.each_db, worst, overall.total_db, settled.total_db
        )
        yield levels
        yield from _warnings(levels, run.levels.total_settled_db or 0, bool(run.settings.aim))


def _warnings(listeners: ListenerLevels, at_microphones: float, is_aimed: bool) -> Iterator[str]:
    def name(index: int) -> str:
        return f"listener {index + 1}" if len(listeners.settled_db) > 1 else "the listener"

    worst = loudest_index(listeners.settled_db)
    outcome = f"it is {describe_change(listeners.settled_db[worst])} at {name(worst)}"
    if is_aimed and listeners.settled_db[worst] > _LITTLE_DB:
        yield (
            f"Once settled, {outcome}. To see what limits that, give `anc-stream explain` the "
            "listeners' paths as --primary and --secondary."
        )
    elif not is_aimed and listeners.settled_db[worst] > _QUIETER_DB > at_microphones:
        yield (
            f"Once settled, the microphones are {describe_change(at_microphones)}, but {outcome}. "
            "Try --aim listeners, or move a microphone closer."
        )
    if (burst := loudest(listeners.worst_db)) > LOUD_BURST_DB:
        where = name(loudest_index(listeners.worst_db))
        yield f"The worst 100 ms at {where} were {describe_change(burst)} than with control off."
