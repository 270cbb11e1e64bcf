"""A car's road noise: 8 references, 4 loudspeakers, 4 microphones and 256 taps, at 4 kHz."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from benchmarks.common import COMMAND, measure, row
from benchmarks.optimum import Array, convolve, level_db, optimum_db

RATE, TAPS, SECONDS = 4000, 256, 60


def _rooms(random: np.random.Generator, shape: tuple[int, int], delay: int, ring: float) -> Array:
    """Random echoes that die away by e in `ring` frames."""
    echoes = random.normal(size=(*shape, 192)) * np.exp(-np.arange(192) / ring)
    return np.pad(echoes / np.sqrt(ring), ((0, 0), (0, 0), (delay, 0)))


def road_case(seconds: float) -> tuple[Array, Array, Array]:
    """The references, the primary paths and the secondary ones.

    Each accelerometer feels its own wheel's rumble and some of the others', over faint hiss.
    """
    random = np.random.default_rng(0)
    white = random.normal(size=(8, round(seconds * RATE)))
    wheels = signal.sosfilt(signal.butter(2, [30, 300], "band", fs=RATE, output="sos"), white)
    coupling = 0.4 * _rooms(random, (8, 8), 1, 8)
    coupling[..., 0] = np.eye(8)
    references = convolve(wheels, coupling).sum(axis=1) + 0.003 * random.normal(size=white.shape)
    return 0.05 * references, _rooms(random, (4, 8), 24, 32), _rooms(random, (4, 4), 8, 24)


def road_noise(folder: Path) -> None:
    references, primary, secondary = road_case(SECONDS)
    np.savez(folder / "car.npz", primary=primary, secondary=secondary, rate=RATE)
    soundfile.write(folder / "road.wav", references.T, RATE, "DOUBLE")
    command = [COMMAND, "process", folder / "road.wav", "--plant", folder / "car.npz"]
    command += ["--algo", "block-ls", "--taps", str(TAPS), "-o", folder / "road-out.wav"]
    measure([*command, "--seconds", 1])  # compiles
    cost = measure(command, cores=1)
    disturbance = convolve(references, primary).sum(axis=1)
    level = level_db(soundfile.read(folder / "road-out.wav")[0].T, disturbance)
    best = optimum_db(references, disturbance, secondary, TAPS)
    row("road noise: the gap", f"{level - best:.2f} dB ({level:.1f} against {best:.1f})", "1 dB")
    row("road noise: peak memory", f"{cost.megabytes:.0f} MB", "500 MB")
    row("road noise: speed", f"{SECONDS / cost.seconds:.1f} × real time")
