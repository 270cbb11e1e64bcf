"""Stability, margins and the search's derivatives, against theory."""

from dataclasses import replace

import numpy as np
import pytest
from fixed_filters import RATE, ear, lowpass
from helpers import noise

from anc_stream import Plant
from anc_stream.acoustics.margins import margins_on
from anc_stream.control.tunes.tune import Tune, cascade_at
from anc_stream.tools.design.biquads import Biquads, normal_equations, parameters_of
from anc_stream.tools.design.brief import DesignInputs
from anc_stream.tools.design.command import make_brief
from anc_stream.tools.design.fir import Firs
from anc_stream.tools.design.objective import CostCells, Objective


def test_it_is_stable_exactly_where_the_closed_loops_poles_say_so():
    verdicts = []
    for seed in range(60):
        s, f = (np.r_[0, noise(6, seed=seed + k)] for k in (0, 100))
        w, k = lowpass(0.4 * noise(1, seed=seed)[0], 2500), lowpass((seed % 7 - 3) / 4, 900)
        (wb, wa), (kb, ka) = np.split(w[0], 2), np.split(k[0], 2)
        closed = np.convolve(s, np.convolve(kb, wa)) + np.convolve(f, np.convolve(wb, ka))
        closed[:5] += np.convolve(wa, ka)
        tune = Tune(RATE, {"feedforward": w, "feedback": k})
        verdicts.append(margins_on(tune, Plant([1], s, feedback_path=f)).is_stable)
        assert verdicts[-1] == (np.abs(np.roots(closed)).max() < 1), seed
    assert 15 < sum(verdicts) < 45


def test_the_margins_of_an_integrator_with_a_delay():
    """L = g·z⁻³/(1 − z⁻¹), whose phase is −90° − 2.5ω."""
    gain, pole = 0.2, 1 - 1e-3
    tune = Tune(RATE, {"feedback": np.array([[gain, 0, 0, 1, -pole, 0]])})
    found = margins_on(tune, Plant([1], [0, 0, 0, 1]))
    crossover = 2 * np.arcsin(gain / 2)
    lag = np.pi / 2 - 2.5 * crossover
    assert found.phase_margin_degrees == pytest.approx(np.degrees(lag), abs=0.4)
    assert found.delay_margin_ms == pytest.approx(1000 * lag / crossover / RATE, rel=0.01)
    assert found.gain_margin_db == pytest.approx(20 * np.log10(2 * np.sin(np.pi / 10) / gain), 0.01)
    assert found.lower_gain_margin_db is None
    spare = found.delay_margin_ms * RATE / 1000
    for more, is_stable in ((int(spare), True), (int(spare) + 1, False)):
        assert margins_on(tune, Plant([1], np.eye(1, 30, 3 + more))).is_stable == is_stable


def test_a_resonance_between_any_two_hertz_is_seen():
    radius, angle = 1 - 5e-5, 2 * np.pi * 1000.37 / RATE
    sharp = np.array([[-3e-4, 0, 3e-4, 1, -2 * radius * np.cos(angle), radius**2]])
    delay = np.eye(1, 9, 8)
    assert not margins_on(Tune(RATE, {"feedback": sharp}), Plant([1], delay)).is_stable


@pytest.fixture
def objective():
    plants = [ear(g, feedback_path=[0, 0.1 * g, -0.05], reference_path=[1, 0.3]) for g in (1, 3)]
    options = {"plant": plants, "stable_on": ear(4), "topology": "hybrid", "seconds": 1}
    problem = DesignInputs(
        make_brief("pink", options | {"max_gain": 3, "max_boost": 1})
    ).pose_problem()
    return Objective(replace(problem, splits=1), CostCells.of(problem), 0.03, 0.3)


def test_the_gradient_of_biquads_with_every_penalty_at_work(objective):
    start = Biquads.empty(2, RATE, objective.problem.grid.seconds)
    start = start.with_sections(np.tile(start.pole(np.array([200, 1500]), 0.5), (2, 1, 1)))
    parameters = start.parameters + [0, 0, 1, 1, 1] * (1.2 + 0.3 * noise(2, 2, 5))
    biquads, bins = replace(start, parameters=parameters), objective.bins
    point = objective.at(biquads.responses(bins))
    assert point.over_gain.any()
    assert (point.over_boost * point.doubted).any()
    gradient, hessian = normal_equations(biquads.jacobians(bins), objective.model(point))
    for index, nudge in enumerate(1e-6 * np.eye(20).reshape(20, 2, 2, 5)):
        low, high = (
            objective.at(replace(biquads, parameters=each).responses(bins)).value
            for each in (parameters - nudge, parameters + nudge)
        )
        assert gradient[index] == pytest.approx((high - low) / 2e-6, rel=1e-3, abs=1e-6)
    assert np.linalg.eigvalsh(hessian).min() > -1e-9 * hessian.max()
    sections = biquads.coefficients()
    cycles = bins[:-1] / (RATE * biquads.seconds)
    np.testing.assert_allclose(cascade_at(sections[1], cycles), point.responses[1, :-1], rtol=1e-8)
    np.testing.assert_allclose(parameters_of(sections), parameters, atol=1e-9)


def test_a_short_step_of_firs_falls_by_what_it_promises(objective):
    firs = Firs(0.3 * noise(2, 12), RATE, objective.problem.grid.seconds)
    point = objective.at(firs.responses(objective.bins))
    moved, promise, own_fall = firs.stepper(objective.bins, objective.model(point))(1e3)
    fall = point.value - objective.at(moved.responses(objective.bins)).value + own_fall
    assert fall == pytest.approx(2 * promise, rel=0.02)  # the damping takes the other half
