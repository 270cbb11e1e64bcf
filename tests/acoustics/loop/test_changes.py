"""Plants that change in mid-run."""

import numpy as np
import pytest
from helpers import RATE, level, noise, through

from anc_stream import Plant, UsageError, process

FADE = RATE // 20


def plant(seed, length=9):
    def response(offset, delay):
        taps = noise(length, seed=seed + offset) * np.geomspace(1, 0.01, length)
        return np.pad(taps / np.linalg.norm(taps), (delay, 0))

    return Plant(
        response(0, 6), response(1, 1), reference_path=response(2, 0),
        feedback_path=0.1 * response(3, 1), rate=RATE,
    )  # fmt: skip


@pytest.mark.parametrize("length", [9, 2600])
def test_both_plants_hear_the_whole_past_and_are_cross_faded(length):
    x, plants, starts = noise(9000, 1), [plant(0), plant(10, length), plant(20)], [4000, 6000]
    changes = {start / RATE: later for start, later in zip(starts, plants[1:], strict=True)}
    options = {"rate": RATE, "plant": plants[0], "taps": 16, "plant_at": changes}
    result = process(x, **options)

    def faded(role, signal):
        heard = through(getattr(plants[0], role), signal)
        for start, later in zip(starts, plants[1:], strict=True):
            share = np.clip((np.arange(len(x)) - start) / FADE, 0, 1)[:, None]
            heard += share * (through(getattr(later, role), signal) - heard)
        return heard

    y = result.antinoise
    assert y[starts[0] : starts[0] + FADE].any()
    np.testing.assert_allclose(result.disturbance, faded("primary", x), atol=1e-10)
    np.testing.assert_allclose(
        result.residual, result.disturbance - faded("secondary", y), atol=1e-10
    )
    sensed = faded("reference_path", x) - faded("feedback_path", y)
    np.testing.assert_allclose(result.reference, sensed, atol=1e-10)
    for size in (7, 1025):
        np.testing.assert_array_equal(
            process(x, block_size=size, **options).residual, result.residual
        )


@pytest.mark.parametrize("options", [{}, {"textbook": True}, {"algo": "block-ls"}])
def test_the_controller_is_not_told(options):
    x, first = noise(2 * RATE), Plant([0, 0, 0, 1, 0.5], [0, 1, 0.3])
    later = Plant([0, 0, 0, -1, 0.5], [0, 0.8, 0.3])
    steady = process(x, rate=RATE, plant=first, taps=16, **options)
    result = process(x, rate=RATE, plant=first, taps=16, plant_at={1: later}, **options)
    np.testing.assert_allclose(result.residual[:RATE], steady.residual[:RATE], rtol=0, atol=1e-9)
    assert level(result, slice(RATE + FADE // 4, RATE + FADE)) > level(steady) + 20
    assert level(result, slice(-2000, None)) < -20


def test_a_recorded_disturbance_is_not_affected():
    x, d = noise(4000), noise(4000, 1, seed=1)
    later = Plant([3.0], [0, 0.8])
    result = process(x, rate=RATE, plant=Plant(None, [0, 1]), disturbance=d, plant_at={0.1: later})
    np.testing.assert_array_equal(result.disturbance, d)


def test_a_change_that_ruins_the_estimate_is_named():
    first, later = Plant([0, 0, 0, 1], [0, 1]), Plant([0, 0, 0, 1], [0, -1])
    result = process(noise(6 * RATE), rate=RATE, plant=first, plant_at={1: later}, taps=16)
    assert "changed at 1 s" in " ".join(result.warnings)
    assert level(result) < 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["duct"], "SECONDS=PLANT"),
        (["-1=duct"], "SECONDS=PLANT"),
        (["1=duct", "1.01=duct"], "each change takes"),
        (["1=headphone"], "--plant-rate 8000"),
    ],
)
def test_changes_that_cannot_be(changes, message):
    with pytest.raises(UsageError, match=message):
        process("white", plant="duct", plant_at=changes)


def test_a_change_after_the_end_is_pointed_out():
    result = process("white", seconds=0.5, plant="duct", plant_at=["9=duct"])
    assert any("9 s" in each for each in result.warnings)
