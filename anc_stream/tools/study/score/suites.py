"""Each suite does something to a plant and a noise. Signals are (frames, channels)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from anc_stream.arrays import Array
from anc_stream.control.settings import Topology
from anc_stream.dsp.fir import Fir
from anc_stream.dsp.responses import shifted
from anc_stream.streams.plant import Plant, plant_arrays, plant_from_arrays, with_paths

_FLOORS_DB = {"echo": -20.0, "unknown": -30.0, "refit": -30.0}
_WITH_OWN_OPTIMUM = ("reach", "moved", "feedback", "hybrid", "unknown", "refit")


@dataclass(frozen=True)
class Scene:
    plant: Plant
    source: Array
    disturbance: Array
    interference: Array | float = 0.0  # at the error microphones, and left out of the score
    topology: Topology = "feedforward"
    later: Plant | None = None  # from a third of the way in
    settled: Array | None = None  # the disturbance, if its path had always been the last

    @property
    def is_learnt(self) -> bool:
        """Our algorithms learn the secondary path in it."""
        estimate = self.plant.secondary_estimate
        return self.later is not None or (estimate is not None and not estimate.any())

    def ideal(self) -> Scene:
        """Return the scene for the best fixed filter: as it ends, with nothing in the way."""
        plant = self.later or self.plant
        disturbance = self.disturbance if self.settled is None else self.settled
        return Scene(bare(plant), self.source, disturbance, topology=self.topology)


def floor_db(suite: str) -> float:
    """Return the level below which all count as equal."""
    return _FLOORS_DB.get(suite, -40.0)


def optimum_suite(suite: str) -> str:
    """Return the first suite that has the same best fixed filter."""
    return suite if suite in _WITH_OWN_OPTIMUM else "exact"


def bare(plant: Plant, rate: int | None = None) -> Plant:
    """Return a plant without its estimates and its feedback path, which are the suites' to set."""
    kept = ("primary", "secondary", "reference_path", "rate")
    arrays = {name: value for name, value in plant_arrays(plant).items() if name in kept}
    return plant_from_arrays({"rate": rate} | arrays)


def misestimate(paths: Array) -> Array:
    """Return the paths 10% off, in the 2-norm."""
    error = np.random.default_rng(1).normal(size=paths.shape) * np.abs(paths)
    return np.asarray(paths + 0.1 * np.linalg.norm(paths) * error / np.linalg.norm(error))


def _white(like: Array, seed: int) -> Array:
    return np.random.default_rng(seed).normal(size=like.shape)


def _times(like: Array, rate: int) -> Array:
    return np.arange(len(like))[:, None] / rate


def _hiss(disturbance: Array) -> Array:
    return np.asarray(10 ** (-30 / 20) * disturbance.std() * _white(disturbance, 2))


def _knocks(disturbance: Array, rate: int) -> Array:
    """Make hiss 30 dB under the disturbance, and twice a second a 2 ms knock 30 dB over it."""
    knocking = (np.arange(len(disturbance))[:, None] + rate // 4) % (rate // 2) < rate // 500
    return np.where(knocking, 1000, 1) * _hiss(disturbance)


def talker(disturbance: Array, rate: int) -> Array:
    """Make syllables of noise in the band of speech, for 1.5 s in every 2."""
    time = _times(disturbance, rate)
    band = signal.butter(2, [100, min(3000, 0.45 * rate)], "band", fs=rate, output="sos")
    voice = signal.sosfilt(band, _white(disturbance, 3), axis=0)
    voice *= np.abs(np.sin(2 * np.pi * 2 * time)) ** 3 * (time % 2 > 0.5)
    return np.asarray(2 * disturbance.std() * voice / voice.std())


def _hum(disturbance: Array, rate: int) -> Array:
    """Make a hum that is as loud as the disturbance."""
    time = _times(disturbance, rate)
    hum = np.sum([np.sin(2 * np.pi * 180 * k * time + k) / k for k in (1, 2, 3)], axis=0)
    return np.asarray(disturbance.std() * hum / hum.std())


def _echo_path(plant: Plant) -> Array:
    """Return the loudspeaker's path upstream. With ideal weights, the loop's gain peaks at 1."""
    assert plant.primary is not None
    primary = plant.primary[0, 0]
    onset = int(np.argmax(np.abs(primary) >= 0.2 * np.abs(primary).max()))
    peak = np.abs(fft.rfft(primary, max(8192, len(primary)))).max()
    if plant.reference_path is not None:
        peak /= np.abs(fft.rfft(plant.reference_path, 8192 + plant.reference_path.size)).max()
    return np.asarray(shifted(plant.secondary, onset) / peak)


def make_scene(suite: str, plant: Plant, noise: Array) -> Scene:
    """Set a suite's scene on a `bare` plant with a rate. Each source starts the noise elsewhere."""
    assert plant.primary is not None
    assert plant.rate is not None
    rate, sources = plant.rate, plant.primary.shape[1]
    source = np.stack([np.roll(noise, len(noise) * j // sources) for j in range(sources)], axis=1)
    d = Fir(plant.primary, 1)(source)
    scene = Scene(plant, source, d)
    match suite:
        case "talker":
            return replace(scene, interference=talker(d, rate))
        case "knocks":
            return replace(scene, interference=_knocks(d, rate))
        case "moved":
            settled = Fir(-0.8 * shifted(plant.primary, 1), 1)(source)
            moved = np.concatenate([d[: len(d) // 3], settled[len(d) // 3 :]])
            return replace(scene, disturbance=moved, settled=settled)
        case "mismatch" | "feedback":
            doubted = with_paths(plant, secondary_estimate=misestimate(plant.secondary))
            scene = replace(scene, plant=doubted)
            return replace(scene, topology="feedback") if suite == "feedback" else scene
        case "echo":
            back = -_echo_path(plant)
            echoing = with_paths(plant, feedback_path=back, feedback_estimate=misestimate(back))
            return replace(scene, plant=echoing)
        case "hybrid":
            return replace(scene, disturbance=d + _hum(d, rate), topology="hybrid")
        case "unknown":
            unknown = with_paths(plant, secondary_estimate=np.zeros((1, 1, 1)))
            return replace(scene, plant=unknown, interference=_hiss(d))
        case "refit":
            turned = with_paths(plant, secondary=-0.7 * shifted(plant.secondary, 1))
            return replace(scene, later=turned, interference=_hiss(d))
    return scene
