"""A closed loop whose estimates are wrong."""

import re

import numpy as np
import pytest
from helpers import expect_failure, level, noise, samples_of

from anc_stream import AncError, Plant, load_plant, process

RATE = 8000
ALGOS = ["r-sss", "block-ls"]


def worst_rise(result):
    after, before = (
        np.sum(each.reshape(-1, RATE // 2) ** 2, axis=1)
        for each in (result.residual, result.disturbance)
    )
    return 10 * np.log10(np.max(after / before))


def duct(**changes):
    plant = load_plant("duct")
    return Plant(plant.primary, plant.secondary, rate=RATE, **changes)


def echoing(gain):
    """Nothing neutralises it, and the best filter for an open loop would howl."""
    return Plant([0, 0, 0, 0, 1], [0, 1], feedback_path=[0, 0, -gain], feedback_estimate="none")


def suddenly_howling(algo):
    """The feedback appears when the filter has long converged."""
    first = Plant([0, 0, 0, 0, 1], [0, 1])
    return process(
        0.1 * noise(8 * RATE), rate=RATE, plant=first, plant_at={2: echoing(3)}, algo=algo, taps=16
    )


@pytest.mark.parametrize("algo", ALGOS)
def test_a_howl_is_caught_and_named(algo):
    result = suddenly_howling(algo)
    assert "began to howl" in " ".join(result.warnings)
    assert worst_rise(result) < 6
    assert level(result) < 1.6


@pytest.mark.parametrize("algo", ALGOS)
def test_a_howl_is_recovered_from(request, algo):
    if algo == "block-ls":
        expect_failure(request, "it ends 1.3 dB louder")
    assert level(suddenly_howling(algo)) < 0


def test_a_howl_is_not_blamed_on_acoustic_feedback_where_there_is_none():
    later = Plant(duct().primary, 10 * np.pad(duct().secondary[0, 0], (6, 0)), rate=RATE)
    options = {"plant": duct(), "plant_at": {2: later}, "topology": "hybrid", "taps": 128}
    result = process("factory", seconds=6, **options)
    assert "Whatever the secondary estimate gets wrong" in " ".join(result.warnings)


def test_textbook_mode_howls_and_says_why():
    options = {"rate": RATE, "plant": echoing(3), "textbook": True, "taps": 16}
    frozen = {"initial_weights": 0.34 * np.eye(16)[3], "freeze_after": 0}
    result = process(0.1 * noise(2000), **options, **frozen)
    assert result.total_db > 10
    assert "hears the loudspeaker" in " ".join(result.warnings)
    with pytest.raises(AncError, match=r"howled until it overflowed.*hears the loudspeaker"):
        process(0.1 * noise(8 * RATE), **options, **frozen)


def test_frozen_weights_are_kept_from_howling():
    frozen = {"initial_weights": np.eye(16)[3], "freeze_after": 0}
    result = process(0.1 * noise(4 * RATE), rate=RATE, plant=echoing(3), **frozen)
    assert "began to howl" in " ".join(result.warnings)
    assert level(result) < 0


@pytest.mark.parametrize("algo", ALGOS)
def test_feedback_control_with_a_hopeless_estimate_gives_up(algo):
    plant = duct(secondary_estimate=-load_plant("duct").secondary)
    result = process("factory", seconds=12, plant=plant, topology="feedback", algo=algo)
    assert level(result) < 0.5
    assert re.search("secondary(-path)? estimate", " ".join(result.warnings))


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("source", ["hammering", "bursty", "alpha-stable"])
def test_knocks_are_not_taken_for_howls(algo, source):
    result = process(
        source, seconds=8, plant="duct", topology="feedback", estimate_error=0.1, algo=algo
    )
    assert not any("howl" in each or "backed off" in each for each in result.warnings)
    assert level(result) < 0.2


@pytest.mark.parametrize("algo", ALGOS)
def test_the_stated_error_lowers_what_can_come_round(algo):
    """The loudspeaker is weak at this tone, so cancelling it takes a loop gain of 10·δ."""
    tone = samples_of("tones:frequency=100,harmonics=1", rate=RATE, seconds=4)
    plant, gains = Plant(None, np.array([1, -0.88]) / np.hypot(1, 0.88)), {}
    for error in (0.01, 0.3):
        result = process(
            tone, rate=RATE, plant=plant, topology="feedback", estimate_error=error, algo=algo
        )
        gains[error] = result.antinoise[-RATE:].std() / result.disturbance[-RATE:].std()
    assert gains[0.01] > 8
    assert gains[0.3] < 0.7 * gains[0.01]


@pytest.mark.parametrize("topology", ["feedforward", "feedback"])
@pytest.mark.parametrize(("gain", "is_unstable"), [(0.95, False), (1.05, True), (-1.05, True)])
def test_weights_that_would_howl_by_themselves_are_pointed_out(topology, gain, is_unstable):
    """The loop is a delay with this gain. The run is too short for the ceiling to come down."""
    plant = (
        echoing(1) if topology == "feedforward" else Plant(None, [0, 1], secondary_estimate=[0, 2])
    )
    result = process(
        noise(40), rate=RATE, plant=plant, topology=topology,
        initial_weights=[0, 0, -gain], freeze_after=0,
    )  # fmt: skip
    assert any("would howl" in each for each in result.warnings) == is_unstable


@pytest.mark.parametrize("mics", [1, 2])
@pytest.mark.parametrize(
    ("forward", "back", "is_unstable"), [(3, 0.95, False), (-1, 1.05, True), (0, 0.95, False)]
)
def test_a_hybrids_forward_filter_is_in_no_loop_without_an_echo(mics, forward, back, is_unstable):
    secondary = np.tile([0.0, 1.0], (mics, 1, 1))
    weights = np.zeros((1, 1 + mics, 3))
    weights[0, :2, 2] = forward, back
    result = process(
        noise(40), rate=RATE, plant=Plant(secondary, secondary, secondary_estimate=2 * secondary),
        topology="hybrid", initial_weights=weights, freeze_after=0,
    )  # fmt: skip
    assert any("would howl" in each for each in result.warnings) == is_unstable
