"""This loop runs a tune, whose feedback filter hears e before y of the same sample is made."""

from typing import Any

from anc_stream.acoustics.changes import plants_of
from anc_stream.acoustics.loop.air import Air
from anc_stream.acoustics.loop.hardware import Hardware, emit, follow_lines
from anc_stream.acoustics.loop.world import (
    World,
    give_out,
    keep_trace,
    listen,
    record,
    sound_back,
    take_in,
)
from anc_stream.acoustics.margins import margins_on
from anc_stream.control.core import CHUNK, advance
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.tune_player import play_tune
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.vectors import flush_subnormals
from anc_stream.streams.stream import Stream


def _tuned_loop(
    world: World, hardware: Hardware, secondary: Air, feedback: Air, s: Any, start: int, stop: int
) -> None:
    flushing, core = flush_subnormals(True), s.core
    has_feedback = core.references > world.sensors
    while start < stop:
        frames = min(stop - start, core.history + CHUNK - core.now)
        take_in(world, core, core.mics, start, frames)
        for n in range(core.now, core.now + frames):
            sound_back(world, hardware, feedback, core, n)
            if has_feedback:  # then the path's first tap is 0
                listen(world, hardware, secondary, core, core.heard, core.mics, n)
            play_tune(s, n, world.sensors > 0, has_feedback)
            emit(hardware, core, n)
            if not has_feedback:
                listen(world, hardware, secondary, core, core.heard, core.mics, n)
            keep_trace(world, s.adaptation, s.events)
        give_out(world, core, core.mics, start, frames)
        advance(core, frames)
        follow_lines(hardware, core)
        start += frames
    record(world, s.adaptation, s.events)
    flush_subnormals(flushing)


tuned_loop = Kernel(_tuned_loop)


def describe_instability(stream: Stream, spec: ControllerSpec, end: int) -> str | None:
    """Say so if a tune's loop is unstable on a plant that the run has met by this frame."""
    if spec.tune is None:
        return None
    met = [(start, plant) for start, plant in plants_of(stream) if start < end]
    fault = stream.setup.fault
    cases = [
        (plant, f"the plant from {start / stream.rate:g} s on" if start else "this plant")
        for start, plant in met
    ]
    if fault and (spoilt := fault.acting_on(met[-1][1], end, stream.rate)) is not met[-1][1]:
        cases = [*cases[: -1 if fault.kind.is_from_start else None], (spoilt, "")]
    for plant, name in cases:
        if (margins := margins_on(spec.tune, plant)) and not margins.is_stable:
            opening = f"The loop of {spec.settings.algo_name} is unstable"
            if not name:
                return f"{opening} with this fault, and a chip has no safeguards."
            return (
                f"{opening} on {name}: its gain passes round −1 near {margins.boost_hz:,.0f} Hz. "
                "Design it with that plant too, as --plant or --stable-on."
            )
    return None
