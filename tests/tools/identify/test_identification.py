import re
import shlex

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import noise, through, wav
from scipy.signal import chirp, firwin, lfilter, resample

from anc_stream import load_plant
from anc_stream.dsp.responses import relative_error

DUCT = load_plant("duct").secondary


def measure(cli, played, paths, taps, rate=8000):
    heard = through(paths, np.pad(played, ((0, 2000), (0, 0))))
    heard += 10 ** (-30 / 20) * heard.std() * noise(*heard.shape, seed=9)
    files = ["--played", wav("a.wav", played, rate), "--recorded", wav("b.wav", heard, rate)]
    answer = cli(f"identify --json -o s.npz --taps {taps}", *files).json
    return answer, relative_error(
        load_plant(secondary="s.npz", primary="s.npz").secondary
        if len(paths) == 1
        else np.load("s.npz")["secondary_estimate"],
        paths,
    )


@pytest.mark.parametrize("kind", ["noise", "sweep", "coupled"])
def test_within_one_percent(cli, kind):
    paths = load_plant("room").secondary if kind == "coupled" else DUCT
    played = (
        chirp(np.arange(80_000) / 8000, 0, 10, 4000)[:, None]
        if kind == "sweep"
        else noise(80_000, paths.shape[1])
    )
    answer, error = measure(cli, 0.1 * played, paths, 256)
    assert error < 0.01
    assert answer["warnings"] == []
    assert answer["explained"] == pytest.approx([0.999] * len(paths), abs=0.0005)
    assert abs(answer["delay"][0][0] - np.abs(paths[0, 0]).argmax()) <= 2


def test_a_measured_duct(cli, data):
    assert (
        measure(
            cli,
            0.1 * noise(160_000, 1),
            load_plant(data / "plants/duct.npz").secondary,
            800,
            16_000,
        )[1]
        < 0.01
    )


def test_warnings(cli):
    x = 0.1 * noise(40_000, 1)
    assert "too few" in measure(cli, x, DUCT, 60)[0]["warnings"][0]
    assert (
        "too few"
        in measure(cli, x, np.pad(DUCT, ((0, 0), (0, 0), (500, 0))), 256)[0]["warnings"][0]
    )
    answer, error = measure(cli, lfilter(firwin(201, 0.25), 1, x, axis=0), DUCT, 256)
    assert "to 4000 Hz" in answer["warnings"][0]
    assert error < 1
    assert (
        "silent"
        in cli(
            "identify --played a.wav --recorded", wav("b.wav", np.zeros(9000), 8000), status=1
        ).err
    )


@pytest.mark.parametrize("plant", ["paper", "room"])
def test_a_simulated_estimate_is_good_enough_to_control_with(cli, plant):
    answer = cli(f"identify --plant {plant} --json -o e.npz").json
    estimate = load_plant(plant, secondary_estimate="e.npz")
    assert (
        0
        < answer["error"]
        == relative_error(estimate.secondary_estimate, estimate.secondary)
        < 0.05
    )
    assert (
        cli(f"process factory --seconds 3 --plant {plant} --secondary-estimate e.npz --json").json[
            "total_db"
        ]
        < -6
    )


def test_a_measurement_in_one_mat_file(cli):
    played = noise(4000)
    scipy.io.savemat("rig.mat", {"noise": played, "mics": np.c_[played, 0.5 * np.roll(played, 3)]})
    line = "identify --played rig.mat:noise --recorded rig.mat:mics:2 --taps 8 --json"
    assert "--rate" in cli(line, status=2).err
    answer = cli(line, "--rate", 8000).json
    assert (answer["rate"], answer["delay"]) == (8000, [[3]])


@pytest.mark.parametrize("ppm", [20, -200])
def test_two_clocks_that_drift_apart(cli, ppm):
    played = 0.1 * noise(80_000, 1)
    heard = resample(np.pad(through(DUCT, played), ((0, 20_000), (0, 0))), 100_000 + ppm // 10)
    heard += 0.03 * heard.std() * noise(*heard.shape, seed=9)
    files = [
        "--played",
        wav("a.wav", played, 8000),
        "--recorded",
        wav("b.wav", heard[:80_000], 8000),
    ]
    answer = cli("identify --json -o s.npz --taps 256", *files).json
    assert answer["drift_ppm"] == pytest.approx(ppm, abs=0.2)
    assert f"{abs(ppm)}.0 ppm" in answer["warnings"][0]
    assert relative_error(load_plant(secondary="s.npz").secondary, DUCT) < 0.02


def test_a_sweep_is_said_not_to_show_a_drift(cli):
    measure(cli, 0.1 * chirp(np.arange(40_000) / 8000, 0, 5, 4000)[:, None], DUCT, 256)
    assert "cannot show a drift" in cli("identify --played a.wav --recorded b.wav --taps 256").out


@pytest.mark.parametrize(("gain", "is_large"), [(5, False), (0.7, True)])
def test_the_uncertainty_is_the_error_to_expect(cli, gain, is_large):
    line = f"identify --plant duct --noise coloured --gain {gain} --seconds 5"
    answer = cli(line, "--json").json
    assert answer["estimate_error"] == pytest.approx(answer["error"], rel=0.3)
    assert any("uncertain" in warning for warning in answer["warnings"]) == is_large
    assert f"--estimate-error {answer['estimate_error']:.2g}" in cli(line).out


def suggestion(ran):
    return shlex.split(re.search(r"Use it with: (.*)", ran.out)[1])


@pytest.mark.parametrize(
    "plant", ["duct", "duct-feedback", "room", "duct-feedback --latency 2 --plant-rate 4000"]
)
def test_a_simulations_suggestion_runs_and_cancels(cli, plant):
    options = suggestion(cli(f"identify --gain 5 --plant {plant} -o", "my estimate.npz"))
    assert ("--feedback-estimate" in options) == ("feedback" in plant)
    answer = cli("process tones --seconds 2 --json", *options).json
    assert answer["settled_db"] < -10
    assert not [
        text for text in answer["warnings"] if "estimate" in text and "resampled" not in text
    ]


@pytest.mark.parametrize("is_heard", [True, False])
def test_a_measurements_suggestion_runs_and_holds_only_what_is_usable(cli, is_heard):
    plant, played, source = load_plant("duct-feedback"), 0.1 * noise(32_000, 1), noise(16_000, 1)
    wav("a.wav", played, 8000)
    heard = np.c_[is_heard * through(plant.feedback_path, played), through(DUCT, played)]
    wav("b.wav", heard + 1e-3 * noise(32_000, 2, seed=1), 8000)
    wav("both.wav", 0.1 * np.c_[source, through(plant.primary, source)], 8000)
    ran = cli("identify --played a.wav --recorded b.wav:2 --reference b.wav:1 --taps 256")
    assert ("no path to the reference" in ran.err) != is_heard
    assert float(suggestion(ran)[-1]) < 0.01
    cli("process both.wav:1 --disturbance both.wav:2 -o out.wav", *suggestion(ran))
    with h5py.File("out.h5") as run:
        assert ("feedback_path" in run["plant"]) == is_heard
        if is_heard:  # the loudspeaker plays −y
            assert relative_error(run["plant/feedback_path"][()], plant.feedback_path) < 0.01


def test_a_real_rigs_suggestion_runs(cli, data):
    rig = data / "rig/experiment.mat"
    files = f"--played {rig}:noise --recorded {rig}:errorMic --reference {rig}:referenceMic"
    ran = cli(f"identify {files} --rate 8000")
    assert "The delay is 0" in ran.err
    assert "feedback" not in " ".join(suggestion(ran))
    line = f"process {rig}:referenceMicPrime --disturbance {rig}:errorMicPrime --rate 8000 --json"
    assert cli(line, *suggestion(ran)).json["total_db"] < 0
