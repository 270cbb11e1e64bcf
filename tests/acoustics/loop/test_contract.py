"""What every controller promises, whatever its rule."""

import numpy as np
import pytest
from helpers import RATE, coupled_plant, level, noise, rumble, through
from hypothesis import given, settings
from hypothesis import strategies as st

from anc_stream import Plant, UsageError, load_plant, process

CASES = {
    "r-sss": {},
    "textbook": {"textbook": True},
    "estimate": {"plant": "paper-imperfect"},
    "block-ls": {"algo": "block-ls"},
    "r-vss1": {"algo": "r-vss1", "robust_weight": "ehcf"},
    "vss2": {"algo": "vss2", "decorrelate": True},
    "r-cc": {"algo": "r-cc"},
    "sliding-sss": {"algo": "sliding-sss"},
    "coupled": {"plant": coupled_plant()},
    "coupled block-ls": {"plant": coupled_plant(), "algo": "block-ls"},
}


@pytest.fixture(params=CASES)
def run(request):
    def run(x, **more):
        if "coupled" in request.param:
            x = np.stack([x, np.append(0, x[:-1]) * np.cos(np.arange(len(x)) ** 2.0)], axis=1)
        return process(x, rate=RATE, **CASES[request.param], **more)

    run.textbook = request.param == "textbook"
    return run


def test_physics_causality_and_block_size(run):
    x = noise(2600)
    result = run(x)
    plant = result.plant
    np.testing.assert_allclose(
        result.disturbance, through(plant.primary, result.reference), atol=1e-12
    )
    np.testing.assert_allclose(
        result.residual, result.disturbance - through(plant.secondary, result.antinoise), atol=1e-12
    )
    assert level(result) < -2

    changed = run(np.concatenate([x[:1777], noise(823, seed=1)]))
    np.testing.assert_array_equal(changed.antinoise[:1777], result.antinoise[:1777])
    np.testing.assert_array_equal(changed.residual[:1777], result.residual[:1777])
    assert (changed.residual[1777:] != result.residual[1777:]).any()

    for size in (1, 7, 512, 1025):
        np.testing.assert_array_equal(run(x, block_size=size).residual, result.residual)


def test_level_and_silence(run):
    assert not run(np.zeros(5000)).residual.any()
    if not run.textbook:
        x = np.concatenate([np.zeros(700), rumble(12_000)])
        levels = [run(gain * x).total_db for gain in (1, 1e-3, 1e3)]
        assert np.ptp(levels) < 0.1
        assert levels[0] < -2


def test_the_controller_learns_nothing_from_the_primary_path():
    x, secondary = noise(3000), load_plant().secondary
    first = process(x, rate=RATE, taps=16)
    other = process(
        x, rate=RATE, taps=16, plant=Plant([5.0, 1], secondary), disturbance=first.disturbance
    )
    np.testing.assert_array_equal(other.residual, first.residual)


@settings(max_examples=25)
@given(
    channels=st.integers(1, 19),
    frames=st.integers(40, 2500),
    block_size=st.integers(1, 3000),
    taps=st.integers(1, 80),
    decades=st.integers(-12, 12),
    leak=st.sampled_from([0, 1e-3]),
)
def test_channels_are_independent_at_any_size_and_level(
    channels, frames, block_size, taps, decades, leak
):
    x = noise(frames, channels) * 10.0**decades
    x[:, 0] *= channels == 1
    options = {"rate": RATE, "taps": taps, "leak": leak}
    together = process(x, block_size=block_size, **options).residual
    np.testing.assert_array_equal(together, process(x, **options).residual)
    np.testing.assert_allclose(
        together[:, -1:], process(x[:, -1], **options).residual, rtol=0, atol=1e-7 * 10.0**decades
    )
    assert channels == 1 or not together[:, 0].any()


def test_a_plant_of_shape_1x1x1_is_the_single_channel_one():
    paper, x = load_plant(), noise(2000)
    flat = process(x, rate=RATE, plant=Plant(paper.primary[0, 0], paper.secondary[0, 0]))
    np.testing.assert_array_equal(
        process(x, rate=RATE, plant=Plant(paper.primary, paper.secondary)).residual, flat.residual
    )


@pytest.mark.parametrize("options", [{"algo": "cc"}, {"decorrelate": True}])
def test_what_has_no_coupled_form_says_so(options):
    with pytest.raises(UsageError, match="no coupled form"):
        process("white", plant="room", **options)


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize("damage", ["dc", "clipped", "fade", "subnormal", "gap"])
def test_awkward_references(algo, damage):
    x = rumble(8 * RATE)
    clean = process(x, rate=RATE, algo=algo)
    middle = slice(2 * RATE, 5 * RATE)
    x[middle] = {
        "dc": x[middle] + 0.5,
        "clipped": np.clip(20 * x[middle], -1, 1),
        "fade": x[middle] * np.geomspace(1, 1e-9, 3 * RATE),
        "subnormal": x[middle] * 1e-310,
        "gap": 0,
    }[damage]
    result, end = process(x, rate=RATE, algo=algo), slice(7 * RATE, None)
    assert result.total_db < -10
    assert level(result, end) < level(clean, end) + 1


def test_frozen_weights_are_a_plain_filter_and_leak_shrinks_them():
    x = noise(6000)
    trained = process(x, rate=RATE)
    frozen = process(x, rate=RATE, initial_weights=trained.weights, freeze_after=0)
    np.testing.assert_allclose(
        frozen.antinoise[:, 0], np.convolve(x, trained.weights[0])[:6000], atol=1e-12
    )
    np.testing.assert_array_equal(frozen.weights, trained.weights)
    halfway = process(x, rate=RATE, freeze_after=3000 / RATE)
    np.testing.assert_array_equal(halfway.weights, process(x[:3000], rate=RATE).weights)
    for algo in ("r-sss", "block-ls"):
        leaky = process(x, rate=RATE, leak=0.02, algo=algo)
        assert np.linalg.norm(leaky.weights) < 0.8 * np.linalg.norm(trained.weights)


@pytest.mark.parametrize("options", [{}, {"algo": "block-ls"}, {"textbook": True}])
def test_a_limit_clips_without_wind_up(options):
    x = np.sin(0.3 * np.arange(3 * RATE)) + 0.1 * noise(3 * RATE)
    free = process(x, rate=RATE, **options)
    limit = np.abs(free.antinoise[RATE:]).max() / 2
    limited = process(x, rate=RATE, limit=limit, **options)
    assert np.abs(limited.antinoise).max() == limit
    assert level(limited) < -3
    assert np.linalg.norm(limited.weights) < 1.2 * np.linalg.norm(free.weights)
