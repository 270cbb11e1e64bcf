"""Our algorithms on every real recording and path: with plain taps, and at their defaults."""

import functools

import numpy as np
import pytest
import soundfile
from helpers import expect_failure

from anc_stream import compare, load_plant, process, score
from anc_stream.tools.study.score.results import rank
from anc_stream.tools.study.score.suites import make_scene

ALGOS = ["r-sss", "block-ls"]
PLANTS = {"paper": 16, "kuo-morgan": 256, "array-1x1": 512, "duct": 256, "bandpass": 512}
GAPS_OF_0_2 = {  # the median and the 90th percentile, in version 0.2
    "exact": {"r-sss": (0.07, 0.7), "block-ls": (0.02, 0.2)},
    "tonal": {"r-sss": (0.00, 0.0), "block-ls": (0.00, 0.0)},
    "talker": {"r-sss": (0.31, 0.7), "block-ls": (0.12, 0.5)},
    "knocks": {"r-sss": (0.15, 1.1), "block-ls": (0.04, 0.2)},
    "moved": {"r-sss": (0.11, 1.1), "block-ls": (0.02, 0.2)},
    "mismatch": {"r-sss": (0.23, 3.5), "block-ls": (0.11, 3.7)},
    "coupled": {"r-sss": (0.65, 1.2), "block-ls": (0.05, 0.1)},
    "echo": {"r-sss": (0.00, 0.6), "block-ls": (0.00, 0.2)},
    "feedback": {"r-sss": (0.78, 3.0), "block-ls": (0.65, 2.6)},
    "hybrid": {"r-sss": (0.56, 4.7), "block-ls": (0.10, 0.7)},
    "unknown": {"r-sss": (0.18, 1.5), "block-ls": (0.07, 1.0)},
    "refit": {"r-sss": (0.34, 3.2), "block-ls": (0.11, 1.7)},
}
TURNED_UNDER_RUMBLE = "under a car's rumble on one plant, r-sss takes the turned path for noise"
# The tests of one suite share its runs, so they go to one worker.
SUITES = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in GAPS_OF_0_2]


@functools.cache
def cases_of(data, suite, **options):
    """Each plant has the plain taps that version 0.2 gave it."""
    options |= {"suite": suite, "noise": data / "noise", "jobs": 1}
    return [
        case
        for name, taps in ({"array-4x4": 512} if suite == "coupled" else PLANTS).items()
        for case in score(plant=data / f"plants/{name}.npz", taps=taps, **options).cases
    ]


@functools.cache
def default_cases(data, suite):
    plants = [data / "rooms/shoebox.npz", *(data / f"plants/{name}.npz" for name in PLANTS)]
    return score(suite=suite, plant=plants, noise=data / "noise", jobs=1).cases


def standing_of(algo, cases):
    (standing,) = rank([case for case in cases if case.algo == algo])
    return standing


def lower_p90_db(algo, cases):
    """Version 0.2's figures are of the case below the 90th percentile, so this is too."""
    return np.percentile([case.gap_db for case in cases if case.algo == algo], 90, method="lower")


@pytest.mark.parametrize("suite", SUITES)
def test_no_case_ends_louder(request, data, suite):
    if suite == "refit":
        expect_failure(request, TURNED_UNDER_RUMBLE)
    cases = cases_of(data, suite)
    assert len(cases) == 2 * {"tonal": 10, "coupled": 9}.get(suite, 45)
    # Where nothing can be predicted, feedback control can at best break even.
    assert max(case.settled_db for case in cases) <= (0.2 if suite == "feedback" else 0)


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("suite", SUITES)
def test_no_case_rises_by_3_db(request, data, suite, algo):
    if (suite, algo) == ("refit", "r-sss"):
        expect_failure(request, TURNED_UNDER_RUMBLE)
    assert standing_of(algo, cases_of(data, suite)).worst_rise_db <= 3


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("suite", SUITES)
def test_the_median_gap_is_within_0_1_db_of_version_0_2(request, data, suite, algo):
    if (suite, algo) == ("feedback", "r-sss"):
        expect_failure(request, "1.09 dB, since one more case is muted for too long")
    standing = standing_of(algo, cases_of(data, suite))
    assert standing.median_gap_db <= GAPS_OF_0_2[suite][algo][0] + 0.1


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("suite", SUITES)
def test_the_p90_gap_is_within_0_5_db_of_version_0_2(request, data, suite, algo):
    if suite == "refit":
        expect_failure(request, "it plays again too late for the second half of short recordings")
    assert lower_p90_db(algo, cases_of(data, suite)) <= GAPS_OF_0_2[suite][algo][1] + 0.5


@pytest.mark.xdist_group("feedback")
def test_the_median_that_misses_its_target_gets_no_worse(data):
    assert standing_of("r-sss", cases_of(data, "feedback")).median_gap_db <= 1.2


@pytest.mark.xdist_group("refit")
def test_what_misses_its_target_after_a_refit_gets_no_worse(data):
    cases = cases_of(data, "refit")
    assert max(lower_p90_db(algo, cases) for algo in ALGOS) <= 4.3
    assert standing_of("r-sss", cases).worst_rise_db <= 12
    assert sum(case.settled_db > 0 for case in cases) <= 1


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("name", PLANTS)
def test_acoustic_feedback_that_is_not_neutralised(data, name, algo):
    plant = make_scene("echo", load_plant(data / f"plants/{name}.npz"), np.ones(8)).plant
    options = {"seconds": 20, "channels": [1], "feedback_estimate": "none", "algo": algo}
    for noise in sorted((data / "noise").iterdir()):
        assert process(noise, plant=plant, **options).settled_db < 1, noise.name


@pytest.mark.parametrize(("suite", "cost"), [("exact", 0.5), ("mismatch", 0)])
def test_what_learning_the_path_costs(data, suite, cost):
    standings = {each.algo: each for each in rank(cases_of(data, suite, online=True))}
    for algo in ALGOS:
        online, plain = standings[algo], standings[f"{algo} (default)"]
        assert online.louder == 0
        assert online.median_gap_db <= plain.median_gap_db + cost
        assert suite == "exact" or online.p90_gap_db <= plain.p90_gap_db


def reach_gaps(data, algo):
    gaps = [case.gap_db for case in default_cases(data, "reach") if case.algo == algo]
    return np.percentile(gaps, [50, 90])


@pytest.mark.xdist_group("reach")
@pytest.mark.parametrize("algo", ALGOS)
def test_the_defaults_get_what_the_plants_allow(request, data, algo):
    if algo == "block-ls":
        expect_failure(request, "its p90 is just over 1.5 dB")
    assert (reach_gaps(data, algo) <= [0.2, 1.5]).all()


@pytest.mark.xdist_group("reach")
def test_what_block_ls_leaves_of_that_has_a_ceiling(data):
    assert (reach_gaps(data, "block-ls") <= [0.2, 1.65]).all()


def test_with_an_estimate_that_is_off_no_plant_is_worse_than_in_version_0_3(data):
    cases, names = default_cases(data, "mismatch"), ["shoebox", *PLANTS]
    before = {
        "r-sss": [-11.8, -30.0, -23.8, -8.9, -22.0, -40.6],
        "block-ls": [-11.8, -30.0, -23.9, -9.1, -22.0, -40.8],
    }
    for algo, medians in before.items():
        own = [[c.settled_db for c in cases if (c.algo, c.plant[:-4]) == (algo, n)] for n in names]
        changes = np.median(own, axis=1) - medians
        assert changes.max() < 0.5
        assert changes[0] < -2
    assert max(case.rise_db for case in cases) < 1


def test_a_primary_path_with_gain(data):
    options = {"source": "white:gain=0.01", "seconds": 6}
    one, twenty = (process(plant=data / f"puzzles/gain_{g}.npz", **options) for g in (1, 20))
    assert twenty.total_db == pytest.approx(one.total_db, abs=0.05)


@pytest.mark.parametrize(
    "algo", ["r-sss", "sss", "r-sliding-sss", "fxnlms", "vss1", "vss2", "block-ls"]
)
def test_clicks_over_a_rumble(data, algo):
    name = data / "puzzles/rumble_and_clicks.flac"
    x = soundfile.read(name)[0]
    plant = data / "puzzles/one_sample.npz"
    assert process(x[:, :3], disturbance=x[:, 3], plant=plant, algo=algo).settled_db < -12


def test_whitened_alike_a_fixed_step_is_close_to_switched_ones(data):
    found = compare(data / "noise/jackhammer.flac", algo=["r-sss", "fxnlms"], channels=[1])
    first, second = (row.settled_db for row in found.ranking)
    assert second - first < 1.5
