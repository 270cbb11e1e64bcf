"""A user's `Controller` class, and ours with the same two methods."""

import os
import re
from pathlib import Path
from typing import ClassVar

import h5py
import numpy as np
import pytest
from helpers import RATE, coupled_plant, noise, rumble, through

from anc_stream import AncError, Plant, UsageError, load_plant, make_controller, process


class Fxnlms:
    def __init__(self, setup):
        self.estimate, self.step = setup.secondary_estimate[0, 0], setup.params.get("step", 0.15)
        self.weights, self.filtered = np.zeros((2, setup.taps))
        self.past = np.zeros(max(setup.taps, len(self.estimate)))

    def play(self, reference):
        self.past = np.append(reference, self.past[:-1])
        newest = self.estimate @ self.past[: len(self.estimate)]
        self.filtered = np.append(newest, self.filtered[:-1])
        return [[self.weights @ self.past[: len(self.weights)]]]

    def learn(self, residual):
        power = self.filtered @ self.filtered + 1e-8
        self.weights += self.step * residual[0, 0] / power * self.filtered


def spy(block=1):
    """It plays seeded noise, keeps all that it is handed, and then scribbles on that."""

    class Spy:
        seen: ClassVar = {"reference": [], "played": [], "residual": []}

        def __init__(self, setup):
            Spy.setup, self.block, self.random = setup, block, np.random.default_rng(0)
            setup.secondary_estimate[:] = 0

        def keep(self, name, samples):
            assert samples.base is None
            self.seen[name].append(samples.copy())
            samples[:] = np.nan

        def play(self, reference):
            self.keep("reference", reference)
            self.seen["played"].append(self.random.normal(size=(block, Spy.setup.loudspeakers)))
            return self.seen["played"][-1]

        def learn(self, residual):
            self.keep("residual", residual)

    return Spy


LONG = np.append(noise(3000, seed=4) * 0.001, 0.01)
ECHOING = Plant([0, 0, 0, 1], [0, 1, 0.3], feedback_path=[0, 0.2], feedback_estimate=[0, 0.15])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"plant": ECHOING, "block_size": 100},
        {"plant": Plant([0, 0, 1], np.append([0, 1], LONG)), "taps": 8},
        {"plant_at": {0.05: Plant([0, 0, 0, 0.5], load_plant().secondary * 0.9)}},
    ],
)
def test_fxnlms_as_a_class_is_the_textbook_one(options):
    x = noise(2500, 2)
    ours = process(x, rate=RATE, algo="fxnlms", textbook=True, steps=[0.1], **options)
    theirs = process(x, rate=RATE, algo=Fxnlms, params={"step": 0.1}, **options)
    np.testing.assert_allclose(theirs.residual, ours.residual, rtol=0, atol=1e-9)


@pytest.mark.parametrize("block", [1, 7, 600])
@pytest.mark.parametrize("block_size", [None, 5])
def test_it_is_handed_only_the_past_and_heard_a_block_later(block, block_size):
    plant, Spy = coupled_plant(), spy(block)
    result = process(noise(1300, 2), plant=plant, algo=Spy, limit=2, block_size=block_size)
    seen = {name: np.concatenate(parts) for name, parts in Spy.seen.items()}
    whole = 1300 // block * block
    np.testing.assert_array_equal(seen["reference"], result.reference[:whole])
    np.testing.assert_array_equal(seen["residual"], result.residual[:whole])
    heard = np.pad(seen["played"], ((block - 1, 0), (0, 0)))[:1300]
    np.testing.assert_array_equal(result.antinoise, np.clip(heard, -2, 2))
    np.testing.assert_allclose(
        result.residual, result.disturbance - through(plant.secondary, result.antinoise), atol=1e-12
    )
    shape = {"references": 2, "loudspeakers": 3, "microphones": 4}
    facts = dict(vars(Spy.setup))
    assert facts.pop("secondary_estimate").shape == (4, 3, 11)
    assert facts == {"rate": RATE, "taps": result.settings["taps"], "params": {}, **shape}


def test_in_feedback_control_it_hears_no_reference_and_may_have_no_estimate():
    Spy = spy()
    process(noise(50), rate=RATE, algo=Spy, topology="feedback", secondary_estimate="none")
    assert (Spy.setup.references, Spy.seen["reference"][0].shape) == (0, (1, 0))
    assert Spy.setup.secondary_estimate.shape == (1, 1, 1)


@pytest.mark.parametrize(
    ("played", "learnt", "message"),
    [
        ("x[0]", "0", r"play of mine.py returned float64 of shape \(1,\) at 0.0100 s.*\(1, 1\)"),
        ("None", "0", "play of mine.py returned None at 0.0100 s"),
        ("1j * x", "0", "returned complex128"),
        ("x * float('nan')", "0", "play of mine.py returned NaN at 0.0100 s"),
        ("exit()", "0", r"(?s)play of mine.py failed at 0.0100 s.*SystemExit"),
        ("x", "1 / 0", r"(?s)learn of mine.py failed at 0.0100 s.*mine.py., line 6.*ZeroDivision"),
    ],
)
def test_a_fault_names_the_method_and_the_time(played, learnt, message):
    Path("mine.py").write_text(
        "from sys import exit\nclass Controller:\n"
        "    def __init__(self, setup): self.n = 0\n"
        f"    def play(self, x): return {played} if self.n == 160 else 0 * x\n"
        "    def learn(self, e):\n"
        f"        self.n += 1; self.n > 160 and {learnt}\n"
    )
    with pytest.raises(AncError, match=message) as caught:
        process("white", algo="mine.py", output="o.wav")
    assert "anc_stream" not in str(caught.value)
    assert os.listdir() == ["mine.py"]


def test_its_run_is_saved_without_weights():
    result = process(noise(900), rate=RATE, algo=Fxnlms, output="o.wav", report=True)
    with h5py.File("o.h5") as file:
        assert file["weights"].size == result.weights.size == 0
    assert Path("o.html").read_text(encoding="utf-8").count("<audio") == 2
    for options in ({"save": ["weights"]}, {"leak": 0.1}, {"initial_weights": [1.0]}):
        with pytest.raises(UsageError, match="keeps its own weights"):
            process(noise(900), rate=RATE, algo=Fxnlms, output="o.wav", **options)


def by_hand(controller, x, d, secondary):
    """Its arithmetic is not the compiled loop's, so the two round differently."""
    past, residual = np.zeros(secondary.shape[1:]), np.zeros_like(d)
    for n in range(len(d)):
        past = np.hstack([controller.play(x[n : n + 1]).T, past[:, :-1]])
        residual[n] = d[n] - np.einsum("mkt,kt->m", secondary, past)
        controller.learn(residual[n : n + 1])
    return residual


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "r-sss", "freeze_after": 0.6},
        {"algo": "block-ls", "secondary_estimate": "none", "seed": 3},
    ],
)
def test_ours_in_a_loop_by_hand_is_process(options):
    duct = load_plant("duct")
    expected = process(rumble(12_000, pole=0.8), plant=duct, taps=64, **options)
    options = {"secondary_estimate": duct.secondary[0, 0]} | options
    controller = make_controller(rate=8000, taps=64, **options)
    residual = by_hand(controller, expected.reference, expected.disturbance, duct.secondary)
    np.testing.assert_allclose(residual, expected.residual, rtol=0, atol=1e-9)
    np.testing.assert_allclose(controller.weights, expected.weights, rtol=0, atol=1e-7)
    assert expected.settled_db < -1


@pytest.mark.parametrize("topology", ["feedforward", "feedback", "hybrid"])
@pytest.mark.slow
def test_ours_as_a_users_class_on_a_coupled_plant_with_feedback(monkeypatch, topology):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    coupled, back = coupled_plant(), np.pad(0.05 * noise(2, 3, 3), ((0, 0), (0, 0), (1, 0)))
    plant = Plant(coupled.primary, coupled.secondary, feedback_path=back, rate=RATE)
    shared = {"taps": 3, "topology": topology}

    class Wrapped:
        def __init__(self, setup):
            known = {"secondary_estimate": setup.secondary_estimate, "rate": setup.rate}
            ours = make_controller(references=2, feedback_estimate=back, **known, **shared)
            self.play, self.learn = ours.play, ours.learn

        play = learn = print

    expected = process(noise(40, 2), plant=plant, **shared)
    wrapped = process(noise(40, 2), plant=plant, feedback_estimate="none", algo=Wrapped, **shared)
    np.testing.assert_allclose(wrapped.residual, expected.residual, rtol=0, atol=1e-12)
    assert expected.antinoise.any()


def test_ours_refuses_what_would_put_it_out_of_step():
    controller = make_controller(secondary_estimate=[0, 1], rate=RATE, taps=4)
    with pytest.raises(UsageError, match="before play"):
        controller.learn([[0.0]])
    for bad, message in ((np.zeros((8, 1)), "one frame at a time"), ([[np.nan]], "finite")):
        with pytest.raises(UsageError, match=message):
            controller.play(bad)
    assert controller.play(0.5).shape == (1, 1)
    with pytest.raises(UsageError, match="twice in a row"):
        controller.play(0.5)


@pytest.mark.parametrize(
    ("reading", "unread"),
    [
        (lambda params: params["step"], ["stpe"]),
        (lambda params: params.get("other", 1), ["step", "stpe"]),
        (lambda params: dict(params), []),
        (lambda params: list(params.items()), []),
    ],
)
def test_a_parameter_that_is_never_read_gets_a_warning(reading, unread):
    class Idle:
        def __init__(self, setup):
            reading(setup.params)

        def play(self, reference):
            return 0 * reference

        def learn(self, residual):
            pass

    warnings = process("white", seconds=0.01, algo=Idle, params={"step": 1, "stpe": 2}).warnings
    assert re.findall(r"never read setup.params\['(\w+)'\]", " ".join(warnings)) == unread
