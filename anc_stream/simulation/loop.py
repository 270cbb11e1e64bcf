"""The one per-sample loop, which joins the world to a controller."""

from __future__ import annotations

import functools
from typing import Any

from anc_stream.compiled.kernel import Kernel
from anc_stream.compiled.memory import as_last_base
from anc_stream.compiled.vectors import flush_subnormals
from anc_stream.control.controller import compose
from anc_stream.control.core import CHUNK
from anc_stream.control.design import Variant
from anc_stream.simulation.air import Air
from anc_stream.simulation.world import (
    World,
    give_out,
    keep_trace,
    meter_loop,
    record,
    sound,
    sound_back,
    take_in,
)


@functools.cache
def loop_for(variant: Variant) -> Kernel:
    composition = compose(variant)
    hear, play, adapt = composition.hear, composition.play, composition.adapt
    move_on, show_weights = composition.move_on, composition.show_weights
    closed = variant.closed

    def loop(
        world: World, secondary: Air, feedback: Air, state: Any, start: int, stop: int
    ) -> None:
        s = as_last_base(state)
        flushing = flush_subnormals(True)
        while start < stop:
            frames = min(stop - start, s.history + CHUNK - s.now)
            take_in(world, s, start, frames)
            hear(s, frames)
            for n in range(s.now, s.now + frames):
                if closed:
                    sound_back(world, feedback, s, n)
                play(s, n)
                if closed:
                    meter_loop(world, s, n)
                sound(world, secondary, s, n)
                adapt(state, n)
                keep_trace(world, s)
            give_out(world, s, start, frames)
            move_on(s, frames)
            start += frames
        show_weights(s)
        record(world, s)
        flush_subnormals(flushing)

    return Kernel(loop, (composition.learner.learn, composition.learner.part.prepare), variant)
