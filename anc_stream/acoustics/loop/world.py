"""The world surrounds a controller with its microphones, the block's arrays and the trace."""

from __future__ import annotations

from anc_stream.acoustics.loop.air import Air, carry, let_time_pass
from anc_stream.acoustics.loop.hardware import Hardware
from anc_stream.control.core import Adaptation, Core, Events
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory, in_lanes, numbers
from anc_stream.kernels.taps import copy
from anc_stream.kernels.vectors import Value
from anc_stream.streams.trace import EVENTS

TRACE_EVENTS = 2  # a trace row is the step, the robust weight, the events and then the trends
TRACE_TRENDS = TRACE_EVENTS + len(EVENTS)


class World(Memory):
    at_errors: Buffer  # per microphone, a chunk of d, which becomes e sample by sample
    sensors: int
    closed: bool  # whether x is handed over sample by sample
    has_feedback: bool
    at_sensors: Buffer  # likewise x, from which the feedback is taken
    # Σ of squares, of x and of d: with control off, and as the controller made them out
    quiet_energy: Buffer
    made_out_energy: Buffer

    # The block, (frames, columns), of which this controller has `occupied` from `column` on
    block_reference: Buffer
    block_disturbance: Buffer
    block_antinoise: Buffer
    block_residual: Buffer
    block_heard_reference: Buffer
    controllers: int
    column: int
    occupied: int
    energy: Value  # of all output so far, to notice overflow

    trace: Buffer
    trace_every: int
    trace_row: Count
    until_trace: Count


def prepare(world: World, s: Core, spec: ControllerSpec, has_feedback: bool) -> None:
    world.sensors, world.has_feedback = spec.sensors, has_feedback
    world.at_errors = s.zeros(spec.real_microphones, s.row)
    world.at_sensors = s.zeros(world.closed * spec.sensors, s.row)
    world.quiet_energy, world.made_out_energy = s.zeros(2), s.zeros(2)
    world.trace_every = world.until_trace = spec.settings.trace_every


@piece
def _transfer(
    world: World,
    s: Core,
    block: Buffer,
    lines: Buffer,
    count: int,
    start: int,
    frames: int,
    out: bool,
) -> None:
    """Copy `count` signals per lane between the block and the lines."""
    columns = count * world.controllers
    occupied = 1 if s.lanes == 1 else world.occupied
    for signal in range(count):
        outer = numbers(block)[start * columns + world.column + signal :]
        inner = numbers(lines[signal * s.row + s.now :])
        source, target = (inner, outer) if out else (outer, inner)
        if s.lanes == columns == 1:
            packed = frames - frames % s.span
            copy(s, target, source, packed)
            for n in range(packed, frames):
                target[n] = source[n]
        else:
            takes, puts = (s.lanes, columns) if out else (columns, s.lanes)
            for n in range(frames):
                if occupied == s.lanes:
                    in_lanes(target[n * puts :], s)[0] = in_lanes(source[n * takes :], s)[0]
                else:
                    for lane in range(occupied):
                        target[n * puts + lane] = source[n * takes + lane]


@piece
def take_in(world: World, s: Core, mics: int, start: int, frames: int) -> None:
    lines = world.at_sensors if world.closed else s.reference
    _transfer(world, s, world.block_reference, lines, world.sensors, start, frames, False)
    _transfer(world, s, world.block_disturbance, world.at_errors, mics, start, frames, False)


@piece
def give_out(world: World, s: Core, mics: int, start: int, frames: int) -> None:
    _transfer(world, s, world.block_antinoise, s.output, s.speakers, start, frames, True)
    _transfer(world, s, world.block_residual, world.at_errors, mics, start, frames, True)
    if world.closed and world.has_feedback:
        heard = world.block_heard_reference
        _transfer(world, s, heard, world.at_sensors, world.sensors, start, frames, True)


@piece
def sound_back(world: World, hardware: Hardware, feedback: Air, s: Core, n: int) -> None:
    """Let the reference microphones of a closed loop hear x − f∗y."""
    for j in range(world.sensors):
        x = world.at_sensors[j * s.row + n]
        world.quiet_energy[0] += x * x
        if world.has_feedback:
            x -= hardware.reference_gain * carry(feedback, s, j, n)
        world.at_sensors[j * s.row + n] = s.reference[j * s.row + n] = x
    let_time_pass(feedback)


@piece
def meter_loop(world: World, s: Core, n: int) -> None:
    for j in range(s.references):
        x = s.reference[j * s.row + n]
        world.made_out_energy[int(j >= world.sensors)] += x * x
    for m in range(s.references - world.sensors):
        world.quiet_energy[1] += world.at_errors[m * s.row + n] * world.at_errors[m * s.row + n]


@piece
def listen(
    world: World, hardware: Hardware, secondary: Air, s: Core, heard: Buffer, mics: int, n: int
) -> None:
    """Let the error microphones hear e = d − s∗y, all that a controller ever learns of d and s."""
    for m in range(mics):
        e = world.at_errors[m * s.row + n] - carry(secondary, s, m, n)
        world.at_errors[m * s.row + n], heard[m] = e, hardware.error_gain * e
        world.energy += e * e
    let_time_pass(secondary)
    for k in range(s.speakers):
        world.energy += s.wanted[k] * s.wanted[k]


@piece
def record(world: World, a: Adaptation, events: Events) -> None:
    """Write the current row of the trace. The events are in the order of `EVENTS`."""
    row = world.trace[world.trace_row * (TRACE_TRENDS + a.candidates) :]
    row[0] = a.step
    row[1] = a.robust
    row[TRACE_EVENTS] = events.resets
    row[TRACE_EVENTS + 1] = events.guards
    row[TRACE_EVENTS + 2] = events.probes
    row[TRACE_EVENTS + 3] = events.backoffs
    row[TRACE_EVENTS + 4] = events.clips
    row[TRACE_EVENTS + 5] = events.howls
    row[TRACE_EVENTS + 6] = events.relearnings
    for k in range(a.candidates):
        row[TRACE_TRENDS + k] = a.msd[k]


@piece
def keep_trace(world: World, a: Adaptation, events: Events) -> None:
    """Count a frame, and write a row of the trace if one is due."""
    world.until_trace -= 1
    if world.until_trace == 0:
        record(world, a, events)
        world.trace_row += 1
        world.until_trace = world.trace_every
