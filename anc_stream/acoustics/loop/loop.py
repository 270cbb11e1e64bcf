"""This is the one per-sample loop, which joins the world to a controller."""

import functools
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
from anc_stream.control.core import CHUNK, advance
from anc_stream.control.spec import Variant
from anc_stream.control.step import compose
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.vectors import flush_subnormals


@functools.cache
def loop_for(variant: Variant, has_echo: bool) -> Kernel:
    """Return a variant's loop.

    With an echo the references hear y, known to the controller or not.
    """
    pieces = compose(variant)
    take_reference, play, adapt = pieces.take_reference, pieces.play, pieces.adapt
    closed = variant.closed or has_echo
    aimed = variant.aimed

    def loop(
        world: World,
        hardware: Hardware,
        secondary: Air,
        feedback: Air,
        s: Any,
        start: int,
        stop: int,
    ) -> None:
        flushing, core = flush_subnormals(True), s.core
        mics = s.remote.mics if aimed else core.mics
        while start < stop:
            frames = min(stop - start, core.history + CHUNK - core.now)
            take_in(world, core, mics, start, frames)
            if not closed:
                take_reference(s, core.now, frames)
            for n in range(core.now, core.now + frames):
                if closed:
                    sound_back(world, hardware, feedback, core, n)
                    take_reference(s, n, 1)
                play(s, n)
                if closed:
                    meter_loop(world, core, n)
                emit(hardware, core, n)
                heard = s.remote.heard if aimed else core.heard
                listen(world, hardware, secondary, core, heard, mics, n)
                adapt(s, n)
                keep_trace(world, s.adaptation, s.events)
            give_out(world, core, mics, start, frames)
            advance(core, frames)
            follow_lines(hardware, core)
            start += frames
        record(world, s.adaptation, s.events)
        flush_subnormals(flushing)

    return pieces.kernel(loop, (variant, closed))
