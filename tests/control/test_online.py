"""Learning the secondary path while running."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import level, noise, read, rumble, through
from scipy import fft, signal

from anc_stream import Plant, UsageError, load_plant, process
from anc_stream.control.online.measuring import HopSizes, measure_hop
from anc_stream.control.online.noise import ShapedNoise

RATE = 8000
DUCT = load_plant("duct")
both = pytest.mark.parametrize("algo", ["r-sss", "block-ls"])


def run(x=None, plant=DUCT, gain=1, **options):
    """From no estimate, with hiss 30 dB under the noise."""
    x = rumble(6 * RATE, pole=0.8) if x is None else x
    d = through(plant.primary, x[:, None])
    d += 0.03 * d.std() * noise(*d.shape, seed=5) * np.any(x)
    options = {"secondary_estimate": "none", "taps": 128} | options
    scaled = Plant(None, gain * plant.secondary, rate=RATE)
    return process(x, plant=scaled, disturbance=d, **options)


def error_of(result, truth=None):
    truth = result.plant.secondary if truth is None else truth
    missed = result.secondary_estimate.copy()
    missed[..., : truth.shape[-1]] -= truth
    return np.linalg.norm(missed) / np.linalg.norm(truth)


def worst_rise(result):
    starts = np.arange(0, result.frames - result.rate // 2 + 1, result.rate // 2)
    on, off = (np.add.reduceat(s[:, 0] ** 2, starts) for s in (result.residual, result.disturbance))
    return 10 * np.log10(np.max(on / off))


@both
def test_from_nothing_it_finds_a_path_of_any_gain(algo):
    results = [run(gain=gain, algo=algo) for gain in (1, 1e-3, 1e3)]
    known = run(algo=algo, secondary_estimate=None)
    assert np.ptp([level(each) for each in results]) < 1
    assert level(results[0]) < level(known) + 1 < -10
    for result in results:
        assert error_of(result) < 0.1
        assert worst_rise(result) < 3
        assert result.warnings == []


@both
def test_physics_causality_block_size_and_level(algo):
    x = rumble(2 * RATE, pole=0.8)

    def plain(x, **more):
        return process(x, plant=DUCT, secondary_estimate="none", taps=128, algo=algo, **more)

    result = plain(x)
    assert level(result) < -5
    np.testing.assert_allclose(
        result.residual, result.disturbance - through(DUCT.secondary, result.antinoise), atol=1e-12
    )
    changed = plain(np.concatenate([x[:12_345], rumble(3655, seed=1)]))
    np.testing.assert_array_equal(changed.antinoise[:12_345], result.antinoise[:12_345])
    for size in (7, 512, 1025):
        np.testing.assert_array_equal(plain(x, block_size=size).residual, result.residual)
    for gain in (1e-4, 1e4):
        assert plain(gain * x).total_db == pytest.approx(result.total_db, abs=0.1)


def test_the_added_noise_is_seeded_follows_the_residual_and_fades():
    x = rumble(12 * RATE, pole=0.8)
    first, again, other = (run(x, seed=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.antinoise, again.antinoise)
    assert (first.antinoise != other.antinoise).any()
    assert not run(np.zeros(2 * RATE)).antinoise.any()

    paused = x.copy()
    paused[8 * RATE :] = 0
    result = process(paused, plant=DUCT, secondary_estimate="none", taps=128)
    assert np.abs(result.antinoise[-RATE:]).max() < 1e-6 * np.abs(result.antinoise).max()

    # These filters hardly differ between seeds, so the added noise is what does.
    one, two = (run(x, algo="block-ls", seed=seed).residual for seed in (0, 1))
    added, whole = (np.sum(each.reshape(24, -1) ** 2, axis=1) for each in (one - two, one))
    share = added / 2 / whole
    assert 0 < share[-1] < 0.02 < 0.1 < share[:3].max()


@both
def test_it_follows_a_path_that_turns_over(algo):
    turned = -0.7 * np.pad(DUCT.secondary, ((0, 0), (0, 0), (1, 0)))
    options = {"algo": algo, "secondary_estimate": None, "online": True}
    later = {2.0: Plant(None, turned, rate=RATE)}
    result = run(rumble(9 * RATE, pole=0.8), plant_at=later, **options)
    assert level(result) < -10
    assert worst_rise(result) < 6
    assert error_of(result, turned) < 0.1


@both
@pytest.mark.parametrize("fault", ["sign", "late"])
def test_a_hopeless_estimate_on_a_measured_duct(data, algo, fault):
    duct = load_plant(data / "plants/duct.npz")
    wrong = -duct.secondary if fault == "sign" else np.pad(duct.secondary[0, 0], (20, 0))
    plant = Plant(duct.primary, duct.secondary, secondary_estimate=wrong, rate=duct.rate)
    (factory, *_) = sorted((data / "noise").glob("*factory*"))
    result = process(factory, seconds=20, plant=plant, taps=512, algo=algo, online=True)
    assert level(result) < -15
    assert worst_rise(result) < 6


def test_under_a_limit_it_learns_from_what_was_played():
    limit = 1.5 * run().antinoise[3 * RATE :].std()
    result = run(limit=limit)
    assert np.abs(result.antinoise).max() == limit
    assert error_of(result) < 0.1
    assert level(result) < -6


def test_freezing_stops_the_noise():
    x = rumble(6 * RATE, pole=0.8)
    result = run(x, freeze_after=4)
    played = np.convolve(x, result.weights[0])[5 * RATE : len(x)]
    np.testing.assert_allclose(result.antinoise[5 * RATE :, 0], played, atol=1e-12)
    assert level(result) < -10
    early = run(x, freeze_after=0.1)
    assert not early.antinoise[RATE:].any()
    assert "not yet learnt" in early.warnings[0]


def test_on_a_coupled_plant():
    known, learnt = (
        process("coloured:pole=0.8", seconds=8, plant="room", algo="block-ls", **options)
        for options in ({"equalise": False}, {"secondary_estimate": "none"})
    )
    assert level(learnt) < level(known) + 1 < -5
    assert error_of(learnt) < 0.15


@pytest.mark.parametrize("topology", ["feedback", "hybrid"])
def test_in_a_closed_loop(topology):
    hum = np.sin(2 * np.pi * 180 / RATE * np.arange(10 * RATE))
    result = run(0.1 * hum + rumble(len(hum), pole=0.5), topology=topology, algo="block-ls")
    assert level(result) < -8
    assert worst_rise(result) < 6
    assert error_of(result) < 0.2
    assert result.warnings == []


def test_the_estimate_is_stored_plotted_saved_and_used_again(cli):
    line = "coloured:pole=0.8,gain=0.05 --seconds 4 --plant duct --latency 0.5 --taps 128"
    answer = cli(
        f"process {line} --secondary-estimate none --save estimate --report --json -o a.wav"
    ).json
    with h5py.File("a.h5") as file:
        truth, learnt = file["plant/secondary"][0, 0], file["online/estimate"][:, 0, 0, 0]
        uncertainty = file["online/uncertainty"][:, 0]
        assert (file.attrs["format_version"], file["online/frame"][-1]) == (2, 4 * RATE - 1)
    errors = np.linalg.norm(learnt - np.pad(truth, (0, 512 - len(truth))), axis=1)
    assert answer["online"]["error"] == pytest.approx(errors[-1] / np.linalg.norm(truth), rel=1e-3)
    assert 1 / 3 < answer["online"]["error"] / uncertainty[-1] < 3
    assert uncertainty[-1] < uncertainty[0] / 4
    assert "Learning the secondary path" in Path("a.html").read_text(encoding="utf-8")

    reused = cli(f"process {line} --secondary-estimate a.estimate.npz --json").json
    assert reused["online"] is None
    assert reused["settled_db"] < answer["settled_db"] + 1
    with h5py.File("a.h5") as file:
        assert cli("run a.h5 --json").json["warnings"] == json.loads(file.attrs["warnings"])
    np.testing.assert_array_equal(read("a.again.wav"), read("a.wav"))


def test_a_run_that_backs_off_suggests_it():
    plant = Plant(DUCT.primary, DUCT.secondary, secondary_estimate=-DUCT.secondary, rate=RATE)
    wrong_sign, backed_off = process("white", seconds=2, plant=plant).warnings
    assert "wrong sign" in wrong_sign
    assert "--online" in backed_off


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"online": True, "textbook": True}, "paper has no --online"),
        ({"secondary_estimate": "none", "textbook": True}, "needs a secondary estimate"),
        ({"online_taps": 64}, "Add --online"),
        ({"secondary_estimate": "none", "latency": 100, "taps": 16}, "Give --online-taps"),
        ({"save": ["estimate"], "output": "o.wav"}, "Only a run with --online"),
    ],
)
def test_what_cannot_be(options, message):
    with pytest.raises(UsageError, match=message):
        process("white", seconds=0.1, plant="duct", **options)


def test_a_measurement_is_unbiased_and_knows_its_precision():
    """Against theory: in coloured noise, the scatter over seeds is one over the precision."""
    grid, frames = HopSizes(128), 4096
    path = np.zeros((1, 1, grid.taps))
    path[0, 0, 20:25] = [1, -0.5, 0.3, 0.2, -0.1]
    early, scores, sums = grid.taps + grid.margin, [], 0
    for seed in range(40):
        added = noise(1, early + grid.order + frames + grid.margin, seed=seed)
        error = 3 * signal.lfilter([1], [1, -0.7], noise(*added.shape, seed=100 + seed))
        error -= signal.lfilter(0.2 * path[0, 0], 1, added)
        measured = measure_hop(grid, added, error[:, early : -grid.margin], 0.8 * path, 128)
        missed = measured.weighted / measured.precision - fft.rfft(path, grid.size)
        scores.append(np.mean(np.abs(missed) ** 2 * measured.precision) / grid.span)
        sums += fft.irfft(missed)[0, 0, : grid.taps]
    assert 0.6 < np.mean(scores) < 1.4
    assert np.abs(sums / 40).max() < 0.04


def test_the_added_noise_has_the_spectrum_that_is_asked_for():
    wanted = 1 + 9 * np.cos(np.linspace(0, np.pi / 2, 257))[None] ** 2
    source = ShapedNoise(1, 0, 32)
    samples = np.hstack([source.next(wanted, 512) for _ in range(400)])[0]
    density = signal.welch(samples, nperseg=32, detrend=False)[1] / 2
    np.testing.assert_allclose(density[1:-1], wanted[0, 16:-1:16], rtol=0.1)
