"""The simulation around a controller: the air, the block's arrays, and the trace recorder."""

from __future__ import annotations

from anc_stream.arrays import Array
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count, Memory, in_lanes, numbers
from anc_stream.compiled.taps import oldest_first, path_length
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core, through_paths
from anc_stream.control.tails import LineTail
from anc_stream.dsp.partitioned import head_taps
from anc_stream.trace import EVENTS

TRACE_EVENTS = 2  # a trace row is the step, the robust weight, the events and then the trends
TRACE_TRENDS = TRACE_EVENTS + len(EVENTS)


class World(Memory):
    secondary: Buffer  # the true s, or its head, (M, K, path)
    path: int
    tail: Buffer  # what the rest makes of y, M lines
    has_tail: bool
    air: Buffer  # per microphone, a chunk of d, which becomes e sample by sample

    # The block, (frames, columns), of which this controller has `occupied` from `column` on
    block_reference: Buffer
    block_disturbance: Buffer
    block_antinoise: Buffer
    block_residual: Buffer
    controllers: int
    column: int
    occupied: int
    energy: Value  # of all output so far, to notice overflow

    trace: Buffer
    trace_every: int
    trace_row: Count
    until_trace: Count


def prepare(world: World, s: Core, secondary: Array, trace_every: int) -> LineTail | None:
    """Returns the schedule of a long path's tail."""
    head = head_taps(secondary.shape[-1])
    world.path, world.has_tail = path_length(s, head), head < secondary.shape[-1]
    world.secondary = oldest_first(s, secondary[..., :head], world.path)
    world.air, world.tail = s.zeros(s.mics, s.row), s.zeros(s.mics, s.row)
    world.trace_every = world.until_trace = trace_every
    return LineTail(secondary, s.output, world.tail, s.history) if world.has_tail else None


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
            for n in range(frames):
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
def take_in(world: World, s: Core, start: int, frames: int) -> None:
    _transfer(world, s, world.block_reference, s.reference, s.references, start, frames, False)
    _transfer(world, s, world.block_disturbance, world.air, s.mics, start, frames, False)
    if world.has_tail:
        for m in range(s.mics):
            for n in range(m * s.row + s.now, m * s.row + s.now + frames):
                world.air[n] -= world.tail[n]


@piece
def give_out(world: World, s: Core, start: int, frames: int) -> None:
    _transfer(world, s, world.block_antinoise, s.output, s.speakers, start, frames, True)
    _transfer(world, s, world.block_residual, world.air, s.mics, start, frames, True)


@piece
def sound(world: World, s: Core, n: int) -> None:
    """e = d − s∗y: all that a controller ever learns of d and s."""
    for m in range(s.mics):
        antinoise = through_paths(s, world.secondary, world.path, s.output, m, n)
        e = world.air[m * s.row + n] - antinoise
        world.air[m * s.row + n] = s.heard[m] = e
        world.energy += e * e
    for k in range(s.speakers):
        world.energy += s.wanted[k] * s.wanted[k]


@piece
def record(world: World, s: Core) -> None:
    """Write the current row of the trace. The events are in the order of `EVENTS`."""
    row = world.trace[world.trace_row * (TRACE_TRENDS + s.candidates) :]
    row[0] = s.step
    row[1] = s.robust
    row[TRACE_EVENTS] = s.resets
    row[TRACE_EVENTS + 1] = s.guards
    row[TRACE_EVENTS + 2] = s.probes
    row[TRACE_EVENTS + 3] = s.backoffs
    row[TRACE_EVENTS + 4] = s.clips
    for k in range(s.candidates):
        row[TRACE_TRENDS + k] = s.msd[k]
