"""Make the paper's Table 1, of its operation counts and of run times measured here."""

import time
from collections import deque
from dataclasses import replace

from anc_stream import pipeline
from anc_stream.acoustics.loop.running import control
from anc_stream.jobs.job import make_job
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.vectors import LANES
from anc_stream.settings import Settings

# Multiplications, divisions, additions and the rest, for L = 16, M = 5 and K = 4 in brackets.
_COUNTS = {
    "fxnlms": ("3L+M+1 (54)", "1", "3L+M−3 (50)", "–"),
    "vss1": ("3L+M+4 (57)", "1", "3L+2M−2 (56)", "–"),
    "vss2": ("3L+M+2 (55)", "1", "3L+M−3 (50)", "exp, arctan"),
    "cc": ("5L+2M+8 (98)", "2", "5L+2M (90)", "exp"),
    "sss": ("6L+4KL+M+5 (362)", "5K (20)", "4L+4KL+M−4 (321)", "–"),
}


def _nanoseconds(algo: str) -> float:
    """Time the controller stage alone, per sample and trial, as the best of three."""
    job = make_job(Settings(input="white", seconds=2.0, algo=algo, textbook=True))
    stream = pipeline.prepared(replace(job, trials=range(LANES)))
    blocks, times = list(stream), []
    ready = replace(stream, blocks=lambda: iter(blocks))
    for _ in range(3):
        started = time.perf_counter() - Kernel.seconds_preparing
        deque(control(ready), maxlen=0)
        times.append(time.perf_counter() - Kernel.seconds_preparing - started)
    return 1e9 * min(times) / (LANES * sum(map(len, blocks)))


def table_one() -> list[list[str]]:
    times = {algo: _nanoseconds(algo) for algo in _COUNTS}
    counts = ["multiplications", "divisions", "additions", "other"]
    rows = [["algorithm", *counts, "time here (ns)", "against fxnlms"]]
    for algo, took in times.items():
        rows.append([algo, *_COUNTS[algo], f"{took:.0f}", f"{took / times['fxnlms']:.1f}×"])
    return rows
