"""anc-stream beside plain C and adafilt, in one run: python -m benchmarks.speed

Needs Linux, a C compiler and the `bench` extra. The whole `process` command is timed, as the
difference between a long and a short input. Each time is the least of several interleaved rounds.
"""

from __future__ import annotations

import argparse
import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import anc_stream
from benchmarks.common import COMMAND, OWN_UPDATE, measure, row, write_noise
from benchmarks.road import road_noise

_BARE = "import h5py, llvmlite.binding, numpy, soundfile"


def long_plant(folder: Path, taps: int) -> Path:
    """As in baseline.c."""
    secondary = np.random.default_rng(0).uniform(-0.1, 0.1, taps) / taps
    secondary[1] = 1
    primary = 0.5 * np.concatenate([[0], secondary[:-1]])
    np.savez(folder / f"plant{taps}.npz", primary=primary, secondary=secondary)
    return folder / f"plant{taps}.npz"


def adafilt_nanoseconds(frames: int = 40_000) -> float:
    """Its fastest sample-by-sample use: both open-loop filters are applied beforehand."""
    import adafilt

    plant = anc_stream.load_plant("paper")
    assert plant.primary is not None
    secondary, x = plant.secondary[0, 0], np.random.default_rng(0).uniform(-1, 1, frames)
    controller, played = adafilt.LMSFilter(16, stepsize=0.15), np.zeros(frames + 4)
    reversed_path = secondary[::-1].copy()
    started = time.perf_counter()
    d, filtered = np.convolve(x, plant.primary[0, 0]), np.convolve(x, secondary)
    for n in range(frames):
        played[n + 4] = controller.filt(x[n])
        error = d[n] - reversed_path @ played[n : n + 5]
        controller.adapt(filtered[n], error)
    took = time.perf_counter() - started
    if not abs(error) < 0.5:
        raise SystemExit("adafilt did not converge")
    return 1e9 * took / frames


class Bench:
    def __init__(self, folder: Path, rounds: int) -> None:
        self.folder, self._rounds = folder, rounds
        source, self._baseline = Path(__file__).with_name("baseline.c"), folder / "baseline"
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-lm", "-o", self._baseline], check=True)

    def least(self, *timers: Callable[[], float]) -> list[float]:
        rounds = [[timer() for timer in timers] for _ in range(self._rounds)]
        return [min(times) for times in zip(*rounds, strict=True)]

    def c(self, algo: str, taps: int, path: int) -> Callable[[], float]:
        command = [
            str(word) for word in (self._baseline, algo, taps, path, 400_000_000 // (taps + 32))
        ]
        return lambda: float(subprocess.check_output(command).split()[0])

    def seconds(self, *command: object, cores: int = 1) -> Callable[[], float]:
        return lambda: measure(command, cores=cores).seconds

    def process(
        self, flags: str, frames: int, channels: int = 1, cores: int = 1
    ) -> Callable[[], float]:
        source = self.folder / f"noise-{frames}-{channels}.wav"
        if not source.exists():
            write_noise(source, frames, channels)
        output = self.folder / "out.wav"

        def run() -> float:
            output.unlink(missing_ok=True)  # freeing the last long result is not this run's work
            return measure(
                [COMMAND, "process", source, "-o", output, *flags.split()], cores=cores
            ).seconds

        return run

    def nanoseconds(
        self,
        flags: str,
        frames: int,
        *others: Callable[[], float],
        channels: int = 1,
        cores: int = 1,
    ) -> list[float]:
        """Per sample and channel, and then the times of the `others`."""
        short, long = (self.process(flags, n, channels, cores) for n in (16_000, 16_000 + frames))
        short()  # compiles
        brief, whole, *rest = self.least(short, long, *others)
        return [1e9 * (whole - brief) / (frames * channels), *rest]


def against_baselines(bench: Bench) -> None:
    long = f"--plant {long_plant(bench.folder, 256)} --taps 512 --steps 0.2,0.1,0.05,0.025"
    plain = long.partition(" --steps")[0]
    c_long, c_short = bench.c("r-sss", 512, 256), bench.c("r-sss", 16, 10)
    cases = [
        ("`r-sss --textbook`, 512 taps, 256-tap paths", f"--textbook {long}", 4, 1, c_long, 0.5),
        ("`r-sss`, the same", long, 4, 1, c_long, 0.4),
        ("`r-sss --textbook`, the paper's plant", "--textbook", 20, 1, c_short, 0.9),
        ("`r-sss`, the same", "", 20, 1, c_short, 1.2),
        ("`r-sss --textbook`, the paper's plant, 16 channels", "--textbook", 3, 16, c_short, 0.4),
        (
            "`fxnlms --textbook`, 512 taps, 256-tap paths",
            f"--algo fxnlms --textbook {plain}",
            8,
            1,
            bench.c("fxnlms", 512, 256),
            0.6,
        ),
        (
            "`block-ls`, 512 taps, against C's `r-sss`",
            f"--algo block-ls {plain}",
            4,
            1,
            c_long,
            0.4,
        ),
    ]
    for case, flags, millions, channels, baseline, target in cases:
        ours, c = bench.nanoseconds(flags, millions * 10**6, baseline, channels=channels)
        row(case, f"{ours / c:.2f} × C ({ours:.0f} against {c:.0f} ns)", f"{target:g}")
    ours, theirs = bench.nanoseconds("--algo fxnlms --textbook", 40 * 10**6, adafilt_nanoseconds)
    row(
        "`fxnlms --textbook`, the paper's plant",
        f"1/{theirs / ours:.0f} of adafilt ({ours:.0f} against {theirs:.0f} ns)",
        "1/100",
    )


def long_filters(bench: Bench) -> None:
    """Each long case between two timings of its short one."""
    short, long = (f"--plant {long_plant(bench.folder, taps)}" for taps in (256, 16_384))
    cases = [
        ("`r-sss`, 512 taps: paths of 16,384 taps against 256", short, f"{long} --taps 512", 3),
        ("`block-ls`: 8,192 taps against 512", f"{short} --algo block-ls", None, 20),
    ]
    for case, base, flags, target in cases:
        (before,) = bench.nanoseconds(f"{base} --taps 512", 4 * 10**6)
        (ours,) = bench.nanoseconds(flags or f"{base} --taps 8192", 10**6)
        usual = min(before, *bench.nanoseconds(f"{base} --taps 512", 4 * 10**6))
        row(case, f"{ours / usual:.1f} × ({ours:.0f} against {usual:.0f} ns)", str(target))


def closed_loops(bench: Bench) -> None:
    """Against feedforward control, with an estimate in doubt as real rigs have."""
    plant = long_plant(bench.folder, 256)
    with np.load(plant) as paths:
        np.save(back := bench.folder / "back.npy", 0.1 * paths["secondary"])
    base = f"--plant {plant} --taps 512 --estimate-error 0.1"
    cases = [
        ("acoustic feedback", f"--feedback-path {back}", 1),
        ("feedback control", "--topology feedback", 1),
        ("hybrid control", "--topology hybrid", 2),
    ]
    for algo in ("r-sss", "block-ls"):
        (usual,) = bench.nanoseconds(f"{base} --algo {algo}", 3 * 10**6)
        for case, flags, filters in cases:
            (ours,) = bench.nanoseconds(f"{base} --algo {algo} {flags}", 3 * 10**6)
            ratio = f"{ours / filters / usual:.2f} × for each filter"
            row(f"`{algo}`, 512 taps: {case}", f"{ratio} ({ours:.0f} against {usual:.0f} ns)", "2")


def own_update(bench: Bench) -> None:
    (rule := bench.folder / "mine.py").write_text(OWN_UPDATE)
    flags = f"--algo {rule} --plant {long_plant(bench.folder, 256)} --taps 512"
    ours, c = bench.nanoseconds(flags, 4 * 10**6, bench.c("fxnlms", 512, 256))
    row("FxNLMS as your own `update`", f"{ours / c:.2f} × C ({ours:.0f} against {c:.0f} ns)", "3")


def learning_online(bench: Bench) -> None:
    base = f"--plant {long_plant(bench.folder, 256)} --taps 512"
    for algo in ("r-sss", "block-ls"):
        (usual,) = bench.nanoseconds(f"{base} --algo {algo}", 4 * 10**6)
        (ours,) = bench.nanoseconds(f"{base} --algo {algo} --secondary-estimate none", 4 * 10**6)
        times = f"({ours:.0f} against {usual:.0f} ns)"
        row(f"`{algo}`, 512 taps: `--online`", f"{ours / usual:.2f} × without {times}", "3")


def on_two_cores(bench: Bench) -> None:
    long = f"--plant {long_plant(bench.folder, 256)} --taps 512"
    cases = {
        "2 channels of 512 taps": (long, 3, 2),
        "16 channels, the paper's plant": ("--textbook", 4, 16),
    }
    timers = {
        case: [
            bench.process(flags, frames, channels, cores)
            for cores in (1, 2)
            for frames in (16_000, millions * 10**6)
        ]
        for case, (flags, millions, channels) in cases.items()
    }
    trials = functools.partial(
        bench.seconds,
        COMMAND,
        "run",
        "paper-white",
        "-o",
        bench.folder / "t.png",
        "--seconds",
        5,
        "--trials",
    )
    timers["trials"] = [trials(count, cores=cores) for cores in (1, 2) for count in (16, 336)]
    for case, four in timers.items():
        four[0]()
        short_one, long_one, short_two, long_two = bench.least(*four)
        row(
            f"two cores against one: {case}",
            f"{(long_one - short_one) / (long_two - short_two):.2f} × as fast",
            "1.7",
        )


def start_up(bench: Bench) -> None:
    (bare := bench.folder / "bare.py").write_text(_BARE)
    timers = (
        bench.seconds(COMMAND, "--help", cores=2),
        bench.process("", 160_000, cores=2),
        bench.seconds(sys.executable, bare, cores=2),
    )
    for _ in range(2):
        helping, ours, theirs = bench.least(*timers)
    row("`--help`", f"{helping:.2f} s", "0.3 s")
    row(
        "a 10 s file",
        f"{ours / theirs:.2f} × a bare script ({ours:.2f} against {theirs:.2f} s)",
        "1.3",
    )


def report_cost(bench: Bench) -> None:
    """The README's first command, against the same without --report."""
    sample = Path(__file__).parent.parent / "sample_audio/factory.wav"
    plain = [COMMAND, "process", sample, "-o", bench.folder / "out.wav"]
    commands = [plain, [*plain, "--report"]]

    def cold(command: list[Any]) -> float:
        with tempfile.TemporaryDirectory() as empty:
            caches = {"NUMBA_CACHE_DIR": empty, "MPLCONFIGDIR": empty}
            return measure(command, env=caches).seconds

    without, whole = bench.least(*(functools.partial(cold, command) for command in commands))
    times = f"({whole:.1f} against {without:.1f} s)"
    row("`--report`, with empty caches", f"{whole / without:.2f} × without {times}", "1.6")
    measure(commands[1])
    without, whole = bench.least(*(bench.seconds(*command, cores=2) for command in commands))
    times = f"({whole:.2f} against {without:.2f} s)"
    row("`--report`, once warm", f"{whole / without:.2f} × without {times}", "2.5")


def explain_cost(bench: Bench) -> None:
    """On a minute of noise, whole commands."""
    for plant in ("paper", "duct", "headphone"):
        same = ["factory", "--seconds", 60, "--plant", plant]
        controlling = [
            COMMAND,
            "process",
            *same,
            "--algo",
            "block-ls",
            "-o",
            bench.folder / "out.wav",
        ]
        timers = [
            bench.seconds(*line, cores=2) for line in ([COMMAND, "explain", *same], controlling)
        ]
        for _ in range(2):  # the first may compile
            explaining, processing = bench.least(*timers)
        times = f"({explaining:.1f} against {processing:.1f} s)"
        row(f"`explain`, `{plant}`", f"{explaining / processing:.2f} × `block-ls` {times}", "5")


def growth(bench: Bench) -> None:
    plant = f"--plant {long_plant(bench.folder, 256)}"
    for taps in (64, 256, 1024, 4096):
        (ours,) = bench.nanoseconds(f"{plant} --taps {taps}", 2 * 10**9 // (taps + 256))
        row(f"`r-sss`, {taps} taps, 256-tap paths", f"{ours:.0f} ns")
    for count in (1, 2, 4, 8):
        steps = ",".join(str(0.2 / 2**k) for k in range(count))
        (ours,) = bench.nanoseconds(f"{plant} --taps 512 --steps {steps}", 3 * 10**6)
        row(f"`r-sss`, 512 taps, {count} steps", f"{ours:.0f} ns")
    for channels in (1, 2, 4, 8, 32):
        (ours,) = bench.nanoseconds("", 24 * 10**6 // channels, channels=channels)
        row(f"`r-sss`, the paper's plant, {channels} channels", f"{ours:.0f} ns")


PARTS = {
    "baselines": against_baselines,
    "long": long_filters,
    "loops": closed_loops,
    "online": learning_online,
    "update": own_update,
    "road": lambda bench: road_noise(bench.folder),
    "cores": on_two_cores,
    "start-up": start_up,
    "report": report_cost,
    "explain": explain_cost,
    "growth": growth,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        shared = Bench(Path(scratch), options.rounds)
        for part in options.parts or PARTS:
            PARTS[part](shared)
