"""Control is never much louder than none, whatever goes wrong, and is told nothing beforehand."""

import numpy as np
import pytest
from helpers import burst_db, level, noise, rumble, samples_of, through

from anc_stream import Plant, load_plant, make_controller, process

RATE = 8000
DUCT = load_plant("duct")
ALGOS = ["r-sss", "block-ls"]
TOPOLOGIES = ["feedforward", "feedback", "hybrid"]


def duct(gain=1.0, **changes):
    return Plant(DUCT.primary, gain * DUCT.secondary, rate=RATE, **changes)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("later", [duct(-1), duct(feedback_path=[0, 0, 0.5])], ids=["turn", "echo"])
def test_up_to_a_change_the_samples_are_those_without_it(topology, later):
    options = {"seconds": 1.5, "plant": DUCT, "topology": topology, "taps": 64}
    changed, plain = (process("factory", plant_at=at, **options) for at in ({1: later}, None))
    np.testing.assert_array_equal(changed.residual[:RATE], plain.residual[:RATE])
    assert (changed.residual[RATE:] != plain.residual[RATE:]).any() == (
        topology != "feedback" or later.feedback_path is None
    )


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("gain", [-1, 3])
def test_a_path_that_turns_over_or_is_turned_up(algo, topology, gain):
    options = {"algo": algo, "topology": topology, "taps": 128}
    result = process("factory", seconds=8, plant=DUCT, plant_at={2: duct(gain)}, **options)
    assert result.worst_db < 9
    assert level(result) < 1


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_path_that_gets_far_stronger_and_out_of_phase(algo, topology):
    """As when a headphone is pressed shut. Its harm looks like a new noise."""
    later = Plant(DUCT.primary, 10 * np.pad(DUCT.secondary[0, 0], (3, 0)), rate=RATE)
    options = {"algo": algo, "topology": topology, "taps": 128}
    result = process("factory", seconds=8, plant=DUCT, plant_at={2: later}, **options)
    assert result.worst_db < 20  # which is what the change alone makes of the output
    assert level(result) < 1


def test_a_loudspeaker_that_saturates_does_not_wind_the_output_up(data):
    options = {"plant": data / "plants/duct.npz", "fault": "saturated", "fault_at": 3}
    result = process(data / "noise/aircraft.wav", **options)
    assert level(result, slice(-3 * result.rate, None)) < 0


@pytest.mark.parametrize("algo", ["fxnlms", "vss1", "cc"])
def test_every_rule_is_supervised_and_so_is_every_lane(algo):
    plant = Plant([0, 0, 1.0], [0, 1.0], secondary_estimate=[0, -1.0])
    x = noise(3 * RATE, 5) * [1, 1e-3, 30, 0, 1]
    result = process(x, rate=RATE, plant=plant, algo=algo, taps=8, estimate_error=0)
    assert result.worst_db < 6
    assert result.overall_db[[0, 1, 2, 4]].max() < 1
    assert not result.residual[:, 3].any()


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_it_comes_back_after_the_loudspeaker_was_unplugged(algo, topology):
    options = {"seconds": 12, "plant": DUCT, "algo": algo, "topology": topology, "taps": 128}
    result = process("factory", plant_at={2: duct(1e-4), 4: DUCT}, **options)
    end = slice(-3 * RATE, None)
    assert result.worst_db < 6
    assert level(result, end) < max(level(process("factory", **options), end), -20) + 3


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize(
    ("seconds", "excess", "most"), [(1, 5.6, 7), (0.05, 10, 9)], ids=["gust", "slam"]
)
def test_sound_at_the_reference_alone_is_not_played_and_spoils_nothing(algo, seconds, excess, most):
    x = noise(7 * RATE, 1)
    d, frames = through(DUCT.primary, x), round(seconds * RATE)
    x[2 * RATE :][:frames] += excess * noise(frames, 1, seed=1)
    result = process(x, plant=DUCT, disturbance=d, algo=algo, taps=256)
    assert result.worst_db < most
    assert level(result, slice(-3 * RATE, None)) < -17


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("sign", [1, -1])
def test_an_estimate_a_thousand_times_too_small(algo, sign):
    plant = duct(secondary_estimate=sign * 1e-3 * DUCT.secondary)
    result = process("factory", seconds=6, plant=plant, algo=algo)
    assert result.total_db < 1
    assert result.worst_db < 12


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("topology", ["feedforward", "feedback"])
@pytest.mark.parametrize("fault", ["reversed", "dead"])
def test_in_a_loop_of_ones_own(algo, topology, fault):
    x = samples_of("tones", rate=RATE, seconds=3) + rumble(3 * RATE)[:, None]
    d, path = through(DUCT.primary, x)[:, 0], DUCT.secondary[0, 0]
    controller = make_controller(
        secondary_estimate=path, rate=RATE, taps=64, algo=algo, topology=topology
    )
    played, e = np.zeros(len(path) + len(d)), np.zeros(len(d))
    hiss, true_path = 1e-5 * noise(len(d), seed=1), (-path if fault == "reversed" else path)[::-1]
    for n in range(len(d)):
        played[n + len(path)] = controller.play(x[n : n + 1, : topology == "feedforward"])[0, 0]
        e[n] = d[n] - true_path @ played[n + 1 : n + 1 + len(path)]
        controller.learn([hiss[n] if fault == "dead" and n > RATE else e[n]])
    assert burst_db(e, d, RATE // 10) < 9


@pytest.mark.parametrize(("topology", "size"), [("feedforward", 10), ("feedback", 0.4)])
def test_a_frozen_filter_plays_as_it_is_though_it_does_harm(topology, size):
    weights, x = size * noise(16), samples_of("hammering", rate=RATE, seconds=2)
    result = process(x, plant=DUCT, topology=topology, initial_weights=weights, freeze_after=0)
    inputs = x if topology == "feedforward" else np.pad(result.disturbance, ((1, 0), (0, 0)))[:-1]
    assert result.total_db > 3
    np.testing.assert_allclose(result.antinoise, through(weights[None, None], inputs), atol=1e-9)


@pytest.mark.parametrize("algo", ALGOS)
def test_an_output_that_clips_is_turned_down_to_where_it_helps(algo):
    """The harmonics of a clipped tone are heard far better than the tone itself."""
    tone = np.sin(2 * np.pi * 100 / RATE * np.arange(4 * RATE))
    plant = Plant([0, 0, 0, 0.1], [0, 1, -1], rate=RATE)
    needed = 0.1 / (2 * np.sin(np.pi * 100 / RATE))
    result = process(tone, plant=plant, algo=algo, taps=32, limit=0.3 * needed)
    assert level(result) < 20 * np.log10(1 - 0.3) + 1


@pytest.mark.parametrize("algo", ALGOS)
def test_a_clipping_loudspeaker_on_a_run_up(data, algo):
    options = {"plant": data / "plants/duct.npz", "seconds": 12, "taps": 512, "limit": 0.24}
    assert process(data / "tonal/runup.flac", algo=algo, **options).settled_db < -1


def test_learning_the_path_makes_no_burst_at_the_start(data):
    unknown = {"secondary_estimate": "none", "seconds": 5}
    assert process(data / "noise/machinegun.wav", plant="headphone", **unknown).worst_db < 6
    tone = process(data / "tonal/tone.flac", plant="duct", **unknown)
    assert np.abs(tone.residual).max() < 2 * np.abs(tone.disturbance).max()
    weak = process(data / "tonal/tone.flac", plant=data / "plants/duct.npz", **unknown)
    assert weak.worst_db < 6  # this loudspeaker is 25 dB down at the tone


def test_feedback_weights_that_howl_within_the_stated_error_get_a_warning(data):
    paths = data / "measured-paths/headset"
    trained = process(
        data / "noise/factory1.wav",
        primary=f"{paths}/PriPath_Pri_d50_0.mat:G_matrix:3",
        secondary=f"{paths}/SecPath_firmed.mat:G_matrix:1",
        plant_rate=48_000,
        seconds=10,
        topology="feedback",
        estimate_error=0.2,
    )
    path = np.pad(trained.plant.secondary[0, 0], (1, 0))
    loop = np.fft.rfft(trained.weights[0], 1 << 20) * np.fft.rfft(path, 1 << 20)
    assert abs(np.unwrap(np.angle(1 + 0.2 * loop))[-1]) > np.pi  # by Nyquist's criterion
    assert any("would howl on paths 20% stronger" in each for each in trained.warnings)
