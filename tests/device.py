"""Build an export for this machine, and run it in closed loop."""

import ctypes
import re
import shutil
import subprocess
import uuid
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, ROOT, noise, rumble, through

import anc_stream
from anc_stream.dsp.responses import without_first_tap

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
SECONDARY = 0.8 * np.r_[0, 0, 1, 0.5, -0.2, 0.1 * noise(14, seed=3) * 0.7 ** np.arange(14)]
PRIMARY = np.convolve(SECONDARY, np.r_[np.zeros(3), 0.5 * noise(12, seed=4)])
PLANT = anc_stream.Plant(PRIMARY, SECONDARY, rate=RATE)
ECHOING = anc_stream.Plant(
    PRIMARY, SECONDARY, feedback_path=0.1 * np.r_[0, 0, SECONDARY], rate=RATE
)
FRAMES = 12_000


def sound(channels=1):
    """Make coloured noise, with a tone for feedback control to cancel."""
    tone = 0.1 * np.sin(0.21 * np.arange(FRAMES))
    return np.stack([rumble(FRAMES, n, 0.7) + np.roll(tone, n) for n in range(channels)], 1)


def scene(plant=PLANT, **settings):
    """Return the arguments of a short run."""
    source = {"source": sound(plant.references or 1), "rate": RATE, "measurement_noise": 1e-5}
    return source | {"plant": plant, "taps": 21, "optimum": False} | settings


def needs(*programs):
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"needs {' and '.join(missing)}")


def call(*command, folder=".", **options):
    needs(*[command[0]] * (not command[0].startswith("./")))
    done = subprocess.run(command, cwd=folder, capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
    return done.stdout


def self_test(folder, *flags, compiler="gcc"):
    sources = ["anc.c", "anc_selftest.c"]
    call(compiler, *STRICT, *flags, *sources, "-lm", "-o", "selftest", folder=folder)
    return call("./selftest", folder=folder).decode()


def exported(source, precision="float", export=None, **settings):
    """Return a run, and its controller."""
    name = uuid.uuid4().hex
    anc_stream.process(source, output=f"{name}.wav", **settings)
    run = anc_stream.process(source, **settings)  # whose signals no file has rounded
    written = anc_stream.export(
        f"{name}.h5", to="c", output=name, precision=precision, **export or {}
    )
    return run, Device(written, run.plant)


class Device:
    def __init__(self, written, plant):
        self.written, self.plant, self.folder = written, plant, written.outputs[0].parent.resolve()
        header = written.outputs[0].read_text()
        self.sizes = {name: int(size) for name, size in re.findall(r"ANC_(\w+) (\d+)", header)}
        self.real = ctypes.c_float if "typedef float" in header else ctypes.c_double
        sources = [ROOT / "tests/tools/export/driver.c", "anc.c"]
        flags = ["-O2", "-I.", "-shared", "-fPIC", "-o", "device.so"]
        call("gcc", *flags, *sources, "-lm", folder=self.folder)
        self.library = ctypes.CDLL(str(Path(self.folder, "device.so")))
        self.state_bytes = ctypes.c_size_t.in_dll(self.library, "state_bytes").value
        self.state = np.full(self.state_bytes, 0xFF, np.uint8)  # as memory may be at power-up
        self.start()

    def start(self):
        self.past = np.zeros((self.sizes["LOUDSPEAKER_CHANNELS"], 0))
        self.call("init")

    def call(self, name, *arguments, returns=ctypes.c_int32):
        function = getattr(self.library, f"anc_{name}")
        function.restype = returns
        return function(self.state.ctypes, *arguments)

    def estimate(self):
        taps = np.zeros(self.sizes["ESTIMATE_SIZE"], self.real)
        self.call("get_estimate", taps.ctypes)
        return taps

    def run(self, x, d, *, glitches=0.0, gains=1.0, plant=None):
        """Go on from the last call, and return the residual and y."""
        plant, frames = plant or self.plant, len(d)
        sensors = self.sizes["REFERENCE_CHANNELS"]
        paths = [plant.secondary, *[plant.feedback_path] * (plant.feedback_path is not None)]
        taps = -(-max(each.shape[-1] for each in paths) // 4) * 4
        secondary, *feedback = (
            np.pad(each[..., ::-1], ((0, 0), (0, 0), (taps - each.shape[-1], 0))) for each in paths
        )
        y = np.pad(self.past, ((0, 0), (taps, frames)))[:, -taps - frames :].copy()
        e = np.array(d, float, order="C").reshape(frames, -1)
        given = [np.reshape(x, (frames, -1))[:, :sensors], e, glitches + 0 * np.zeros_like(e)]
        given += [gains * np.ones(frames), secondary]
        arrays = [np.ascontiguousarray(each, float) for each in given]
        self.library.run(
            self.state.ctypes,
            ctypes.c_long(frames),
            *(each.ctypes for each in arrays),
            feedback[0].ctypes if feedback else None,
            ctypes.c_long(taps),
            y.ctypes,
        )
        self.past = y[:, -taps:]
        return e, y[:, taps:].T

    def replay(self, run, level=1.0):
        """Return the residual, from a fresh start."""
        self.start()
        return self.run(level * quiet_reference(run), level * run.disturbance)[0] / level


def quiet_reference(run):
    """Return the reference as it would be without the loudspeakers."""
    if run.plant.feedback_path is None or run.settings["topology"] == "feedback":
        return run.reference
    return run.reference + through(without_first_tap(run.plant.feedback_path), run.antinoise)


def settled_db(residual, disturbance):
    half = len(residual) // 2
    return 10 * np.log10(np.sum(residual[half:] ** 2) / np.sum(disturbance[half:] ** 2))
