"""What every controller has: its signals, its weights, and the steps of Table 2 that all share.

A controller knows x, e, its own y and the estimate ŝ. The disturbance and the true secondary
path are in `simulation.world`, which no piece of a controller is handed.
"""

from __future__ import annotations

import functools

import numpy as np

from anc_stream.arrays import Array
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count, Memory, load, store, zero, zero_pack
from anc_stream.compiled.taps import (
    SLACK,
    convolve,
    dot,
    filter_ahead,
    oldest_first,
    path_length,
)
from anc_stream.compiled.vectors import Pack, Value, maximum, minimum, total, where
from anc_stream.control.design import Design
from anc_stream.dsp.partitioned import head_taps

CHUNK = 512  # frames between two shifts of the delay lines
_OPTIONAL_LINES = 3


class Core(Memory):
    references: int  # J, with any that are rebuilt from the error microphones
    speakers: int  # K
    mics: int  # M
    whitened: bool  # whether the weights are in lattice coordinates
    closed: bool  # whether a reference can depend on y, so that none is known ahead
    online: bool  # whether ŝ is learnt while running
    length: int  # L, padded to whole packs
    size: int  # K·J·length: all weights, stacked
    path: int  # the padded length of ŝ, or of its head
    path_taps: int  # and its own
    has_tail: bool  # whether `control.tails` adds the rest

    # Delay lines, `row` long: `history` past samples, then room for a chunk.
    lines: Buffer
    line_count: int
    row: int
    history: int
    now: Count  # where the next sample goes
    reference: Buffer  # x, J lines
    filtered: Buffer  # x_f, M·K·J lines
    output: Buffer  # y, K lines
    added: Buffer  # the part of y that is there to learn ŝ, K lines
    # In the weights' coordinates:
    driving: Buffer  # x
    regressor: Buffer  # x_f
    exciting: Buffer  # the lines that drive adaptation: the regressor, unless it is decorrelated

    estimate: Buffer  # ŝ, (M, K, path)
    filtered_tail: Buffer  # of x_f, M·K·J lines
    weights: Buffer  # w, (K, J, length)
    fir: Buffer  # the same, or in lattice coordinates the taps that they stand for
    real_taps: Buffer  # (length,): 0 for padding, else 1
    squares: Buffer  # R_f, summed over microphones, (size,)
    energy: Value  # its sum, ‖x_f‖²
    wanted: Buffer  # y before the limit, (K,)
    heard: Buffer  # e, (M,)
    output_tail: Buffer  # of ŝ∗y, M lines
    played: Buffer  # ŝ∗y, (M,), in a closed loop or while ŝ is learnt
    error: Buffer  # the error that adaptation works on, (M,)

    limit: float
    retention: float  # 1 − leak
    adapting: bool
    audible: Value  # 0 while a safeguard mutes the filters
    volume: Value  # in a closed loop, the safeguards' factor on the output
    added_gain: Value
    pace: Value  # the safeguards' factor on the step
    shrunk: Value  # what the guard has done to w, for a rule that keeps weights of its own

    # Textbook mode leaves these at 1, which is what the paper assumes of its signals.
    level: Value  # the disturbance's power
    weight_scale: Value  # the likely size of ‖w‖²
    trust: Value  # how much of e² the trends take for noise

    # For the diagnostics
    step: Value
    robust: Value
    resets: Value
    guards: Value
    probes: Value
    backoffs: Value
    clips: Value
    howls: Value
    relearnings: Value
    candidates: int
    msd: Buffer  # (candidates,)

    def take_lines(self, count: int) -> Buffer:
        self.line_count += count
        return self.lines[self.line_count - count : self.line_count]

    def tail_of(self, paths: Array, lines: Buffer) -> Buffer:
        """Lines for what the tail of the paths, if any, makes of these. They are kept filled."""
        is_long = head_taps(paths.shape[-1]) < paths.shape[-1]
        tail = self.zeros(is_long * len(paths) * len(lines) // paths.shape[1], self.row)
        if len(tail):
            self.tails.append((paths, lines, tail))
        return tail

    @functools.cached_property
    def tails(self) -> list[tuple[Array, Buffer, Buffer]]:
        return []

    def with_next_lines(self, lines: Buffer, count: int) -> Buffer:
        """The `lines` that were taken last, and `count` more."""
        self.line_count -= len(lines)
        return self.take_lines(len(lines) + count)


def prepare(s: Core, design: Design, output_history: int, extra_lines: int) -> None:
    s.references, s.speakers, s.mics = design.references, design.loudspeakers, design.microphones
    s.length = s.padded(design.taps)
    s.size = s.speakers * s.references * s.length
    # A learnt ŝ is always taken directly, since a tail is computed ahead.
    estimate = design.estimate[..., :0] if design.online else design.estimate
    set_estimate(s, estimate[..., : head_taps(estimate.shape[-1])])
    s.has_tail = s.path_taps < estimate.shape[-1]
    if design.online:
        output_history = max(output_history, design.online_taps + s.span)
    order = int(design.params.get("order", 0)) + 1
    if design.feedback_estimate is not None:
        output_history = max(output_history, head_taps(design.feedback_estimate.shape[-1]))
    s.history = s.now = max(s.length, s.path, path_length(s, output_history), order)
    s.row = s.history + CHUNK + SLACK
    paths = s.mics * s.speakers * s.references
    s.lines = s.zeros(s.references + paths + 2 * s.speakers + _OPTIONAL_LINES + extra_lines, s.row)
    s.line_count = 0
    s.reference, s.output = s.take_lines(s.references), s.take_lines(s.speakers)
    s.filtered = s.regressor = s.exciting = s.take_lines(paths)
    s.driving = s.reference
    each_path = estimate.reshape(s.mics * s.speakers, 1, estimate.shape[-1])
    s.filtered_tail = s.tail_of(each_path, s.reference)
    s.weights = s.fir = s.zeros(s.speakers, s.references, s.length)
    s.real_taps = oldest_first(s, np.ones(design.taps), s.length)
    s.squares = s.zeros(s.size)
    s.wanted, s.heard, s.error = s.zeros(s.speakers), s.zeros(s.mics), s.zeros(s.mics)
    s.played = s.zeros(s.mics)
    rebuilds = design.closed or design.safeguarded
    s.output_tail = s.tail_of(estimate, s.output[: rebuilds * s.speakers])
    s.limit = design.settings.limit or np.inf
    s.retention = 1 - design.settings.leak
    s.adapting = True
    s.audible = s.volume = s.pace = s.shrunk = 1.0
    s.level = s.weight_scale = s.trust = s.robust = 1.0
    s.candidates, s.msd = 0, s.zeros(0)


def set_estimate(s: Core, head: Array) -> None:
    s.path_taps = head.shape[-1]
    s.path = path_length(s, s.path_taps)
    s.estimate = oldest_first(s, head, s.path)


def weights_view(weights: Buffer, taps: int) -> Array:
    """The weights as (lanes, loudspeakers, references, taps), newest tap first."""
    return weights[:, :, ::-1][:, :, :taps].transpose(3, 0, 1, 2)


@piece
def filter_reference(s: Core, frames: int) -> None:
    """Eq. 6, for the next `frames` samples at once. Each uses x up to its own time only."""
    for path in range(s.mics * s.speakers):
        estimate = s.estimate[(path + 1) * s.path - s.path_taps :]
        for j in range(s.references):
            filtered = s.filtered[(path * s.references + j) * s.row + s.now :]
            filter_ahead(
                s, estimate, s.path_taps, 1, s.reference[j * s.row + s.now :], filtered, frames
            )
            if s.has_tail:
                tail = s.filtered_tail[(path * s.references + j) * s.row + s.now :]
                for n in range(frames):
                    filtered[n] += tail[n]


@piece
def apply_weights(s: Core, weights: Buffer, lines: Buffer, count: int, n: int) -> Value:
    """The sum of `count` filters' outputs, each on a line of its own."""
    result = dot(s, weights, lines[n + 1 - s.length :], s.length)
    for i in range(1, count):
        result += dot(s, weights[i * s.length :], lines[i * s.row + n + 1 - s.length :], s.length)
    return result


@piece
def through_paths(s: Core, paths: Buffer, length: int, lines: Buffer, mic: int, n: int) -> Value:
    """What a microphone gets from a line per loudspeaker, through (M, K, length) paths."""
    own = paths[mic * s.speakers * length :]
    result = convolve(s, own, length, lines[n:])
    for k in range(1, s.speakers):
        result += convolve(s, own[k * length :], length, lines[k * s.row + n :])
    return result


@piece
def through_estimate(s: Core, lines: Buffer, tail: Buffer, mic: int, n: int) -> Value:
    """The same through ŝ, with the `tail_of` those lines."""
    result = through_paths(s, s.estimate, s.path, lines, mic, n)
    if s.has_tail:
        result += tail[mic * s.row + n]
    return result


@piece
def drive_of(s: Core, speaker: int) -> tuple[Buffer, Buffer, int]:
    """The filters that make a loudspeaker's signal, their lines, and how many they are."""
    if s.whitened:
        filters = s.speakers * s.references
        return s.weights, s.driving[speaker * filters * s.row :], filters
    return s.weights[speaker * s.references * s.length :], s.driving, s.references


@piece
def play(s: Core, n: int) -> None:
    """Eq. 2, through an amplifier that may clip."""
    for k in range(s.speakers):
        weights, lines, filters = drive_of(s, k)
        y = apply_weights(s, weights, lines, filters, n)
        s.wanted[k] = y
        if s.closed:
            y *= s.volume
        y *= s.audible
        if s.online:
            has_room = y * y < s.limit * s.limit
            s.added[k * s.row + n] *= where(has_room, s.added_gain, 0.0)
            y += s.added[k * s.row + n]
        amplify(s, k, n, y)


@piece
def amplify(s: Core, speaker: int, n: int, y: Value) -> None:
    if s.limit < np.inf:
        s.clips += where(y * y > s.limit * s.limit, 1.0, 0.0)
        y = minimum(maximum(y, -s.limit), s.limit)
    s.output[speaker * s.row + n] = y


@piece
def raise_alarm(s: Core) -> None:
    """Mute the filters, until ŝ has been learnt again."""
    s.relearnings += s.audible
    s.audible = 0.0


@piece
def unpadded(s: Core, window: Buffer, i: int) -> Pack:
    """A pack of a window, with zeros where the filter is padded. Only the first has any."""
    return load(window, i) if i else load(window, 0) * load(s.real_taps, 0)


@piece
def add_windows(s: Core, weights: Buffer, gain: Value, lines: Buffer, count: int, n: int) -> None:
    """Move `count` filters, each along the window of a line of its own."""
    for f in range(count):
        window, own = lines[f * s.row + n + 1 - s.length :], weights[f * s.length :]
        for i in range(0, s.length, s.span):
            store(own, i, load(own, i) + gain * unpadded(s, window, i))


@piece
def window_energy(s: Core, lines: Buffer, count: int, n: int) -> Value:
    squares = zero_pack(s)
    for line in range(count):
        window = lines[line * s.row + n + 1 - s.length :]
        for i in range(0, s.length, s.span):
            samples = unpadded(s, window, i)
            squares += samples * samples
    return total(squares)


@piece
def gather(s: Core, n: int) -> Value:
    """Fill in R_f, and return ‖x_f‖². Lattice coordinates need only that sum."""
    filters = s.speakers * s.references
    if s.whitened:
        return window_energy(s, s.exciting, s.mics * filters, n)
    energy = zero_pack(s)
    for m in range(s.mics):
        for f in range(filters):
            window = s.exciting[(m * filters + f) * s.row + n + 1 - s.length :]
            squares = s.squares[f * s.length :]
            for i in range(0, s.length, s.span):
                u = unpadded(s, window, i)
                store(squares, i, u * u if m == 0 else u * u + load(squares, i))
                energy += u * u
    return total(energy)


@piece
def error_power(s: Core) -> Value:
    """e², averaged over the microphones."""
    power = zero(s)
    for m in range(s.mics):
        power += s.error[m] * s.error[m]
    return power / s.mics


@piece
def advance(s: Core, frames: int) -> None:
    """Move on, and make room in the delay lines once they are full."""
    s.now += frames
    if s.now == s.history + CHUNK:
        for line in range(s.line_count):
            samples = s.lines[line * s.row :]
            for i in range(s.history):
                samples[i] = samples[CHUNK + i]
        s.now = s.history
