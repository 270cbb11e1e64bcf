from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE, level, noise, rumble, through
from scipy.signal import lfilter

from anc_stream import Plant, UsageError, process
from anc_stream.acoustics.loop.group import Group, TruePaths
from anc_stream.control.settings import ControlSettings
from anc_stream.control.spec import PathEstimates, settle_spec
from anc_stream.control.thresholds import Thresholds


def coloured_rig(references, speakers, mics, frames):
    """The references share most of their power."""
    x = np.stack([rumble(frames, 0) + 0.3 * rumble(frames, j + 1) for j in range(references)], 1)
    secondary = noise(mics, speakers, 6, seed=2) * 0.5 ** np.arange(6)
    return x, secondary, through(secondary, through(noise(speakers, references, 5, seed=3), x))


def lags_of(chunk, count):
    """Σ x(t)·x(t − lag)ᵀ, under a Hann window."""
    frames = chunk.shape[1]
    chunk = chunk * np.hanning(frames + 2)[1:-1]
    return np.array([chunk[:, lag:] @ chunk[:, : frames - lag].T for lag in range(count)])


def covariance_of(lags):
    lags, count = np.array(lags), len(lags)
    both_ways = np.concatenate([lags[:0:-1].transpose(0, 2, 1), lags])
    blocks = both_ways[np.subtract.outer(range(count), range(count)) + count - 1]
    return blocks.transpose(0, 2, 1, 3).reshape(count * lags.shape[1], -1)


def continued_covariance(lags, taps):
    """Of the autoregressive process that starts with these lags, by Yule and Walker."""
    lags, order = list(lags), len(lags) - 1
    if order:
        predictor = np.linalg.solve(covariance_of(lags[:-1]), np.hstack(lags[:0:-1]).T).T
        while len(lags) < taps:
            lags.append(predictor @ np.vstack(lags[-order:]))
    return covariance_of(lags)


@pytest.mark.parametrize(
    ("references", "speakers", "mics", "taps", "edge", "periods"),
    [
        (1, 1, 1, 1, 1, [512] * 2),
        (1, 1, 1, 7, 7, [512] * 2),
        (1, 1, 1, 32, 32, [512] * 2),
        (1, 1, 1, 75, 32, [512] * 2),
        (1, 1, 1, 600, 32, [512] * 6),
        (2, 2, 3, 40, 16, [512] * 2),
        (5, 2, 3, 21, 16, [512] * 2),
        (9, 1, 1, 33, 32, [512] * 2),
        # Long predictors start short, and double with their period.
        (1, 1, 1, 2050, 32, [512] * 2),
        (1, 1, 1, 2050, 64, [512] * 4 + [1024]),
        (2, 1, 1, 1024, 128, [512] * 4 + [1024] * 2 + [2048] * 2),
    ],
)
@pytest.mark.parametrize("estimate_error", [0, 0.5])
def test_the_direction_is_newtons(references, speakers, mics, taps, edge, periods, estimate_error):
    """Against dense matrices, some way into the period after these."""
    ends, filters = np.cumsum(periods), speakers * references
    frames = ends[-1] + 450
    x, secondary, d = coloured_rig(references, speakers, mics, frames)
    settings = ControlSettings(taps=taps, estimate_error=estimate_error)
    design = settle_spec(
        settings, PathEstimates(secondary, True), None, rate=RATE, sensors=references
    )
    design = replace(design, tuning=Thresholds(residual_ridge=0))
    start = np.zeros((1, speakers, references, taps))
    group = Group(design, TruePaths([(0, secondary)], [], None), start, 0, 1)
    group.run(0, (x, d, np.empty((frames, speakers)), np.empty_like(d), x), frames)
    state = vars(vars(group)["_controller"])["state"]
    lattice, now = state.lattice, state.core.history + frames % 512

    sets = [
        np.stack([lfilter(path, 1, line) for path in paths for line in x.T]) for paths in secondary
    ]
    sets += [np.kron(own[:, None], x.T) for own in np.eye(speakers)]
    share = 0.1 * estimate_error**2 + (taps >= 1024) * (1e-3 + 3 * estimate_error**2)
    weights = [1.0] * mics + [share * np.sum(secondary**2) / speakers] * speakers
    lags = sum(
        weight * np.exp((end - ends[-1]) / (2 * RATE)) * lags_of(lines[:, end - period : end], edge)
        for lines, weight in zip(sets, weights, strict=True)
        for end, period in zip(ends, periods, strict=True)
    )
    lags /= np.mean(np.diag(lags[0]))
    lags[0] += (1e-4 + (taps / (taps + ends[-1])) ** 2) * np.diag(np.diag(lags[0]) + 0.01)

    sets = sets if estimate_error else sets[:mics]
    found = state.core.direction[:, now - taps : now, 0].reshape(len(sets), filters, taps)
    for first in range(0, filters, lattice.group):
        own = slice(first, first + lattice.group)
        covariance = continued_covariance(lags[:, own, own], taps)
        for lines, direction in zip(sets, found, strict=True):
            window = np.pad(lines[own], ((0, 0), (taps, 0)))[:, -taps:]
            expected = np.linalg.solve(covariance, window.T.ravel())
            np.testing.assert_allclose(direction[own].T.ravel(), expected, rtol=0, atol=1e-8)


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
        ({"algo": "fxnlms"}, True),
        ({"algo": "r-vss1"}, True),
        ({"algo": "block-ls"}, False),
        ({"textbook": True}, False),
        ({"decorrelate": True}, False),
    ],
)
def test_who_has_it_by_default(options, expected):
    settings = ControlSettings(**options)
    belief = PathEstimates(np.ones((1, 1, 1)), is_exact=True)
    design = settle_spec(settings, belief, None, rate=RATE, sensors=1)
    assert design.settle(settings).whiten is expected
    if not expected and options != {"algo": "fxnlms"}:
        with pytest.raises(UsageError, match="whiten"):
            process("white", whiten=True, **options)
