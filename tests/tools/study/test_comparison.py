import re
from pathlib import Path

import numpy as np
import pytest
from helpers import noise, wav

from anc_stream import UsageError, compare, process

SHORT = {"seconds": 0.3, "algo": "r-sss"}


def test_trials_are_the_means_of_runs_seed_by_seed():
    found = compare("coloured", vary={"pole": [0.5, 0.9]}, trials=4, seed=7, **SHORT)
    for run in found.ranking:
        source = f"coloured:pole={run.varied['pole']}"
        alone = [process(source, seed=seed, optimum=True, **SHORT) for seed in range(7, 11)]
        for name in ("total_db", "settled_db", "settled_a_weighted_db", "optimum_db"):
            levels = [getattr(each, name) for each in alone]
            assert getattr(run, name) == pytest.approx(np.mean(levels))
            assert run.standard_errors[name] == pytest.approx(np.std(levels, ddof=1) / 2)
        assert run.worst_db == max(each.worst_db for each in alone)
    sweep, curves = found.plot().axes[:2]
    first = next(run for run in found.ranking if run.varied["pole"] == 0.5)
    corners = sweep.collections[0].get_paths()[0].vertices
    band = np.unique(corners[corners[:, 0] == 0.5, 1])
    error = first.standard_errors["settled_db"]
    np.testing.assert_allclose(band, [first.settled_db - error, first.settled_db + error])
    assert len(curves.collections) == 2
    assert f"{first.settled_db:.1f} ±{error:.2f}" in str(found)


def test_trials_with_nothing_random_are_pointed_out():
    found = compare(noise(3000), rate=8000, algo="r-sss", trials=2)
    assert any("trials are all the same" in each for each in found.warnings)


def test_an_algorithms_parameter_wins_over_the_sources_unless_that_is_named():
    options = {"seconds": 0.2, "algo": "vss1", "textbook": True}
    own = compare("alpha-stable", vary={"gamma": [0.001]}, **options).ranking[0]
    assert own.total_db == process("alpha-stable", params={"gamma": 0.001}, **options).total_db
    other = compare("alpha-stable:gamma=1", vary={"source.gamma": [0.001]}, **options).ranking[0]
    assert other.total_db == process("alpha-stable:gamma=0.001", **options).total_db


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_a_figure_with_labels_replaces_only_our_own(cli, suffix, start):
    line = "compare white --seconds 0.2 --algo r-sss --vary plant-rate=8000 --vary taps=8,16"
    line += f" --trials 2 --label r-sss=Proposed --label taps=L --label 8=short -o f.{suffix}"
    assert re.search(r"Proposed +8000 +short", cli(line).out)
    labels = {run["label"] for run in cli(f"{line} --json").json["ranking"]}
    assert labels == {"Proposed plant_rate=8000 L=short", "Proposed plant_rate=8000 L=16"}
    assert Path(f"f.{suffix}").read_bytes().startswith(start)
    Path(f"f.{suffix}").write_bytes(start + b" of the user's own")
    assert "--force" in cli(line, status=1).err
    cli(f"run paper-white --trials 2 -o g.{suffix}")
    assert Path(f"g.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "whole number from 1"),
        ({"trials": 2.5}, "whole number from 1"),
        ({"labels": {"r-ss": "x"}}, "Did you mean 'r-sss'"),
        ({"labels": {"r-sss": ""}}, "needs a text"),
        ({"labels": {8: "16"}, "vary": {"taps": [8, 16]}}, "two runs are called"),
        ({"vary": {"pole": [2]}}, "pole"),
        ({"vary": {"source.alpha": [2]}}, "Unknown option or parameter"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(UsageError, match=message):
        compare("coloured", **SHORT, **options)


def test_runs_at_different_rates_are_ranked_by_the_full_band(cli):
    time = np.arange(24_000) / 8000
    tones = 0.3 * np.sin(2 * np.pi * 200 * time) + 0.1 * np.sin(2 * np.pi * 1500 * time)
    hiss = np.diff(noise(len(time) + 3), 3) * 0.004  # which no filter can predict, and lies high
    np.savez("p.npz", primary=np.eye(41)[20], secondary=np.eye(41)[40], rate=8000)
    line = f"compare {wav('a.wav', tones + hiss, 8000)} --plant p.npz --algo r-sss --taps 32"
    best, other = cli(f"{line} --vary plant-rate=2000,8000 --json").json["ranking"]
    assert best["varied"] == {"plant_rate": 8000}
    assert other["settled_db"] < best["settled_db"] == best["full_band_db"] < other["full_band_db"]
    assert "Over the full band" in Path("a.compare.html").read_text(encoding="utf-8")
    unknown = compare("white", plant="duct", vary={"plant_rate": [4000, 8000]}, **SHORT)
    assert any("leave out is not known" in each for each in unknown.warnings)


def test_each_gap_is_the_difference_of_the_figures_beside_it(cli):
    slow = "compare white --seconds 2 --textbook --algo fxnlms --vary steps=0.0005,0.1,0.5"
    header, *rows = (re.split(" {2,}", line.strip()) for line in cli(slow).out.splitlines()[:4])
    rows = [dict(zip(header, row, strict=True)) for row in rows]
    for row in rows:
        assert float(row["gap"]) == pytest.approx(float(row["settled"]) - float(row["best fixed"]))
    assert [row["converged, s"] == "not settled" for row in rows] == [True, False, False]
    page = Path("white.compare.html").read_text(encoding="utf-8")
    assert f"Best fixed filter, settled</dt><dd>{rows[0]['best fixed']} dB" in page
