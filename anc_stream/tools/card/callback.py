"""Run the rate filters, the ring buffers and the controller on the sound card's own thread.

It is all compiled, and allocates nothing. Python talks to it only through the fields of these
parts, of which each has one writer. *Fast* frames are the card's, and *slow* ones the controller's.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.controller import Controller
from anc_stream.control.core import CHUNK, advance
from anc_stream.control.spec import Variant
from anc_stream.control.step import compose
from anc_stream.control.weighting import through_biquads
from anc_stream.kernels.arguments import ArrayOf
from anc_stream.kernels.foreign import call_kernel
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.memory import Assembly, Buffer, Count, Memory, layout_of
from anc_stream.kernels.vectors import Value, flush_subnormals
from anc_stream.sources.tachometer import Tachometer, follow_tachometer
from anc_stream.tools.card.portaudio import Device
from anc_stream.tools.card.settings import DeviceSettings

RING_SECONDS = 8
FADE_SECONDS = 0.05
_STALL_SECONDS = 6  # without a sign of life from Python, after which it falls silent
_LARGEST_SAMPLE = 16.0
_DROPOUT = 0b1111  # PortAudio's flags for an input or an output that ran dry or over
_PASSBAND, _RIPPLE_DB, _STOPBAND_DB, _FILTER_ORDER = 0.38, 0.02, 70, 8  # of the slow rate
# A row of the trace: how far control is on, and the powers of y and of d̂
SWITCH, DRIVE, REBUILT, TRACE_COLUMNS = range(4)


class Ports(Memory):
    """`Ports` holds the card's channels and the rate filters."""

    card_inputs: int
    card_outputs: int
    inputs: int  # that are in use: the error microphones, and then the references
    speakers: int
    input_channels: Buffer  # from 0
    output_channels: Buffer
    tachometer: int  # its place among the inputs, or −1
    ratio: int  # of the two rates
    sections: int
    biquads: Buffer  # (sections, 6)
    memory: Buffer  # (inputs + speakers, sections, 2)
    limit: float
    fade: float  # in a fast frame
    is_open: bool  # or else the output fades out
    gain: Value
    dropouts: Count
    callbacks: Count
    has_failed: Count  # whether a sample to be played was not a number


class Rings(Memory):
    """Frame n is in row n modulo the ring's length."""

    fast_length: int
    slow_length: int
    fast_frames: Count
    slow_frames: Count
    fast_inputs: Buffer  # (fast_length, inputs)
    slow_inputs: Buffer  # (slow_length, inputs)
    to_play: Buffer  # (slow_length, speakers)
    trace: Buffer  # (slow_length, TRACE_COLUMNS)
    taken: int  # the fast frames that Python has read
    most_untaken: int
    has_stalled: Count


class Player(Memory):
    """A `Player` feeds the loudspeakers, from a test signal or a controller."""

    signal: Buffer  # (signal_frames, speakers)
    signal_frames: int
    requests: int  # to play it
    served: Count
    start: Count  # the slow frame at which the last one began
    stop: Count

    code: int  # the address of `_control_for`'s function, or 0
    state: int  # and of its controller's state
    first: Count  # the slow frames that are due
    last: Count
    sensors: int
    rpm: float  # if no input gives it
    is_on: bool
    switch: Value  # from 0 to 1
    fade: float  # in a slow frame
    hold_frames: int  # after a dropout, in which the error says nothing of the weights
    holding: Count


def rate_filter(ratio: int) -> Array:
    """Design the low pass. It is elliptic, since delay matters more than phase."""
    from scipy.signal import ellip

    if ratio == 1:
        return np.zeros((0, 6))
    edge = 2 * _PASSBAND / ratio
    return np.asarray(ellip(_FILTER_ORDER, _RIPPLE_DB, _STOPBAND_DB, edge, output="sos"))


def make_state(
    device: Device, settings: DeviceSettings, ratio: int, limit: float, pulses: float | None
) -> Any:
    ports, rings, player, slow_rate = Ports(1), Rings(1), Player(1), device.rate // ratio
    ports.card_inputs, ports.card_outputs = device.channels
    ports.inputs, ports.speakers = len(settings.inputs), len(settings.loudspeaker_channels)
    ports.input_channels = ports.spread(np.subtract(settings.inputs, 1))
    ports.output_channels = ports.spread(np.subtract(settings.loudspeaker_channels, 1))
    ports.tachometer = len(settings.error_channels) if pulses else -1
    ports.biquads, ports.ratio = ports.spread(rate_filter(ratio)), ratio
    ports.sections = len(ports.biquads)
    ports.memory = ports.zeros(ports.inputs + ports.speakers, ports.sections, 2)
    ports.limit, ports.fade, ports.is_open = limit, 1 / (FADE_SECONDS * device.rate), True
    rings.fast_length, rings.slow_length = RING_SECONDS * device.rate, RING_SECONDS * slow_rate
    rings.most_untaken = _STALL_SECONDS * device.rate
    rings.fast_inputs = rings.zeros(rings.fast_length, ports.inputs)
    rings.slow_inputs = rings.zeros(rings.slow_length, ports.inputs)
    rings.to_play = rings.zeros(rings.slow_length, ports.speakers)
    rings.trace = rings.zeros(rings.slow_length, TRACE_COLUMNS)
    for ring in (rings.fast_inputs, rings.slow_inputs, rings.to_play, rings.trace):
        ring.fill(0)  # so that the card's thread does not wait for fresh pages
    player.fade, player.requests = 1 / (FADE_SECONDS * slow_rate), 0
    parts = {"ports": ports, "rings": rings, "player": player}
    return Assembly(1, parts | {"tachometer": Tachometer(device.rate, pulses or 1)})


@piece
def _filtered(ports: Ports, line: int, sample: float) -> float:
    return through_biquads(ports.biquads, ports.sections, ports.memory, line, sample)


@piece
def _take_in(card: Any, samples: Any, frames: int) -> int:
    """Filter and store the card's input, and return the count of slow frames so far."""
    ports, rings = card.ports, card.rings
    slow: int = rings.slow_frames
    for n in range(frames):
        fast = rings.fast_frames + n
        for line in range(ports.inputs):
            sample = samples[n * ports.card_inputs + int(ports.input_channels[line])]
            sample = sample if abs(sample) < _LARGEST_SAMPLE else 0.0
            rings.fast_inputs[fast % rings.fast_length * ports.inputs + line] = sample
            if line == ports.tachometer:
                sample = follow_tachometer(card.tachometer, sample)
            else:
                sample = _filtered(ports, line, sample)
            if fast % ports.ratio == 0:
                rings.slow_inputs[slow % rings.slow_length * ports.inputs + line] = sample
        slow += fast % ports.ratio == 0
    return slow


@piece
def _play_signal(card: Any, first: int, last: int) -> None:
    player, rings, speakers = card.player, card.rings, card.ports.speakers
    if player.served < player.requests:
        player.start, player.stop = first, first + player.signal_frames
        player.served += 1
    for slow in range(first, last):
        for k in range(speakers):
            place = (slow - player.start) * speakers + k
            sample = player.signal[place] if slow < player.stop else 0.0
            rings.to_play[slow % rings.slow_length * speakers + k] = sample


@piece
def _give_out(card: Any, samples: Any, frames: int) -> None:
    ports, rings, slow = card.ports, card.rings, card.rings.slow_frames
    is_open = ports.is_open and not (ports.has_failed or rings.has_stalled)
    for n in range(frames * ports.card_outputs):
        samples[n] = 0.0
    for n in range(frames):
        is_due = (rings.fast_frames + n) % ports.ratio == 0
        ports.gain = min(max(ports.gain + (ports.fade if is_open else -ports.fade), 0.0), 1.0)
        for k in range(ports.speakers):
            sample = rings.to_play[slow % rings.slow_length * ports.speakers + k] if is_due else 0.0
            if not abs(sample) < _LARGEST_SAMPLE:
                sample, ports.has_failed = 0.0, 1
            sample = _filtered(ports, ports.inputs + k, ports.ratio * sample)
            sample = ports.gain * min(max(sample, -ports.limit), ports.limit)
            samples[n * ports.card_outputs + int(ports.output_channels[k])] = sample
        slow += is_due


def _callback(source: Any, sink: Any, frames: int, times: Any, flags: int, card: Any) -> None:
    """Serve as PortAudio's `PaStreamCallback`. A kernel's 0 tells it to go on."""
    flushing = flush_subnormals(True)
    ports, rings, player = card.ports, card.rings, card.player
    ports.callbacks += 1
    if flags & _DROPOUT:
        ports.dropouts, player.holding = ports.dropouts + 1, player.hold_frames
    player.first, player.last = rings.slow_frames, _take_in(card, source, frames)
    if player.code:
        rings.has_stalled |= rings.fast_frames - rings.taken > rings.most_untaken
        call_kernel(player.code, card, player.state)
    else:
        _play_signal(card, player.first, player.last)
    _give_out(card, sink, frames)
    rings.slow_frames, rings.fast_frames = player.last, rings.fast_frames + frames
    flush_subnormals(flushing)


_CALLBACK = Kernel(_callback)


def callback_address(card: Any) -> int:
    samples, count = ArrayOf("float32"), ctypes.c_ulong
    return _CALLBACK.address(samples, samples, count, ctypes.c_void_p, count, layout_of(card))


@functools.cache
def _control_for(variant: Variant) -> Kernel:
    pieces = compose(variant)
    take_reference, play, adapt = pieces.take_reference, pieces.play, pieces.adapt

    def control(card: Any, s: Any) -> None:
        player, rings, core = card.player, card.rings, s.core
        inputs, slow = card.ports.inputs, player.first
        while slow < player.last:
            frames = min(player.last - slow, core.history + CHUNK - core.now)
            for i in range(frames):
                sensed = rings.slow_inputs[(slow + i) % rings.slow_length * inputs :]
                for j in range(player.sensors):
                    x = sensed[core.mics + j] if inputs > core.mics else player.rpm
                    core.reference[j * core.row + core.now + i] = x
            take_reference(s, core.now, frames)
            for n in range(core.now, core.now + frames):
                row, drive, rebuilt = slow % rings.slow_length, 0.0, 0.0
                play(s, n)
                turn = player.fade if player.is_on else -player.fade
                player.switch = min(max(player.switch + turn, 0.0), 1.0)
                for k in range(core.speakers):
                    core.output[k * core.row + n] *= player.switch
                    y = core.output[k * core.row + n]
                    rings.to_play[row * core.speakers + k] = -y
                    drive = max(drive, y * y)
                for m in range(core.mics):
                    core.heard[m] = rings.slow_inputs[row * inputs + m]
                if player.holding:
                    s.adaptation.pace, player.holding = 0.0, player.holding - 1
                adapt(s, n)
                for m in range(core.mics):
                    rebuilt += (core.heard[m] + core.own_sound[m]) ** 2
                trace = rings.trace[row * TRACE_COLUMNS :]
                trace[SWITCH], trace[DRIVE], trace[REBUILT] = player.switch, drive, rebuilt
                slow += 1
            advance(core, frames)

    return pieces.kernel(control, variant)


def control_address(card: Any, controller: Controller) -> int:
    """Return the address of the controller's code, which is compiled once for each variant."""
    return _control_for(controller.variant).address(layout_of(card), layout_of(controller.state))
