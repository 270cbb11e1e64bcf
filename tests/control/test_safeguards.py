"""Each safeguard against a case that goes wrong without it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE, expect_failure, level, noise, rumble, through
from scipy.signal import firwin

from anc_stream import Plant, load_plant, process, score
from anc_stream.acoustics.loop import sizing
from anc_stream.control.thresholds import Thresholds
from anc_stream.tools.study.score.running import rise_db, settled_db
from anc_stream.tools.study.score.suites import misestimate

PAPER = load_plant()
LATE = Plant(np.eye(80)[70], np.eye(80)[60])


@pytest.fixture
def with_and_without(monkeypatch):
    make_spec = sizing.make_spec

    def runs(without, x, **options):
        results = []
        for tuning in (Thresholds(), Thresholds(**without)):
            monkeypatch.setattr(
                sizing, "make_spec", lambda *a, t=tuning: replace(make_spec(*a), tuning=t)
            )
            results.append(process(x, rate=RATE, **options))
        return results

    return runs


def test_delay_compensation(with_and_without):
    on, off = with_and_without({"compensation": 0}, noise(RATE), plant=LATE, taps=16)
    assert level(on, slice(1000, 2000)) < min(-30, level(off, slice(1000, 2000)) - 10)


def pause_with_hiss():
    x = noise(2 * RATE, 1)
    x[RATE : RATE + 8000] *= 1e-4
    return (
        x,
        through(PAPER.primary, x) + 0.01 * noise(2 * RATE, 1, seed=1),
        slice(RATE + 8000, RATE + 8100),
    )


def test_hiss_in_a_pause_does_not_throw_the_weights(with_and_without):
    x, d, comeback = pause_with_hiss()
    without = {"tolerance": 1e30, "error_floor": 0}
    on, off = with_and_without(without, x, disturbance=d, taps=16)
    assert level(on, comeback) < -20 < -10 < level(off, comeback)


def test_regularisation_as_the_reference_stops(with_and_without):
    x, d, comeback = pause_with_hiss()
    on, off = with_and_without({"error_floor": 0}, x, disturbance=d, taps=16)
    assert level(on, comeback) < -20 < -10 < level(off, comeback)


def test_a_reference_that_starts_faint(with_and_without):
    x, d, _ = pause_with_hiss()
    without = {"tolerance": 1e30, "error_floor": 0}
    options = {"algo": "fxnlms", "whiten": False, "taps": 16}
    on, off = with_and_without(without, x[RATE:], disturbance=d[RATE:], **options)
    assert level(on, slice(8000, 8020)) < 1
    assert level(on, slice(8000, 9000)) < level(off, slice(8000, 9000)) - 6


@pytest.mark.parametrize(
    ("algo", "without"),
    [
        ("r-sss", {"width_of_reference": 1e9, "tolerance": 1e30}),
        ("block-ls", {"tolerance": 1e30}),
    ],
)
def test_knocks(with_and_without, algo, without):
    x = 0.01 * noise(3 * RATE, 1)
    d = through(np.array([[np.convolve(PAPER.secondary[0, 0], [0.5, -0.3])]]), x)
    knocks = d.std() * 100 * noise(*d.shape, seed=1) * (np.arange(len(d)) % 1600 > 1580)[:, None]
    results = with_and_without(without, x, disturbance=d + knocks, algo=algo, taps=16)
    on, off = (settled_db(r.residual - knocks, d) for r in results)
    assert on < off - 10


@pytest.mark.parametrize(
    ("algo", "without"), [("r-sss", {"jump": math.inf}), ("block-ls", {"jump": math.inf})]
)
def test_tracking(with_and_without, algo, without):
    x = noise(4 * RATE, 1)
    d = through(PAPER.primary, x) * np.where(np.arange(4 * RATE) < 3 * RATE, 1, 0.5)[:, None]
    on, off = with_and_without(without, x, disturbance=d, taps=128, algo=algo)
    after = slice(3 * RATE + 2500, 3 * RATE + 3500)
    assert level(on, after) < level(off, after) - 5


def test_effort_penalty(with_and_without):
    band = firwin(129, [0.1, 0.6], pass_zero=False)
    plant = Plant(np.pad(band, (20, 0)), band, secondary_estimate=misestimate(band))
    x = rumble(6 * RATE, pole=0.999)
    d = through(plant.primary, x[:, None])[:, 0] + 0.01 * x
    on, off = with_and_without({"effort": 0}, x, plant=plant, taps=64, disturbance=d)
    assert on.antinoise.std() < 0.3 * off.antinoise.std()


def in_rumble(algo, name, seed):
    plant = load_plant(name)
    result = process(rumble(8 * plant.rate, seed, 0.999), plant=plant, taps=256, algo=algo)
    return level(result), rise_db(result.residual, result.disturbance, result.rate)


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize("name", ["duct", "cabin"])
@pytest.mark.parametrize("seed", range(3))
def test_rumble_far_below_the_loudspeakers_band(request, algo, name, seed):
    """y can be 25 dB above what is heard of it, so the supervisor's moves must not be loud."""
    if (algo, name, seed) == ("r-sss", "cabin", 0):
        expect_failure(request, "it ends 0.33 dB louder")
    level_db, rise = in_rumble(algo, name, seed)
    assert level_db < 0.3
    assert rise < 3


def test_the_rumble_that_is_too_loud_has_a_ceiling():
    level_db, rise = in_rumble("r-sss", "cabin", 0)
    assert level_db < 0.6
    assert rise < 3


def test_block_ls_does_not_take_a_spike_of_the_reference_for_a_knock():
    found = score(suite="moved", plant="duct", noise="alpha-stable", seed=7, taps=256, jobs=1)
    assert next(case.gap_db for case in found.cases if case.algo == "block-ls") < 1


@pytest.mark.parametrize(
    ("algo", "name"),
    [
        ("r-sss", "paper"),
        ("r-sss", "duct"),
        ("r-sss", "room"),
        ("block-ls", "paper"),
        ("block-ls", "duct"),
    ],
)
@pytest.mark.parametrize("fault", ["sign", "late"])
def test_a_hopeless_estimate_is_survived_and_named(algo, name, fault):
    plant = load_plant(name)
    estimate = (
        -plant.secondary if fault == "sign" else np.pad(plant.secondary, ((0, 0), (0, 0), (20, 0)))
    )
    hopeless = Plant(plant.primary, plant.secondary, secondary_estimate=estimate, rate=plant.rate)
    result = process("coloured:pole=0.5", plant=hopeless, algo=algo, taps=64)
    assert level(result) < 1
    assert any("estimate is the likely cause" in warning for warning in result.warnings)


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize(("primary", "secondary"), [(1e3, 1), (1e-3, 1), (1, 1e-3), (1e4, 1e4)])
def test_the_units_of_the_paths_do_not_matter(algo, primary, secondary):
    plant = Plant(primary * PAPER.primary, secondary * PAPER.secondary)
    assert level(process("white", seconds=4, plant=plant, algo=algo)) < -24


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_a_reference_in_far_larger_units_makes_no_burst_at_the_start(algo):
    """A recording has noise at the error microphone before any x has come through ŝ."""
    secondary = np.append(1e-4 * noise(100, seed=1), [1, 0.5])
    x = noise(RATE + 200, 1)
    d = through(np.pad(secondary, (20, 0))[None, None], x)[200:]
    result = process(
        1e3 * x[200:], rate=RATE, disturbance=d, plant=Plant(None, secondary), algo=algo, taps=64
    )
    assert level(result, slice(1000)) < 3
    assert level(result) < -20


@pytest.mark.parametrize("algo", ["r-sss", "fxnlms", "block-ls"])
@pytest.mark.parametrize("error", [None, 0.1])
def test_scaling_any_signal_or_path_changes_no_level(algo, error):
    duct, x = load_plant("duct"), rumble(16_000)

    def overall(reference=1, primary=1, secondary=1):
        plant = Plant(primary * duct.primary, secondary * duct.secondary, rate=8000)
        return process(reference * x, plant=plant, algo=algo, estimate_error=error).total_db

    scaled = [
        overall(**{name: gain})
        for name in ("reference", "primary", "secondary")
        for gain in (30, 1 / 30)
    ]
    assert scaled == pytest.approx([overall()] * 6, abs=0.05)


@pytest.mark.parametrize("algo", ["r-sss", "fxnlms", "block-ls"])
@pytest.mark.parametrize("rise_frames", [1, 800])
def test_weights_that_were_fitted_to_hiss_do_not_play_the_noise(algo, rise_frames):
    """Until the noise comes, the error microphone hears 60 dB more than the reference does."""
    gain = np.geomspace(1e-4, 1, rise_frames + 1)[
        np.clip(np.arange(32_000) - 16_000, 0, rise_frames)
    ]
    x = (gain * noise(32_000))[:, None]
    d = through(LATE.primary, x) + 0.1 * noise(32_000, 1, seed=1)
    result = process(x, rate=RATE, disturbance=d, plant=LATE, taps=64, algo=algo)
    assert result.worst_db < 3
    assert level(result, slice(-4000, None)) < -15
