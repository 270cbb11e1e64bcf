"""A user's `update`."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, FXNLMS_UPDATE, RATE, noise

from anc_stream import AncError, Plant, UsageError, process
from anc_stream.kernels.fingerprint import fingerprint

X = noise(3000)


def update(weights, filtered, error, state, step=0.15):
    weights += step * error / (filtered @ filtered + 1e-8) * filtered


def from_file(body, **options):
    head = "import numpy as np\ndef update(weights, filtered, error, state):\n"
    Path("mine.py").write_text(head + "".join(f"    {line}\n" for line in body.splitlines()))
    return process(X, rate=RATE, algo="mine.py", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"taps": 21, "leak": 1e-3, "block_size": 77},
        {"plant": "paper-imperfect", "initial_weights": 0.1 * noise(16), "freeze_after": 0.1},
    ],
)
def test_fxnlms_as_an_update_is_the_textbook_one(options):
    x = noise(3000, 2)
    ours = process(x, rate=RATE, algo="fxnlms", textbook=True, steps=[0.1], **options)
    theirs = process(x, rate=RATE, algo=update, params={"step": 0.1}, **options)
    np.testing.assert_allclose(theirs.residual, ours.residual, rtol=0, atol=1e-9)
    np.testing.assert_allclose(theirs.weights, ours.weights, rtol=0, atol=1e-9)
    assert (theirs.settings["algo"], theirs.settings["params"]) == ("update()", {"step": 0.1})


@pytest.mark.parametrize("topology", ["feedforward", "feedback", "hybrid"])
def test_several_references_are_joined_in_any_topology(monkeypatch, topology):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    back = [[[0, 0.1]], [[0, 0.05]]]
    plant = Plant([[[0, 0, 1], [0, 0.5, 0.2]]], [0, 1, 0.3], feedback_path=back, rate=RATE)
    options = {"plant": plant, "topology": topology, "taps": 5}
    ours = process(noise(300, 2), algo="fxnlms", textbook=True, **options)
    theirs = process(noise(300, 2), algo=update, **options)
    np.testing.assert_allclose(theirs.weights, ours.weights, rtol=0, atol=1e-9)
    assert ours.weights.any()


def test_compiled_it_does_what_numpy_does(monkeypatch):
    """With helpers, closures, constants, every kind of keyword, and a state that is shifted."""
    gains = np.linspace(1, 0.5, 16)

    def soft(value, *, width=2.0):
        return np.clip(value, -width, width)

    def rule(weights, filtered, error, state, *, order=3, step=1, kind="soft", on=True):
        state[1:] = state[:-1]
        state[0] = error
        state[1:] += 1e-3 * state[:-1]
        power = np.inner(filtered, filtered) + np.finfo(float).eps + state[:order].var()
        if on and kind == "soft":
            weights += step * soft(error) / (power + state[-1] ** 2 + 1) * gains * filtered
        filtered[:] = 0  # its own copy

    rule.state_size = lambda taps: taps + 20
    options = {"rate": RATE, "algo": rule, "params": {"step": 0.25, "order": 5}}
    compiled = process(X[:500], **options)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    np.testing.assert_allclose(compiled.residual, process(X[:500], **options).residual, atol=1e-12)
    assert compiled.settled_db < -10


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "state[0] += 1\nif state[0] > 1600:\n    state[16] = 1",
            r"(?s)update of mine.py failed at 0.1000 s.*line 5.*state\[16\] = 1.*IndexError",
        ),
        ("weights += filtered[:3]", r"(?s)line 3.*could not be broadcast"),
        ("np.multiply(filtered[:3], error, weights)", r"(?s)line 3.*could not be broadcast"),
        ("pass\nweights += np.fft.rfft(filtered).real", r"line 4:\n.*rfft\(filtered.*\n.*'rfft'"),
        ("weights += mu * filtered", r"line 3:\n.*\nNameError: name 'mu'"),
        ("weights += 0 * error / state[0]", "NaN or overflowed at 0.000 s"),
        ("weights +=", r"(?s)failed as it was loaded.*line 3.*SyntaxError"),
    ],
)
def test_a_fault_is_told_briefly_with_the_users_line(body, message):
    with pytest.raises(AncError, match=message) as caught:
        from_file(body, output="o.wav")
    assert len(str(caught.value).splitlines()) < 8
    assert os.listdir() == ["mine.py"]


def test_weights_that_are_only_rebound_are_pointed_out():
    assert "in place" in from_file("weights = weights + 0.01 * error * filtered").warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"stpe": 1}}, "Did you mean 'step'"),
        ({"steps": [0.1]}, "runs as it is written. Drop --steps"),
        ({"online": True}, "Drop --online"),
        ({"plant": "room"}, "one loudspeaker and one error microphone"),
        ({"secondary_estimate": "none"}, "needs a secondary estimate"),
        ({"algo": lambda weights, filtered, error, step=0.1: None}, "fourth argument"),
        ({"algo": lambda weights, error: None}, "must take weights, filtered"),
        ({"algo": lambda weights, filtered, error, state, mu: None}, "--param mu="),
        ({"algo": 3}, "not a int"),
    ],
)
def test_what_does_not_fit(options, message):
    with pytest.raises(UsageError, match=message):
        process("white", seconds=0.1, **{"algo": update} | options)


@pytest.mark.slow
def test_the_cache_serves_a_new_process_and_never_goes_stale():
    def run():
        command = [*COMMAND, "process", "white:gain=0.1", "--seconds", "0.2", "--algo", "mine.py"]
        settings = {"NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": "1"}
        ran = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
        lines = [line for line in ran.stderr.splitlines() if "_guarded" in line]
        return any("data loaded" in line for line in lines), ran.stdout.partition("Processed")[0]

    unique = np.random.default_rng().uniform(0.1, 0.2)
    Path("tuning.py").write_text(f"STEP = {unique}")
    Path("mine.py").write_text("import tuning\n" + FXNLMS_UPDATE.replace("step *", "tuning.STEP *"))
    first, again = run(), run()
    Path("tuning.py").write_text(f"STEP = {unique / 100}")
    edited = run()
    assert [first[0], again[0], edited[0]] == [False, True, False]
    assert first[1] == again[1] != edited[1]


def test_rules_that_other_processes_cached_do_not_take_each_others_place(cli):
    unique, alone = np.random.default_rng().uniform(0.1, 0.2), {}
    for name, step in (("a.py", unique), ("b.py", unique / 100)):
        Path(name).write_text(FXNLMS_UPDATE.replace("step *", f"{step} *"))
        command = [*COMMAND, "process", "white", "--seconds", "0.2", "--algo", name, "--json"]
        alone[name] = json.loads(subprocess.check_output(command))["total_db"]
    ranking = cli("compare white --seconds 0.2 --algo a.py --algo b.py --json").json["ranking"]
    assert {run["algo"]: run["total_db"] for run in ranking} == alone


def test_a_fingerprint_follows_all_that_a_function_uses():
    def make(source):
        exec(source, names := {"np": np, "__name__": "notebook"})
        return fingerprint(names["f"])

    base = "A = np.ones(2000)\ndef g(x, k=1): return x + A[1000]\ndef f(x): return g(x) * 2\n"
    edits = [("* 2", "* 2.0"), ("k=1", "k=2"), ("x + A", "x - A"), ("2000)", "2000); A[1000] = 2")]
    prints = [make(base), *(make(base.replace(*edit)) for edit in edits)]
    assert make(base) == prints[0]
    assert len(set(prints)) == len(prints)
    assert all(is_complete for _, is_complete in prints)
    assert not make("B = object()\ndef f(): return B")[1]


def test_a_rule_gets_the_reference_and_the_output_if_it_asks():
    def penalised(weights, filtered, error, state, output, reference, step=0.01, effort=0.5):
        weights += step * (error * filtered - effort * output * reference)

    x, plant = noise(600), Plant([0, 0.5, 1.0], [0, 0.8], rate=RATE)
    result = process(x, plant=plant, taps=3, algo=penalised)
    weights, past, played = np.zeros(3), np.zeros(4), 0.0
    for sample, residual in zip(x, result.residual[:, 0], strict=True):
        past = np.r_[sample, past[:-1]]
        error, played = 0.5 * past[1] + past[2] - 0.8 * played, weights @ past[:3]
        assert residual == pytest.approx(error, abs=1e-12)
        penalised(weights, 0.8 * past[1:], error, None, played, past[:3])


def test_with_a_default_or_a_value_those_names_stay_parameters():
    def older(weights, filtered, error, state, reference, output=0.25):
        weights[:] = reference + output

    result = process("white", seconds=0.01, taps=2, algo=older, params={"reference": 0.5})
    assert result.weights.tolist() == [[0.75, 0.75]]
