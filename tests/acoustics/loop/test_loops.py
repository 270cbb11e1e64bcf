"""Acoustic feedback, and feedback and hybrid control."""

import functools

import numpy as np
import pytest
import transcription
from helpers import RATE, level, noise, read, rumble, through
from scipy import io

from anc_stream import AncError, Plant, UsageError, explain, process

SHAPES = {"single": (1, 1, 1), "coupled": (2, 2, 3)}  # references, loudspeakers, microphones
TOPOLOGIES = ["feedforward", "feedback", "hybrid"]


def paths(shape="single", error=0.0):
    references, speakers, mics = SHAPES[shape]

    def response(outputs, inputs, delay, seed):
        taps = noise(outputs, inputs, 9, seed=seed) * 0.6 ** np.arange(9)
        return np.pad(taps, ((0, 0), (0, 0), (delay, 0)))

    found = {
        "primary": response(mics, references, 5, 1),
        "secondary": response(mics, speakers, 1, 6),
        "feedback_path": 0.2 * response(references, speakers, 2, 3),
    }
    if error:
        for name, truth in [("secondary", "secondary"), ("feedback", "feedback_path")]:
            wobble = error * noise(*found[truth].shape, seed=4)
            found[f"{name}_estimate"] = found[truth] * (1 + wobble)
    return found


def source(shape, frames=3000):
    """Predictable enough for feedback control."""
    return np.stack([10 * rumble(frames, seed) for seed in range(SHAPES[shape][0])], axis=1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_textbook_mode_is_the_transcription(topology, shape):
    true, x, steps = paths(shape, error=0.05), source(shape, 1500), (0.08, 0.04, 0.02, 0.01)
    result = process(
        x, rate=RATE, plant=Plant(**true), topology=topology, textbook=True, taps=7, steps=steps
    )
    expected, _ = transcription.table_two(
        x,
        through(true["primary"], x),
        true["secondary"],
        true["secondary_estimate"],
        7,
        steps=steps,
        weight=transcription.mcc,
        topology=topology,
        feedback=true["feedback_path"],
        feedback_estimate=true["feedback_estimate"],
    )
    np.testing.assert_allclose(result.residual, expected, rtol=0, atol=1e-9)
    assert level(result) < -0.5


@pytest.mark.parametrize("options", [{}, {"textbook": True, "steps": [0.1]}, {"algo": "block-ls"}])
@pytest.mark.parametrize("delay", [2, 2500])
def test_exact_neutralisation_is_as_good_as_no_feedback(options, delay):
    true, x = paths(), source("single", 6000)
    back = np.pad(true.pop("feedback_path")[0, 0], (delay, 0))
    without = process(x, rate=RATE, plant=Plant(**true), taps=16, **options)
    result = process(x, rate=RATE, plant=Plant(**true, feedback_path=back), taps=16, **options)
    np.testing.assert_allclose(result.residual, without.residual, rtol=0, atol=1e-7)
    heard = x - through(back[None, None], result.antinoise)
    np.testing.assert_allclose(result.reference, heard, atol=1e-10)


@pytest.mark.parametrize(
    ("topology", "shape", "algo"),
    [
        ("feedforward", "single", "block-ls"),
        ("feedback", "single", "r-sss"),
        ("hybrid", "coupled", "r-sss"),
    ],
)
def test_physics_causality_block_size_and_level(topology, shape, algo):
    true, x = paths(shape, error=0.05), source(shape)

    def run(x, **more):
        return process(x, rate=RATE, plant=Plant(**true), topology=topology, algo=algo, **more)

    result = run(x)
    heard = through(true["primary"], x) - through(true["secondary"], result.antinoise)
    np.testing.assert_allclose(result.residual, heard, atol=1e-12)
    assert level(result) < -2
    changed = run(np.vstack([x[:1777], -x[1777:]]))
    np.testing.assert_array_equal(changed.antinoise[:1777], result.antinoise[:1777])
    for size in (1, 7, 1025):
        np.testing.assert_array_equal(run(x, block_size=size).residual, result.residual)
    for gain in (1e-4, 1e4):
        assert run(gain * x).total_db == pytest.approx(result.total_db, abs=0.1)
    assert not run(0 * x).residual.any()


def test_feedback_control_plays_before_it_hears():
    d, plant = rumble(3000), Plant(None, [1.0])
    first, second = (
        process(each, rate=RATE, plant=plant, topology="feedback", taps=8)
        for each in (d, np.append(d[:2000], -d[2000:]))
    )
    np.testing.assert_array_equal(first.disturbance[:, 0], d)  # no primary path is filled in
    np.testing.assert_array_equal(first.antinoise[:2001], second.antinoise[:2001])
    assert first.antinoise[2001] != second.antinoise[2001]


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize(("pole", "delay"), [(0, 0), (0, 3), (0.95, 0), (0.95, 3)])
def test_feedback_control_cancels_what_can_be_predicted(algo, pole, delay):
    """Of AR(1) noise, n samples ahead, that is a share of pole^2n."""
    d, plant = rumble(4 * RATE, pole=pole), Plant(None, np.eye(delay + 1)[-1])
    options = {"rate": RATE, "plant": plant, "topology": "feedback", "taps": 16}
    best = 10 * np.log10(1 - pole ** (2 * delay + 2))
    result = process(d, algo=algo, optimum=True, **options)
    assert level(result) == pytest.approx(best, abs=0.4)
    assert result.optimum_db == pytest.approx(best, abs=0.3)
    if algo == "r-sss":
        assert explain(d, **options).optimum_db == pytest.approx(best, abs=0.4)


def half_heard(x):
    """A plant, and a disturbance with a tone as loud as what the reference hears."""
    secondary = paths()["secondary"]
    d = through(np.pad(secondary, ((0, 0), (0, 0), (3, 0))), x)
    d += np.sqrt(2) * d.std() * np.sin(0.1 * np.arange(len(x)))[:, None]
    return {"rate": RATE, "plant": Plant(None, secondary), "disturbance": d, "taps": 32}


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_hybrid_control_takes_what_either_alone_leaves_in_any_units(algo):
    x = 0.1 * noise(3 * RATE, 1)
    rig = half_heard(x) | {"algo": algo}
    for alone in ("feedforward", "feedback"):
        assert level(process(x, topology=alone, **rig)) > -6
    for gain in (1e-4, 1, 1e4):
        assert level(process(gain * x, topology="hybrid", **rig)) < -25


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_hybrid_control_when_the_reference_wakes_up(algo):
    x = 0.1 * noise(4 * RATE, 1)
    x[: 2 * RATE] *= 1e-3
    rig = half_heard(x)
    x[: 2 * RATE] = 1e-4 * noise(2 * RATE, 1, seed=5)  # its own hiss, until then
    result = process(x, topology="hybrid", algo=algo, **rig)
    assert level(result, slice(2 * RATE, 2 * RATE + RATE // 10)) < 3
    assert level(result, slice(3 * RATE, None)) < -20


def test_a_reference_path_makes_the_input_a_source():
    true, x, near = paths(), noise(3000, 1), np.array([[[0, 0.8, -0.3]]])
    del true["feedback_path"]
    result = process(x, rate=RATE, plant=Plant(**true, reference_path=near), taps=16)
    np.testing.assert_allclose(result.reference, through(near, x), atol=1e-12)
    recorded = process(
        result.reference, rate=RATE, plant=Plant(**true), taps=16,
        disturbance=through(true["primary"], x),
    )  # fmt: skip
    np.testing.assert_allclose(result.residual, recorded.residual, atol=1e-9)


def test_the_first_tap_of_a_feedback_path_is_dropped():
    def run(first):
        plant = Plant([0, 0, 0, 1], [0, 1], feedback_path=[first, 0.2], feedback_estimate="none")
        return process(noise(2000), rate=RATE, plant=plant)

    np.testing.assert_array_equal(run(0.1).residual, run(0).residual)
    assert any("first tap" in each for each in run(0.1).warnings)
    assert not any("first tap" in each for each in run(0.01).warnings)


def test_latency_delays_the_feedback_path_too():
    true, x = paths(error=0.05), source("single")
    late = {
        name: taps if name == "primary" else np.pad(taps, ((0, 0), (0, 0), (2, 0)))
        for name, taps in true.items()
    }
    np.testing.assert_array_equal(
        process(x, rate=RATE, plant=Plant(**true), latency=2000 / RATE, taps=16).residual,
        process(x, rate=RATE, plant=Plant(**late), taps=16).residual,
    )


def test_saved_filters_stay_apart_and_can_be_frozen(cli):
    line = "process factory:gain=0.1 --seconds 2 --plant duct --taps 64 --topology"
    cli(line, "hybrid", "--save", "weights", "-o", "first.wav")
    weights = np.load("first.weights.npz")["weights"]
    assert weights.shape == (1, 2, 64)
    frozen = ["--initial-weights", "first.weights.npz", "--freeze-after", 0, "-o", "again.wav"]
    cli(line, "hybrid", *frozen, "--save", "reference,disturbance,antinoise")
    x, d = read("again.reference.wav"), read("again.disturbance.wav")
    expected = through(weights, np.hstack([x, np.pad(d, ((1, 0), (0, 0)))[:-1]]))
    np.testing.assert_allclose(read("again.antinoise.wav"), expected, atol=1e-5)
    assert "hybrid" in cli(line, "feedback", *frozen, "--force", status=2).err


def test_identify_finds_the_feedback_path_from_the_same_measurement(cli):
    true, played = paths(), 0.1 * noise(4 * RATE, 1)
    heard = np.hstack([through(true[name], played) for name in ("feedback_path", "secondary")])
    io.savemat(
        "rig.mat", {"y": played, "mics": heard + 1e-4 * noise(*heard.shape, seed=1), "fs": RATE}
    )
    ran = cli(
        "identify --played rig.mat:y --recorded rig.mat:mics:2 --reference rig.mat:mics:1",
        "--taps", 11, "-o", "found.npz",
    )  # fmt: skip
    assert "--secondary found.npz --feedback-path found.npz --estimate-error" in ran.out
    found = np.load("found.npz")
    np.testing.assert_allclose(found["feedback_estimate"], true["feedback_path"][0, 0], atol=1e-4)
    np.testing.assert_allclose(found["secondary_estimate"][:10], true["secondary"][0, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"feedback_estimate": [0, 1.0]}, "no path"),
        ({"feedback_path": np.ones((1, 2, 3))}, "loudspeaker"),
        ({"reference_path": np.ones((1, 2, 3))}, "source"),
        ({"feedback_path": [0, np.nan]}, "feedback"),
    ],
)
def test_paths_that_do_not_fit(given, message):
    with pytest.raises(AncError, match=message):
        process(noise(500), rate=RATE, plant=Plant([0, 1], [1], **given))


def test_decorrelation_has_no_hybrid_form():
    with pytest.raises(UsageError, match="hybrid"):
        process("white", topology="hybrid", decorrelate=True)


@functools.cache
def on_the_headset(data, angle, algo, topology):
    paths = data / "measured-paths/headset"
    return process(
        data / "noise/factory1.wav",
        primary=f"{paths}/PriPath_Pri_d50_{angle}.mat:G_matrix:3",
        reference_path=f"{paths}/PriPath_Pri_d50_{angle}.mat:G_matrix:1",
        secondary=f"{paths}/SecPath_firmed.mat:G_matrix:1",
        plant_rate=48_000,
        seconds=10,
        algo=algo,
        topology=topology,
    ).settled_db


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize("angle", [0, 180])
def test_on_a_measured_headset_hybrid_control_is_as_quiet_as_either_half(data, angle, algo):
    forward, back, both = (
        on_the_headset(data, angle, algo, topology)
        for topology in ("feedforward", "feedback", "hybrid")
    )
    assert both < min(forward, back) + 0.3 < -10


@pytest.mark.parametrize(("angle", "gap_db"), [(0, 4), (180, 2)])
def test_thousands_of_taps_settle_near_least_squares(data, angle, gap_db):
    stepped, solved = (on_the_headset(data, angle, a, "hybrid") for a in ("r-sss", "block-ls"))
    assert stepped < solved + gap_db
