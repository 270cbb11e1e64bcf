import h5py
import numpy as np
import pytest
import transcription
from helpers import RATE, coupled_plant, noise, through

from anc_stream import Plant, load_plant, process
from anc_stream.jobs.recipes import load_recipe
from anc_stream.tools.study.trials.running import Experiment


@pytest.mark.parametrize(
    ("rule", "weight", "decorrelate"),
    [
        ("sss", None, False),
        ("sss", "mcc", False),
        ("sss", "ehcf", False),
        ("sss", None, True),
        ("fxnlms", None, False),
        ("vss1", None, False),
        ("vss2", None, False),
    ],
)
def test_lanes_match_the_transcription(rule, weight, decorrelate):
    plant, x = load_plant("paper-imperfect"), noise(1200, 9)
    x[600] *= 300 if weight else 1  # cosh would overflow
    options = {
        "algo": f"r-{rule}" if weight else rule,
        "robust_weight": weight,
        "decorrelate": decorrelate,
    }
    result = process(x, rate=RATE, plant=plant, textbook=True, **options)
    for c in (0, 7, 8):
        expected, _ = transcription.table_two(
            x[:, [c]],
            through(plant.primary, x[:, [c]]),
            plant.secondary,
            plant.secondary_estimate,
            16,
            rule,
            weight and getattr(transcription, weight),
            decorrelate,
        )
        np.testing.assert_allclose(result.residual[:, [c]], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("taps", "path"), [(16, 5), (1, 1), (37, 43), (128, 9)])
def test_one_channel_matches_table_two_with_its_steps(taps, path):
    secondary = noise(path, seed=3) * 0.5 ** np.arange(path)
    plant, x = Plant(np.convolve(secondary, [0.5, -0.2]), secondary), noise(1500, 1)
    result = process(x, rate=RATE, plant=plant, textbook=True, taps=taps, measurement_noise=1e-3)
    expected, steps = transcription.table_two(
        x, result.disturbance, plant.secondary, plant.secondary, taps, weight=transcription.mcc
    )
    np.testing.assert_allclose(result.residual, expected, rtol=0, atol=1e-9)
    process(
        x,
        rate=RATE,
        plant=plant,
        textbook=True,
        taps=taps,
        measurement_noise=1e-3,
        output="o.wav",
        trace_every=1,
    )
    with h5py.File("o.h5") as file:
        assert np.mean(file["step_size"][:, 0] == steps) > 0.99  # but for ties in rounding


def test_a_coupled_plant_matches_the_transcription():
    plant, x = coupled_plant(), noise(3000, 2)
    result = process(x, plant=plant, textbook=True, taps=21)
    expected, steps = transcription.table_two(
        x, through(plant.primary, x), plant.secondary, plant.secondary, 21, weight=transcription.mcc
    )
    assert len(set(steps)) > 1
    np.testing.assert_allclose(result.residual, expected, rtol=0, atol=1e-9)


def test_cc_matches_two_explicit_filters():
    x, plant = noise(1500, 4), load_plant()
    result = process(x, rate=RATE, algo="cc", textbook=True)
    expected = transcription.convex(x[:, 2], result.disturbance[:, 2], plant.secondary[0, 0], 16)
    np.testing.assert_allclose(result.residual[:, 2], expected, rtol=0, atol=1e-9)


def figures(**changes):
    """The mean ANR of 100 trials at samples 500, 2,000 and 5,000, and over the last 2,000."""
    settings = {"input": "white", "seconds": 0.75, "trials": 100, "textbook": True} | changes
    with open("r.toml", "w"):
        (curve,) = Experiment(load_recipe("r.toml", settings)).run()
    return np.array(
        [*curve.anr_db[np.isin(curve.frame, (499, 1999, 4999))], curve.anr_db[-20:].mean()]
    )


AR = {"input": "coloured", "algo": "sss", "steps": [0.36, 0.18, 0.09, 0.045]}
MILD, HEAVY = {"input": "alpha-stable"}, {"input": "alpha-stable:alpha=1.2,gamma=0.3"}
WHITE_SSS, MILD_R_SSS, HEAVY_R_SSS = (
    (-15.9, -23.3, -24.8, -24.9),
    (-13.1, -21.7, -24.2, -24.3),
    (-9.8, -20.3, -24.5, -24.7),
)


@pytest.mark.parametrize(
    ("changes", "reference"),
    [
        ({"algo": "fxnlms", "steps": [0.6]}, (-15.5, -21.7, -22.8, -22.8)),
        ({"algo": "fxnlms", "steps": [0.075]}, (-8.0, -19.4, -24.5, -24.9)),
        ({"algo": "sss"}, WHITE_SSS),
        ({"algo": "vss1"}, (-14.1, -22.2, -24.7, -24.9)),
        ({"algo": "vss2"}, (-17.0, -23.2, -24.8, -24.9)),
        ({"algo": "cc"}, (-15.5, -22.1, -24.7, -24.8)),
        ({"algo": "sss", "plant": "paper-imperfect"}, (-19.1, -23.9, -24.8, -24.8)),
        (AR, (-12.3, -20.7, -24.9, -26.2)),
        (AR | {"decorrelate": True}, (-13.0, -21.9, -23.7, -23.2)),
        (MILD | {"algo": "sss"}, (-13.1, -20.0, -21.9, -21.6)),
        (MILD, MILD_R_SSS),
        (
            MILD | {"robust_weight": "ehcf", "steps": [0.15, 0.075, 0.0375, 0.01875]},
            (-4.8, -15.4, -24.4, -26.2),
        ),
        (HEAVY | {"algo": "sss"}, (-11.7, -17.4, -18.9, -18.8)),
        (HEAVY, HEAVY_R_SSS),
    ],
)
def test_figures_of_an_independent_implementation(changes, reference):
    tolerance = np.array([1, 0.5, 0.5, 0.5]) * (2 if "alpha" in changes.get("input", "") else 1)
    np.testing.assert_array_less(np.abs(figures(**changes) - reference), tolerance)


@pytest.mark.parametrize(
    ("source", "reference"), [({}, WHITE_SSS), (MILD, MILD_R_SSS), (HEAVY, HEAVY_R_SSS)]
)
def test_safeguards_help_on_the_papers_own_noises(source, reference):
    np.testing.assert_array_less(figures(textbook=False, **source) - reference, [-2, 0.3, 0.3, 0.3])


def test_sliding_ends_as_low_as_sss():
    sliding, fixed_ladder = figures(algo="sliding-sss"), figures(algo="sss")
    assert sliding[-1] < fixed_ladder[-1] + 0.3
    assert sliding[0] < -14
