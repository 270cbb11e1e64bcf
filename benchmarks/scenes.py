"""Draw random scenes for the supervisor, and score a controller on them.

    python -m benchmarks.scenes --first 1000000 --count 600 --algo block-ls

A scene follows from its number: a plant, a stretch of a noise, the units of each signal, a
topology, the estimate's error, other sound, and in half of them a fault. The built-in plants and
the sample recordings are used, and those in the folders `--plants` and `--noises` too.
"""

from __future__ import annotations

import argparse
import functools
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from scipy import linalg, ndimage, signal

import anc_stream
from anc_stream.arrays import Array
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.tools.study.score.suites import talker
from benchmarks.optimum import convolve

SECONDS = 8
TOPOLOGIES = {"feedforward": 0.4, "echo": 0.2, "feedback": 0.2, "hybrid": 0.2}
COMPANY = ["alone", "alone", "alone", "hiss", "talker", "knocks", "room", "doors", "moved"]
COMPANY += ["switch", "stop-start", "late-onset"]
LASTING = ("sign", "late", "turned", "louder", "pressed", "dead", "saturated", "units")
PASSING = ("unplugged", "amplifier-late", "gust", "slam", "dropout")
_AT_THE_REFERENCE = ("gust", "slam", "dropout")
_SAMPLES = Path(__file__).parent.parent / "sample_audio"


@dataclass(frozen=True)
class Population:
    plants: tuple[str, ...] = ("paper", "duct", "headphone")
    noises: tuple[str, ...] = (
        *(str(_SAMPLES / f"{name}.wav") for name in ("factory", "fan", "hammering")),
        "music",
    )

    def with_folders(self, plants: Path | None, noises: Path | None) -> Population:
        more = [sorted(map(str, each.iterdir())) if each else [] for each in (plants, noises)]
        return Population((*self.plants, *more[0]), (*self.noises, *more[1]))


@dataclass
class Scene:
    name: str
    topology: str
    company: str
    fault: str
    rate: int
    reference: Array
    disturbance: Array
    secondary: Array
    at: float  # when a fault comes, in seconds
    unheard: Array | float = 0.0  # the part of the disturbance that no controller could cancel
    since: float = 0.0  # the time from which one fixed filter can serve
    estimate: Array | None = None
    echo: Array | None = None
    echo_estimate: Array | None = None
    gains: dict[float, float] = field(default_factory=dict)  # of the loudspeaker, by the second
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """The levels are in dB, against the disturbance."""

    scene: tuple[str, str, str, str]  # its name, topology, company and fault
    burst: float  # of the worst 100 ms
    end: float  # of the last 2 s
    regret: float  # the level from 0.5 s on, over the best fixed filter's, both floored at −20
    last_regret: float  # the same, of the last second
    lag: float  # the same of the whole run, floored at −25
    gap: float  # and of its second half, without any unheard sound and floored at −40

    @property
    def is_stuck(self) -> bool:
        return self.scene[-1] in PASSING and self.last_regret > 6


def _music(rate: int) -> Array:
    """Make 20 s of plucked notes, four a second."""
    random, time = np.random.default_rng(0), np.arange(rate) / rate
    sound = np.zeros(21 * rate)
    for start in range(0, 20 * rate, rate // 4):
        phase = 2 * np.pi * 110 * 2 ** (random.integers(24) / 12) * time
        note = sum(np.sin(k * phase) / k for k in range(1, 6)) * np.minimum(time / 0.005, 1)
        sound[start : start + rate] += random.uniform(0.3, 1) * note * np.exp(-6 * time)
    return sound[: 20 * rate]


@functools.cache
def _recording(name: str, rate: int) -> Array:
    if name == "music":
        return _music(rate)
    samples, own_rate = soundfile.read(name, always_2d=True)
    samples = soxr.resample(samples[: 40 * own_rate, 0], own_rate, rate)
    return np.asarray(samples - samples.mean())


@functools.cache
def _paths(name: str) -> tuple[Array, Array, int]:
    plant = anc_stream.load_plant(name)
    assert plant.primary is not None
    return plant.primary[0, 0], plant.secondary[0, 0], plant.rate or 16_000


class _Dice:
    def __init__(self, number: int) -> None:
        self.random = np.random.default_rng(number)
        self.uniform = self.random.uniform

    def pick(self, items: Sequence[Any]) -> Any:
        return items[int(self.random.integers(len(items)))]

    def gain(self, low_db: float, high_db: float) -> float:
        return float(10 ** (self.uniform(low_db, high_db) / 20))

    def stretch(self, name: str, rate: int) -> Array:
        """A short recording is played forwards and backwards, so that no joint clicks."""
        whole, frames = _recording(name, rate), SECONDS * rate
        start = self.random.integers(max(len(whole) - frames, 1))
        part = np.resize(np.r_[whole[start:], whole[::-1], whole[:start]], frames)
        return np.asarray(part / part.std() * np.minimum(np.arange(frames) / (0.02 * rate), 1))

    def rumble(self, frames: int, rate: int) -> Array:
        low_pass = signal.butter(2, 400, fs=rate, output="sos")
        sound = signal.sosfilt(low_pass, self.random.normal(size=frames))
        return np.asarray(sound / sound.std())

    def spoilt(self, path: Array, share: float) -> Array:
        error = self.random.normal(size=path.shape) * np.abs(path)
        return np.asarray(path + share * linalg.norm(path) * error / linalg.norm(error))


def _source(dice: _Dice, noise: str, other: str, company: str, rate: int) -> Array:
    x, time = dice.stretch(noise, rate), np.arange(SECONDS * rate) / rate
    if company == "switch":
        later = dice.gain(-10, 10) * dice.stretch(other, rate)
        x += np.clip((time - dice.uniform(2, 5)) / 0.05, 0, 1) * (later - x)
    elif company == "stop-start":
        cycles = time / dice.uniform(1, 3) + dice.uniform()
        x *= 0.01 + np.clip(5 * np.sin(2 * np.pi * cycles) + 2, 0, 1)
    elif company == "late-onset":
        x *= np.clip((time - dice.uniform(0.5, 2)) / 0.02, 0, 1)
    return dice.gain(-50, 0) * x


def _add_company(scene: Scene, dice: _Dice) -> None:
    x, d, rate, company = scene.reference, scene.disturbance, scene.rate, scene.company
    white, sound = dice.random.normal(size=len(d)), np.zeros(len(d))
    if company == "hiss":
        sound = dice.gain(-30, -10) * d.std() * white
    elif company == "knocks":
        is_knock = (np.arange(len(d)) + rate // 4) % (rate // 2) < rate // 500
        sound = dice.gain(10, 30) * d.std() * white * is_knock
    elif company in ("talker", "room"):
        voice = talker(d[:, None], rate)[:, 0]
        sound = dice.gain(-12, 0) * np.roll(voice, dice.random.integers(rate))
    elif company == "doors":
        slam = dice.rumble(rate // 4, rate) * np.exp(-np.arange(rate // 4) / (0.03 * rate))
        for second in dice.uniform(1, SECONDS - 1, 3):
            sound[round(second * rate) :][: len(slam)] += dice.gain(6, 20) * d.std() * slam
    elif company == "moved":
        scene.since, start = scene.at, round(scene.at * rate)
        d[start:] = -0.8 * d[start - 1 : -1]
    if company in ("room", "doors"):  # It reaches the reference too, later and weaker.
        x += dice.gain(-20, -8) * x.std() / d.std() * np.roll(sound, rate // 250)
    elif scene.topology in ("feedforward", "echo"):
        scene.unheard = sound
    d += sound


def _add_fault(scene: Scene, dice: _Dice) -> None:
    fault, at, rate, x = scene.fault, scene.at, scene.rate, scene.reference
    length, start = round(dice.uniform(0.3, 2), 3), round(at * rate)
    estimate = scene.secondary if scene.estimate is None else scene.estimate
    scene.gains = {
        "sign": {0.0: -1.0},
        "turned": {at: -1.0},
        "louder": {at: dice.uniform(2, 4)},
        "pressed": {at: dice.uniform(1.5, 4)},
        "unplugged": {at: 1e-4, round(at + length, 3): 1.0},
        "amplifier-late": {0.0: 1e-4, length: 1.0},
    }.get(fault, {})
    if fault == "late":
        scene.estimate = np.pad(estimate, (round(dice.uniform(0.3, 2) * rate / 1000), 0))
    elif fault == "units":
        scene.estimate = dice.gain(-60, 20) * estimate
    elif fault in ("dead", "saturated"):
        scene.options |= {"fault": fault, "fault_at": at}
    elif fault == "dropout":
        x[start : start + round(length * rate)] = 0
    elif fault in ("gust", "slam"):
        frames = round(length * rate) if fault == "gust" else rate // 20
        sound = dice.rumble(frames, rate) * signal.windows.tukey(frames, 0.2)
        x[start : start + frames] += dice.gain(6, 20) * x.std() * sound


def draw(number: int, population: Population) -> Scene:
    dice = _Dice(number)
    plant, noise, other = map(dice.pick, (population.plants, *[population.noises] * 2))
    primary, secondary, rate = _paths(plant)
    primary, secondary = dice.gain(-25, 25) * primary, dice.gain(-25, 25) * secondary
    topology = str(dice.random.choice(list(TOPOLOGIES), p=list(TOPOLOGIES.values())))
    faults = [f for f in LASTING + PASSING if topology != "feedback" or f not in _AT_THE_REFERENCE]
    company, fault = dice.pick(COMPANY), dice.pick(["none", dice.pick(faults)])
    x = _source(dice, noise, other, company, rate)
    x, d = (  # with the microphones' own noise
        each + dice.gain(-80, -45) * each.std() * dice.random.normal(size=len(x))
        for each in (x, convolve(x, primary))
    )
    name, at = f"{number} {Path(plant).stem} {Path(noise).stem}", round(dice.uniform(2, 3.5), 3)
    scene = Scene(name, topology, company, fault, rate, x, d, secondary, at)
    _add_company(scene, dice)
    share = dice.uniform(0.02, 0.15) * (dice.uniform() < 0.6)
    if share:
        scene.estimate = dice.spoilt(secondary, share)
    if topology == "echo":  # With ideal weights, the loop's gain peaks at 1 or less.
        onset = max(int(np.argmax(np.abs(primary) >= 0.2 * np.abs(primary).max())), 1)
        gain = dice.pick([-1, 1]) * dice.uniform(0.3, 1) / np.abs(np.fft.rfft(primary, 8192)).max()
        scene.echo = gain * np.pad(secondary, (onset, 0))
        scene.echo_estimate = dice.spoilt(scene.echo, share)
    _add_fault(scene, dice)
    taps = 16 if len(secondary) < 16 else dice.pick([128, 256, 512])
    scene.options |= {"taps": taps, "equalise": dice.pick([False, True])}
    return scene


def best_residual(scene: Scene) -> Array:
    """Fit a filter from the reference, or in feedback control from the past of d.

    Each frequency of y costs a thousandth of the path's mean gain, so that it could be played.
    """
    d, s, taps = scene.disturbance, scene.secondary, scene.options["taps"]
    x = np.r_[0, d[:-1]] if scene.topology == "feedback" else scene.reference
    filtered, start = convolve(x, s), round(scene.since * scene.rate)

    def lags(a: Array, b: Array) -> Array:
        return np.asarray(signal.correlate(a[start:], b[start:])[len(d) - start - 1 :][:taps])

    column = lags(filtered, filtered) + 1e-3 * (s @ s) * lags(x, x)
    column[0] *= 1 + 1e-7
    return d - convolve(filtered, linalg.solve_toeplitz(column, lags(d, filtered)))


def controlled(scene: Scene, **options: Any) -> anc_stream.Stream:
    def plant(gain: float, delay: int = 0, **estimates: Any) -> anc_stream.Plant:
        echo = None if scene.echo is None else gain * scene.echo
        path = gain * np.pad(scene.secondary, (delay, 0))
        return anc_stream.Plant([1.0], path, feedback_path=echo, rate=scene.rate, **estimates)

    first, delay = scene.gains.get(0, 1.0), (scene.fault == "pressed") * scene.rate // 2000
    estimate = scene.secondary if scene.estimate is None and first != 1 else scene.estimate
    stream = anc_stream.apply_paths(
        anc_stream.open_source(scene.reference, rate=scene.rate),
        plant(first, secondary_estimate=estimate, feedback_estimate=scene.echo_estimate),
        disturbance=anc_stream.open_source(scene.disturbance, rate=scene.rate),
        plant_at={second: plant(gain, delay) for second, gain in scene.gains.items() if second},
    )
    options = {"topology": scene.topology.replace("echo", "feedforward")} | scene.options | options
    return anc_stream.cancel(stream, **options)


def residual(scene: Scene, **options: Any) -> Array:
    try:
        return np.concatenate([block.residual[:, 0] for block in controlled(scene, **options)])
    except anc_stream.UsageError:
        raise
    except anc_stream.AncError:  # it overflowed
        return 1e15 * scene.disturbance


def judge(scene: Scene, e: Array, best: Array) -> Outcome:
    """The disturbance counts as no quieter than 20 dB under its mean."""
    d, rate = scene.disturbance, scene.rate
    floor = np.mean(d**2) / 100

    def level(residual: Array, start: int, without: Array | float = 0.0) -> float:
        after, before = (np.mean((each - without)[start:] ** 2) for each in (residual, d))
        return float(10 * np.log10(after / max(before, floor) + 1e-30))

    def regret(start: int, least: float = -20.0, without: Array | float = 0.0) -> float:
        return max(level(e, start, without), least) - max(level(best, start, without), least)

    after, before = (ndimage.uniform_filter1d(each**2, rate // 10) for each in (e, d))
    before = np.maximum(np.maximum(before, np.roll(before, rate // 10)), floor)
    since = round(scene.since * rate)
    return Outcome(
        scene=(scene.name, scene.topology, scene.company, scene.fault),
        burst=float(10 * np.log10(np.max(after / before))),
        end=level(e, -2 * rate),
        regret=regret(since + rate // 2),
        last_regret=regret(-rate),
        lag=regret(since, -25.0),
        gap=regret((since + len(d)) // 2, -40.0, scene.unheard),
    )


def run_one(number: int, population: Population, **options: Any) -> Outcome:
    with one_blas_thread():
        scene = draw(number, population)
        return judge(scene, residual(scene, **options), best_residual(scene))


def summarise(outcomes: Sequence[Outcome]) -> dict[str, float]:
    bursts = np.array([each.burst for each in outcomes])
    regrets = [each.regret for each in outcomes if each.scene[-1] == "none"] or [np.nan]
    stuck = [float(each.is_stuck) for each in outcomes if each.scene[-1] in PASSING] or [np.nan]
    return {
        "scenes": len(outcomes),
        "over 6 dB, %": 100 * float(np.mean(bursts > 6)),
        "over 12 dB, %": 100 * float(np.mean(bursts > 12)),
        "worst": float(bursts.max()),
        "end louder, %": 100 * float(np.mean([each.end > 1 for each in outcomes])),
        "stuck, %": 100 * float(np.mean(stuck)),
        "median regret": float(np.median(regrets)),
        "p90 regret": float(np.percentile(regrets, 90)),
    }


def report(outcomes: Sequence[Outcome]) -> None:
    groups = {"all": outcomes}
    for kind in range(1, 4):
        for name in sorted({each.scene[kind] for each in outcomes}):
            groups[name] = [each for each in outcomes if each.scene[kind] == name]
    print(f"{'':15}" + "".join(f"{name:>15}" for name in summarise(outcomes)))
    for name, group in groups.items():
        print(f"{name:15}" + "".join(f"{value:15.1f}" for value in summarise(group).values()))
    for each in sorted(outcomes, key=lambda each: -each.burst)[:10]:
        print(f"{each.burst:5.1f} dB:", *each.scene)


def parser_with_data(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--plants", type=Path, help="a folder of plant files")
    parser.add_argument("--noises", type=Path, help="a folder of recordings")
    parser.add_argument("--first", type=int, default=0, help="the first scene's number")
    return parser


def main() -> None:
    parser = parser_with_data(__doc__)
    parser.add_argument("--count", type=int, default=600)
    parser.add_argument("--algo", default="r-sss")
    given = parser.parse_args()
    population = Population().with_folders(given.plants, given.noises)
    one = functools.partial(run_one, population=population, algo=given.algo)
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(one, range(given.first, given.first + given.count), chunksize=4)))


if __name__ == "__main__":
    main()
