"""Run one filter of a tune, sample by sample: in double, or bit for bit as its chip would."""

from __future__ import annotations

import math

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.tunes.chips import Chip
from anc_stream.control.tunes.rounding import fraction_bits, rounded_for
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.memory import Buffer, Count, Memory
from anc_stream.kernels.taps import convolve, oldest_first, path_length

_WORDS = 5  # of a section's coefficients, and of its state
_Q31, _LOW_WORD = 1 << 31, (1 << 32) - 1
_Q15 = 1 << 15


class Filter(Memory):
    length: int  # of an FIR, padded; 0 for biquads
    taps: Buffer
    line: Buffer  # its input twice over, so that any window is in one piece
    place: Count

    sections: int
    coefficients: Buffer  # b0, b1, b2, −a1 and −a2 of each; whole numbers in fixed point
    states: Buffer
    sample_bits: int  # 0 in double
    fraction_bits: int
    overflows: Count

    def __init__(self, coefficients: Array, chip: Chip | None) -> None:
        super().__init__(1)
        is_fir = coefficients.ndim == 1
        taps, rows = (coefficients, np.zeros((0, 6))) if is_fir else (np.zeros(0), coefficients)
        self.length = path_length(self, len(taps)) if is_fir else 0
        self.taps, self.line = oldest_first(self, taps, self.length), self.zeros(2 * self.length)
        scale = 1.0
        if chip and chip.sample_bits:
            rows = rounded_for(rows, chip)
            self.sample_bits, self.fraction_bits = chip.sample_bits, fraction_bits(rows, chip)
            scale = 2.0**self.fraction_bits
        self.sections, self.states = len(rows), self.zeros(len(rows), _WORDS)
        self.coefficients = self.spread(scale * np.hstack([rows[:, :3], -rows[:, 4:]]))


@piece
def _through_fir(s: Filter, x: float) -> float:
    s.line[s.place] = s.line[s.place + s.length] = x
    y = convolve(s, s.taps, s.length, s.line[s.place + s.length :])
    s.place = (s.place + 1) % s.length
    return float(y)


@piece
def _in_double(c: Buffer, state: Buffer, x: float) -> float:
    """Run a section in the transposed direct form II."""
    y = c[0] * x + state[0]
    state[0] = c[1] * x + c[3] * y + state[1]
    state[1] = c[2] * x + c[4] * y
    return float(y)


@piece
def _wrapped(value: int) -> int:
    """Wrap a value to 32 bits."""
    return ((value + _Q31) & _LOW_WORD) - _Q31


@piece
def _in_q31(s: Filter, c: Buffer, state: Buffer, x: int) -> int:
    """Run direct form I with an exact sum, which is floored and may wrap."""
    total = int(c[0]) * x
    for i in range(_WORDS - 1):
        total += int(c[i + 1]) * int(state[i])
    y = _wrapped(total >> s.fraction_bits)
    s.overflows += y != total >> s.fraction_bits
    return y


@piece
def _in_q15(s: Filter, c: Buffer, state: Buffer, x: int) -> int:
    """Run direct form I. Products are floored to Q29, and what y drops joins the next sum."""
    total = int(state[4]) + (int(c[0]) * x >> 16)
    for i in range(_WORDS - 1):
        total += int(c[i + 1]) * int(state[i]) >> 16
    y = min(max(_wrapped(total) >> 14, -_Q15), _Q15 - 1)
    s.overflows += y != total >> 14
    state[4] = float(total & 0x3FFF)
    return y


@piece
def _in_fixed_point(s: Filter, x: float) -> float:
    full_scale = float(1 << s.sample_bits)
    s.overflows += not -1 <= x < 1
    sample = math.floor(min(max(x * full_scale + 0.5, -full_scale), full_scale - 1))
    for k in range(s.sections):
        c, state = s.coefficients[k * _WORDS :], s.states[k * _WORDS :]
        y = _in_q15(s, c, state, sample) if s.sample_bits == 15 else _in_q31(s, c, state, sample)
        state[1], state[3] = state[0], state[2]
        state[0], state[2] = float(sample), float(y)
        sample = y
    return sample / full_scale


@piece
def filter_sample(s: Filter, x: float) -> float:
    if s.length:
        return _through_fir(s, x)
    if s.sample_bits:
        return _in_fixed_point(s, x)
    for k in range(s.sections):
        x = _in_double(s.coefficients[k * _WORDS :], s.states[k * _WORDS :], x)
    return x


class _Samples(Memory):
    values: Buffer


def _filter_in_place(s: Filter, samples: _Samples, frames: int) -> None:
    for n in range(frames):
        samples.values[n] = filter_sample(s, samples.values[n])


_KERNEL = Kernel(_filter_in_place)


def filtered(coefficients: Array, chip: Chip | None, signal: Array) -> Array:
    samples = _Samples(1)
    samples.values = samples.spread(signal)
    _KERNEL(Filter(coefficients, chip), samples, len(signal))
    return samples.values[:, 0]
