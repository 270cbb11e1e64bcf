import os
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from scipy import ndimage
from scipy.signal import lfilter

from anc_stream import Plant, load_plant, open_source
from anc_stream.streams.plant import provenance

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "anc_stream"]
RATE = 16_000
FXNLMS_UPDATE = """
def update(weights, filtered, error, state, step=0.15):
    weights += step * error / (filtered @ filtered + 1e-8) * filtered
"""


def expect_failure(request, reason):
    """For one case of a test with several sets of parameters."""
    request.applymarker(pytest.mark.xfail(strict=True, reason=reason))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def rumble(frames, seed=0, pole=0.95):
    return 0.02 * lfilter([1], [1, -pole], noise(frames, seed=seed))


def wav(name, samples=None, rate=RATE, subtype="FLOAT", **options):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(
        name, 0.1 * noise(4000) if samples is None else samples, rate, subtype, **options
    )
    return str(name)


def read(name):
    return soundfile.read(name, always_2d=True)[0]


def samples_of(source, **options):
    return np.concatenate([block.reference for block in open_source(source, **options)])


def level(result, part=None):
    """In dB, by default over the second half."""
    part = part or slice(result.frames // 2, None)
    return 10 * np.log10(np.sum(result.residual[part] ** 2) / np.sum(result.disturbance[part] ** 2))


def burst_db(residual, disturbance, width):
    after, before = (ndimage.uniform_filter1d(s**2, width) for s in (residual, disturbance))
    before = np.maximum(np.maximum(before, np.roll(before, width)), np.mean(disturbance**2) / 100)
    return 10 * np.log10(np.max(after / before))


def through(paths, signals):
    """(outputs, inputs, taps) paths on (frames, inputs) signals."""
    return np.stack(
        [sum(lfilter(p, 1, x) for p, x in zip(row, signals.T, strict=True)) for row in paths], 1
    )


def coupled_plant():
    """2 references, 3 loudspeakers, 4 microphones."""
    primary = np.pad(0.3 * noise(4, 2, 9, seed=1), ((0, 0), (0, 0), (3, 0)))
    return Plant(primary, noise(4, 3, 11, seed=2) * 0.6 ** np.arange(11), rate=RATE)


def files():
    return sorted(os.listdir())


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def taps_of(name):
    return np.squeeze(load_plant(secondary=name).secondary)


def warnings_of(**paths):
    """What a run says of the files of a plant."""
    return list(provenance(load_plant(**paths)).warnings)


def matlab_73(name, **variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        file.update({key: np.transpose(value) for key, value in variables.items()})
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
