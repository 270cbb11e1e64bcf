"""Levels belong to the time in which there is sound."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import noise, rumble, wav
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from anc_stream import AncError, Block, Plant, compare, process, stress
from anc_stream.meters.silence import mark_silence

RATE = 8000
CLIP = rumble(2 * RATE)


def padded(before, after, clip=CLIP):
    return np.r_[np.zeros(round(before * RATE)), clip, np.zeros(round(after * RATE))]


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@given(st.integers(0, 10_000), st.integers(1, 60))
def test_silence_is_every_long_run_of_negligible_samples_at_any_block_size(seed, size):
    random = np.random.default_rng(seed)
    gains = [np.repeat(random.choice([0, 1e-9, 1], 200), random.integers(1, 12, 200)) for _ in "ab"]
    d = noise(200, 2, seed=seed) * np.column_stack([each[:200] for each in gains])
    blocks = (Block(n, d[n : n + size], d[n : n + size]) for n in range(0, 200, size))
    marked = [
        np.zeros((len(block), 2), bool) if block.is_silent is None else block.is_silent
        for block in mark_silence(blocks, 100, 2)
    ]
    is_negligible = np.abs(d) <= 1e-6 * np.maximum.accumulate(np.abs(d))
    expected = ndimage.binary_opening(is_negligible, np.ones((10, 1)))
    np.testing.assert_array_equal(np.concatenate(marked), expected)


@pytest.mark.parametrize("padding", [(0, 5), (0, 1.5), (3, 0), (2.5, 4)])
@pytest.mark.parametrize(
    "options",
    [
        {"plant": "duct"},
        {"textbook": True, "steps": [0.05], "algo": "fxnlms"},
        {"plant": "cabin", "algo": "block-ls"},
    ],
)
def test_padding_is_left_out_of_every_level(options, padding):
    result = process(padded(*padding), rate=RATE, **options)
    start = round(padding[0] * RATE)

    def level(first):
        part = slice(start + first, start + len(CLIP) + result.plant.primary.size)
        on, off = (np.sum(each[part] ** 2) for each in (result.residual, result.disturbance))
        return 10 * np.log10(on / off)

    assert result.total_db == pytest.approx(level(0), abs=0.05)
    assert result.settled_db == pytest.approx(level(len(CLIP) // 2), abs=0.3)
    bare = process(CLIP, rate=RATE, **options)
    assert result.warnings == bare.warnings
    assert result.anr_db == pytest.approx(bare.anr_db, abs=2.5)
    off, bare_off = (each.settled_levels["off_dbfs"]["a_weighted"] for each in (result, bare))
    assert off == pytest.approx(bare_off, abs=0.5)
    assert result.settled_a_weighted_db < -5
    silent = float(re.search(r"silent for ([\d.]+) s", str(result))[1])
    assert silent == pytest.approx(sum(padding), abs=0.1)


def test_a_gap_and_a_last_click_do_not_make_the_second_half():
    clip = np.r_[padded(0, 6), 0.1]
    result, bare = (process(each, rate=RATE, plant="duct") for each in (padded(0, 1, clip), CLIP))
    assert result.settled_db == pytest.approx(bare.settled_db, abs=1.5)


def test_a_howl_in_the_silence_is_still_the_worst_100_ms():
    plant = Plant([0, 0, 1.0], [0, 1.0], feedback_path=[0, 1.0], feedback_estimate="none")
    frozen = {"initial_weights": [1.001], "freeze_after": 0, "textbook": True, "taps": 1}
    result = process(padded(0, 1, CLIP[:800]), rate=RATE, plant=plant, **frozen)
    assert result.worst_db > result.total_db + 40


def test_with_no_sound_the_levels_are_null_and_say_why(cli):
    wav("none.wav", np.zeros(RATE), RATE)
    figures = strict(cli("process none.wav --json --report --optimum --weighting a").out)
    levels = ("total_db", "settled_db", "worst_db", "audible_db", "optimum_db", "weighted_db")
    assert [figures[name] for name in levels] == [None] * len(levels)
    assert figures["anr_db"] == figures["overall_db"] == figures["a_weighted_db"] == [None]
    assert any("hear no noise" in note for note in figures["notes"])
    for text in (cli("process none.wav").out, Path("none.r-sss.html").read_text(encoding="utf-8")):
        assert "hear no noise" in text
        assert "nan dB" not in text
    for function in (compare, stress):
        with pytest.raises(AncError, match="silent"):
            function("none.wav")


def test_a_silent_channel_has_no_level_and_hides_nothing_of_the_other(cli):
    wav("two.wav", np.c_[0 * CLIP, CLIP], RATE)
    figures = strict(cli("process two.wav --plant duct --json --report").out)
    bare = process("two.wav", channels=[2], plant="duct")
    assert figures["overall_db"] == [None, pytest.approx(bare.total_db)]
    assert [figures[name] for name in ("settled_db", "worst_db")] == pytest.approx(
        [bare.settled_db, bare.worst_db]
    )
    assert (
        "diverged" in cli("process two.wav --algo fxnlms --textbook --steps 0.01 --fault sign").err
    )


def test_a_batch_and_a_comparison_of_padded_clips(cli):
    for name, samples in {"bare": CLIP, "padded": padded(0, 3), "silent": 0 * CLIP}.items():
        wav(f"in/{name}.wav", samples, RATE)
    cli("batch in -o out --plant duct --jobs 1")
    with open("out/summary.csv", encoding="utf-8") as file:
        bare, long, silent = csv.DictReader(file)
    for name in ("total_db", "settled_db", "settled_a_weighted_db", "anr_db"):
        assert float(long[name]) == pytest.approx(float(bare[name]), abs=1.5)
        assert silent[name] == ""
    assert "hear no noise" in silent["warnings"]
    bare, long = (
        strict(cli(f"compare in/{name}.wav --plant duct --algo r-sss --json").out)["ranking"][0]
        for name in ("bare", "padded")
    )
    for name in ("settled_db", "settled_optimum_db", "converged_seconds"):
        assert long[name] == pytest.approx(bare[name], rel=0.15)
