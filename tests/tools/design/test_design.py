"""`design`, checked by a formula of the tests' own."""

import json
from pathlib import Path

import numpy as np
import pytest
from fixed_filters import RATE, ROLES, ear, mean_db, pink, saved, scored
from helpers import expect_failure, files, noise, through, wav
from scipy import linalg

from anc_stream import AncError, Plant, UsageError, design, load_plant, process
from anc_stream.dsp.bands import a_weighted
from anc_stream.sinks.tune_files import tune_fields
from anc_stream.tools.design.brief import DesignInputs
from anc_stream.tools.design.command import make_brief
from anc_stream.tools.design.tunes import design_biquads, design_firs

EARS = [ear(1.0), ear(0.8, 3, 1100), ear(1.2, 2, 750)]
SHUT = ear(3.0, corner=1500)


def tune_for(source="pink", **options):
    """Without the further designs that the report needs."""
    brief = make_brief(source, options)
    problem, wanted = DesignInputs(brief).pose_problem(), brief.filters
    if wanted.taps:
        return tune_fields(design_firs(problem, wanted.taps))
    return tune_fields(design_biquads(problem, wanted.sections, wanted.chip))


def test_what_it_reports_is_what_the_tune_does(cli):
    for number, plant in enumerate(EARS):
        saved(plant, f"ears/{number}.npz")
    line = f"design pink --plant ears --stable-on {saved(SHUT, 'shut.npz')} --topology hybrid"
    told = cli(f"{line} --sections 2 -o tune.json --json --report").json
    tune = json.loads(Path("tune.json").read_text())
    levels, boosts, gain = scored(tune, [*EARS, SHUT])
    rows = told["plants"]
    assert [row["name"] for row in rows] == ["0", "1", "2", "shut"]
    assert [row["level_db"] for row in rows] == pytest.approx([*levels[:3], None], abs=0.15)
    assert [row["boost_db"] for row in rows] == pytest.approx(boosts, abs=0.01)
    assert told["level_db"] == pytest.approx(mean_db(levels[:3]), abs=0.15)
    assert told["level_db"] < -15
    by_ear = scored(tune, EARS, lambda hertz: pink(hertz) * a_weighted(hertz).shares)[0]
    assert told["a_weighted_db"] == pytest.approx(mean_db(by_ear), abs=0.15)
    assert told["worst"] == str(np.argmax(levels[:3]))
    assert max(told["gain_db"].values()) == pytest.approx(gain, abs=0.01)
    assert told["level_db"] < told["left_out_db"] < -10
    assert told["by_sections_db"]["1"] > told["by_sections_db"]["2"] > told["long_fir_db"]

    unseen = scored(tune_for(plant=EARS[1:], stable_on=SHUT, topology="hybrid", sections=2), EARS)
    assert rows[0]["left_out_db"] == pytest.approx(unseen[0][0], abs=0.3)
    for factor, is_stable in ((-0.1, True), (0.1, False)):
        louder = Plant(
            None, SHUT.secondary * 10 ** ((told["gain_margin_db"] + factor) / 20), rate=RATE
        )
        assert np.isfinite(scored(tune, [louder])[1][0]) == is_stable
    page = Path("tune.html").read_text(encoding="utf-8")
    assert (page.count("<img"), page.count("<audio")) == (3, 6)
    assert "Nyquist plot" in page
    assert f"<h1>{-told['left_out_db']:.1f} dB quieter for a new wearer</h1>" in page
    assert "synthetic" not in page


@pytest.mark.parametrize("plants", ["", "--plant earbud-3"])
def test_the_page_says_when_the_ears_are_synthetic(cli, plants):
    said = cli(f"design pink --seconds 1 --sections 1 {plants} -o tune.json --report")
    header = Path("tune.html").read_text(encoding="utf-8").partition("</header>")[0]
    assert "These are the synthetic earbuds" in header
    assert "These are the synthetic earbuds" in said.out
    assert ("for a new wearer" in header) == (not plants)  # of whom one plant tells nothing


def test_it_is_the_same_every_time_and_keeps_an_edited_tune(cli):
    line = f"design pink --seconds 2 --plant {saved(EARS[0], 'ear.npz')} --sections 1"
    assert "With one plant, nothing tells" in cli(line).out
    first = Path("pink.tune.json").read_text()
    cli(line)
    assert Path("pink.tune.json").read_text() == first
    Path("pink.tune.json").write_text(edited := first.replace("8000", "16000"))
    assert "has been edited" in cli(line, status=1).err
    assert Path("pink.tune.json").read_text() == edited
    assert files() == ["ear.npz", "pink.tune.json"]


@pytest.mark.parametrize(
    "options",
    [
        {"topology": "feedback", "max_boost": 2.5, "max_gain": 12},
        {"topology": "hybrid", "max_boost": 0.3, "max_gain": 3},
        {"topology": "hybrid", "taps": 48, "max_boost": 3, "max_gain": 6},
        {"topology": "feedback", "filter_rate": 64_000, "latency": 3 / 64},
        {"topology": "feedback", "chip": "bes2300"},
        {"topology": "hybrid", "chip": "adau1860", "max_gain": 10},
        {"topology": "feedback", "chip": "teensy", "filter_rate": RATE, "sections": 4},
        {"topology": "feedback", "chip": "cmsis-q31", "latency": 0.25},
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_limits_are_hard_and_are_used(options):
    size = {} if "taps" in options else {"sections": 3}
    tune = tune_for(plant=EARS[:1], stable_on=SHUT, **size | options)
    levels, boosts, gain = scored(tune, [EARS[0], SHUT], delay=options.get("latency", 0) / 1000)
    spare = options.get("max_boost", 6) + np.array([0, 6]) - boosts
    assert 0 <= spare.min() < 0.15
    assert gain <= options.get("max_gain", 30)
    assert levels[0] < -2
    bits = {"bes2300": 27, "adau1860": 27, "teensy": 30, "cmsis-q31": 30}.get(options.get("chip"))
    for rows in (np.array(tune[role]) for role in ROLES if bits and tune[role]):
        assert not np.any(rows * 2**bits % 1)
        assert np.abs(rows).max() < (2 if options["chip"] == "teensy" else 16)


def test_with_no_boost_at_all_a_hybrid_is_its_feedforward_filter():
    tune = tune_for(plant=EARS[0], topology="hybrid", sections=2, max_boost=0)
    levels, boosts, _ = scored(tune, EARS[:1])
    assert boosts[0] <= 1e-9
    assert levels[0] < scored(tune_for(plant=EARS[0], sections=2), EARS[:1])[0][0] + 0.1 < -10


def test_a_feedforward_fir_is_the_least_squares_one():
    taps, gram, cross = 24, 0, 0
    for plant in EARS:
        p, s = plant.primary.ravel(), plant.secondary.ravel()
        matrix = linalg.convolution_matrix(s, taps)
        gram += matrix.T @ matrix / (p @ p)
        cross += matrix.T @ np.pad(p, (0, len(matrix) - len(p))) / (p @ p)
    best = {"rate": RATE, "feedforward_taps": list(np.linalg.solve(gram, cross))}
    found = tune_for("white", plant=EARS, taps=taps, seconds=30, max_gain=60)
    ours, theirs = (mean_db(scored(each, EARS, np.ones_like)[0]) for each in (found, best))
    assert ours == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize("topology", ["feedforward", "hybrid"])
def test_it_honours_the_reference_path_and_acoustic_feedback(topology):
    plant = ear(lead=4, reference_path=[0, 1, 0.5], feedback_path=[0, 0, -0.9, -0.5])
    tune = tune_for(plant=plant, topology=topology, sections=3)
    levels, boosts, _ = scored(tune, [plant])
    naive = scored(tune_for(plant=ear(lead=4), topology=topology, sections=3), [plant])[0]
    assert boosts[0] <= 6
    assert levels[0] < min(-9, naive[0] - 3)
    run = process("pink", plant=plant, tune=tune)
    assert run.settled_db == pytest.approx(levels[0], abs=0.3)


def test_a_feedback_path_is_taken_as_measured():
    saved(plant := ear(lead=4, feedback_path=[0, 0, 0.9, 0.5]), "ear.npz")
    found = design("pink", plant="ear.npz", sections=1)
    assert found.level_db == pytest.approx(scored(found.tune, [plant])[0][0], abs=0.15)
    assert "negate" not in str(found.warnings)


@pytest.mark.parametrize(
    ("role", "options"),
    [
        ("reference_path", {"topology": "feedback"}),
        ("feedback_path", {"topology": "feedback"}),
        ("primary", {"disturbance": "pink"}),
    ],
)
def test_a_path_that_is_of_no_use_is_read_and_named(role, options):
    options = options | {"plant": ear(lead=4), "sections": 1, "seconds": 1}
    with pytest.raises(AncError, match="Cannot find"):
        design("pink", **options, **{role: "path.npy"})
    np.save("path.npy", [0, 1.0])
    found = design("pink", **options, **{role: "path.npy"})
    assert f"--{role.replace('_', '-')} is not used" in str(found.warnings)


def test_a_long_fir_does_not_slip_round_minus_one_between_two_cells():
    """With one plant, nothing else keeps its loop smooth."""
    short, long = (
        scored(tune_for(plant=EARS[0], topology="feedback", **size), EARS[:1])
        for size in ({"sections": 3}, {"taps": 1024})
    )
    assert long[1] <= 6
    assert long[0] < short[0]


def test_a_weighting_is_what_it_minimises():
    options = {"plant": EARS[0], "topology": "feedback", "sections": 2}
    plain, weighted = tune_for(**options), tune_for(**options, weighting="400-600")

    def in_band(hertz):
        return pink(hertz) * (abs(hertz - 500) < 100)

    assert scored(weighted, EARS[:1], in_band)[0] < scored(plain, EARS[:1], in_band)[0] - 3
    assert scored(plain, EARS[:1])[0] < scored(weighted, EARS[:1])[0]


def test_a_hum_gets_its_notch_and_other_sounds_are_left_alone():
    late = Plant(np.eye(1, 9, 8), np.eye(1, 21, 20), rate=RATE)
    tune = tune_for("tones:frequency=120,harmonics=2", plant=late, sections=3)
    hum = scored(tune, [late], lambda hertz: np.isin(hertz.round(), (120, 240)))[0]
    assert hum < -25
    assert scored(tune, [late])[0] < 6


def test_a_recorded_disturbance_stands_for_the_primary_path():
    x = 0.1 * noise(10 * RATE, 1)
    d = through(EARS[0].primary, x)
    d += 0.3 * d.std() * noise(len(d), 1, seed=1)
    rig = {"plant": Plant(None, EARS[0].secondary, rate=RATE), "disturbance": d}
    found = design(x, sections=2, **rig)
    assert found.level_db == pytest.approx(10 * np.log10(0.09 / 1.09), abs=0.4)
    assert process(x, tune=found.tune, **rig).total_db == pytest.approx(found.level_db, abs=0.1)


def gap_with_slower_filters(latency):
    plant = ear(lead=12)
    found = design("pink", plant=plant, sections=2, filter_rate=2000, latency=latency)
    assert -20 < found.level_db < -1
    run = process("pink", plant=plant, tune=found.tune, latency=latency)
    return abs(run.full_band_db - found.level_db)


@pytest.mark.parametrize("latency", [1, 2])
def test_slower_filters_leave_the_noise_above_their_band(request, latency):
    if latency == 1:
        expect_failure(request, "most of what is left lies where resampling bends the primary path")
    assert gap_with_slower_filters(latency) <= 0.5


def test_the_gap_where_resampling_bends_the_path_has_a_ceiling():
    assert gap_with_slower_filters(1) < 1


@pytest.mark.parametrize(
    ("limit", "words", "options"),
    [
        ("max_gain", "--max-gain binds", {"plant": ear(0.001)}),
        ("max_boost", "--max-boost binds", {"topology": "feedback", "max_boost": 0.05}),
        ("stable_on", "--stable-on plants binds", {"topology": "feedback", "stable_on": ear(-30)}),
        (
            "sections",
            "too few --sections",
            {"plant": Plant(np.eye(1, 41, 40), [0, 1], rate=RATE), "source": "white"},
        ),
        (
            "both_limits",
            "--max-gain and --max-boost bind",
            {"topology": "feedback", "plant": ear(0.001), "max_boost": 0.05},
        ),
        ("plants", "differ too much", {"plant": [ear(1), ear(-1)]}),
        (
            "delay",
            "too late",
            {"source": "white", "plant": Plant([0, 1], np.eye(1, 9, 8), rate=RATE)},
        ),
    ],
)
@pytest.mark.slow
def test_where_there_is_little_to_gain_it_says_why(limit, words, options):
    found = design(**{"source": "pink", "plant": ear(), "sections": 1, "seconds": 2} | options)
    assert found.to_dict()["limited_by"] == limit
    assert words in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"taps": 8, "sections": 2}, "Drop one"),
        ({"chip": "bes2300", "sections": 9}, "at most 8"),
        ({"chip": "bes2300", "filter_rate": 48_000}, "runs at 384000 Hz"),
        ({"chip": "tensy"}, "Did you mean 'teensy'"),
        ({"max_boost": -1}, "max_boost cannot be"),
        ({"plant": "room"}, "room has several loudspeakers"),
        ({"plant": Plant(None, [0, 1], rate=RATE)}, "no primary path"),
        ({"plant": Plant([0], [0, 1], rate=RATE)}, "all zeros"),
        ({"plant": Plant([1], [1], rate=RATE), "topology": "feedback"}, "needs some delay"),
        ({"plant": "paper", "filter_rate": 48_000}, "--plant-rate"),
        ({"plant": ["duct", "headphone"]}, "rates disagree"),
        ({"plant": "ears/*.npz"}, "No file fits"),
        ({"plant": "."}, "holds no plant files"),
        ({"plant": "duct", "output": "tune.h"}, "end -o tune.h in .json"),
        ({"plant": ear(1e-4), "chip": "teensy", "sections": 1, "max_gain": 99}, "more gain than"),
    ],
    ids=str,
)
def test_what_cannot_be_designed_is_refused(options, words):
    with pytest.raises(AncError, match=words):
        design("white", seconds=0.5, **options)
    assert files() == []


def test_silence_is_refused():
    with pytest.raises(UsageError, match="silent"):
        design(wav("x.wav", np.zeros(9000), RATE), plant="duct")


def test_the_built_in_earbuds():
    ears = [load_plant(f"earbud-{name}") for name in (*range(1, 9), "shut", "open")]
    levels, boosts, _ = scored(tune_for(topology="hybrid", sections=4), ears)
    assert mean_db(levels[:8]) < -20
    assert max(boosts[:8]) <= 6
    assert max(boosts) <= 12


def earbuds(data, folder):
    return [load_plant(path) for path in sorted((data / "earbud" / folder).iterdir())]


@pytest.mark.parametrize(
    ("topology", "chip", "target"),
    [
        ("feedforward", None, -9.3),
        ("feedback", None, -8.2),
        ("feedback", "bes2300", -7.9),
        ("hybrid", None, -13.5),
    ],
)
def test_a_real_earbud_in_24_ears(data, topology, chip, target):
    folders = {"plant": data / "earbud/ears", "stable_on": data / "earbud/handled"}
    tune = tune_for(seconds=20, topology=topology, chip=chip, **folders)
    levels, boosts, gain = scored(tune, earbuds(data, "ears"))
    assert mean_db(levels) <= target
    assert max(boosts) <= 6
    assert gain <= 30
    assert max(scored(tune, earbuds(data, "handled"))[1]) <= 12
    run = process("pink", plant=data / "earbud/ears/001L.npz", tune=tune, seconds=3)
    assert run.settled_db == pytest.approx(levels[0], abs=0.5)


def test_a_hybrid_carries_over_to_people_that_it_has_not_seen(data):
    ears = earbuds(data, "ears")
    seen, unseen = ears[:2] + ears[6:18], ears[2:6] + ears[18:]
    tune = tune_for(topology="hybrid", plant=seen, stable_on=earbuds(data, "handled"))
    levels, boosts, _ = scored(tune, unseen)
    assert mean_db(levels) < -13
    assert max(boosts) <= 9
