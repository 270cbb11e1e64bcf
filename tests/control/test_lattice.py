from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE, level, noise, rumble, through
from scipy.linalg import toeplitz

from anc_stream import Plant, UsageError, process
from anc_stream.control.design import Belief, settle_design
from anc_stream.control.settings import ControlSettings
from anc_stream.control.tuning import Tuning
from anc_stream.simulation.group import Group, TruePaths


def coloured_rig(references, speakers, mics, frames):
    """The references share most of their power."""
    x = np.stack([rumble(frames, 0) + 0.3 * rumble(frames, j + 1) for j in range(references)], 1)
    secondary = noise(mics, speakers, 6, seed=2) * 0.5 ** np.arange(6)
    return x, secondary, through(secondary, through(noise(speakers, references, 5, seed=3), x))


@pytest.mark.parametrize(
    ("references", "speakers", "mics", "taps"),
    [
        (1, 1, 1, 1),
        (1, 1, 1, 7),
        (1, 1, 1, 32),
        (1, 1, 1, 75),
        (2, 2, 3, 40),
        (5, 2, 3, 21),
        (9, 1, 1, 33),
    ],
)
def test_the_regressor_is_white_and_the_filter_is_the_same(references, speakers, mics, taps):
    """Against dense matrices: A from the taps that each weight stands for, and a plain window."""
    x, secondary, d = coloured_rig(references, speakers, mics, 40_000)
    settings = ControlSettings(taps=taps)
    belief = Belief(secondary, is_exact=True)
    design = settle_design(settings, belief, None, rate=RATE, sensors=references)
    design = replace(design, tuning=Tuning(whitening_ridge=1e-9, residual_ridge=0))
    group = Group(
        design,
        TruePaths([(0, secondary)], [], None),
        np.zeros((1, speakers, references, taps)),
        0,
        1,
    )
    y, e = np.empty((len(x), speakers)), np.empty_like(d)
    weights = group.run(0, (x, d, y, e, x), len(x)).weights[0]
    state = vars(vars(group)["_controller"])["state"]
    s, core = state.lattice, state.core
    filters, now = speakers * references, core.history + len(x) % 512

    def windows(lines):
        return lines[:, now - taps : now, 0].reshape(-1, filters * taps)

    in_lattice = core.weights[..., -taps:, 0].ravel()
    plain = windows(s.plain) @ weights[..., ::-1].ravel()
    np.testing.assert_allclose(windows(s.whitened_sets) @ in_lattice, plain, atol=1e-10)

    if filters == 1:
        filtered = through(secondary, x)[:, 0]
        covariance = toeplitz([filtered[lag:] @ filtered[: len(x) - lag] for lag in range(s.edge)])
        rows = s.rows[0, :, 0, ::-1, 0][:, : s.edge]
        white = rows @ covariance @ rows.T / covariance[0, 0]
        np.testing.assert_allclose(white, np.eye(s.edge), atol=0.15)


@pytest.mark.parametrize(("algo", "shape"), [("fxnlms", (1, 1, 1)), ("r-sss", (2, 2, 3))])
def test_it_learns_the_faint_bands(algo, shape):
    x, secondary, d = coloured_rig(*shape, 12_000)
    options = {"disturbance": d, "plant": Plant(None, secondary, rate=RATE), "taps": 48}
    on, off = (process(x, algo=algo, whiten=whiten, **options) for whiten in (True, False))
    assert level(on) < level(off) - 10


def test_weights_go_in_and_come_out_as_taps():
    x, secondary, d = coloured_rig(2, 2, 3, 6000)
    options = {"disturbance": d, "plant": Plant(None, secondary, rate=RATE), "taps": 40}
    frozen = process(x, freeze_after=3000 / RATE, **options)
    np.testing.assert_allclose(
        frozen.antinoise[3000:], through(frozen.weights, x)[3000:], atol=1e-10
    )
    resumed = process(x, initial_weights=frozen.weights, **options)
    assert level(resumed, slice(2000)) < level(frozen, slice(2000)) - 10


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, True),
        ({"algo": "sliding-sss"}, True),
        ({"algo": "fxnlms"}, False),
        ({"algo": "block-ls"}, False),
        ({"textbook": True}, False),
        ({"decorrelate": True}, False),
    ],
)
def test_who_has_it_by_default(options, expected):
    settings = ControlSettings(**options)
    belief = Belief(np.ones((1, 1, 1)), is_exact=True)
    design = settle_design(settings, belief, None, rate=RATE, sensors=1)
    assert design.settle(settings).whiten is expected
    if not expected and options != {"algo": "fxnlms"}:
        with pytest.raises(UsageError, match="whiten"):
            process("white", whiten=True, **options)
