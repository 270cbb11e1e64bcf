from pathlib import Path

import numpy as np
import pytest
from helpers import level, noise, wav
from scipy.signal import butter, sosfilt

from anc_stream import Plant, process

X = 0.1 * noise(24_000)
RIG = Plant(None, [0, 1], rate=8000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"disturbance": 0.1 * noise(24_000, seed=1)}, "hardly predicts"),
        ({"disturbance": np.roll(X, 40), "taps": 16}, "--taps 64"),
        ({"disturbance": np.roll(X, 4), "latency": 2}, "latency"),
        ({"disturbance": np.roll(X, 4), "limit": 0.001}, "controller is what falls short"),
        ({"disturbance": np.pad(X, (40, 0)), "seconds": 0.007}, "too short"),
    ],
)
def test_a_run_that_gains_little_gets_one_line_with_the_cause(options, cause):
    (warning,) = [w for w in process(X, plant=RIG, **options).warnings if "under 3 dB" in w]
    assert (cause in warning, "anc-stream explain" in warning) == (True, True)


def test_silence_and_control_that_is_off_on_purpose_are_no_failure():
    assert process(0 * X, rate=8000).warnings == ["The input is silent."]
    assert process(X, rate=8000, freeze_after=0).warnings == []


def test_the_warning_of_a_slow_path_is_true():
    """Four tenths of the energy arrive too soon, so white noise can fall by 4 dB."""
    primary = np.sqrt(0.4) * np.eye(30)[2] + np.sqrt(0.6) * np.eye(30)[20]
    result = process("white", seconds=3, plant=Plant(primary, np.eye(30)[10]))
    (warning,) = result.warnings
    assert "white noise can fall by only about 4.0 dB" in warning
    assert level(result) == pytest.approx(-4, abs=0.3)
    hopeless = process("white", seconds=0.1, plant=Plant([0, 1], np.eye(30)[10]))
    assert "cannot be cancelled" in hopeless.warnings[0]
    # This one rises slowly, but it has an inverse.
    gentle = np.arange(1, 300) ** 2 * 0.9 ** np.arange(1, 300)
    assert "slower" not in "".join(process("white", seconds=0.1, plant=Plant([1], gentle)).warnings)


def test_the_paper_s_plant_is_called_idealised_if_it_was_not_asked_for(cli):
    ran = cli("process --report", wav("x.wav"))
    for text in (ran.out, Path("x.r-sss.html").read_text(encoding="utf-8")):
        assert ("idealised" in text, "--plant duct" in text) == (True, True)
    assert "Warning" not in ran.err
    assert "idealised" not in cli("process x.wav --plant paper").out
    assert "Warning: No secondary path" in cli("process x.wav --disturbance white").err


@pytest.mark.parametrize("seconds", [0.01, 1, 30.03])
def test_the_settled_level_is_that_of_the_second_half(seconds):
    results = [process("bursty", seconds=seconds, block_size=size) for size in (None, 777)]
    assert results[0].settled_db == results[1].settled_db
    assert results[0].settled_db == pytest.approx(level(results[0]), abs=0.01)


def test_infrasound_does_not_pass_for_a_reduction(cli):
    """Only the 5 Hz tone can be cancelled, as the hiss comes too soon."""
    x = 0.02 * noise(80_000) + 0.5 * np.sin(2 * np.pi * 5 * np.arange(80_000) / 8000)
    np.savez("p.npz", primary=[1.0], secondary=[0, 1.0], rate=8000)
    result = process(wav("x.wav", x, 8000), plant="p.npz")
    on, off = sosfilt(butter(6, 20, "high", fs=8000, output="sos"), [result.residual[:, 0], x])
    assert result.audible_db == pytest.approx(
        10 * np.log10(np.sum(on**2) / np.sum(off**2)), abs=0.2
    )
    assert result.total_db < result.audible_db - 10
    assert "Above 20 Hz" in cli("process x.wav --plant p.npz").out
    assert "above 20 Hz, dB" in cli("compare x.wav --plant p.npz --algo r-sss").out
    assert "Above 20 Hz" not in cli("process white --seconds 1").out


def test_compare_measures_its_gap_once_settled(cli):
    answer = cli("compare white --plant duct --algo block-ls --taps 256 --seconds 4 --json").json
    (run,) = answer["ranking"]
    assert run["settled_gap_db"] == run["settled_db"] - answer["settled_optimum_db"]
    assert abs(run["settled_gap_db"]) < 0.5 < run["gap_db"]


def test_a_louder_run_gets_its_cause_in_the_same_line():
    options = {"disturbance": 0.01 * noise(24_000, seed=1), "initial_weights": np.ones(16)}
    (warning,) = process(X, plant=RIG, freeze_after=0, **options).warnings
    assert ("dB louder" in warning, "hardly predicts" in warning) == (True, True)
