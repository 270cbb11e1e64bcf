"""A tune in the simulator, in every command, and as a stored format."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from fixed_filters import RATE, ROLES, ear, lowpass, saved, scored, tune_file
from helpers import ROOT, noise, read, through, wav
from scipy import signal

from anc_stream import AncError, Plant, UsageError, cancel, compare, export, process, stress
from anc_stream import apply_paths as with_paths
from anc_stream import open_source as source

W, K = lowpass(0.6, 2000), lowpass(1.5, 200, order=1)
PLANT = ear(lead=3, reference_path=[0, 1, 0.2], feedback_path=[0, 0, 0.2, 0.1])
HYBRID = {"rate": RATE, "feedforward": W.tolist(), "feedback": K.tolist()}


def transcribed(plant, x, w, k, limit=np.inf):
    """One sample at a time, with each filter as a numerator and a denominator."""
    heard, e = through(plant.reference_path, x)[:, 0], through(plant.primary, x)[:, 0]
    s, f, y = plant.secondary.ravel(), plant.feedback_path.ravel(), np.zeros(len(x))
    states = [np.zeros(max(map(len, each)) - 1) for each in (w, k)]
    for n in range(len(x)):
        past = y[:n][::-1]
        heard[n] -= f[1 : n + 1] @ past[: len(f) - 1]
        e[n] -= s[1 : n + 1] @ past[: len(s) - 1]
        for index, (each, sample) in enumerate(((w, heard[n]), (k, e[n]))):
            out, states[index] = signal.lfilter(*each, [sample], zi=states[index])
            y[n] += out[0]
        y[n] = np.clip(y[n], -limit, limit)
    return e


@pytest.mark.parametrize("topology", ["feedforward", "feedback", "hybrid"])
@pytest.mark.parametrize("is_fir", [False, True])
def test_it_is_the_transcription_at_any_block_size(topology, is_fir):
    x, tune, pairs = noise(1500, 1), {"rate": RATE}, []
    for role, sections in zip(ROLES, (W, K), strict=True):
        taps, is_used = signal.sosfilt(sections, np.eye(1, 21)[0]), topology in (role, "hybrid")
        tune[role + "_taps" * is_fir] = (taps if is_fir else sections).tolist() * is_used
        above, below = (taps, [1, 0]) if is_fir else signal.sos2tf(sections)
        pairs.append((is_used * above, below))
    run = process(x, plant=PLANT, tune=tune, limit=0.8)
    assert run.settings["topology"] == topology
    np.testing.assert_allclose(run.residual[:, 0], transcribed(PLANT, x, *pairs, 0.8), atol=1e-10)
    again = process(np.hstack([x, x]), plant=PLANT, tune=tune, limit=0.8, block_size=37)
    np.testing.assert_array_equal(again.residual[:, 1:], run.residual)


def test_the_first_tap_is_dropped_only_in_a_loop():
    plant, x = Plant([1], [0.5, 0.5], rate=RATE), noise(200, 1)
    forward = process(x, plant=plant, tune={"rate": RATE, "feedforward_taps": [1]})
    np.testing.assert_allclose(forward.residual, signal.lfilter([0.5, -0.5], 1, x, axis=0))
    closed = process(x, plant=plant, tune={"rate": RATE, "feedback_taps": [1]})
    np.testing.assert_allclose(closed.residual, signal.lfilter([1], [1, 0.5], x, axis=0))
    assert "first tap of the secondary path holds 50%" in str(closed.warnings)
    assert "first tap" not in str(forward.warnings)


def test_a_faster_tune_runs_at_its_own_rate_and_repeats_without_its_files(cli):
    rate, plant = 8 * RATE, ear(lead=3)
    plant = Plant(
        *(np.pad(each.ravel(), (3, 0)) for each in (plant.primary, plant.secondary)), rate=RATE
    )
    name = tune_file(
        rate=rate, feedforward=lowpass(0.6, 2000, rate), feedback=lowpass(1, 99, rate, 1)
    )
    line = f"process pink --seconds 4 --plant {saved(plant, 'ear.npz')} --tune {name} -o a.wav"
    told = cli(f"{line} --json").json
    assert (told["rate"], told["topology"], told["taps"]) == (rate, "hybrid", None)
    level = scored(json.loads(Path(name).read_text()), [plant])[0][0]
    assert told["settled_db"] == pytest.approx(level, abs=0.3)
    for each in (name, "ear.npz"):
        Path(each).unlink()
    assert "1 biquad in each filter" in cli("run a.h5 -o b.wav").out
    np.testing.assert_array_equal(read("a.wav"), read("b.wav"))
    assert "missing" not in cli("report a.h5").err
    assert "1 biquad in each filter" in Path("a.html").read_text(encoding="utf-8")
    assert cli("run a.h5 --algo r-sss --taps 8 --topology feedforward --json").json["taps"] == 8
    assert export("a.h5", to="c", output="a.h").rounding_error < 1e-3
    with h5py.File("a.h5") as file:
        assert file.attrs["format_version"] == 3


def test_an_unstable_loop_is_named(cli):
    line = f"process pink --plant {saved(ear(), 'ear.npz')} --tune"
    howling = tune_file(feedback=lowpass(60, 200, order=1))
    assert "tune.json is unstable on this plant" in cli(line, howling, status=1).err
    assert "is unstable on this plant" in cli(line, howling, "--limit", 1).err
    later = ["--plant-at", f"1={saved(ear(40), 'shut.npz')}", "--limit", 1]
    assert "unstable" not in cli(line, tune_file(feedback=K)).err
    assert "unstable on the plant from 1 s on" in cli(line, "tune.json", *later).err


def test_compare_takes_tunes_beside_algorithms(cli):
    tune_file("slow.json", **{role: HYBRID[role] for role in ROLES})
    tune_file("fast.json", 2 * RATE, feedforward=lowpass(0.6, 2000, 2 * RATE))
    line = f"compare pink --seconds 2 --plant {saved(ear(lead=3), 'ear.npz')} --json --taps 16"
    told = cli(f"{line} --algo r-sss --estimate-error 0 --tune slow.json --algo fast.json").json
    levels = {run["algo"]: run["settled_db"] for run in told["ranking"]}
    assert set(levels) == {"r-sss", "slow.json", "fast.json"}
    assert (
        levels["slow.json"] == process("pink", seconds=2, plant="ear.npz", tune=HYBRID).settled_db
    )
    assert "different rates" not in str(told["warnings"])
    swept = compare("pink", seconds=1, plant="ear.npz", algo=HYBRID, vary={"latency": [0, 0.25]})
    assert len({run.settled_db for run in swept.ranking}) == 2


def test_stress_shows_that_a_tune_has_no_safeguards():
    outcomes = {
        each.fault: each for each in stress("pink", plant=ear(), tune=HYBRID, seconds=3).faults
    }
    verdicts = {name: outcomes[name].verdict for name in ("none", "sign", "late", "hot", "talker")}
    assert list(verdicts.values()) == ["pass", "fail", "skipped", "skipped", "pass"]
    assert "unstable with this fault" in outcomes["sign"].reason


def test_recipes_and_batches_take_a_tune_and_see_an_edit(cli):
    wav("in/a.wav", rate=RATE)
    tune_file("in/tune.json", feedforward=W)
    Path("in/recipe.toml").write_text('input = "a.wav"\ntune = "tune.json"\nplant = "duct"')
    assert cli("run in/recipe.toml --json").json["algo"] == "tune.json"
    line = "batch in/a.wav -o out --plant duct --tune in/tune.json --jobs 1 --json"
    assert [cli(line).json["already_done"] for _ in range(2)] == [0, 1]
    tune_file("in/tune.json", feedforward=K)
    assert cli(line).json["already_done"] == 0


def test_fixed_point_is_simulated_and_its_overflow_is_told():
    tune = {"rate": RATE, "feedforward": lowpass(4, 500).tolist()}
    exact, rounded, clipped = (
        process(f"pink:gain={gain}", plant=ear(), tune=tune | more, seconds=1)
        for gain, more in [(0.1, {}), (0.1, {"chip": "teensy"}), (9, {"chip": "teensy"})]
    )
    assert not np.any(rounded.antinoise * 2**15 % 1)
    assert 1e-6 < np.std(rounded.antinoise - exact.antinoise) < 2e-4
    assert ["overflowed" in str(each.warnings) for each in (rounded, clipped)] == [False, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"algo": "fxnlms"}, "either --tune or --algo"),
        ({"freeze_after": 0}, "Drop --freeze-after"),
        ({"online": True}, "Drop --online"),
        ({"topology": "feedback"}, "is a hybrid tune"),
        ({"plant": "room"}, "one channel of each kind"),
        ({"save": ["weights"], "output": "a.wav"}, "none to save"),
        ({"tune": "tune.txt"}, "A tune is a .json file"),
    ],
    ids=str,
)
def test_what_means_nothing_to_a_tune_is_refused(options, words):
    with pytest.raises(UsageError, match=words):
        process("white", seconds=0.1, **{"tune": HYBRID} | options)


def test_a_chain_by_hand_sends_a_tune_to_process():
    with pytest.raises(UsageError, match="give it to `process`"):
        cancel(with_paths(source("white"), PLANT), algo=tune_file(feedback=K))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"rate": 8000, "feedback": [[1, 0, 0, 1, 0, 0],]}', "not valid JSON.*line 1"),
        ("[1, 2]", "not a tune"),
        ('{"rate": 8000}', "neither a feedforward nor"),
        ('{"rate": 0, "feedback_taps": [1]}', "rate must be"),
        ('{"rate": 8000, "rate": 9, "feedback_taps": [1]}', "'rate' is there twice"),
        ('{"rate": 8000, "feedbak": []}', "Did you mean 'feedback'"),
        ('{"rate": 8000, "feedback": [1, 0, 0, 1, 0, 0]}', "Section 1 of feedback must be six"),
        ('{"rate": 8000, "feedback": [[1, 0, 0, 0.5, 0.1]]}', "must be six numbers"),
        ('{"rate": 8000, "feedback": [[1, 0, 0, 2, 0, 0]]}', "a0 = 2"),
        ('{"rate": 8000, "feedback": [[NaN, 0, 0, 1, 0, 0]]}', "NaN"),
        ('{"rate": 8000, "feedback": [["1", 0, 0, 1, 0, 0]]}', "no numbers"),
        ('{"rate": 8000, "feedback": [[1, 0, 0, 1, 1.8, -0.9]]}', "unstable.*negated"),
        ('{"rate": 8000, "feedback": [[1, 0, 0, 1, -1, 0]]}', "unstable"),
        ('{"rate": 8000, "feedback": [[1, 0, 0, 1, 0, 0]], "feedback_taps": [1]}', "Keep one"),
        ('{"rate": 8000, "feedback_taps": [[1, 2]]}', "one list"),
        ('{"rate": 8000, "feedback": [[3, 0, 0, 1, 0, 0]], "chip": "teensy"}', "under 2"),
        ('{"rate": 8000, "feedback_taps": [1], "chip": []}', "Unknown chip"),
        ('{"format_version": 99, "novelty": 1}', "from a newer anc-stream"),
    ],
)
def test_an_invalid_tune_gets_a_clear_error(text, words):
    Path("bad.json").write_text(text)
    with pytest.raises(AncError, match=rf"bad\.json.*{words}"):
        process("white", tune="bad.json")


def test_tunes_of_format_1():
    shutil.copytree(ROOT / "tests/fixtures/tune-1", ".", dirs_exist_ok=True)
    for name in ("biquads.json", "fir.json"):
        stated = json.loads(Path(name).read_text())["design"]["level_db"]
        run = process("pink", plant="duct", tune=name, seconds=4)
        assert run.settled_db == pytest.approx(stated, abs=0.5)
