"""Run the default controller in float, on real recordings and paths."""

import itertools
import os

import numpy as np
import pytest
import soundfile
import soxr
from device import exported, settled_db
from helpers import burst_db, through
from scipy import signal

from anc_stream import Plant, load_plant, process
from anc_stream.streams.plant import fade_frames
from anc_stream.tools.study.score.suites import make_scene

TAPS = {"paper": 16, "kuo-morgan": 128, "array-1x1": 256, "duct": 512, "bandpass": 512}
MISHAPS = ["none", "sign", "late", "turned", "louder", "unplugged", "gust", "hot"]
GAINS = {"turned": {4: -1.0}, "louder": {4: 3.0}, "unplugged": {4: 1e-4, 6: 1.0}}


def thorough(name):
    is_wanted = os.environ.get("ANC_STREAM_THOROUGH")
    reason = "its thousands of taps take minutes: set ANC_STREAM_THOROUGH=1"
    return pytest.param(name, marks=pytest.mark.skipif(not is_wanted, reason=reason))


def recording(path, rate):
    samples, own_rate = soundfile.read(path, always_2d=True)
    return soxr.resample(samples[: 20 * own_rate, 0], own_rate, rate)


@pytest.mark.parametrize("name", TAPS)
def test_the_scorecard_at_every_level(data, name):
    plant = load_plant(data / f"plants/{name}.npz")
    settings = {"plant": plant, "taps": TAPS[name], "optimum": False}
    _, device = exported("white", seconds=0.1, **settings)
    for path in sorted((data / "noise").iterdir()):
        scene = make_scene("exact", plant, recording(path, plant.rate))
        run = process(scene.source, rate=plant.rate, **settings)
        for level in (2**-12, 2**15):
            found = settled_db(device.replay(run, level), run.disturbance)
            assert max(found, -40) == pytest.approx(max(run.settled_db, -40), abs=0.5), path.name


def staged(mishap, plant, x):
    """Return the reference, the disturbance and the estimate."""
    rate, estimate = plant.rate, plant.secondary
    x = np.resize(x, (12 * rate, 1))
    x[: rate // 2] *= mishap != "hot"
    d = through(plant.primary, x)
    if mishap == "gust":
        low = signal.butter(2, 400, fs=rate, output="sos")
        wind = signal.sosfilt(low, np.random.default_rng(4).normal(size=rate))
        wind *= signal.windows.tukey(rate, 0.2)
        x[4 * rate : 5 * rate, 0] += 10 ** (15 / 20) * x.std() * wind / wind.std()
    elif mishap == "hot":
        x, d = x / x.std(), d / d.std() / 1000
    late = np.pad(estimate, ((0, 0), (0, 0), (rate // 800, 0)))
    return x, d, {"sign": -estimate, "late": late}.get(mishap, estimate)


def gains_of(mishap, rate):
    """Return the gains with which the simulator fades from one plant to the next."""
    frames, gains = [0], [1.0]
    for second, gain in GAINS.get(mishap, {}).items():
        frames += [second * rate, second * rate + fade_frames(rate)]
        gains += [gains[-1], gain]
    return np.interp(np.arange(12 * rate), frames, gains)


def figures(residual, disturbance, rate):
    end = slice(-3 * rate, None)
    level = 10 * np.log10(np.sum(residual[end] ** 2) / np.sum(disturbance[end] ** 2))
    return burst_db(residual[:, 0], disturbance[:, 0], rate // 10), max(level, -40)


def mishaps_compared(data, name, topology, precision="float"):
    """Compare the burst and the end in the simulator and in C, for each mishap and noise."""
    plant, devices, found = load_plant(data / f"plants/{name}.npz"), {}, {}
    noises, rate = ["factory1.wav", "aircraft.wav", "hammer.flac"], plant.rate
    for mishap, noise in itertools.product(MISHAPS, noises):
        if topology == "feedback" and mishap in ("gust", "hot"):
            continue
        x, d, estimate = staged(mishap, plant, recording(data / "noise" / noise, rate))
        believed = Plant(plant.primary, plant.secondary, secondary_estimate=estimate, rate=rate)
        later = [
            (second, Plant(plant.primary, gain * plant.secondary, rate=rate))
            for second, gain in GAINS.get(mishap, {}).items()
        ]
        settings = {"plant": believed, "topology": topology, "optimum": False}
        run = process(x, rate=rate, disturbance=d, plant_at=later, **settings)
        if (key := (run.settings["taps"], estimate.shape)) not in devices:
            settings |= {"taps": key[0], "equalise": True}
            devices[key] = exported("white", precision, seconds=0.1, **settings)[1]
        device = devices[key]
        device.start()
        device.call("set_estimate", np.ascontiguousarray(estimate, device.real).ctypes)
        residual, _ = device.run(x, d, gains=gains_of(mishap, rate))
        found[mishap, noise] = figures(run.residual, d, rate), figures(residual, d, rate)
    return found


@pytest.mark.parametrize("topology", ["feedforward", "feedback", "hybrid"])
@pytest.mark.parametrize("name", ["kuo-morgan", thorough("duct"), thorough("array-1x1")])
def test_each_mishap_is_as_in_the_simulator(data, name, topology):
    compared = mishaps_compared(data, name, topology)
    assert len(compared) == (18 if topology == "feedback" else 24)
    for case, (simulated, found) in compared.items():
        assert found == pytest.approx(simulated, abs=1), case
