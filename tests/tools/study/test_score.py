from pathlib import Path

import numpy as np
import pytest
from helpers import FXNLMS_UPDATE, noise, rumble, through, wav
from pages import text_of

from anc_stream import AncError, Plant, UsageError, load_plant, process, score
from anc_stream.tools.study.score.results import Score, rank
from anc_stream.tools.study.score.suites import make_scene
from anc_stream.tools.study.suite_names import SUITES
from benchmarks.optimum import level_db, optimum_db

DUCT = load_plant("duct")


@pytest.mark.parametrize("suite", ["exact", "feedback", "hybrid", "refit"])
def test_the_optimum_is_the_independent_one(suite):
    x = rumble(3 * 8000).astype(np.float32).astype(float)
    x += (0.1 * np.sin(0.3 * np.arange(len(x)))).astype(np.float32)
    found = score(suite=suite, plant="duct", noise=wav("x.wav", x, 8000), taps=64, jobs=1)
    scene = make_scene(suite, DUCT, x)
    d = scene.disturbance.T
    heard = {"feedback": [np.append(0, d[0, :-1])], "hybrid": [x, np.append(0, d[0, :-1])]}
    secondary = (scene.later or DUCT).secondary
    expected = optimum_db(np.array(heard.get(suite, [x])), d, secondary, 64)
    assert found.cases[0].settled_optimum_db == pytest.approx(expected, abs=0.02)


def test_a_case_is_a_run_of_process_less_what_the_reference_cannot_hear():
    x = rumble(4 * 8000).astype(np.float32).astype(float)
    case = score(suite="talker", plant="duct", noise=wav("x.wav", x, 8000), jobs=1).cases[0]
    d, voice = through(DUCT.primary, x[:, None]), make_scene("talker", DUCT, x).interference
    assert voice.std() == pytest.approx(2 * d.std())
    filters = {"taps": case.adaptive_taps, "equalise": True}
    left = process(x, plant=DUCT, disturbance=d + voice, **filters).residual - voice
    halves = [np.sum(each.reshape(8, -1) ** 2, axis=1) for each in (left, d)]
    assert case.settled_db == pytest.approx(level_db(left.T, d.T), abs=0.01)
    assert case.rise_db == pytest.approx(10 * np.log10(np.max(halves[0] / halves[1])), abs=0.01)
    assert case.gap_db == pytest.approx(case.settled_db - case.settled_optimum_db)


def test_a_users_rule_on_their_own_folders_in_two_workers(cli):
    Path("mine.py").write_text(FXNLMS_UPDATE + "print('chatter')\n")
    wav("noises/a.wav", rumble(16_000), 8000)
    wav("noises/deep/b.flac", 0.1 * noise(32_000), subtype="PCM_16")
    wav("noises/silent.wav", np.zeros(32_000))
    wav("noises/short.wav")
    Path("plants").mkdir()
    np.savez("plants/tube.npz", primary=DUCT.primary, secondary=DUCT.secondary, rate=8000)
    Path("plants/notes.txt").write_text("Measured on Tuesday.")
    line = "score --algo mine.py --noise noises --plant plants --taps 128 --jobs 2 --suite exact"
    ran = cli(f"{line} --suite unknown --suite coupled --param step=0.01 --report --json")
    answer = ran.json
    assert [row["algo"] for row in answer["ranking"]] == ["block-ls", "r-sss", "mine.py"]
    assert [row["cases"] for row in answer["ranking"]] == [2, 2, 2]
    assert all(row["p90_gap_db"] >= row["median_gap_db"] for row in answer["ranking"])
    assert [len(rows) for rows in answer["suites"].values()] == [3, 2]
    assert {case["noise"] for case in answer["cases"]} == {"a.wav", "b.flac"}
    for said in ("silent.wav", "short.wav", "notes.txt", "left out of unknown", "coupled plant"):
        assert said in " ".join(answer["warnings"])
    assert "Scoring: 100%" in ran.err
    assert "mine.py" in Path("score.html").read_text(encoding="utf-8")

    ran = cli(f"{line} --param step=50 --jobs 1")
    assert "overflow" in ran.out.partition("The worst cases")[2]
    assert ran.err.count("gave NaN or overflowed at") == 1
    assert cli(f"{line} --param step=50 --jobs 1 --json").json["ranking"][2]["p90_gap_db"] is None


def test_options_tune_the_named_algorithm_and_not_ours_beside_it():
    found = score("r-sss", suite="exact", plant="duct", noise="white", steps=[1e-3], jobs=1)
    assert [each.algo for each in found.ranking][1:] == ["r-sss (default)", "r-sss"]
    assert len(found.plot().axes) == 1


def test_a_fault_in_the_users_code_ends_it_with_their_traceback():
    class Controller:
        def __init__(self, setup):
            pass

        def play(self, reference):
            return {}["gain"]

        def learn(self, residual):
            pass

    with pytest.raises(AncError, match=r'(?s)In exact, on duct with white: play.*\{\}\["gain"\]'):
        score(Controller, suite="exact", plant="duct", noise="white", seconds=1, jobs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"suite": "exakt"}, "Did you mean 'exact'"),
        ({"suite": "coupled", "plant": "duct"}, "needs a coupled plant"),
        ({"plant": Plant(None, [1.0])}, "no primary path"),
        ({"jobs": 0}, "jobs must be"),
        ({"step": 0.1}, "Unknown keyword 'step'"),
    ],
)
def test_what_cannot_be_scored(options, message):
    with pytest.raises(UsageError, match=message):
        score(noise="white", **options)


def test_the_ranking_counts_only_cases_that_all_ran():
    def case(algo, suite, gap):
        levels = {"settled_db": gap - 20, "settled_optimum_db": -20, "rise_db": 0}
        return Score(
            algo=algo,
            suite=suite,
            plant="p",
            noise="n",
            taps=1,
            adaptive_taps=1,
            gap_db=gap,
            floor_db=-40,
            worst_db=0,
            **levels,
        )

    ranking = rank([case("a", "exact", 2), case("b", "exact", 1), case("b", "unknown", 30)])
    assert [(each.algo, each.cases, each.mean_gap_db) for each in ranking] == [
        ("b", 1, 1),
        ("a", 1, 2),
    ]


def test_every_suite_but_the_plain_ones_changes_the_scene():
    x = noise(16_000)
    plain = make_scene("exact", DUCT, x)
    for suite in set(SUITES) - {"exact", "reach", "tonal", "coupled"}:
        scene = make_scene(suite, DUCT, x)
        is_same = scene.plant is DUCT and np.array_equal(scene.disturbance, plain.disturbance)
        assert not is_same or np.any(scene.interference), suite


def test_a_noise_that_was_rewritten_is_read_again():
    def levels(name, samples):
        found = score(suite="exact", plant="duct", noise=wav(name, samples, 8000), jobs=1)
        return [(case.settled_db, case.settled_optimum_db) for case in found.cases]

    first, second = levels("x.wav", rumble(16_000)), levels("x.wav", 0.1 * noise(16_000))
    assert second == levels("y.wav", 0.1 * noise(16_000)) != first


def test_a_gap_follows_from_the_levels_beside_it_and_a_floor_is_marked():
    plant = Plant([0, 0, 1.0], [0, 1.0], rate=8000)
    card = score(
        "fxnlms", suite="exact", plant=plant, noise="white", seconds=2, steps=[0.001], jobs=1
    )
    case = next(each for each in card.cases if each.algo == "fxnlms")
    assert case.settled_optimum_db < case.floor_db == -40 < case.settled_db
    *_, settled, aim, gap, _, worst = (
        str(card).partition("The worst cases")[2].split("\n")[2].split()
    )
    assert aim == "-40.0*"
    assert float(gap) == pytest.approx(float(settled) + 40)
    alone = process("white", seconds=2, plant=plant, algo="fxnlms", steps=[0.001])
    assert float(worst) == pytest.approx(alone.worst_db, abs=0.1)


def scored(algo, gaps):
    levels = dict.fromkeys(
        ["settled_db", "settled_optimum_db", "floor_db", "rise_db", "worst_db"], 0
    )
    names = {"algo": algo, "suite": "exact", "plant": "duct", "taps": 1, "adaptive_taps": 1}
    return [Score(**names, **levels, noise=str(n), gap_db=gap) for n, gap in enumerate(gaps)]


@pytest.mark.parametrize(
    ("gaps", "p90"),
    [([0, 0, 8.9], 8.9), (range(1, 11), 9), (range(1, 12), 10), ([1, np.inf], np.inf)],
)
def test_nine_cases_in_ten_stay_under_the_p90(gaps, p90):
    assert rank(scored("a", gaps))[0].p90_gap_db == p90


def test_a_tie_has_no_winner():
    card = score(suite="tonal", plant="paper", seconds=1, jobs=1, output="s.html")
    assert [each.mean_gap_db for each in card.ranking] == [0, 0]
    assert "r-sss and block-ls tie" in text_of("s.html")
