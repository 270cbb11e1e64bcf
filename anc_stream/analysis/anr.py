"""The averaged noise reduction of eq. 36, and the reduction over the whole run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from anc_stream.acoustics.fir import read_only
from anc_stream.compiled.kernel import Kernel
from anc_stream.errors import UsageError
from anc_stream.stream import Array, Block, Stream, branch, width

_FLOOR = 1e-100  # so that silence against silence is 0 dB, and no envelope turns subnormal
_LOUDER_DB = 3.0


def _follow(before: Array, after: Array, forgetting: float, state: Array, ratio: Array) -> None:
    """`state` holds A_d, A_e, Σd² and Σe² for each channel."""
    for channel in range(before.shape[1]):
        a_d, a_e, sum_d, sum_e = (
            state[0, channel],
            state[1, channel],
            state[2, channel],
            state[3, channel],
        )
        for n in range(len(before)):
            d, e = before[n, channel], after[n, channel]
            a_d = forgetting * a_d + (1 - forgetting) * (abs(d) + _FLOOR)
            a_e = forgetting * a_e + (1 - forgetting) * (abs(e) + _FLOOR)
            ratio[n, channel] = a_e / a_d
            sum_d += d * d
            sum_e += e * e
        state[0, channel], state[1, channel], state[2, channel], state[3, channel] = (
            a_d,
            a_e,
            sum_d,
            sum_e,
        )


_KERNEL = Kernel(_follow)


def decibels(after: ArrayLike, before: ArrayLike) -> Array:
    """A ratio of powers. Silence against silence is 0 dB."""
    result: Array = 10 * (np.log10(np.add(after, _FLOOR**2)) - np.log10(np.add(before, _FLOOR**2)))
    return result


def measure_anr(stream: Stream, *, forgetting: float = 0.999) -> Stream:
    """Attach the averaged noise reduction (eq. 36), in dB per microphone, to each block."""
    if not 0 <= forgetting < 1:
        raise UsageError(f"forgetting must be at least 0 and below 1, not {forgetting}.")
    result = branch(stream, anr_db=width(stream, "residual"))
    facts = result._facts
    facts.settings["anr_forgetting"] = forgetting

    def blocks() -> Iterator[Block]:
        state = np.zeros((4, stream.channels))
        louder_from = None
        for block in stream:
            if (
                block.residual.shape != block.disturbance.shape
                or block.residual.shape[1] != stream.channels
            ):
                raise UsageError(
                    "A block's residual and disturbance do not have the stream's shape."
                )
            anr = np.empty(block.residual.shape)
            _KERNEL(
                read_only(block.disturbance),
                read_only(block.residual),
                float(forgetting),
                state,
                anr,
            )
            np.log10(anr, out=anr)
            anr *= 20
            if louder_from is None and anr.max() > _LOUDER_DB:
                louder_from = block.start + int(np.argmax(anr.max(axis=1) > _LOUDER_DB))
            yield replace(block, anr_db=anr)
        totals = state.sum(axis=1)
        facts.arrays.update(
            {
                "summary/anr_db": decibels(state[1] ** 2, state[0] ** 2),
                "summary/overall_db": decibels(state[3], state[2]),
                "summary/total_anr_db": decibels(totals[1] ** 2, totals[0] ** 2),
                "summary/total_db": decibels(totals[3], totals[2]),
            }
        )
        if louder_from is not None:
            facts.arrays["summary/first_louder_frame"] = louder_from

    return replace(result, blocks=blocks)
