"""Plants and recordings in the shapes, signs and rates that users have them in."""

from pathlib import Path

import numpy as np
import pytest
from helpers import noise, read, through, wav
from scipy import io

import anc_stream
from anc_stream import design, explain, identify, load_plant, make_controller, process

RATE = 8000
SECONDARY, FEEDBACK = np.array([0, 0.9, 0.3]), np.array([0, 0, 0.8, 0.3])
PRIMARY = np.array([0, 0, 0, 0, 0.9, 0.4])


def test_paths_as_identify_measures_them_serve_a_device_as_they_are(cli):
    """In the device's model the loudspeaker gets −y, and each microphone adds what it hears."""
    played = 0.1 * noise(RATE, 1)
    heard = [through(path[None, None], played) for path in (SECONDARY, FEEDBACK)]
    found = identify(played, heard[0], reference=heard[1], rate=RATE, taps=8)
    options = {"algo": "fxnlms", "textbook": True, "taps": 16}
    controller = make_controller(
        secondary_estimate=found.secondary_estimate,
        feedback_estimate=found.feedback_estimate,
        rate=RATE,
        **options,
    )
    x = 0.1 * noise(4000, seed=1)
    d, loudspeaker, e = np.convolve(x, PRIMARY), np.zeros(4), np.zeros(len(x))
    for n in range(len(x)):
        loudspeaker = np.r_[0, loudspeaker[:-1]]
        loudspeaker[0] = -np.squeeze(controller.play([[x[n] + FEEDBACK @ loudspeaker]]))
        e[n] = d[n] + SECONDARY @ loudspeaker[:3]
        controller.learn([[e[n]]])
    assert 10 * np.log10(e[2000:].var() / d.var()) < -40
    plant = anc_stream.Plant(PRIMARY, SECONDARY, feedback_path=FEEDBACK, rate=RATE)
    run = process(x, plant=plant, **options)
    np.testing.assert_allclose(run.residual[:, 0], e, atol=1e-5)
    back = through(plant.feedback_path, -run.antinoise)
    np.testing.assert_allclose(run.reference, x[:, None] + back, atol=1e-12)


def test_a_rooms_feedback_path_has_the_sign_of_its_other_paths():
    Path("room.toml").write_text(
        "rate = 4000\n[room]\nsize = [4, 3, 2]\nreverberation = 0\nsources = [[0.5, 1, 1]]\n"
        "references = [[1, 1, 1]]\nloudspeakers = [[2, 1, 1]]\nmicrophones = [[3, 1, 1]]"
    )
    plant = load_plant("room.toml")
    np.testing.assert_allclose(plant.feedback_path, plant.secondary, atol=1e-12)


@pytest.fixture
def car():
    """Three sensors, and a microphone that hears all three, with hiss 20 dB down."""
    x = 0.1 * noise(4 * RATE, 3)
    d = through(np.pad(noise(1, 3, 6, seed=1), ((0, 0), (0, 0), (4, 0))), x)
    wav("car.wav", np.c_[x, d + 0.1 * d.std() * noise(len(d), 1, seed=2)] / 4, RATE)
    np.savez("speaker.npz", secondary=SECONDARY, rate=RATE)
    return "--disturbance car.wav:4 --secondary speaker.npz"


@pytest.mark.parametrize("sensors", ["car.wav:1,2,3", "car.wav --channels 1,2,3"])
def test_several_references_need_only_a_secondary_path(cli, car, sensors):
    figures = cli(f"process {sensors} {car} --json --report -o out.wav").json
    assert figures["settled_db"] == pytest.approx(-20, abs=1)
    assert figures["warnings"] == []
    assert "3 references, 1 loudspeaker" in cli("run out.h5").out
    np.testing.assert_array_equal(read("out.again.wav"), read("out.wav"))
    cli("export out.h5 --to c -o c --trained")
    assert "REFERENCE_CHANNELS 3" in Path("c/anc.h").read_text(encoding="utf-8")
    bounds = cli(f"explain {sensors} {car} --json").json
    assert bounds["causal_db"] == pytest.approx(-20, abs=0.5)
    assert len(bounds["references"]) == 3


def test_they_do_in_a_chain_by_hand_and_on_a_plant_with_a_primary_path(car):
    x, d = (anc_stream.open_source(name) for name in ("car.wav:1,2,3", "car.wav:4"))
    plant = anc_stream.Plant(PRIMARY, SECONDARY)
    *_, last = anc_stream.cancel(anc_stream.apply_paths(x, plant, disturbance=d), taps=16)
    run = process("car.wav:1,2,3", disturbance="car.wav:4", plant=plant, taps=16)
    assert last.weights.shape == (1, 3, 16)
    np.testing.assert_array_equal(last.weights, run.weights)


def test_the_real_three_sensors(data):
    file, options = data / "puzzles/three_sensors.wav", {"secondary": data / "puzzles/speaker.npz"}
    options["disturbance"] = f"{file}:4"
    assert process(f"{file}:1,2,3", **options).settled_db == pytest.approx(-20, abs=1.5)
    assert explain(f"{file}:1,2,3", **options).causal_db == pytest.approx(-20, abs=1.5)


@pytest.mark.parametrize(("plants", "taps"), [(70, 64), (64, 64), (40, 16), (24, 256), (3, 40)])
@pytest.mark.parametrize("save", ["rows.npz", "columns.mat"])
def test_time_is_the_axis_along_which_responses_die_away(plants, taps, save):
    gains = np.random.default_rng(0).uniform(0.5, 2, (2, plants, 1))
    shapes = (1 + 0.3 * noise(2, plants, taps)) * 0.5 ** np.arange(taps)
    primary, secondary = np.roll(gains[0] * shapes[0], 4, axis=1), gains[1] * shapes[1]
    if save == "rows.npz":
        np.savez(save, primary=primary, secondary=secondary, rate=RATE)
    else:
        io.savemat(save, {"P": primary.T, "S": secondary.T, "fs": RATE})
    np.testing.assert_array_equal(load_plant(save).primary[:, 0], primary)
    picked = load_plant(secondary=f"{save}:{'S' if 'mat' in save else 'secondary'}:2")
    np.testing.assert_array_equal(picked.secondary.ravel(), secondary[1])
    if plants == 70:
        assert len(design("pink", plant=save, sections=1, seconds=1).plants) == 70


def test_dead_channels_are_not_taken_for_a_response_that_has_died_away():
    """A room's response that was cut short has fallen by only 10 dB."""
    paths = noise(512, 8) * np.logspace(0, -0.5, 512)[:, None] * [1, 1, 1, 1, 0, 0, 0, 0]
    io.savemat("room.mat", {"P": paths, "S": paths})
    np.testing.assert_array_equal(load_plant("room.mat").secondary[:, 0], paths.T)


@pytest.mark.parametrize("rate", [1, 20])
def test_a_rate_that_was_meant_in_khz_gets_a_warning_and_no_traceback(cli, rate):
    Path("plant.toml").write_text(f"rate = {rate}\nprimary = [0, 0, 1, 0.5]\nsecondary = [0, 1]")
    assert "If you meant kHz" in cli("process pink --plant plant.toml --report -o out.wav").err
    cli("run out.h5")


def test_a_room_at_such_a_rate_is_refused(cli):
    Path("room.toml").write_text(
        "rate = 48\n[room]\nsize = [4, 3, 2]\nreverberation = 0.2\nsources = [[0.5, 1, 1]]\n"
        "loudspeakers = [[2, 1, 1]]\nmicrophones = [[3, 1, 1]]"
    )
    assert "write 48000" in cli("process pink --plant room.toml", status=2).err


def test_faults_at_such_a_rate_end_in_a_verdict():
    plant = anc_stream.Plant([0, 0, 1, 0.5], [0, 1], rate=20)
    assert len(anc_stream.stress("white", plant=plant).faults) > 10
