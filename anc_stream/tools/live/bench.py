"""Time the callback with no card, on noise."""

import ctypes
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.kernels.memory import address_of_memory
from anc_stream.tools.card.card import Card

_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_ulong
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER, _COUNT, _POINTER, _COUNT, _POINTER)


def as_function(address: int, state: int) -> Callable[[Any, Any, int], None]:
    """Wrap the callback, to take float32 input and output as (frames, channels), and flags."""
    callback = _CALLBACK(address)

    def call(recorded: Any, played: Any, flags: int) -> None:
        callback(recorded.ctypes.data, played.ctypes.data, len(recorded), None, flags, state)

    return call


def callback_loads(
    card: Card, period: int, count: int, clock: Callable[[], float] = time.thread_time
) -> Array:
    """Return each call's time over its period, for a card that is not open."""
    call, loads = as_function(card.address, address_of_memory(card.state)), np.empty(count)
    (inputs, outputs), random = card.device.channels, np.random.default_rng(0)
    recorded = random.normal(0, 0.01, (64, period, inputs)).astype(np.float32)
    played = np.empty((period, outputs), np.float32)
    for index in range(count):
        card.state.rings.taken = index * period
        started = clock()
        call(recorded[index % len(recorded)], played, 0)
        loads[index] = (clock() - started) * card.device.rate / period
    return loads
