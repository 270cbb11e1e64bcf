"""Every fault, on real recordings and measured paths, at the defaults."""

import functools
import itertools

import numpy as np
import pytest
import soundfile
import soxr
from helpers import expect_failure

from anc_stream import load_plant, stress

PLANTS = ["duct", "array-1x1", "kuo-morgan"]
NOISES = ["factory1.wav", "aircraft.wav", "hammer.flac"]
TOPOLOGIES = ["feedforward", "feedback", "hybrid"]
# The tests of one algorithm share its runs, so they go to one worker.
ALGOS = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("r-sss", "block-ls")]
MISHAPS = ["none", "sign", "late", "turned", "louder", "unplugged", "gust", "hot", "talker"]
OTHER_FAULTS = ["saturated", "dead", "dropout", "slam"]


@functools.cache
def stressed(data, algo):
    """For each plant, noise and topology, the outcomes by fault. Recordings are looped to 12 s."""
    found = {}
    for name, noise, topology in itertools.product(PLANTS, NOISES, TOPOLOGIES):
        plant = load_plant(data / f"plants/{name}.npz")
        x, rate = soundfile.read(data / "noise" / noise)
        x = soxr.resample(x, rate, plant.rate)
        result = stress(np.resize(x, 12 * plant.rate), plant=plant, algo=algo, topology=topology)
        found[name, noise, topology] = {
            each.fault: each for each in result.faults if each.verdict != "skipped"
        }
    return found


def outcomes(data, algo, faults):
    """But for a talker in feedback control, which has a test of its own."""
    return [
        case[fault]
        for (*_, topology), case in stressed(data, algo).items()
        for fault in faults
        if fault in case and (fault, topology) != ("talker", "feedback")
    ]


@pytest.mark.parametrize("algo", ALGOS)
def test_nine_mishaps_in_ten_stay_within_6_db(data, algo):
    bursts = [each.worst_db for each in outcomes(data, algo, MISHAPS)]
    assert len(bursts) == 216
    assert np.percentile(bursts, 90, method="lower") <= 6


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("fault", MISHAPS + OTHER_FAULTS)
def test_no_burst_is_over_12_db(request, data, algo, fault):
    if (algo, fault) == ("block-ls", "saturated"):
        expect_failure(request, "17.2 dB, in feedback control of hammering on the duct")
    assert max(each.worst_db for each in outcomes(data, algo, [fault])) <= 12


@pytest.mark.xdist_group("block-ls")
def test_a_saturated_loudspeaker_gets_no_worse(data):
    assert max(each.worst_db for each in outcomes(data, "block-ls", ["saturated"])) <= 18
    assert max(each.end_db for each in outcomes(data, "block-ls", MISHAPS + OTHER_FAULTS)) <= 1.5


def talker_without_a_reference_db(data, algo):
    cases = [case for name, case in stressed(data, algo).items() if "feedback" in name]
    return max(case["talker"].worst_db for case in cases)


@pytest.mark.parametrize("algo", ALGOS)
def test_no_run_ends_1_db_louder(request, data, algo):
    if algo == "block-ls":
        expect_failure(request, "1.1 dB, with a saturated loudspeaker under hammering")
    assert max(each.end_db for each in outcomes(data, algo, MISHAPS + OTHER_FAULTS)) <= 1


@pytest.mark.xfail(strict=True, reason="under a talker and hammering it trusts a poor estimate")
@pytest.mark.parametrize("algo", ALGOS)
def test_learning_the_path_under_a_talker_without_a_reference(data, algo):
    assert talker_without_a_reference_db(data, algo) <= 12


@pytest.mark.parametrize(("algo", "ceiling"), [("r-sss", 26.2), ("block-ls", 18.2)])
def test_learning_under_a_talker_gets_no_worse(data, algo, ceiling):
    assert talker_without_a_reference_db(data, algo) <= ceiling


def unrecovered(data, algo):
    return [
        (fault, *name)
        for name, case in stressed(data, algo).items()
        for fault in ("unplugged", "gust")
        if fault in case and case[fault].end_db > max(case["none"].end_db, -20) + 3
    ]


@pytest.mark.parametrize("algo", ALGOS)
def test_it_recovers_from_what_passes(data, algo):
    assert len(unrecovered(data, algo)) <= 2
