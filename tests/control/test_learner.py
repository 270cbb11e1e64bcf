"""A learner that is neither a step rule nor least squares fits the same seam."""

from pathlib import Path

import numpy as np
from helpers import RATE, noise

from anc_stream import Plant, process
from anc_stream.control import registry

SIGN_ERROR = """
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.vectors import where
from anc_stream.control.core import add_windows
from anc_stream.control.learner import Cost, Learner
from anc_stream.control.rules import fixed

@piece
def learn(s, n):
    core, sign = s.core, where(s.core.error[0] > 0, 1.0, -1.0)
    add_windows(core, core.weights, sign * s.learner.step, core.filtered, 1, n)

def make_learner(variant):
    return Learner(learn, lambda s, changed, failed: None, fixed.State, lambda design: Cost(0, 0))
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
