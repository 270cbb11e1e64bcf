import h5py
import numpy as np
import pytest
from helpers import level, noise, rumble, through
from scipy.signal import lfilter

from anc_stream import Plant, UsageError, compare, explain, make_controller, process, run, score

RATE = 8000
X = rumble(4 * RATE, pole=0.7)
PRIMARY = np.pad(noise(40, seed=1) * 0.9 ** np.arange(40), (20, 0))
ECHO = np.r_[0, 0, 1, np.zeros(24), 0.85]  # whose inverse rings for a thousand taps
ROOM = Plant(PRIMARY, ECHO, rate=RATE)


def crossed_room():
    """Each loudspeaker alone has no dips, and the two together have."""
    secondary = np.zeros((2, 2, 20))
    secondary[[0, 1], [0, 1], 2], secondary[[0, 1], [1, 0], [15, 19]] = 1, 0.9
    return Plant(np.array([PRIMARY, np.roll(PRIMARY, 3)])[:, None], secondary, rate=RATE)


@pytest.mark.parametrize("algo", ["r-sss", "fxnlms", "cc", "block-ls"])
@pytest.mark.parametrize("topology", ["feedforward", "hybrid"])
def test_it_supplies_the_tail_that_the_taps_lack(algo, topology):
    options = {"plant": ROOM, "algo": algo, "topology": topology, "taps": 64}
    plain, equalised = process(X, **options), process(X, equalise=True, **options)
    assert level(equalised) < level(plain) - (15 if topology == "feedforward" else 2)


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize(("error", "gain"), [(None, 15), (0.05, 8)])
def test_it_undoes_the_dips_of_several_loudspeakers_together(algo, error, gain):
    options = {"plant": crossed_room(), "algo": algo, "taps": 64, "estimate_error": error}
    assert level(process(X, equalise=True, **options)) < level(process(X, **options)) - gain


@pytest.mark.parametrize(
    ("options", "is_on"),
    [
        ({}, True),
        ({"algo": "block-ls", "topology": "feedback"}, True),
        ({"taps": 64}, False),
        ({"equalise": False}, False),
        ({"initial_weights": np.zeros(64)}, False),
        ({"textbook": True, "steps": [0.01]}, False),
        ({"online": True}, False),
        ({"secondary_estimate": "none"}, False),
    ],
)
def test_when_it_is_on(options, is_on):
    result = process(X[:4000], plant=ROOM, **options)
    answer = result.to_dict()
    assert result.settings["equalise"] == is_on == ("and an equaliser" in str(result))
    assert answer["taps"] == result.weights.shape[-1]
    assert (answer["taps"] > answer["adaptive_taps"]) == is_on


def test_it_says_that_it_cannot_follow_a_learnt_path():
    result = process(X[:4000], plant=ROOM, online=True, equalise=True)
    assert "no equaliser" in str(result)
    assert any("equaliser stays off" in warning for warning in result.warnings)
    with pytest.raises(UsageError, match="The paper has no --equalise"):
        process(X, plant=ROOM, textbook=True, equalise=True)


@pytest.mark.parametrize("plant", [ROOM, crossed_room()])
def test_the_weights_are_the_whole_filter_to_a_millionth(plant):
    result = process(X, plant=plant, freeze_after=1)
    filters = result.weights.reshape(plant.loudspeakers, 1, -1)
    missed = (through(filters, X[:, None]) - result.antinoise)[2 * RATE :]
    assert 1e-8 < np.mean(missed**2) / np.mean(result.antinoise**2) < 1e-5


@pytest.mark.parametrize("error", [None, 0.03])
def test_a_long_path_goes_by_fft_and_any_block_size_gives_the_same_bits(error):
    plant = Plant(PRIMARY, np.r_[0, 0, 1, np.zeros(2500), 0.5], rate=RATE)
    options = {"plant": plant, "taps": 64, "equalise": True, "estimate_error": error}
    whole, pieces = (process(X, block_size=size, **options) for size in (None, 333))
    np.testing.assert_array_equal(whole.residual, pieces.residual)
    assert level(whole) < -25


@pytest.mark.parametrize("saved", ["first.h5", "first.weights.npz"])
def test_a_run_goes_on_from_a_saved_one_with_its_equaliser(saved):
    first = process(X, plant=ROOM, output="first.wav", save=["weights"])
    again = process(X, plant=ROOM, initial_weights=saved, freeze_after=0)
    assert (again.settings["equalise"], again.settings["taps"]) == (True, first.settings["taps"])
    np.testing.assert_allclose(again.weights, first.weights, atol=1e-9)
    plain = process(X, plant=ROOM, initial_weights=first.weights, freeze_after=0)
    assert plain.settings["taps"] == first.weights.shape[-1]
    assert max(level(again), level(plain)) < -30


def test_saved_weights_play_the_same_through_another_plants_equaliser():
    first = process(X, plant=ROOM, output="first.wav")
    other = Plant(PRIMARY, np.r_[0, 0, 1, np.zeros(10), -0.7], rate=RATE)
    again = process(X, plant=other, initial_weights="first.h5", freeze_after=0)
    wanted = through(first.weights[None], X[:, None])
    assert np.mean((again.antinoise - wanted) ** 2) < 1e-3 * np.mean(wanted**2)


@pytest.mark.parametrize("seconds", [4, 200])
def test_the_diagnostics_hold_whole_filters_and_repeat_the_run(seconds):
    first = process("white", plant=ROOM, seconds=seconds, output="first.wav")
    with h5py.File("first.h5") as file:
        assert file.attrs["format_version"] == 4
        np.testing.assert_allclose(file["snapshots/weights"][-1], first.weights, atol=0.02)
    np.testing.assert_array_equal(run("first.h5").weights, first.weights)
    assert not run("first.h5", textbook=True, steps=[0.01], seconds=1).settings["equalise"]


def test_in_a_loop_of_ones_own():
    controller = make_controller(secondary_estimate=ECHO, rate=RATE, taps=128, equalise=True)
    x, played = X[:3000], np.zeros(3000 + len(ECHO))
    for n, d in enumerate(lfilter(PRIMARY, 1, x)):
        played[n + len(ECHO)] = controller.play(x[n])[0, 0]
        controller.learn(d - ECHO[::-1] @ played[n + 1 : n + 1 + len(ECHO)])
    whole = process(x, plant=ROOM, taps=128, equalise=True)
    np.testing.assert_allclose(played[len(ECHO) :], whole.antinoise[:, 0], atol=1e-7)
    np.testing.assert_allclose(controller.weights, whole.weights, atol=1e-6)


def test_it_is_the_milder_the_more_the_estimate_is_in_doubt():
    lengths = [
        process(X, plant=ROOM, taps=64, equalise=True, estimate_error=error).weights.shape[-1]
        for error in (0, 0.1, 0.5)
    ]
    assert lengths[0] > lengths[1] > lengths[2]


def test_the_optimum_and_explain_speak_of_the_same_filter():
    result, found = process(X, plant=ROOM, optimum=True), explain(X, plant=ROOM)
    plain = explain(X, plant=ROOM, taps=found.adaptive_taps)
    assert found.adaptive_taps == result.settings["taps"] < found.taps
    assert result.optimum_db < level(result) + 1 < plain.optimum_db - 10
    assert found.optimum_db == pytest.approx(result.optimum_db, abs=1.5)
    # What it suggests is for --taps alone.
    suggested = process(X, plant=ROOM, taps=found.suggested_taps, optimum=True)
    assert suggested.optimum_db < max(found.causal_db, -40) + 1


def test_both_say_when_the_drive_is_what_limits():
    weak_bass = Plant(np.pad([1.0], (30, 0)), [0, 1, -0.997], rate=RATE)
    x = rumble(20 * RATE, pole=0.98)
    found = explain(x, plant=weak_bass)
    assert (found.limited_by, "harder" in found.advice) == ("drive", True)
    assert "far more drive" in " ".join(str(process(x, plant=weak_bass)).split())
    assert "drive" not in " ".join(process(X, plant=ROOM).to_dict()["notes"])


def update(weights, filtered, error, state):
    weights += 0.01 * error * filtered / (filtered @ filtered + 1)


def test_a_comparison_gives_all_the_same_taps_and_names_what_differs():
    found = compare(X, plant=ROOM, algo=["r-sss", "fxnlms", update])
    assert len({row.adaptive_taps for row in found.ranking}) == 1
    text = " ".join(str(found).split())
    assert "equalise: on for r-sss, fxnlms; off for update()" in text
    assert "whiten: on for r-sss, fxnlms; off for update()" in text
    varied = str(compare(X, plant=ROOM, algo="r-sss", vary={"whiten": [True, False]}))
    assert "differ" not in varied


def test_the_reach_suite_shows_what_short_taps_leave_unclaimed():
    options = {"plant": ROOM, "noise": "coloured", "suite": ["exact", "reach"], "jobs": 1}
    short, default = score(taps=64, **options).suites, score(**options).suites
    assert short["exact"][0].mean_gap_db < 1 < 15 < short["reach"][0].mean_gap_db
    assert default["reach"][0].mean_gap_db < 1
