"""A learner that is neither a step rule nor least squares fits the same seam."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, noise

from anc_stream import Plant, UsageError, process
from anc_stream.control import registry

SIGN_ERROR = """
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.vectors import where
from anc_stream.control.core import add_windows
from anc_stream.control.learner import LearnerCost, Learner
from anc_stream.control.rules import fixed

@piece
def learn(s, n):
    core, sign = s.core, where(s.core.error[0] > 0, 1.0, -1.0)
    add_windows(core, core.weights, sign * s.learner.step, core.filtered, 1, n)

def make_learner(variant):
    cost = LearnerCost(0, 0)
    return Learner(learn, lambda s, changed, failed: None, fixed.State, lambda design: cost)
"""


def test_sign_error_lms(monkeypatch):
    Path("sign_error.py").write_text(SIGN_ERROR)
    monkeypatch.syspath_prepend(".")
    rule = registry.Rule("sign_error", "", (0.01,), learner="sign_error")
    monkeypatch.setitem(registry.RULES, "sign", rule)
    x, plant = noise(500), Plant([0.3, -0.5], [1.0])
    result = process(x, rate=RATE, plant=plant, algo="sign", textbook=True, taps=3)
    weights, padded = np.zeros(3), np.pad(x, (2, 0))
    for n, d in enumerate(result.disturbance[:, 0]):
        window = padded[n : n + 3][::-1]
        weights += 0.01 * np.sign(d - weights @ window) * window
    np.testing.assert_allclose(result.weights[0], weights, atol=1e-12)
    np.testing.assert_allclose(weights, [0.3, -0.5, 0], atol=0.1)


def test_what_a_learner_declares_is_what_is_refused(monkeypatch):
    monkeypatch.setitem(registry.SOLVERS, "twin", registry.BLOCK_LS_RULE)
    for name, value in {"textbook": True, "decorrelate": True, "whiten": True}.items():
        assert registry.accepts("r-sss", [name, "orders"])
        assert not registry.accepts("twin", [name])
        with pytest.raises(UsageError, match=f"twin .* no {name} setting"):
            process("white", algo="twin", **{name: value})
    assert registry.accepts("twin", ["online", "weighting"])
    assert not registry.accepts("twin", ["orders"])
    with pytest.raises(UsageError, match="twin does not work with --orders"):
        process("tones", algo="twin", orders=[2], rpm=3000, plant="duct")
    twin, own = (
        process("pink", seconds=1, plant="duct", topology="hybrid", taps=32, algo=algo).residual
        for algo in ("twin", "block-ls")
    )
    np.testing.assert_array_equal(twin, own)


def test_a_controller_loads_no_part_that_it_does_not_use():
    code = """
import sys
import numpy as np
from anc_stream.control.controller import Controller
from anc_stream.control.settings import ControlSettings
from anc_stream.control.spec import PathEstimates, settle_spec
paths = PathEstimates(np.ones((1, 1, 2)), True)
spec = settle_spec(ControlSettings(), paths, None, rate=8000, sensors=1)
Controller(spec, np.zeros((1, 1, 1, 1)), 1, 0)
print(*(name.split(".")[2] for name in sys.modules if name.startswith("anc_stream.control.")))
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "safeguards" in loaded
    unused = "online custom custom_rule tunes orders remote loops decorrelation least_squares"
    assert not loaded & {*unused.split(), "textbook"}
