"""Sound that the reference does not hear, against paths that change."""

import numpy as np
import pytest
from helpers import level, noise, rumble, through

from anc_stream import Plant, apply_paths, cancel, load_plant, open_source, process
from anc_stream.meters.history import trace_of
from anc_stream.tools.study.score.running import settled_db
from anc_stream.tools.study.score.suites import talker

DUCT = load_plant("duct")
X = np.diff(rumble(8 * 8000 + 1, pole=0.8))[:, None]
D = through(DUCT.primary, X)
VOICE = talker(D, 8000)
pytestmark = pytest.mark.parametrize("algo", ["r-sss", "block-ls"])


def run(algo, disturbance, unheard=0, start=0):
    """The level over the second half of what follows `start`, and the number of resets."""
    heard = open_source(disturbance + unheard, rate=8000)
    stream = apply_paths(open_source(X, rate=8000), DUCT, disturbance=heard)
    blocks = list(cancel(stream, algo=algo, taps=256))
    left = np.concatenate([block.residual for block in blocks]) - unheard
    return settled_db(left[start:], disturbance[start:]), trace_of(blocks[-1]).events[-1, 0, 0]


def test_a_talker_costs_little_and_is_not_taken_for_a_change(algo):
    (alone, _), (talked_over, resets) = run(algo, D), run(algo, D, VOICE)
    assert (talked_over < alone + 2 < -20, resets) == (True, 0)


@pytest.mark.parametrize("unheard", [0, VOICE], ids=["alone", "talked over"])
def test_a_new_echo_is_followed_though_it_is_unlike_the_output(algo, unheard):
    echoed = D + 0.3 * np.roll(D, 60, axis=0)
    changed = np.where(np.arange(len(D))[:, None] < 22_000, D, echoed)
    # It comes in mid-sentence, so the level counts from the end of the next pause.
    assert run(algo, changed, unheard, 8000)[0] < run(algo, echoed, unheard, 8000)[0] + 3


def test_steady_hiss_does_not_stop_the_learning(algo):
    assert run(algo, D, D.std() * noise(*D.shape, seed=5))[0] < -12


def test_a_slow_drift_is_followed(algo):
    drifting = D * np.linspace(1, 0.7, len(D))[:, None]
    options = {"disturbance": drifting, "plant": DUCT, "algo": algo, "taps": 256}
    assert level(process(X, **options)) < level(process(X, freeze_after=2, **options)) - 6


def test_clicks_from_a_second_direction_are_no_talk(algo):
    frames = np.arange(64_000)
    bass = np.convolve(noise(len(frames), seed=3), 0.9 ** np.arange(100), "same") / 2.3
    clicks = 8 * noise(len(frames), seed=4) * np.exp(-((frames - 3000) % 8000) / 80)
    *sensors, d = (
        np.roll(bass, late) + np.roll(clicks, later) + 0.01 * noise(len(frames), seed=late)
        for late, later in ((2, 8), (3, 6), (4, 4), (12, 10))
    )
    plant = Plant(np.ones((1, 3, 8)), [0, 1], rate=16_000)
    result = process(np.transpose(sensors), disturbance=d, plant=plant, algo=algo)
    assert result.settled_db < -12
