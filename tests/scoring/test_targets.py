"""Our algorithms on real recordings and paths.

Each plant hears every third recording. With ANC_STREAM_EVERY_CASE=1 it hears them all.
"""

import os

import numpy as np
import pytest

from anc_stream import load_plant, process, score
from anc_stream.scoring.results import rank
from anc_stream.scoring.suites import make_scene

TAPS = {"paper": 16, "kuo-morgan": 128, "array-1x1": 256, "duct": 512, "bandpass": 512}
TARGETS = {  # the median and 90th-percentile gaps
    "exact": {"r-sss": (0.3, 1.5), "block-ls": (0.1, 0.5)},
    "tonal": {"r-sss": (0.3, 3), "block-ls": (0.1, 1)},
    "talker": {"r-sss": (2, 10), "block-ls": (0.5, 5)},
    "knocks": {"r-sss": (0.6, 3), "block-ls": (0.1, 0.5)},
    "moved": {"r-sss": (0.6, 3), "block-ls": (0.1, 0.5)},
    "mismatch": {"r-sss": (0.6, 7), "block-ls": (0.3, 6.5)},
    "coupled": {"r-sss": (0.5, 1.5), "block-ls": (0.1, 0.5)},
    "echo": {"r-sss": (0.3, 3), "block-ls": (0.1, 1)},
    "feedback": {"r-sss": (0.8, 3), "block-ls": (0.6, 2.5)},
    "hybrid": {"r-sss": (2, 8), "block-ls": (0.2, 1)},
    "unknown": {"r-sss": (1.5, 8), "block-ls": (1, 7)},
    "refit": {"r-sss": (2, 9), "block-ls": (1.5, 8)},
}


def material(data, suite):
    noises = sorted((data / ("tonal" if suite == "tonal" else "noise")).iterdir())
    # The median of feedback control is so near its target that it needs every case.
    stride = 1 if os.environ.get("ANC_STREAM_EVERY_CASE") or suite == "feedback" else 3
    plants = {"array-4x4": 128} if suite == "coupled" else TAPS
    for index, (name, taps) in enumerate(plants.items()):
        yield data / "plants" / f"{name}.npz", taps, noises[index % stride :: stride]


def cases_of(data, suite, **options):
    condition = "exact" if suite == "tonal" else suite
    return [
        case
        for plant, taps, noises in material(data, suite)
        for case in score(
            suite=condition, plant=plant, noise=noises, taps=taps, jobs=1, **options
        ).cases
    ]


def check_targets(suite, cases):
    # Where nothing can be predicted, feedback control can at best break even.
    assert max(case.settled_db for case in cases) <= (0.2 if suite == "feedback" else 0)
    rise = 6 if suite in ("unknown", "refit") else 3
    standings = rank(cases)
    assert len(standings) == 2
    for each in standings:
        measured = [each.median_gap_db, each.p90_gap_db, each.worst_rise_db]
        target = TARGETS[suite][each.algo.removesuffix(" (default)")]
        np.testing.assert_array_less(measured, [*target, rise], each.algo)


@pytest.mark.parametrize("suite", [name for name in TARGETS if name not in ("exact", "mismatch")])
def test_the_targets(data, suite):
    check_targets(suite, cases_of(data, suite))


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_acoustic_feedback_that_is_not_neutralised(data, algo):
    for file, taps, noises in material(data, "echo"):
        plant = make_scene("echo", load_plant(file), np.ones(8)).plant
        options = {"seconds": 20, "channels": [1], "feedback_estimate": "none", "algo": algo}
        for noise in noises:
            assert process(noise, plant=plant, taps=taps, **options).settled_db < 1


@pytest.mark.parametrize(("suite", "cost"), [("exact", 0.5), ("mismatch", 0)])
def test_the_targets_and_what_learning_the_path_costs(data, suite, cost):
    cases = cases_of(data, suite, online=True)
    check_targets(suite, [case for case in cases if case.algo.endswith("(default)")])
    standings = {each.algo: each for each in rank(cases)}
    for algo in ("r-sss", "block-ls"):
        online, plain = standings[algo], standings[f"{algo} (default)"]
        assert online.louder == 0
        assert online.median_gap_db <= plain.median_gap_db + cost
        assert suite == "exact" or online.p90_gap_db <= plain.p90_gap_db
