"""The benchmark of random scenes, on residuals whose figures are known."""

import numpy as np
import pytest

from benchmarks import scenes

POPULATION = scenes.Population()


def test_a_scene_follows_from_its_number():
    first, again, other = (scenes.draw(number, POPULATION) for number in (3, 3, 4))
    np.testing.assert_array_equal(first.disturbance, again.disturbance)
    assert first.disturbance.std() != other.disturbance.std()


@pytest.mark.parametrize("number", range(4))
def test_twice_the_disturbance_is_6_db_louder_and_the_best_filter_has_no_regret(number):
    scene = scenes.draw(number, POPULATION)
    best = scenes.best_residual(scene)
    assert scenes.judge(scene, 2 * scene.disturbance, best).burst == pytest.approx(6.02, abs=0.01)
    assert scenes.judge(scene, best, best).regret == 0
    assert best.std() < scene.disturbance.std()


def test_a_controller_that_never_plays_leaves_the_disturbance():
    scene = scenes.draw(0, POPULATION)
    residual = scenes.residual(scene, freeze_after=0)
    np.testing.assert_allclose(residual, scene.disturbance, atol=1e-12)
