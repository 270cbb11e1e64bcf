"""Our algorithms at their defaults, on every real recording and path."""

import functools

import numpy as np
import pytest
from helpers import expect_failure

from anc_stream import load_plant, process, score
from anc_stream.tools.study.score.results import rank
from anc_stream.tools.study.score.suites import make_scene

ALGOS = ["r-sss", "block-ls"]
PLANTS = ["paper", "kuo-morgan", "array-1x1", "duct", "bandpass"]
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
# The tests of one suite share its runs, so they go to one worker.
SUITES = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in GAPS_OF_0_2]


@functools.cache
def cases_of(data, suite, **options):
    plants = [*PLANTS, "array-4x4"] if suite == "coupled" else PLANTS
    return score(
        suite=suite,
        plant=[data / f"plants/{name}.npz" for name in plants],
        noise=data / "noise",
        jobs=1,
        **options,
    ).cases


def standing_of(algo, cases):
    (standing,) = rank([case for case in cases if case.algo == algo])
    return standing


def lower_p90_db(algo, cases):
    """Version 0.2's figures are of the case below the 90th percentile, so this is too."""
    return np.percentile([case.gap_db for case in cases if case.algo == algo], 90, method="lower")


@pytest.mark.parametrize("suite", SUITES)
def test_no_case_ends_louder(data, suite):
    cases = cases_of(data, suite)
    assert len(cases) == 2 * {"tonal": 10, "coupled": 9}.get(suite, 45)
    # Where nothing can be predicted, feedback control can at best break even.
    assert max(case.settled_db for case in cases) <= (0.2 if suite == "feedback" else 0)


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("suite", SUITES)
def test_no_case_rises_by_3_db(request, data, suite, algo):
    if (suite, algo) == ("feedback", "block-ls"):
        expect_failure(request, "3.2 dB, for the machine gun on the duct")
    assert standing_of(algo, cases_of(data, suite)).worst_rise_db <= 3


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("suite", SUITES)
def test_the_median_gap_is_within_0_1_db_of_version_0_2(data, suite, algo):
    standing = standing_of(algo, cases_of(data, suite))
    assert standing.median_gap_db <= GAPS_OF_0_2[suite][algo][0] + 0.1


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("suite", SUITES)
def test_the_p90_gap_is_within_0_5_db_of_version_0_2(request, data, suite, algo):
    if (suite, algo) == ("refit", "block-ls"):
        expect_failure(request, "it plays again too late for the second half of short recordings")
    assert lower_p90_db(algo, cases_of(data, suite)) <= GAPS_OF_0_2[suite][algo][1] + 0.5


@pytest.mark.xdist_group("feedback")
def test_the_rise_that_misses_its_target_gets_no_worse(data):
    assert standing_of("block-ls", cases_of(data, "feedback")).worst_rise_db <= 3.4


@pytest.mark.xdist_group("refit")
def test_the_gap_that_misses_its_target_gets_no_worse(data):
    assert lower_p90_db("block-ls", cases_of(data, "refit")) <= 4.3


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
