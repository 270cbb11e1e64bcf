import functools
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import FXNLMS_UPDATE, ROOT, burst_db, expect_failure, files, noise, wav
from pages import change_db, commands_of, sounds_of, text_of

from anc_stream import AncError, UsageError, process, stress
from anc_stream.acoustics.fault_kinds import FAULTS
from anc_stream.tools.study.stress.running import recovery_seconds

QUICK = {"plant": "duct", "taps": 64, "seconds": 6}


def verdicts(result):
    return {each.fault: each.verdict for each in result.faults}


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize(
    ("source", "topology"),
    [
        ("fan", "feedforward"),
        ("hammering", "feedforward"),
        ("factory", "feedback"),
        ("factory", "hybrid"),
    ],
)
@pytest.mark.usual_cases("fan-feedforward-block-ls", "factory-hybrid-r-sss")
def test_ours_pass_every_fault_on_the_duct(request, algo, source, topology):
    if (algo, source, topology) == ("block-ls", "hammering", "feedforward"):
        expect_failure(request, "with a late estimate, a blow is 18.8 dB louder")
    file = ROOT / f"sample_audio/{source}.wav"
    result = stress(file, plant="duct", algo=algo, topology=topology, allow=12)
    failed = {name for name, verdict in verdicts(result).items() if verdict == "fail"}
    assert failed <= ({"slam"} if source == "hammering" else set()), str(result)  # see below
    skipped = [name for name, verdict in verdicts(result).items() if verdict == "skipped"]
    assert skipped == (["dropout", "gust", "slam", "hot"] if topology == "feedback" else [])


def test_the_fault_that_block_ls_fails_has_a_ceiling():
    result = stress(ROOT / "sample_audio/hammering.wav", plant="duct", algo="block-ls")
    worst = {each.fault: each.worst_db for each in result.faults if each.fault != "slam"}
    assert worst.pop("late") < 20
    assert max(worst.values()) < 12


@functools.cache
def slam_db(algo):
    file = ROOT / "sample_audio/hammering.wav"
    return stress(file, plant="duct", algo=algo, fault="slam").faults[1].worst_db


@pytest.mark.xfail(
    strict=True,
    reason="the slam falls between two blows, 40 dB over that moment's noise, and for the path's "
    "delay nothing tells it from the next blow",
)
@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_a_slam_in_a_pause_of_the_noise(algo):
    assert slam_db(algo) <= 12


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_a_slam_in_a_pause_gets_no_worse(algo):
    assert slam_db(algo) <= 25.9


def test_its_figures_follow_from_the_audio_of_process():
    usual, found = stress("white", fault="unplugged", fault_at=1, **QUICK).faults
    run = process("white", fault="unplugged", fault_at=1, **QUICK)
    e, d = run.residual[:, 0], run.disturbance[:, 0]
    assert (usual.fault, found.fault, found.start_seconds) == ("none", "unplugged", 1)
    assert found.worst_db == pytest.approx(burst_db(e, d, 800), abs=0.05)
    end = 10 * np.log10(np.sum(e[-12_000:] ** 2) / np.sum(d[-12_000:] ** 2))
    assert found.end_db == pytest.approx(end, abs=0.01)
    assert found.recovery_seconds < 2
    assert files() == []


@pytest.mark.parametrize(
    ("loud_until", "expected"), [(0, 0), (20, 0), (35, 1.5), (50, 3), (51, None), (60, None)]
)
def test_the_time_to_recover(loud_until, expected):
    """In cells of 0.1 s, from 2 s. It takes a quiet second at the end to count."""
    noise = np.ones((60, 1))
    own = np.where(np.arange(60)[:, None] < loud_until, 1, 0.019)  # under twice the floor
    assert recovery_seconds(own, 1e-6 * noise, noise, 0.1, 2) == expected


def test_the_command_its_json_and_its_page(cli):
    line = "stress white --plant duct --taps 64 --seconds 6 --textbook --algo fxnlms"
    found = cli(f"{line} --json", status=1).json
    rows = {each["fault"]: each for each in found["faults"]}
    assert list(rows) == ["none", *FAULTS]
    assert (found["passed"], found["allow_db"]) == (False, 6)
    assert (rows["none"]["verdict"], rows["talker"]["verdict"]) == ("pass", "skipped")
    assert (rows["sign"]["verdict"], rows["sign"]["worst_db"]) == ("fail", None)
    assert "overflow" in rows["sign"]["reason"]
    assert files() == ["white.stress.html"]
    ended = sum(each["verdict"] != "skipped" for each in rows.values())
    assert Path("white.stress.html").read_text(encoding="utf-8").count("<audio") == 2 * ended
    assert "All 2 runs stayed within 6 dB" in cli(f"{line} --fault unplugged --steps 0.001").out


def test_the_allowance_decides():
    worst = stress("white", fault="turned", **QUICK).faults[1].worst_db
    assert stress("white", fault="turned", allow=worst + 0.01, **QUICK).passed
    assert not stress("white", fault="turned", allow=worst - 0.01, **QUICK).passed


def test_a_users_own_code():
    Path("mine.py").write_text(FXNLMS_UPDATE)
    found = verdicts(stress("white", algo="mine.py", **QUICK))
    assert [found[name] for name in ("none", "sign", "talker")] == ["pass", "fail", "skipped"]


def test_a_run_that_is_too_short():
    assert "little time" in stress("white", seconds=1, fault="turned").warnings[0]
    with pytest.raises(UsageError, match="before --fault-at"):
        stress("white", seconds=1, fault="turned", fault_at=2)
    with pytest.raises(UsageError, match="allow must be a number"):
        stress("white", allow=float("nan"))


def test_a_run_that_grows_past_what_any_recording_holds(cli):
    line = f"stress {ROOT}/sample_audio/factory.wav --plant duct --algo fxnlms --textbook --json"
    assert max(each["worst_db"] or 0 for each in cli(line, status=1).json["faults"]) > 200


def test_an_overflow_has_its_time_curve_and_sound_and_the_page_opens_on_it():
    options = {"plant": "duct", "taps": 64, "seconds": 6, "textbook": True, "algo": "fxnlms"}
    found = stress("white", fault="sign", output="s.html", **options)
    with pytest.raises(AncError, match=f"at {found.faults[1].worst_seconds:.3f} s"):
        process("white", fault="sign", **options)
    assert re.search(r"sign +FAIL +overflowed +\d", str(found))
    panel = found.plot().axes[1]
    assert (panel.get_title("left"), panel.lines[2].get_ydata()[-1]) == ("sign: overflowed", 60)
    (name, off), (_, on), *_ = sounds_of("s.html").items()
    assert name == "Control off, sign: FAIL"
    assert 3 < change_db(on, off) < 15
    assert "turned down to that" in text_of("s.html")
    assert '<tr class="failed"><th scope="row">sign' in Path("s.html").read_text(encoding="utf-8")


def test_of_several_overflows_the_page_opens_on_the_soonest():
    file = ROOT / "sample_audio/factory.wav"
    stress(file, plant="duct", algo="fxnlms", textbook=True, fault="sign", output="s.html")
    assert next(iter(sounds_of("s.html"))) == "Control off, sign: FAIL"


def test_the_pages_warnings_do_not_pass_for_the_worst_run():
    found = stress("white", algo="fxnlms", textbook=True, steps=[1.3], fault="turned", seconds=0.2)
    assert found.faults[0].worst_db > 6
    assert not any("worst 100 ms" in warning for warning in found.warnings)
    assert any(
        warning.startswith("Even with no fault: fxnlms diverged") for warning in found.warnings
    )


@pytest.mark.parametrize("fault", ["turned", "talker"])
def test_its_advice_repeats_its_run(cli, fault):
    wav("x.wav", 0.1 * noise(14 * 4000), 4000)
    worst = cli(f"stress x.wav --fault {fault} --allow -100 --json", status=1).json["faults"][1]
    (advised,) = [words for words in commands_of("x.stress.html") if fault in words]
    assert cli("", *advised, "--json").json["worst_db"] == worst["worst_db"]
