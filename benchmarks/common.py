"""Time and weigh commands from outside."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

COMMAND = str(Path(sys.executable).with_name("anc-stream"))
OWN_UPDATE = """
def update(weights, filtered, error, state, step=0.15):
    weights += step * error / (filtered @ filtered + 1e-8) * filtered
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def measure(
    command: Sequence[object], *, cores: int | None = None, env: Mapping[str, str] | None = None
) -> Cost:
    """Pinning to `cores` needs Linux."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    started = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **(env or {})},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(map(str, command))}")
    return Cost(time.perf_counter() - started, usage.ru_maxrss / 1024)


def write_noise(
    path: Path, frames: int, channels: int = 1, rate: int = 16_000, seed: int = 0
) -> Path:
    """Uniform, as in the C baseline, and 16-bit, as most recordings are."""
    random = np.random.default_rng(seed)
    with soundfile.SoundFile(path, "w", rate, channels, "PCM_16") as file:
        for start in range(0, frames, 1 << 16):
            shape = (min(1 << 16, frames - start), channels)
            file.write(random.integers(-16384, 16384, shape, dtype=np.int16))
    return path


def row(case: str, measured: str, target: str = "") -> None:
    print(f"| {case} | {measured} | {target} |", flush=True)
