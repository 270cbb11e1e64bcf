import numpy as np
import pytest

from benchmarks import scorecard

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


@pytest.mark.xdist_group("scorecard")  # so that each optimum is found once
@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize("suite", scorecard.SUITES)
def test_on_real_data(data, suite, algo):
    scores = scorecard.run_suite(suite, algo, data)
    # Where nothing can be predicted, feedback control can at best break even.
    assert max(each.level for each in scores) <= (0.2 if suite == "feedback" else 0)
    rise = 6 if suite in ("unknown", "refit") else 3
    np.testing.assert_array_less(scorecard.summarise(scores)[1:], [*TARGETS[suite][algo], rise])


@pytest.mark.xdist_group("scorecard")
@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_acoustic_feedback_that_is_not_neutralised(data, algo):
    scores = scorecard.run_suite("echo", algo, data, feedback_estimate="none")
    assert max(each.level for each in scores) < 1


@pytest.mark.xdist_group("scorecard")
@pytest.mark.parametrize(("suite", "cost"), [("exact", 0.5), ("mismatch", 0)])
def test_what_learning_the_path_costs(data, suite, cost):
    plain, online = (
        scorecard.summarise(scorecard.run_suite(suite, "r-sss", data, online=online))
        for online in (False, True)
    )
    assert online[0] == 0
    assert online[1] <= plain[1] + cost
    assert suite == "exact" or online[2] <= plain[2]
