"""Score a controller against the least-squares optimum: python -m benchmarks.scorecard

The disturbance and the optimum are computed here, apart from the product. By default the cases
are synthetic. With --data DIR they are the recordings in DIR/noise on the plants in DIR/plants.

Suites
    exact     the controller knows the secondary path
    mismatch  its estimate of the secondary path is 10% off
    knocks    hiss and knocks reach the error microphone but not the reference
    moved     the primary path changes a third of the way in
    coupled   several loudspeakers and error microphones
    talker    bursts 6 dB over the noise, with pauses, reach the error microphone only
    tonal     tones and hums; with --data, the recordings in DIR/tonal
    echo      the loudspeaker reaches the reference too, and that path's estimate is 10% off
    feedback  there is no reference microphone, and the secondary estimate is 10% off
    hybrid    half of the disturbance is a hum that the reference does not hear
    unknown   there is no estimate at all, and hiss 30 dB down at the error microphone
    refit     the same hiss, and the secondary path turns over a third of the way in

Columns, in dB
    louder    cases whose second half is louder than the disturbance
    gap       that half's level above the best fixed filter's, both floored at −40 or so
    rise      the worst half second of a run against the disturbance
"""

from __future__ import annotations

import argparse
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soxr
from scipy import fft, linalg, signal
from threadpoolctl import threadpool_limits

import anc_stream
from anc_stream import Plant

Array = np.typing.NDArray[Any]

SUITES = (
    *("exact", "tonal", "talker", "knocks", "moved", "mismatch", "coupled"),
    *("echo", "feedback", "hybrid", "unknown", "refit"),
)
_MEASURED = {
    "paper": 16,
    "kuo-morgan": 128,
    "array-1x1": 256,
    "duct": 512,
    "bandpass": 512,
    "array-4x4": 128,
}
_BUILT_IN = {"duct": 256, "headphone": 128, "cabin": 256, "room": 128}
_SYNTHETIC = (
    "white", "coloured:pole=0.99", "alpha-stable", "bursty", "hammering", "factory",
    "tones:frequency=60,harmonics=12",
)  # fmt: skip
_TONAL = ("tones:frequency=440,harmonics=1", "tones:frequency=50,harmonics=20")
_FLOORS_DB = {"echo": -20.0, "unknown": -30.0, "refit": -30.0}
_optima: dict[object, float] = {}


@dataclass(frozen=True)
class Score:
    case: str
    level: float
    optimum: float
    rise: float
    floor: float

    @property
    def gap(self) -> float:
        return max(self.level, self.floor) - max(self.optimum, self.floor)


def convolve(x: Array, taps: Array) -> Array:
    """Causal, along the last axis, broadcasting the others."""
    x = x.reshape((1,) * (taps.ndim - x.ndim) + x.shape)
    return np.asarray(signal.oaconvolve(x, taps, axes=-1)[..., : x.shape[-1]])


def level_db(residual: Array, disturbance: Array) -> float:
    half = residual.shape[-1] // 2
    return float(
        10 * np.log10(np.sum(residual[:, half:] ** 2) / np.sum(disturbance[:, half:] ** 2) + 1e-30)
    )


def rise_db(residual: Array, disturbance: Array, rate: int) -> float:
    """Pauses count as 30 dB under the mean, so that nothing is divided by silence."""
    starts = np.arange(0, residual.shape[-1] - rate // 2 + 1, rate // 2)
    after, before = (np.add.reduceat((s**2).sum(0), starts) for s in (residual, disturbance))
    return float(10 * np.log10(np.max(after / np.maximum(before, 1e-3 * before.mean())) + 1e-30))


def optimum_db(x: Array, disturbance: Array, secondary: Array, taps: int) -> float:
    """Least squares over the whole run: Toeplitz correlations less the rows past its end.

    `x` is (frames,) or (references, frames).
    """
    filtered = np.hstack([convolve(row, secondary) for row in np.atleast_2d(x)])
    _, filters, frames = filtered.shape
    gram, cross = np.zeros((filters * taps,) * 2), np.zeros(filters * taps)

    size = fft.next_fast_len(frames + taps, real=True)
    for rows, target in zip(filtered, disturbance, strict=True):
        spectra = fft.rfft(np.vstack([rows, target]), size)
        # Σ a(t)·b(t − lag), for each row or the target, and each row
        lags = [
            [fft.irfft(a * b.conj(), size)[:taps].copy() for b in spectra[:-1]] for a in spectra
        ]
        pairs = range(filters)
        gram += np.block([[linalg.toeplitz(lags[b][a], lags[a][b]) for b in pairs] for a in pairs])
        tail = np.hstack([linalg.toeplitz(np.zeros(taps), np.r_[0, a[:-taps:-1]]) for a in rows])
        gram -= tail.T @ tail
        cross += np.concatenate(lags[-1])
    gram += 1e-9 * np.trace(gram) / len(gram) * np.eye(len(gram))
    weights = linalg.solve(gram, cross, assume_a="pos").reshape(1, filters, taps)
    return level_db(disturbance - convolve(filtered, weights).sum(1), disturbance)


def misestimate(secondary: Array) -> Array:
    error = np.random.default_rng(1).normal(size=secondary.shape) * np.abs(secondary)
    return np.asarray(secondary + 0.1 * np.linalg.norm(secondary) * error / np.linalg.norm(error))


def knocks(disturbance: Array, rate: int) -> Array:
    """Hiss 30 dB under the disturbance, and twice a second a 2 ms knock 30 dB over it."""
    knocking = (np.arange(disturbance.shape[-1]) + rate // 4) % (rate // 2) < rate // 500
    gain = np.where(knocking, 10 ** (30 / 20), 10 ** (-30 / 20))
    return np.asarray(
        disturbance.std() * gain * np.random.default_rng(2).normal(size=disturbance.shape)
    )


def talker(disturbance: Array, rate: int) -> Array:
    """Syllables of noise in the band of speech, for 1.5 s in every 2."""
    time = np.arange(disturbance.shape[-1]) / rate
    band = signal.butter(2, [100, min(3000, 0.45 * rate)], "band", fs=rate, output="sos")
    voice = signal.sosfilt(band, np.random.default_rng(3).normal(size=disturbance.shape))
    voice *= np.abs(np.sin(2 * np.pi * 2 * time)) ** 3 * (time % 2 > 0.5)
    return np.asarray(2 * disturbance.std() * voice / voice.std())


def hiss(disturbance: Array, rate: int) -> Array:
    white = np.random.default_rng(2).normal(size=disturbance.shape)
    return np.asarray(10 ** (-30 / 20) * disturbance.std() * white)


def unheard_hum(disturbance: Array, rate: int) -> Array:
    """As loud as the disturbance."""
    time = np.arange(disturbance.shape[-1]) / rate
    hum = np.sum([np.sin(2 * np.pi * 180 * k * time + k) / k for k in (1, 2, 3)], axis=0)
    return np.asarray(disturbance.std() * hum / hum.std())


def echo_path(primary: Array, secondary: Array) -> Array:
    """The loudspeaker's sound going upstream. With ideal weights, the loop's gain peaks at 1."""
    onset = int(np.argmax(np.abs(primary) >= 0.2 * np.abs(primary).max()))
    return np.asarray(np.pad(secondary, (onset, 0)) / np.abs(fft.rfft(primary, 8192)).max())


@functools.cache
def _noise(source: str | Path, rate: int) -> Array:
    if isinstance(source, str):
        stream = anc_stream.open_source(source, rate=rate, seconds=8, seed=7)
    else:
        stream = anc_stream.open_source(source, seconds=20)
    samples = np.concatenate([block.reference[:, 0] for block in stream])
    return np.asarray(soxr.resample(samples, stream.rate, rate), np.float32).astype(float)


def _remembered_optimum_db(x: Array, disturbance: Array, secondary: Array, taps: int) -> float:
    """Most suites and all algorithms share it, and it costs more than their runs."""
    key = (hash(x.tobytes()), hash(disturbance.tobytes()), hash(secondary.tobytes()), taps)
    if key not in _optima:
        with threadpool_limits(1):  # its threads would only get in the way of others' work
            _optima[key] = optimum_db(x, disturbance, secondary, taps)
    return _optima[key]


def score(
    suite: str,
    name: str,
    plant: Plant,
    taps: int,
    source: str | Path,
    algo: str,
    online: bool = False,
    **paths: Any,
) -> Score:
    """`paths` take the place of the suite's own."""
    assert plant.primary is not None
    assert plant.rate is not None
    x, primary, rate = _noise(source, plant.rate), plant.primary[:, 0], plant.rate
    disturbance = settled = convolve(x, primary)
    known, last, later = x, plant.secondary, {}  # what the best fixed filter hears, and its path
    topology: Any = suite if suite in ("feedback", "hybrid") else "feedforward"
    if suite in ("mismatch", "feedback"):
        paths.setdefault("secondary_estimate", misestimate(plant.secondary))
    if suite == "moved":
        settled = convolve(x, -0.8 * np.pad(primary, ((0, 0), (1, 0))))
        disturbance = np.where(np.arange(len(x)) < len(x) // 3, disturbance, settled)
    elif suite == "echo":
        paths["feedback_path"] = echo_path(primary[0], plant.secondary[0, 0])
        paths.setdefault("feedback_estimate", misestimate(paths["feedback_path"]))
    elif suite == "feedback":
        known = np.append(0, disturbance[0, :-1])
    elif suite == "hybrid":
        disturbance = settled = disturbance + unheard_hum(disturbance, rate)
        known = np.array([x, np.append(0, disturbance[0, :-1])])
    elif suite == "unknown":
        paths.setdefault("secondary_estimate", "none")
    elif suite == "refit":
        last, online = -0.7 * np.pad(last, ((0, 0), (0, 0), (1, 0))), True
        later = {round(len(x) / rate / 3, 3): Plant(plant.primary, last, rate=rate)}
    interfere = {"knocks": knocks, "talker": talker, "unknown": hiss, "refit": hiss}.get(suite)
    interference = interfere(disturbance, rate) if interfere else np.zeros_like(disturbance)
    used = Plant(plant.primary, plant.secondary, rate=rate, **paths)
    heard = anc_stream.open_source((disturbance + interference).T, rate=rate)
    stream = anc_stream.apply_paths(
        anc_stream.open_source(x, rate=rate), used, disturbance=heard, plant_at=later
    )
    blocks = anc_stream.cancel(stream, taps=taps, algo=algo, topology=topology, online=online)
    residual = np.concatenate([block.residual for block in blocks]).T - interference
    return Score(
        f"{name} / {Path(source).name}",
        level_db(residual, disturbance),
        _remembered_optimum_db(known, settled, last, taps),
        rise_db(residual, disturbance, rate),
        _FLOORS_DB.get(suite, -40.0),
    )


def run_suite(suite: str, algo: str, data: Path | None = None, **paths: Any) -> list[Score]:
    folder, synthetic = ("tonal", _TONAL) if suite == "tonal" else ("noise", _SYNTHETIC)
    sources: Sequence[str | Path] = sorted((data / folder).iterdir()) if data else synthetic
    scores = []
    for name, taps in (_MEASURED if data else _BUILT_IN).items():
        plant = anc_stream.load_plant(data / "plants" / f"{name}.npz" if data else name)
        if plant.coupled == (suite == "coupled"):
            scores += [score(suite, name, plant, taps, source, algo, **paths) for source in sources]
    return scores


def summarise(scores: Sequence[Score]) -> tuple[int, float, float, float]:
    """The number of louder cases, the median and 90th-percentile gaps, and the worst rise."""
    gaps = [each.gap for each in scores]
    tail = float(np.percentile(gaps, 90, method="lower"))
    return (
        sum(each.level > 0 for each in scores),
        float(np.median(gaps)),
        tail,
        max(each.rise for each in scores),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suites", nargs="*", default=SUITES)
    parser.add_argument("--algo", action="append", help="repeatable; by default r-sss and block-ls")
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--cases", action="store_true", help="also print every case")
    options = parser.parse_args()
    print("| suite | algorithm | cases | louder | median gap | p90 gap | worst rise |")
    for chosen in options.suites:
        for algorithm in options.algo or ("r-sss", "block-ls"):
            results = run_suite(chosen, algorithm, options.data)
            louder, median, p90, rise = summarise(results)
            print(
                f"| {chosen} | `{algorithm}` | {len(results)} | {louder} | {median:.2f} | "
                f"{p90:.1f} | {rise:.1f} |",
                flush=True,
            )
            for each in results if options.cases else ():
                print(
                    "    "
                    f"{each.case:48}{each.level:7.1f}{each.optimum:7.1f}{each.gap:6.1f}{each.rise:6.1f}"
                )
