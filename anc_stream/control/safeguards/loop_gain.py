"""Safeguard 10: keep a closed loop's gain under 1, for estimates that are as far off as stated.

What an estimate misses of y comes back as a reference, and goes round through W. A howl is a
reference that is made of nothing else. So the volume is limited, in each sample, to where an
error of the stated size would send back only a small share of the reference's power.

A howl shows that the error is larger. From then on |W| is bounded too, by a ceiling on the volume.
So that the learner finds a good filter within that bound, noise is added to x_f, which penalises
‖w‖². That noise is never played.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count, zero
from anc_stream.compiled.vectors import Value, sqrt
from anc_stream.control.core import CHUNK, weights_view
from anc_stream.control.design import Design
from anc_stream.control.safeguards import howl
from anc_stream.control.safeguards.howl import wanted_power
from anc_stream.control.safeguards.levels import TINY

_LEAST_PENALTY, _MOST_PENALTY = 0.1, 1e6
_TIGHTENING = 4.0
_AIM = 0.7  # of the loop's gain, squared
_PENALTY_TIME = 0.1
_FORGIVING_TIME = 3.0  # after one howl; it grows with the square of their number


class State(howl.State):
    # For the sensors, and for the references that are fed back: the power that may come round
    # for a y of unit power, over its allowed share; and those references' recent and peak powers
    comes_round: Buffer
    reference_power: Buffer
    reference_peak: Buffer
    recent_wanted: Value
    loop_share: float

    has_dither: bool
    dither: Buffer  # (M·K·J, dither_length), for a y of unit power
    dither_length: int
    dithered: Count
    output_power: Value


def prepare(s: State, design: Design) -> None:
    s.comes_round, s.reference_power, s.reference_peak = s.zeros(2), s.zeros(2), s.zeros(2)
    s.loop_share = design.tuning.loop_share
    s.dither_length = CHUNK * -(-design.taps // CHUNK)
    lines = s.mics * s.speakers * s.references
    s.dither = s.zeros(lines, s.dither_length * design.can_howl)


def believe(s: State, design: Design) -> None:
    paths = [design.feedback_estimate, design.estimate if design.fed_back else None]
    for kind, error in enumerate([design.feedback_error, design.estimate_error]):
        if (path := paths[kind]) is not None:
            gain = np.sum(path**2) / design.loudspeakers
            s.comes_round[kind] = error**2 * gain / s.loop_share


@piece
def _limit_through(s: State, kind: int, power: Value, suspect: Value) -> None:
    s.reference_power[kind] += s.recent_blend * (power - s.reference_power[kind])
    fallen = (1 - s.volume_blend) * s.reference_peak[kind]
    s.reference_peak[kind] = peak = max(s.reference_power[kind], fallen)
    returning = s.comes_round[kind] * suspect
    if s.volume * s.volume * returning > peak:
        s.volume = sqrt(peak / returning)


@piece
def limit_volume(s: State, n: int) -> None:
    """After `watch_for_howl`."""
    if not s.can_howl:
        return
    s.recent_wanted += s.recent_blend * (wanted_power(s) - s.recent_wanted)
    sensed = rebuilt = zero(s)
    for j in range(s.sensors):
        sensed += s.reference[j * s.row + n] * s.reference[j * s.row + n]
    for m in range(s.references - s.sensors):
        rebuilt += s.fed_back[m] * s.fed_back[m]
    # A y that takes the noise down by over 6 dB is no howl, and may go up to a loop gain of 1.
    left = 4 * s.howl_heard / (s.howl_rebuilt + TINY)
    suspect = s.recent_wanted * min(max(left, s.loop_share), 1.0)
    _limit_through(s, 0, sensed, suspect)
    _limit_through(s, 1, rebuilt, suspect)


@piece
def add_dither(s: State, n: int) -> None:
    if not (s.has_dither and s.adapting):
        return
    s.output_power += s.volume_blend * (wanted_power(s) - s.output_power)
    size = sqrt(s.output_power)
    for line in range(s.mics * s.speakers * s.references):
        s.filtered[line * s.row + n] += size * s.dither[line * s.dither_length + s.dithered]
    s.dithered += 1


class Governor:
    """A `Schedule` that sets the ceiling on the volume, and the dither."""

    def __init__(self, s: State, design: Design) -> None:
        self._s, self._size = s, 2 * s.dither_length
        s.ceiling, s.has_dither = 1.0, False
        self._earlier_howls = int(s.read("howls")[0])
        self._taps = weights_view(s.fir, design.taps)[0]
        self._errors = np.zeros((design.references, 1))  # |path − estimate|², as howls have shown
        self._suspects = np.array(design.suspects)[:, None]
        self._howls, self._penalty = 0, np.zeros(self._size // 2 + 1)
        self._random = np.random.RandomState(0)  # whose stream NumPy has frozen for good
        self._seconds = s.dither_length / design.rate
        self.due = s.dither_length

    def run(self) -> None:
        s = self._s
        self.due += s.dither_length
        howls = int(s.read("howls")[0]) - self._earlier_howls
        if howls == self._howls and not (howls and s.adapting):
            return
        # Every gain is squared. Those of W are summed over the loudspeakers.
        gains = np.sum(np.abs(fft.rfft(self._taps, self._size)) ** 2, axis=0)
        self._learn_from_howls(howls, gains)
        loop_gains = np.sum(self._errors * gains, axis=0)
        s.ceiling = max(float(loop_gains.max()), 1.0) ** -0.5
        self._set_dither(loop_gains)

    def _learn_from_howls(self, howls: int, gains: Array) -> None:
        """The errors are evidently larger than was thought, so the gain is halved."""
        if howls > self._howls:
            peaks = self._s.ceiling**2 * gains.max(axis=-1, keepdims=True)
            blamed = self._suspects & (peaks > 0)
            self._errors[blamed] = np.maximum(self._errors[blamed], _TIGHTENING / peaks[blamed])
        else:
            self._errors *= np.exp(-self._seconds / (_FORGIVING_TIME * howls**2))
        self._howls = howls

    def _set_dither(self, loop_gains: Array) -> None:
        """With a penalty of 1 everywhere, it is as strong as what the errors send round."""
        s, errors = self._s, self._errors
        push = np.clip(loop_gains / _AIM, 0.5, 4) ** (self._seconds / _PENALTY_TIME)
        self._penalty = np.clip(self._penalty * push, _LEAST_PENALTY, _MOST_PENALTY)
        s.has_dither = self._penalty.max() > _LEAST_PENALTY
        s.dithered = 0
        if s.has_dither:
            lines = s.dither.reshape(-1, len(errors), s.dither_length)
            shape = np.sqrt((self._penalty - _LEAST_PENALTY) * errors / s.prior_scale)
            white = fft.rfft(self._random.standard_normal((*lines.shape[:2], self._size)))
            lines[:] = fft.irfft(shape * white)[..., : s.dither_length]
