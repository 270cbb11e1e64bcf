"""This loop runs a user's `Controller` class. It can stop in mid-frame, for Python to play."""

from collections.abc import Callable
from typing import Any

from anc_stream.acoustics.loop.air import Air
from anc_stream.acoustics.loop.hardware import Hardware, emit, follow_lines
from anc_stream.acoustics.loop.world import (
    World,
    give_out,
    keep_trace,
    listen,
    meter_loop,
    record,
    sound_back,
    take_in,
)
from anc_stream.control.core import advance
from anc_stream.control.custom_class import Host, keep_residual, play_queued, sense
from anc_stream.kernels.kernel import Kernel


def _half_steps(
    world: World, hardware: Hardware, secondary: Air, feedback: Air, s: Any, start: int, stop: int
) -> None:
    """Run half frames.

    In the first half x is heard, and in the second y is played and e is heard.
    """
    for half in range(start, stop):
        n = s.core.now
        if half % 2 == 0:
            take_in(world, s.core, s.core.mics, half // 2, 1)
            sound_back(world, hardware, feedback, s.core, n)
            sense(s.queue, s.loops, s.core, n)
        else:
            play_queued(s.queue, s.core, s.events, n)
            meter_loop(world, s.core, n)
            emit(hardware, s.core, n)
            listen(world, hardware, secondary, s.core, s.core.heard, s.core.mics, n)
            keep_residual(s.queue, s.core)
            keep_trace(world, s.adaptation, s.events)
            give_out(world, s.core, s.core.mics, half // 2, 1)
            advance(s.core, 1)
            follow_lines(hardware, s.core)
    record(world, s.adaptation, s.events)


half_steps = Kernel(_half_steps)


def take_turns(
    host: Host, run: Callable[[int, int], None], first: int, start: int, stop: int
) -> None:
    """Run these frames of a block that begins at frame `first`, by `half_steps`."""
    half = 2 * start
    for turn in range(start + (-first - start - 1) % host.block, stop, host.block):
        run(half, 2 * turn + 1)
        host.play(first + turn)
        half = 2 * turn + 2
        run(half - 1, half)
        host.learn(first + turn)
    run(half, 2 * stop)
