"""The listeners' levels, and a warning where they differ from what the microphones promise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from anc_stream.acoustics.listeners import scored_listeners
from anc_stream.dsp.levels import describe_change, loudest, loudest_index
from anc_stream.meters.broadband import BroadbandMeter
from anc_stream.meters.bursts import LOUD_BURST_DB
from anc_stream.meters.results import Levels, ListenerLevels
from anc_stream.meters.silence import sounding_frames
from anc_stream.streams.stream import Block, Pending, Stream, Warnings, declare, result_of

_QUIETER_DB = -1.0
_LITTLE_DB = -3.0


def measure_listeners(stream: Stream, *, is_aimed: bool) -> Stream:
    """Comes after `with_listeners` and `measure_anr`."""
    if not (listeners := scored_listeners(stream)):
        return stream
    levels, warnings = Pending[ListenerLevels](), Warnings()

    def blocks() -> Iterator[Block]:
        meter = BroadbandMeter(stream.rate, listeners)
        for block in stream:
            meter.push(block.listener_residual, block.listener_disturbance, sounding_frames(block))
            yield block
        overall, settled = meter.changes()
        levels.value = ListenerLevels(
            overall_db=overall.each_db,
            settled_db=settled.each_db,
            worst_db=meter.worst()[0],
            total_db=overall.total_db,
            total_settled_db=settled.total_db,
        )
        warnings.messages += _warnings(levels.value, result_of(stream, Levels), is_aimed)

    return declare(replace(stream, blocks=blocks), levels, warnings)


def _warnings(listeners: ListenerLevels, microphones: Levels, is_aimed: bool) -> Iterator[str]:
    def name(index: int) -> str:
        return f"listener {index + 1}" if len(listeners.settled_db) > 1 else "the listener"

    worst = loudest_index(listeners.settled_db)
    outcome = f"it is {describe_change(listeners.settled_db[worst])} at {name(worst)}"
    at_microphones = microphones.total_settled_db or 0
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
