"""Hold what every controller has: its signals, its weights, and the shared steps of Table 2.

A controller knows x, e, its own y and the estimate ŝ. The disturbance and the true secondary
path are in `acoustics.loop.world`, which no piece of a controller is handed.

Tables and equations, here and in the step rules, are those of Z. Li, Y. Yu, H. He, Y. Zhu and R. C.
de Lamare, "Study of Switched Step-size Based Filtered-x NLMS Algorithm for Active Noise
Cancellation", arXiv 2601.16382.
"""

from __future__ import annotations

import functools
from typing import Annotated

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.lattice_shape import LatticeShape
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import STRIDE
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory, load, store, zero, zero_pack
from anc_stream.kernels.taps import SLACK, convolve, dot, filter_ahead, oldest_first, path_length
from anc_stream.kernels.vectors import Pack, Value, maximum, minimum, total, where

CHUNK = 512  # frames between the rarest jobs, or a whole number of times as many
_EMBEDDED_ROOM = 64
_OPTIONAL_LINES = 3


class Core(Memory):
    references: int  # J, with any that are rebuilt from the error microphones
    speakers: int  # K
    mics: int  # M
    whitened: bool  # whether `control.lattice` or `control.orders` gives the directions
    has_drive: bool  # whether `drive` has lines of its own
    length: int  # L; padded to whole packs
    size: int  # K·J·length: all weights, stacked
    path: int  # the taps of ŝ that the loop takes; padded to whole packs
    path_taps: int  # the taps of ŝ, before any padding
    has_tail: bool  # whether `control.tails` adds the rest

    # Delay lines, each `row` long: `history` past samples, and then `room` for more
    lines: Buffer
    line_count: int
    row: int
    history: int
    room: int  # frames between two shifts of the lines
    now: Count  # where the next sample goes
    chunk_start: Count  # where the present chunk's first went
    reference: Annotated[Buffer, "J, row"]  # x
    filtered: Annotated[Buffer, "M, K, J, row"]  # x_f
    output: Annotated[Buffer, "K, row"]  # y
    regressor: Annotated[Buffer, "M, K, J, row"]  # x_f, unless it is decorrelated
    # The effort penalty's y is the weights times these: x, or with an equaliser K sets of G∗x.
    drive: Annotated[Buffer, "K, K, J, row"]
    # The weights move along these: the regressor and the drive, unless they are whitened.
    direction: Annotated[Buffer, "sets, K, J, row"]
    effort_direction: Buffer

    estimate: Annotated[Buffer, "M, K, path"]  # ŝ
    filtered_tail: Buffer  # of x_f, M·K·J lines
    output_tail: Buffer  # of ŝ∗y, M lines
    weights: Annotated[Buffer, "K, J, length"]  # w
    real_taps: Annotated[Buffer, "length"]  # 0 for padding, else 1
    squares: Annotated[Buffer, "size"]  # R_f, summed over microphones
    ridge_shares: Annotated[Buffer, "J"]  # of each reference; 1 unless hybrid control balances them
    wanted: Annotated[Buffer, "K"]  # wᵀx, which is y before any gain, equaliser and limit
    heard: Annotated[Buffer, "M"]  # e
    own_sound: Annotated[Buffer, "M"]  # ŝ∗y, with safeguards or in a closed loop
    error: Annotated[Buffer, "M"]  # the error that adaptation works on

    limit: float
    retention: float  # 1 − leak
    adapting: bool

    def __init__(
        self,
        spec: ControllerSpec,
        lanes: int,
        output_history: int,
        extra_lines: int,
        *,
        any_shape: bool = False,
    ) -> None:
        counts = spec.references, spec.loudspeakers, spec.microphones
        shape = dict(zip(("references", "speakers", "mics"), counts, strict=True))
        # A single plant's shape is fixed at compile time, which takes the loops over it away.
        fixed = {} if any_shape or spec.coupled or spec.orders else shape
        is_normalised = bool(spec.orders) and spec.safeguarded
        fixed["has_drive"] = int(spec.equaliser is not None and spec.is_penalised)
        super().__init__(lanes, whitened=int(spec.whitened or is_normalised), **fixed)
        self.references, self.speakers, self.mics = counts
        self.length = self.padded(spec.taps)
        self.size = self.speakers * self.references * self.length
        # A learnt ŝ is always taken directly, since a tail is computed ahead.
        estimate = spec.estimate[..., :0] if spec.online else spec.estimate
        self.set_estimate(spec.head_of(estimate))
        self.has_tail = self.path_taps < estimate.shape[-1]
        self._make_lines(spec, output_history, extra_lines)
        each_path = estimate.reshape(self.mics * self.speakers, 1, estimate.shape[-1])
        self.filtered_tail = self.tail_of(spec, each_path, self.reference)
        predicts = spec.closed or spec.safeguarded
        self.output_tail = self.tail_of(spec, estimate, self.output[: predicts * self.speakers])
        self.weights = self.zeros(self.speakers, self.references, self.length)
        self.real_taps = oldest_first(self, np.ones(spec.taps), self.length)
        self.squares, self.wanted = self.zeros(self.size), self.zeros(self.speakers)
        self.heard, self.own_sound, self.error = self.zeros(3, self.mics)
        self.ridge_shares = self.spread(np.ones(self.references))
        self.limit = spec.settings.limit or np.inf
        self.retention, self.adapting = 1 - spec.settings.leak, True

    def _make_lines(self, spec: ControllerSpec, output_history: int, extra: int) -> None:
        if spec.online:
            output_history = max(output_history, spec.online_taps + self.span)
        if spec.feedback_estimate is not None:
            output_history = max(output_history, spec.head_of(spec.feedback_estimate).shape[-1])
        if spec.equaliser:
            output_history = max(output_history, spec.head_of(spec.equaliser.factor).shape[-1])
        output_history = max(output_history, spec.remote_taps)
        order = int(spec.params.get("order", 0)) + 1
        window = self.length + spec.whitened * LatticeShape(spec).reach
        self.history = max(window, self.path, path_length(self, output_history), order)
        self.room, slack = (_EMBEDDED_ROOM, 0) if spec.embedded else (CHUNK, SLACK)
        self.row = self.history + self.room + slack
        # In firmware, the shifts must fall on frames that have no periodic work of their own.
        self.now = self.chunk_start = self.history + (STRIDE // 2 if spec.embedded else 0)
        paths = self.mics * self.speakers * self.references
        count = self.references + paths + 2 * self.speakers + _OPTIONAL_LINES + extra
        self.lines, self.line_count = self.zeros(count, self.row), 0
        self.reference = self.drive = self.take_lines(self.references)
        if self.has_drive:
            self.drive = self.take_lines(self.speakers * self.speakers * self.references)
        self.effort_direction = self.drive
        self.output = self.take_lines(self.speakers)
        self.filtered = self.regressor = self.direction = self.take_lines(paths)

    def set_estimate(self, head: Array) -> None:
        self.path_taps = head.shape[-1]
        self.path = path_length(self, self.path_taps)
        self.estimate = oldest_first(self, head, self.path)

    def freeze(self) -> None:
        self.adapting = False

    def take_lines(self, count: int) -> Buffer:
        self.line_count += count
        return self.lines[self.line_count - count : self.line_count]

    def tail_of(self, spec: ControllerSpec, paths: Array, lines: Buffer, sets: int = 1) -> Buffer:
        """Return lines that are kept filled with what any tail of the paths makes of these.

        Each of the `sets` among them goes through the paths by itself.
        """
        is_long = spec.head_of(paths).size < paths.size
        tail = self.zeros(is_long * len(paths) * len(lines) // paths.shape[1], self.row)
        if len(tail):
            pairs = zip(np.split(lines, sets), np.split(tail, sets), strict=True)
            self.tails.extend((paths, *pair) for pair in pairs)
        return tail

    @functools.cached_property
    def tails(self) -> list[tuple[Array, Buffer, Buffer]]:
        return []


class Adaptation(Memory):
    """It holds what a learner is told of the present sample, and shows of its own choice."""

    power: Value  # e², averaged over the microphones
    energy: Value  # ‖x_f‖²
    robust: Value  # g
    scale: Value  # g/‖x_f‖², and with safeguards all else that slows the step
    # Textbook mode leaves these at 1, which is what the paper assumes of its signals.
    level: Value  # the disturbance's power
    weight_scale: Value  # the likely size of ‖w‖²
    noise_share: Value  # how much of e² the trends take for noise
    pace: Value  # the safeguards' factor on the step

    step: Value  # μ
    candidates: int
    msd: Annotated[Buffer, "candidates"]

    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self.robust = self.level = self.weight_scale = self.noise_share = self.pace = 1.0
        self.candidates, self.msd = 0, self.zeros(0)

    def freeze(self) -> None:
        self.step = 0.0


class Events(Memory):
    """These are counts since the start, for the diagnostics."""

    resets: Value
    guards: Value
    probes: Value
    backoffs: Value
    clips: Value
    howls: Value
    relearnings: Value


def weights_view(weights: Buffer, taps: int) -> Array:
    """Return the weights as (lanes, loudspeakers, references, taps), newest tap first."""
    return weights[:, :, ::-1][:, :, :taps].transpose(3, 0, 1, 2)


@piece
def filter_reference(s: Core, start: int, frames: int) -> None:
    """Compute x_f = ŝ∗x (eq. 6). Each sample uses x up to its own time only."""
    for path in range(s.mics * s.speakers):
        estimate = s.estimate[(path + 1) * s.path - s.path_taps :]
        for j in range(s.references):
            filtered = s.filtered[(path * s.references + j) * s.row + start :]
            filter_ahead(
                s, estimate, s.path_taps, 1, s.reference[j * s.row + start :], filtered, frames
            )
            if s.has_tail:
                tail = s.filtered_tail[(path * s.references + j) * s.row + start :]
                for n in range(frames):
                    filtered[n] += tail[n]


@piece
def apply_weights(s: Core, weights: Buffer, lines: Buffer, count: int, n: int) -> Value:
    """Return the sum of some filters' outputs, each on a line of its own."""
    result = dot(s, weights, lines[n + 1 - s.length :], s.length)
    for i in range(1, count):
        result += dot(s, weights[i * s.length :], lines[i * s.row + n + 1 - s.length :], s.length)
    return result


@piece
def at_microphone(s: Core, paths: Buffer, length: int, lines: Buffer, mic: int, n: int) -> Value:
    """Return what a microphone gets from a line per loudspeaker, through (M, K, length) paths."""
    own = paths[mic * s.speakers * length :]
    result = convolve(s, own, length, lines[n:])
    for k in range(1, s.speakers):
        result += convolve(s, own[k * length :], length, lines[k * s.row + n :])
    return result


@piece
def through_estimate(s: Core, lines: Buffer, tail: Buffer, mic: int, n: int) -> Value:
    """Return what a microphone gets from a line per loudspeaker, through ŝ."""
    result = at_microphone(s, s.estimate, s.path, lines, mic, n)
    if s.has_tail:
        result += tail[mic * s.row + n]
    return result


@piece
def filter_output(s: Core, weights: Buffer, speaker: int, n: int) -> Value:
    """Return one loudspeaker's y = wᵀx (eq. 2)."""
    own = weights[speaker * s.references * s.length :]
    s.wanted[speaker] = y = apply_weights(s, own, s.reference, s.references, n)
    return y


@piece
def amplify(s: Core, events: Events, speaker: int, n: int, y: Value) -> bool:
    """Play y through an amplifier that may clip, and return whether it did."""
    is_clipped = zero(s) > 0
    if s.limit < np.inf:
        is_clipped = y * y > s.limit * s.limit
        events.clips += where(is_clipped, 1.0, 0.0)
        y = minimum(maximum(y, -s.limit), s.limit)
    s.output[speaker * s.row + n] = y
    return is_clipped


@piece
def predict_antinoise(s: Core, n: int, path_gain: Value) -> None:
    """Compute ŝ∗y, which each error microphone should get from the loudspeakers."""
    for m in range(s.mics):
        s.own_sound[m] = path_gain * through_estimate(s, s.output, s.output_tail, m, n)


@piece
def frame_in_chunk(s: Core, n: int) -> int:
    return n - s.chunk_start


@piece
def ends_period(s: Core, n: int, frames: int) -> bool:
    """Tell whether sample n ends a period of so many frames, which must divide a chunk."""
    return (frame_in_chunk(s, n) + 1) & (frames - 1) == 0


@piece
def unpadded(s: Core, window: Buffer, i: int) -> Pack:
    """Load a pack of a window, with zeros where the filter is padded: only in the first."""
    return load(window, i) if i else load(window, 0) * load(s.real_taps, 0)


@piece
def add_windows(s: Core, weights: Buffer, gain: Value, lines: Buffer, count: int, n: int) -> None:
    """Move some filters, each along the window of a line of its own."""
    for f in range(count):
        window, own = lines[f * s.row + n + 1 - s.length :], weights[f * s.length :]
        for i in range(0, s.length, s.span):
            store(own, i, load(own, i) + gain * unpadded(s, window, i))


@piece
def window_product(s: Core, lines: Buffer, others: Buffer, count: int, n: int) -> Value:
    """Return the sum over the windows of some lines, each times that of another."""
    products = zero_pack(s)
    for line in range(count):
        start = line * s.row + n + 1 - s.length
        for i in range(0, s.length, s.span):
            products += unpadded(s, lines[start:], i) * load(others[start:], i)
    return total(products)


@piece
def regressor_energy(s: Core, n: int) -> Value:
    """Return ‖x_f‖², and keep R_f for a rule that needs it."""
    filters = s.speakers * s.references
    if s.whitened:
        return window_product(s, s.regressor, s.direction, s.mics * filters, n)
    energy = zero_pack(s)
    for m in range(s.mics):
        for f in range(filters):
            window = s.regressor[(m * filters + f) * s.row + n + 1 - s.length :]
            squares = s.squares[f * s.length :]
            for i in range(0, s.length, s.span):
                u = unpadded(s, window, i)
                store(squares, i, u * u if m == 0 else u * u + load(squares, i))
                energy += u * u
    return total(energy)


@piece
def error_power(s: Core) -> Value:
    """Return e², averaged over the microphones."""
    power = zero(s)
    for m in range(s.mics):
        power += s.error[m] * s.error[m]
    return power / s.mics


@piece
def shift_lines(s: Core, lines: Buffer, count: int) -> None:
    for line in range(count):
        samples = lines[line * s.row :]
        for i in range(s.history):
            samples[i] = samples[s.room + i]


@piece
def move_on(s: Core, frames: int) -> bool:
    """Count these frames, and return whether the delay lines are full and must be shifted."""
    s.now += frames
    if s.now == s.chunk_start + CHUNK:
        s.chunk_start = s.now
    is_full = s.now == s.history + s.room
    if is_full:
        s.now, s.chunk_start = s.history, s.chunk_start - s.room
    return is_full


@piece
def advance(s: Core, frames: int) -> None:
    if move_on(s, frames):
        shift_lines(s, s.lines, s.line_count)
