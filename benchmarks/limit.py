"""How far the loop is from the processor's arithmetic limit: python -m benchmarks.limit"""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import anc_stream
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.memory import Buffer, Memory, load, store
from anc_stream.kernels.vectors import WIDTH
from benchmarks.common import row

TAPS, PATH, STEPS, FRAMES, TURNS = 512, 256, 4, 100_000, 4_000_000
# Per sample: y, x_f², the update, and four per trend, for each tap; ŝ∗x and s∗y for each of a path.
MULTIPLY_ADDS = (3 + 4 * STEPS) * TAPS + 2 * PATH


class _Numbers(Memory):
    values: Buffer


def _two_packs(s: _Numbers, turns: int) -> None:
    """Nothing but multiply-adds, on as much as AVX2's registers hold."""
    v = s.values
    a, b, x = load(v, 0), load(v, 1), load(v, 2)
    for _ in range(turns):
        a, b = a * x + x, b * x + x
    store(v, 0, a + b)


def _five_packs(s: _Numbers, turns: int) -> None:
    """The same for AVX-512."""
    v = s.values
    a, b, c, d, e, x = load(v, 0), load(v, 1), load(v, 2), load(v, 3), load(v, 4), load(v, 5)
    for _ in range(turns):
        a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
    store(v, 0, a + b + c + d + e)


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    numbers, two, five = _Numbers(1), Kernel(_two_packs), Kernel(_five_packs)
    numbers.values = numbers.zeros(2 * WIDTH)
    path = np.eye(PATH)[1]
    plant = anc_stream.Plant(np.roll(path, 1), path)
    stream = anc_stream.apply_paths(anc_stream.open_source("white", seconds=FRAMES / 16_000), plant)
    blocks = list(stream)
    controlled = anc_stream.cancel(
        replace(stream, blocks=lambda: iter(blocks)), textbook=True, taps=TAPS
    )
    works = (
        lambda: two(numbers, TURNS),
        lambda: five(numbers, TURNS),
        lambda: deque(controlled, maxlen=0),
    )
    of_two, of_five, of_loop = np.min([list(map(_seconds, works)) for _ in range(20)], axis=0)
    limit = WIDTH * TURNS * max(2 / of_two, 5 / of_five)
    reached = MULTIPLY_ADDS * FRAMES / of_loop
    row(
        "the loop against the limit",
        f"{reached / limit:.0%} ({reached / 1e9:.1f} of {limit / 1e9:.1f} G multiply-adds/s)",
    )
