"""Check a user's `update` in C against the same code in NumPy."""

import importlib
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from device import PLANT, Device, exported, scene, self_test
from helpers import ROOT, through

import anc_stream

EVERYTHING = '''
"""It is no good rule, but it has some of everything."""
import math

import numpy as np
from numpy.linalg import norm

FLOOR = 1e-3  # of the norm
HALF = 2


def state_size(taps):
    return 2 * taps + 8


def shrunk(vector: np.ndarray, by: float = 1e-9) -> np.ndarray:
    return np.sign(vector) * np.maximum(np.abs(vector) - by, 0)


def bounded(vector, most):
    length = norm(vector)
    if length > most:
        return vector * (most / length)
    return vector


def remember(ring, count, value):
    ring[int(count) % len(ring)] = value


def update(weights, filtered, error, state, reference, output, step=0.05, order=3, *, μ=0.5):
    n = len(weights)
    state[-1] += 1
    if state[-1] < 5 or not error:
        return
    mean, past, ring = state[:n], state[n : 2 * n], state[2 * n : 2 * n + 4]
    remember(ring, state[-1], error)
    past[1:] = past[:-1]
    past[0] = error**2
    gains = np.abs(weights) / (np.abs(weights).sum() + FLOOR) + 1 / n  # proportionate
    if state[-1] // 100 % 2 == 0:
        gains = np.ones(n) / n
    elif 0.01 < abs(error) < 0.02:
        gains = np.where(gains > gains.mean(), gains, μ * gains.min())
    direction = gains * filtered
    new, old = direction / (np.dot(direction, filtered) + FLOOR), mean.copy()
    mean *= 0.9
    mean += 0.1 * error * new
    signal = 0
    for lag in range(order):
        for other in range(lag, -1, -1):
            signal += past[lag - other] * ring[-1 - lag] / 2**lag
    signal, index = math.tanh(signal), -7 % order + 7 // -HALF
    weights += bounded(step * error * new, 0.01) + 1e-3 * (old - np.roll(mean, 2))
    weights[: n // HALF] -= 1e-5 * output * reference[: n // HALF][::-1] + 1e-6 * signal * index
    weights[:] = np.clip(shrunk(weights), -10**12, None) * (1 - 1e-6 * min(np.var(past), 1, μ))
'''


def in_numpy(file, run, **params):
    """Run an independent loop, with the file's own function."""
    names = {}
    exec(Path(file).read_text(encoding="utf-8"), names)
    taps, x, d = run.settings["taps"], run.reference, run.disturbance[:, 0]
    state = np.zeros(names["state_size"](taps))
    padded = [np.pad(each[:, 0], (taps - 1, 0)) for each in (x, through(PLANT.secondary, x))]
    weights, played, residual = np.zeros(taps), np.zeros(PLANT.secondary.size), 0 * d
    for n in range(len(d)):
        reference, filtered = (each[n : n + taps][::-1].copy() for each in padded)
        played = np.r_[weights @ reference, played[:-1]]
        residual[n] = d[n] - PLANT.secondary[0, 0] @ played
        signals = (reference, played[0]) * ("output" in names["update"].__code__.co_varnames)
        names["update"](weights, filtered, residual[n], state, *signals, **params)
    return residual


def test_some_of_everything():
    Path("mine.py").write_text(EVERYTHING, encoding="utf-8")
    settings = scene(algo="mine.py", params={"step": 0.08}, seconds=0.2)
    run, device = exported(precision="double", **settings)
    expected = in_numpy("mine.py", run, step=0.08)
    assert np.sum(expected[-500:] ** 2) < 0.1 * np.sum(run.disturbance[-500:] ** 2)
    np.testing.assert_allclose(device.replay(run)[:, 0], expected, rtol=0, atol=1e-9)
    assert "// proportionate" in (device.folder / "anc.c").read_text()
    _, device = exported(**settings)
    sanitisers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    assert self_test(device.folder, *sanitisers, compiler="clang").startswith("Passed")
    assert self_test(device.folder, "-O2").startswith("Passed")


CHOICES = """
import numpy as np

def state_size(taps):
    return 2

def update(weights, filtered, error, state):
    step = state[0] or 0.05  # the operand, and not its truth
    state[1] += 1
    state[0] = state[1] % 3 and 0.1
    is_large = np.abs(filtered) > 0.05
    weights += step * error * filtered * (is_large | (filtered > 0)) / (filtered @ filtered + 1e-3)
"""


def test_choices_mean_what_they_do_in_python():
    Path("mine.py").write_text(CHOICES)
    run, device = exported(precision="double", **scene(algo="mine.py", seconds=0.2))
    assert run.settled_db < -3
    np.testing.assert_allclose(
        device.replay(run)[:, 0], in_numpy("mine.py", run), rtol=0, atol=1e-9
    )
    np.testing.assert_allclose(device.replay(run), run.residual, rtol=0, atol=1e-9)


def test_an_array_that_c_has_copied_may_not_change(cli, saved):
    lines = [
        "chosen = weights",
        "if error > 0: chosen = filtered",
        "weights += 1",
        "state[0] = chosen[0]",
    ]
    head = "def update(weights, filtered, error, state, step=1., memory=1., noise=1.):"
    Path("other.py").write_text("\n    ".join([head, *lines]))
    error = cli("export --to c -o c --algo other.py", saved, status=1).err
    assert "line 4 changes an array that chosen may or may not be" in error


@pytest.mark.parametrize("topology", ["feedforward", "hybrid"])
def test_the_manuals_example(topology):
    shutil.copy(ROOT / "examples/step_rule.py", "mine.py")
    settings = scene(algo="mine.py", topology=topology, leak=1e-5)
    run, device = exported(precision="double", **settings)
    assert run.settled_db < -3
    np.testing.assert_allclose(device.replay(run), run.residual, rtol=0, atol=1e-9)
    assert device.written.ram_bytes == device.state_bytes + 8 * run.weights.size  # `gradient`


def test_a_function_that_was_given_in_python():
    def update(weights, filtered, error, state, step=0.1):
        weights += step * error * filtered / (filtered @ filtered + floor)

    floor = 1e-3
    run = anc_stream.process(**scene(algo=update), output="run.wav", save=["disturbance"])
    with pytest.raises(anc_stream.UsageError, match="Give it again"):
        anc_stream.export("run.h5", to="c", output="c")
    device = Device(anc_stream.export("run.h5", to="c", output="c", algo=update), PLANT)
    residual, _ = device.run(scene()["source"], run.disturbance)
    np.testing.assert_allclose(residual, run.residual, atol=1e-5)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rule")
    shutil.copy(ROOT / "examples/step_rule.py", folder / "mine.py")
    anc_stream.process(**scene(algo=folder / "mine.py", seconds=0.01), output=folder / "run.wav")
    return folder / "run.h5"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("spectrum = np.fft.rfft(filtered)", "`np.fft.rfft`, which is not plain arithmetic"),
        ("while error > 1: error /= 2", "which is not plain arithmetic"),
        ("weights += np.outer(filtered, filtered) @ filtered", "`np.outer`"),
        ("weights += filtered[1:]", "arrays of different lengths"),
        ("weights[99] = 0", "the index 99, for an array of 21"),
        ("weights[: int(error)] = 0", "the same in every call"),
        ("for k in range(int(error)): state[0] += 1", "fraction"),
        ("state[0] = (error > 0) + (error > 1)", "on two truth values"),
        ("state[0] = filtered", "an array where one number belongs"),
        ("state[0] = np.sum(filtered, axis=0)", "arguments"),
        ("state[0] = 1 + cleared(weights)", "hides a call that changes an array"),
        ("state[0] = missing", "reads missing where it has no value"),
        ("state[0] = 'one'", "belongs"),
        ("weights[weights < 0] = 0", "needs one number"),
        ("update(weights, filtered, error, state)", "from within itself"),
        ("for tap in filtered: state[0] += tap", "other than a range"),
        ("print(error)", "`print`"),
    ],
)
def test_it_names_the_line_that_is_not_plain(cli, saved, line, complaint):
    helper = "def cleared(array):\n    array[:] = 0\n    return 1\n"
    head = "def update(weights, filtered, error, state, step=1., memory=1., noise=1.):\n"
    Path("other.py").write_text(f"import numpy as np\n{head}    {line}\n{helper}")
    ran = cli("export --to c -o c --algo other.py", saved, status=1)
    assert "other.py: line 3 " in ran.err
    assert complaint in ran.err
    assert f"    {line}\n" in ran.err
    assert not Path("c").exists()


@pytest.mark.parametrize(
    "line",
    [
        "open('touched', 'w')",
        "import pathlib; pathlib.Path('touched').touch()",
        "import numpy; numpy.ones(1).tofile('touched')",
        "from numpy import savetxt; savetxt('touched', (1,))",
        "def unused(a=__builtins__['open']('touched', 'w')): pass",
    ],
)
def test_a_saved_run_loads_only_code_that_can_do_nothing_else(cli, line):
    Path("mine.py").write_text(f"{line}\n{(ROOT / 'examples/step_rule.py').read_text()}")
    cli("process white --seconds 0.01 --algo mine.py -o run.wav")
    Path("touched").unlink()
    error = cli("export run.h5 --to c -o c", status=1).err
    assert "line 1 is more than plain arithmetic" in error
    assert "add --algo" in error
    assert not Path("touched").exists()
    cli("export run.h5 --to c -o c --frozen")
    assert not Path("touched").exists()
    cli("export run.h5 --to c -o c --algo mine.py")


def test_nothing_beside_a_received_rule_is_imported(saved):
    """Libraries try imports of modules that may be missing, and those must not be found there."""
    shutil.copytree(saved.parent, "theirs")
    with h5py.File("theirs/run.h5", "r+") as file:
        settings = json.loads(file.attrs["settings"]) | {"algo": "/elsewhere/mine.py"}
        file.attrs["settings"] = json.dumps(settings)
    Path("theirs/optional_extra.py").write_text("open('touched', 'w')")
    anc_stream.export("theirs/run.h5", to="c", output="c")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("optional_extra")
    assert not Path("touched").exists()


def test_code_that_has_changed_is_not_taken_for_the_runs(cli):
    shutil.copy(ROOT / "examples/step_rule.py", "mine.py")
    cli("process white --seconds 0.01 --algo mine.py -o run.wav")
    Path("mine.py").write_text(Path("mine.py").read_text().replace("1e-3", "1e-2"))
    assert "is not the code that it was" in cli("export run.h5 --to c -o c", status=2).err
    assert "is not the code that it was" in cli("export run.h5 --to c -o c --algo mine.py").err
