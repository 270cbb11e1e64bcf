"""Every variant of the loop as plain Python, where each index is checked."""

import itertools
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from helpers import COMMAND, noise, read, rumble, through

from anc_stream import Plant, apply_paths, cancel, open_source
from anc_stream.acoustics.loop import sizing
from anc_stream.control import registry
from anc_stream.control.thresholds import TICK, Thresholds
from anc_stream.meters.history import trace_of
from anc_stream.streams.trace import EVENTS

FRAMES, RATE = 600, 200  # past a shift of the delay lines, and slow enough for the safeguards
LAYOUTS = {"mono": (1, 1, 1), "lanes": (5, 1, 1), "coupled": (2, 2, 2)}  # channels, K, M
MODES = {"textbook": {"textbook": True}, "safe": {}, "unsure": {"estimate_error": 0.1}}


def every_variant():
    weights = {"": None, "mcc": "mcc", "ehcf": "ehcf"}
    for name, weight, mode, layout, decorrelate in itertools.product(
        [*registry.RULES, "block-ls"], weights, MODES, LAYOUTS, (False, True)
    ):
        rule = registry.find_rule(name)
        if name == "block-ls" and (weight or decorrelate or mode == "textbook"):
            continue
        if layout == "coupled" and (decorrelate or not rule.coupled):
            continue
        if layout == "lanes" and not rule.lanes:
            continue  # these take one lane for each channel
        options = {"algo": f"r-{name}" if weight else name, "robust_weight": weights[weight]}
        label = " ".join(filter(None, [name, weight, mode, layout, "ad" if decorrelate else ""]))
        yield label, (layout, options | MODES[mode] | {"decorrelate": decorrelate})
        if mode != "textbook" and not decorrelate and name != "block-ls" and not weight:
            yield f"{label} unwhitened", (layout, options | MODES[mode] | {"whiten": False})


def equalised_variants():
    for algo, mode, layout, topology in itertools.product(
        ["r-sss", "block-ls"], ("safe", "unsure"), LAYOUTS, ("feedforward", "hybrid")
    ):
        if layout != "lanes" or (algo, topology) == ("r-sss", "feedforward"):
            options = {"algo": algo, "equalise": True, "topology": topology} | MODES[mode]
            yield f"{algo} {mode} {layout} {topology} equalised", (layout, options)


def closed_variants():
    loops = {"echo": {"echo": True}, "feedback": {"topology": "feedback"}}
    loops["hybrid"] = {"echo": True, "topology": "hybrid"}
    for algo, mode, layout, loop in itertools.product(
        ["r-sss", "cc", "block-ls"], MODES, ("mono", "coupled"), loops
    ):
        if (algo, mode) != ("block-ls", "textbook") and (algo, layout) != ("cc", "coupled"):
            yield (
                f"{algo} {mode} {layout} {loop}",
                (layout, {"algo": algo} | MODES[mode] | loops[loop]),
            )


def online_variants():
    for algo, layout, topology in itertools.product(
        ["r-sss", "fxnlms", "cc", "block-ls"], ("mono", "coupled"), ("feedforward", "hybrid")
    ):
        if (algo, layout) != ("cc", "coupled"):
            options = {"algo": algo, "online": True, "online_taps": 16, "topology": topology}
            yield f"{algo} online {layout} {topology}", (layout, options)


VARIANTS = dict(every_variant()) | dict(closed_variants()) | dict(online_variants())
VARIANTS |= dict(equalised_variants())
# Compiling them all takes minutes. These have every piece, in each layout that it has.
COMPILED = [
    *(f"{rule} textbook lanes" for rule in ("sss", "fxnlms", "vss1", "vss2", "cc")),
    *(f"sss mcc {mode} {layout}" for mode in ("textbook", "safe") for layout in LAYOUTS),
    "sss ehcf textbook lanes",
    "sss textbook lanes ad",
    "sss mcc unsure mono",
    "sss mcc unsure lanes",
    "sss mcc unsure coupled",
    "fxnlms safe mono",
    "vss1 ehcf safe mono",
    "vss2 safe mono ad",
    "cc mcc safe mono",
    "sliding-sss safe mono",
    "sliding-sss textbook lanes",
    "block-ls safe mono",
    "block-ls safe coupled",
    "block-ls unsure mono",
    "r-sss unsure mono feedback",
    "r-sss safe mono hybrid",
    "block-ls unsure mono echo",
    "r-sss online mono feedforward",
    "r-sss unsure lanes feedforward equalised",
    "r-sss unsure coupled hybrid equalised",
]
if os.environ.get("ANC_STREAM_THOROUGH"):
    COMPILED = list(VARIANTS)


@pytest.fixture(autouse=True)
def _quick_verdicts(monkeypatch):
    make_spec, quick = sizing.make_spec, Thresholds(least_period=1)
    monkeypatch.setattr(sizing, "make_spec", lambda *a: replace(make_spec(*a), tuning=quick))


def run(label):
    """The primary path flips halfway, and the output clips, so that the rare branches run too."""
    layout, options = VARIANTS[label]
    channels, speakers, mics = LAYOUTS[layout]
    secondary = noise(mics, speakers, 11, seed=2) * 0.4 ** np.arange(11)
    # A robust weight indexes nothing, so the same variant without one tries the shift.
    frames = FRAMES if label in COMPILED or not options.get("robust_weight") else 3 * TICK
    x = 0.5 * noise(frames, channels)
    if layout == "coupled":
        d = through(secondary, x)
    else:
        d = np.hstack([through(secondary, column[:, None]) for column in x.T])
    flip = np.where(np.arange(frames) < frames // 2, 0.5, -0.2)[:, None]
    heard = open_source(flip * d + 0.003 * noise(*d.shape, seed=1), rate=RATE)
    options = dict(options)
    back = np.pad(0.1 * noise(channels, speakers, 5, seed=3), ((0, 0), (0, 0), (1, 0)))
    plant = Plant(None, secondary, feedback_path=back if options.pop("echo", False) else None)
    stream = apply_paths(open_source(x, rate=RATE), plant, disturbance=heard)
    (block,) = cancel(stream, taps=3, limit=0.6, leak=1e-5, **options)
    return block, secondary


@pytest.mark.usual_cases(*COMPILED)
@pytest.mark.parametrize("label", sorted({*VARIANTS, *COMPILED}))
def test_as_plain_python(monkeypatch, label):
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_DISABLE_JIT", "1")
        plain, secondary = run(label)
    mics, speakers, _ = secondary.shape
    heard = plain.disturbance[:, :mics] - through(secondary, plain.antinoise[:, :speakers])
    np.testing.assert_allclose(plain.residual[:, :mics], heard, atol=1e-12)
    assert plain.weights.any()
    if label in COMPILED:
        compiled, _ = run(label)
        np.testing.assert_allclose(plain.residual, compiled.residual, rtol=0, atol=1e-9)
        np.testing.assert_allclose(plain.weights, compiled.weights, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(trace_of(plain).events, trace_of(compiled).events)


def test_the_signal_reaches_the_rare_branches():
    resets, guards, _, _, clips, *_ = trace_of(run("sss mcc safe lanes")[0]).events[-1].sum(axis=0)
    assert min(resets, guards, clips) > 0


@pytest.mark.parametrize(
    ("event", "options"),
    [
        ("howl", {"topology": "feedback", "estimate_error": 0.1}),
        ("relearning", {"online": True, "online_taps": 16}),
    ],
)
def test_a_howl_and_a_relearning_are_the_same_as_plain_python(monkeypatch, event, options):
    plant, turned = (Plant([0, 0, 0.5], [0, gain], rate=2000) for gain in (1.0, -1.0))

    def run():
        stream = apply_paths(open_source(rumble(4000), rate=2000), plant, plant_at={0.7: turned})
        blocks = list(cancel(stream, taps=3, **options))
        return np.concatenate([each.residual for each in blocks]), trace_of(blocks[-1]).events[
            -1, 0
        ]

    compiled, events = run()
    assert events[EVENTS.index(event)] > 0
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    plain, plain_events = run()
    np.testing.assert_allclose(plain, compiled, rtol=0, atol=1e-7)
    np.testing.assert_array_equal(plain_events, events)


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.slow
def test_the_whole_command_without_compiling(cli, algo):
    line = f"process coloured:gain=0.05 --seconds 0.1 --optimum --algo {algo} -o"
    compiled = cli(line, "compiled.wav").out
    plain = subprocess.run(
        [*COMMAND, *line.split(), "plain.wav"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "plain Python" in plain.stderr
    assert plain.stdout.partition("Processed")[0] == compiled.partition("Processed")[0]
    np.testing.assert_allclose(read("plain.wav"), read("compiled.wav"), atol=1e-7)


def test_a_new_process_finds_the_composed_loop_in_the_cache():
    def notices(hash_seed):
        command = [*COMMAND, "process", "white:gain=0.1", "--seconds", "0.1"]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.run(command, env=environment, capture_output=True, check=True).stderr

    notices("1")
    assert notices("2") == b""
