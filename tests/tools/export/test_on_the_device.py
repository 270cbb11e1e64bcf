"""Firmware meets bad samples, silence, odd levels, and paths that it must learn."""

import ctypes

import numpy as np
import pytest
from device import ECHOING, FRAMES, PLANT, SECONDARY, exported, scene, settled_db
from helpers import RATE, coupled_plant, noise, through

from anc_stream import Plant

CONTROLLING, CALIBRATING, STOPPED = range(3)
KINDS = {
    "default": {},
    "hybrid": {"topology": "hybrid", "estimate_error": 0.1, "plant": ECHOING},
    "feedback": {"topology": "feedback"},
    "unwhitened": {"robust_weight": "ehcf", "decorrelate": True},
    "textbook": {"algo": "fxnlms", "textbook": True},
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(scope="module")
def made():
    return {}


@pytest.fixture
def rig(made, kind):
    """Return a run, and its controller after a fresh start."""
    if kind not in made:
        made[kind] = exported(**scene(**KINDS[kind]))
    made[kind][1].start()
    return made[kind]


def is_poisoned(device):
    """No integer of the state looks like a NaN, unless it is a small negative number."""
    words = device.state.view(np.int32)
    return bool(np.any(np.isnan(words.view(np.float32)) & ~((words < 0) & (words > -1000))))


def x_and_d(run):
    return scene(run.plant)["source"], run.disturbance


@each_kind
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e30])
@pytest.mark.usual_cases("nan-default", "inf-hybrid", "-1e+30-default")
def test_bad_samples_give_silence_and_do_no_harm(rig, bad):
    run, device = rig
    x, d = x_and_d(run)
    x, glitches, has_reference = x.copy(), np.zeros_like(d), device.sizes["REFERENCE_CHANNELS"]
    x[[0, 2000]] = x[3000:3400] = glitches[[1, 2500]] = glitches[4000:4400] = bad
    residual, y = device.run(x, d, glitches=glitches)
    assert not y[[2501, *range(4001, 4401)]].any()
    assert not has_reference or not y[[2000, *range(3000, 3400)]].any()
    assert y[1999].all()
    assert np.abs(y).max() < 2 * np.abs(run.antinoise).max()
    assert not is_poisoned(device)
    assert settled_db(residual, d) < run.settled_db + 1.5


@each_kind
@pytest.mark.usual_cases("default", "hybrid")
def test_it_comes_back_from_a_long_silence(rig):
    run, device = rig
    before = settled_db(device.run(*x_and_d(run))[0], run.disturbance)
    _, y = device.run(*np.zeros((2, 20 * RATE, 1)))
    assert np.abs(y[-RATE:]).max() < 1e-6
    assert not is_poisoned(device)
    assert settled_db(device.run(*x_and_d(run))[0], run.disturbance) < before + 1


def hostile(random, frames):
    """Make samples at any level that counts as good, down to those that a float can hardly hold."""
    level, time = 2 ** random.uniform(-80 if random.random() < 0.3 else -20, 24), np.arange(frames)
    shapes = [
        0 * time,
        1 + 0 * time,
        random.uniform(-1, 1, frames),
        np.sin(time * random.uniform(0, 3)),
        (-1.0) ** time,
        random.random(frames) < 0.002,
        random.uniform(-1, 1, frames) * 0.97**time,
    ]
    return level * shapes[random.integers(len(shapes))]


@pytest.mark.parametrize("kind", [name for name in KINDS if name != "textbook"])
@pytest.mark.slow
def test_no_good_samples_poison_it(rig):
    _, device = rig
    for seed in range(300):
        random = np.random.default_rng(seed)
        device.start()
        for _ in range(6):
            x, d = hostile(random, frames := random.integers(10, 3000)), hostile(random, frames)
            d = through(PLANT.primary, x[:, None]) / 8 if random.random() < 0.4 else d
            device.run(x, d, gains=random.choice([1, 1, 1, 0, -1, 30]))
        device.run(*np.zeros((2, 1024, 1)), gains=0.0)  # in which sums that overflowed are cleared
        assert not is_poisoned(device), seed


@pytest.mark.parametrize("kind", ["default"])
def test_a_count_that_outgrows_a_float_does_no_harm(rig):
    """It stops at 2²⁴, which the frames pass here."""
    run, device = rig
    x = np.tile(x_and_d(run)[0], (100, 1))
    d = through(PLANT.primary, x) + 10**-2.5 * noise(len(x), 1)
    levels = [settled_db(device.run(x, d)[0], d) for _ in range(15)]
    assert len(levels) * len(x) > 2**24
    assert np.ptp(levels) < 0.1
    assert max(levels) < -25


@pytest.mark.parametrize("limit", [0.2, None])
def test_the_limit_holds_and_divergence_ends_in_a_new_start(limit):
    run, device = exported(**scene(algo="fxnlms", textbook=True, limit=limit))
    x, d = x_and_d(run)
    _, y = device.run(x, d, gains=-1e-6, glitches=1e6 * noise(FRAMES, 1))
    if limit:
        assert limit - 1e-7 < np.abs(y).max() <= limit
        return
    # With a reference that fades away, the weights grow until its return plays far too much.
    x[:3000] *= 1e-3
    x[3000:] *= 1e6
    device.start()
    _, y = device.run(x, d, gains=0.0, glitches=1e6 * noise(FRAMES, 1))
    assert np.abs(y).max() <= 2**32
    assert not y[3000].any()
    assert y[3100].all()


@pytest.mark.parametrize("kind", ["textbook"])
def test_the_reference_and_the_antinoise_may_share_a_buffer(rig):
    run, device = rig
    x, d = x_and_d(run)
    device.run(x[:2000], d[:2000])
    frame = x[2000].astype("f4")
    device.call("play", frame.ctypes, frame.ctypes)
    assert frame == pytest.approx(run.antinoise[2000], abs=1e-5)


def calibrated(device, x, d, plant, level=0.1, frames=FRAMES):
    """Calibrate, and return y meanwhile."""
    device.call("calibrate", device.real(level), frames)
    assert device.call("mode") == CALIBRATING
    return device.run(x[:frames], d[:frames], plant=plant)[1]


@pytest.mark.parametrize("kind", ["default", "hybrid", "feedback", "textbook"])
def test_it_learns_a_path_that_the_run_never_saw(rig):
    """The path is turned over, weaker and a sample later, under the noise and an offset."""
    run, device = rig
    secondary = -0.5 * np.r_[0, SECONDARY[:-1]]
    back = None if run.plant.feedback_path is None else -run.plant.feedback_path
    plant, (x, d) = Plant(PLANT.primary, secondary, feedback_path=back), x_and_d(run)
    y = calibrated(device, x, d + 0.3, plant, level=0.3)
    assert set(np.abs(y.ravel())) == {np.float32(0.3)}
    assert device.call("mode") == CONTROLLING
    found, rest = np.split(device.estimate(), [len(secondary)])
    error = np.linalg.norm(found - secondary) / np.linalg.norm(secondary)
    assert error < 0.1
    assert 0.5 < device.call("calibration_error", returns=device.real) / error < 2
    if back is not None:
        assert np.linalg.norm(rest - back.ravel()) < 0.3 * np.linalg.norm(back)
    device.run(0 * x[:99], 0 * d[:99], plant=plant)
    assert settled_db(device.run(x, d, plant=plant)[0], d) < max(-15, run.settled_db + 1)


def test_it_learns_every_path_of_a_coupled_plant():
    plant = coupled_plant()
    _, device = exported(**scene(plant, algo="fxnlms", textbook=True, steps=[0.02], limit=0.2))
    y = calibrated(device, np.zeros((FRAMES, 2)), 1e-3 * noise(FRAMES, 4), plant, level=5)
    assert 0.2 - 1e-7 < np.abs(y).max() <= 0.2
    np.testing.assert_allclose(device.estimate(), plant.secondary.ravel(), atol=1e-3)


@pytest.mark.parametrize("kind", ["default"])
def test_it_stays_silent_without_a_good_estimate(rig):
    run, device = rig
    x, d = x_and_d(run)
    assert device.call("calibration_error", returns=device.real) == np.inf
    calibrated(device, x, d, Plant(PLANT.primary, 1e-9 * SECONDARY))  # it is unplugged
    assert device.call("calibration_error", returns=device.real) > 0.5
    failures = [lambda: None]
    for taps in (0 * SECONDARY, np.r_[SECONDARY[1:], np.nan], np.r_[SECONDARY[1:], np.inf]):
        failures += [lambda taps=taps: device.call("set_estimate", taps.astype("f4").ctypes)]
    for level in (0, -1, np.nan, np.inf):
        failures += [lambda level=level: device.call("calibrate", ctypes.c_float(level), 0)]
    for fail in failures:
        fail()
        assert device.call("mode") == STOPPED
        assert not device.run(x[:500], d[:500])[1].any()
        device.start()
        assert device.call("mode") == CONTROLLING


@pytest.mark.slow
def test_an_estimate_that_is_set_is_as_good_as_the_runs_own():
    """It is in other units, and later, so all that the safeguards take from it differs."""
    settings = {"topology": "hybrid", "estimate_error": 0.1}
    padded = np.r_[SECONDARY, np.zeros(40)]
    _, device = exported(precision="double", **scene(Plant(PLANT.primary, padded), **settings))
    other = Plant(np.r_[np.zeros(40), PLANT.primary[0, 0]], 30 * np.roll(padded, 40))
    run, _ = exported(precision="double", **scene(other, **settings))
    device.call("set_estimate", other.secondary.ctypes)
    np.testing.assert_array_equal(device.estimate(), other.secondary.ravel())
    residual, _ = device.run(run.reference, run.disturbance, plant=other)
    assert run.settled_db < -10
    np.testing.assert_allclose(residual[:4000], run.residual[:4000], rtol=0, atol=1e-7)
