"""Every command takes its figures from one record of a run, so they cannot disagree."""

import csv
import os
import re
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ROOT, files, noise, read, rumble, wav
from pages import change_db, commands_of, sounds_of, text_of

import anc_stream
from anc_stream import Plant, load_plant, process
from anc_stream.meters import stage
from anc_stream.meters.meter import Meter
from anc_stream.sinks.diagnostics.reading import read_run
from anc_stream.streams.record import Measure, Reading

ALGOS = ["--algo", "fxnlms", "--algo", "r-sss"]


def headline_db(page):
    size, way = re.search(r"([\d.]+) dB (quieter|louder)", text_of(page)).groups()
    return float(size) * (1 if way == "louder" else -1)


def rows(folder):
    with open(f"{folder}/summary.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("options", "offset", "figure", "words"),
    [
        ("--taps 16", 0, "total_db", "in dB:"),
        ("--plant duct --weighting a", 0, "weighted_db", "A-weighted"),
        ("--plant duct --plant-rate 1000", 0, "full_band_db", "over the full band"),
        ("--plant headrest", 0, "listener_db", "at the listeners"),
        ("--plant duct", 1, "audible_db", "above 20 Hz"),
    ],
)
def test_process_batch_and_compare_lead_with_one_level(cli, options, offset, figure, words):
    wav("in/a.wav", 0.1 * noise(16_000) + offset * np.sin(np.arange(16_000) / 400) / 2, 8000)
    assert words in cli(f"batch in -o out {options} --jobs 1", *ALGOS).out
    ranked = {row["algo"]: float(row["ranked_db"]) for row in rows("out")}
    for algo, level in ranked.items():
        assert headline_db(f"out/a.{algo}.html") == pytest.approx(level, abs=0.051)
    alone = cli(f"process in/a.wav {options} --report --json -o o.wav").json[figure]
    assert min(np.atleast_1d(alone)) - 1e-3 <= ranked["r-sss"] <= max(np.atleast_1d(alone)) + 1e-3
    assert headline_db("o.html") == headline_db("out/a.r-sss.html")
    compared = cli(f"compare in/a.wav {options} --json -o c.html", *ALGOS).json["ranking"]
    assert [run["algo"] for run in compared] == sorted(ranked, key=ranked.get)
    assert headline_db("c.html") == pytest.approx(min(ranked.values()), abs=0.051)
    listed = re.findall(r'href="./a\.(.*?)\.html"', Path("out/index.html").read_text("utf-8"))
    assert listed == sorted(ranked, key=ranked.get, reverse=True)


def test_a_page_has_the_level_that_another_run_made_the_batch_rank_by(cli):
    wav("in/a.wav", 0.1 * noise(16_000) + np.sin(np.arange(16_000) / 400) / 3, 8000)
    cli("batch in -o out --taps 16 --no-whiten --jobs 1", *ALGOS)
    (ranked,) = [float(row["ranked_db"]) for row in rows("out") if row["algo"] == "r-sss"]
    assert headline_db("out/a.r-sss.html") > ranked + 1
    page = text_of("out/a.r-sss.html").replace("−", "-")
    assert f"Whole run, above 20 Hz{ranked:.1f} dB" in page


def test_batch_and_compare_name_one_winner_for_the_aircraft(cli, data):
    line = f"{data}/noise/aircraft.wav --plant duct"
    winner = cli(f"compare {line} --json").json["ranking"][0]["algo"]
    table = cli(f"batch {line} -o out --algo sss --algo block-ls", *ALGOS).out
    assert table.splitlines()[2].split()[0] == winner


def test_a_page_that_leads_with_the_listeners_plays_them(cli):
    wav("in/a.wav", rumble(16_000), 8000)
    cli("batch in -o out --plant headrest --jobs 1")
    cli("compare in/a.wav --plant headrest --algo r-sss -o c.html")
    result = process("in/a.wav", plant="headrest")
    heard = change_db(result.listener_residual, result.listener_disturbance)
    assert abs(heard - result.total_db) > 3
    for page in ("out/a.r-sss.html", "c.html"):
        off, on = list(sounds_of(page).values())[:2]
        assert change_db(on, off) == pytest.approx(heard, abs=0.05)
    assert "Heard at the listeners" in result._repr_html_()
    cli("process in/a.wav --plant headrest -o bare.wav")
    assert "--save listeners" in cli("report bare.h5").err
    assert "what the microphones hear, and not the listeners" in text_of("bare.html")


def test_a_plant_object_is_not_the_papers():
    own = Plant([0, 0, 0.5], [0, 1], rate=8000)
    half = Plant(load_plant().primary, [0, 1], rate=8000)
    cases = [(own, "given in Python"), (half, "given in Python"), (load_plant("duct"), "duct")]
    for plant, name in [*cases, (None, "paper")]:
        result = process("white", seconds=0.2, plant=plant, output="o.wav", report=True)
        assert str(result).startswith(f"Plant:      {name},")
        assert f"Plant{name}:" in text_of("o.html")
        anc_stream.report("o.h5", output="again.html")
        assert f"Plant{name}:" in text_of("again.html")
        # A `process` command without that plant would give another run.
        assert len(commands_of("o.html")) == 1 + (plant is None)


def test_a_pages_commands_work_from_anywhere_and_replace_no_other_run(cli, monkeypatch):
    wav("in/a.wav")
    cli("process in/a.wav")
    os.mkdir("runs")
    cli("process in/a.wav --taps 4 -o runs/short.wav --report")
    cli("batch in -o out --jobs 1")
    usual, short = read("a.r-sss.wav"), read("runs/short.wav")
    for arguments in commands_of("runs/short.html"):
        cli("", *arguments)
        np.testing.assert_array_equal(read("runs/short.again.wav"), short)
        os.remove("runs/short.again.wav")
    assert len(commands_of("runs/short.html")) == 2
    np.testing.assert_array_equal(read("a.r-sss.wav"), usual)
    cli("", *commands_of("out/a.r-sss.html")[0])
    assert "The level over time" in text_of("out/a.r-sss.html")
    assert 'href="./index.html"' in Path("out/a.r-sss.html").read_text(encoding="utf-8")


def test_an_earlier_releases_feedback_path_gets_no_command_with_the_old_sign(cli):
    shutil.copytree(ROOT / "tests/fixtures/format-3", ".", dirs_exist_ok=True)
    cli("report on-card.h5")
    assert [words[0] for words in commands_of("on-card.html")] == ["run"]


def chain(own_stage):
    stream = anc_stream.open_source(wav("x.wav", 0.1 * noise(16_000)), block_size=1000)
    stream = own_stage(anc_stream.apply_paths(stream, load_plant()))
    stream = anc_stream.write_audio(anc_stream.measure_anr(anc_stream.cancel(stream)), "o.wav")
    return anc_stream.write_diagnostics(stream, "o.h5")


@pytest.mark.parametrize("signal", ["reference", "disturbance"])
def test_a_run_with_a_stage_of_the_users_own_is_never_made_again_without_it(cli, signal):
    def clipping(stream):
        def blocks():
            for block in stream:
                yield replace(block, **{signal: np.clip(getattr(block, signal), -0.05, 0.05)})

        return replace(stream, blocks=blocks)

    off = np.concatenate([block.disturbance for block in chain(clipping)])
    assert "stages of your own" in cli("run o.h5", status=2).err
    assert "without them" in cli("run o.h5 white --seconds 0.1").err
    warned, sounds = cli("report o.h5").err, sounds_of("o.html")
    assert commands_of("o.html") == []
    if signal == "disturbance":
        assert "a stage of your own changed it" in warned
        assert list(sounds) == ["r-sss, channel 1"]
    else:
        assert "Warning" not in warned
        assert change_db(*reversed(sounds.values())) == pytest.approx(
            change_db(read("o.wav"), off), abs=0.01
        )


def test_leaving_the_loop_keeps_partial_files(cli):
    residual = []
    for block in chain(lambda stream: stream):
        residual.append(block.residual)
        if block.start == 4000:
            break
    assert files() == ["o.partial.h5", "o.partial.wav", "x.wav"]
    np.testing.assert_allclose(read("o.partial.wav"), np.concatenate(residual), atol=1e-7)
    saved, whole = read_run(Path("o.partial.h5")), process("x.wav")
    assert (saved.complete, saved.frames) == (False, 5000)
    expected = change_db(whole.residual[:5000], whole.disturbance[:5000])
    assert saved.levels.total_db == pytest.approx(expected)
    cli("report o.partial.h5")
    assert len(sounds_of("o.partial.html")) == 2


@dataclass(frozen=True)
class Peak(Reading):
    group = "peak"
    change_db: float

    def figures(self, run):
        return {"peak_db": self.change_db}

    def measures(self, run):
        yield Measure("by the peak", self.change_db, self.change_db, is_called_for=True)

    def tables(self, run):
        return {"The peak": [["", "dB"], ["highest sample", f"{self.change_db:.2f}"]]}


class PeakMeter(Meter):
    peaks = 0

    def push(self, block):
        self.peaks = np.maximum(self.peaks, np.abs([block.residual, block.disturbance]).max((1, 2)))

    def finish(self, run, last):
        yield Peak(float(20 * np.log10(self.peaks[0] / self.peaks[1])))


def test_a_new_meter_is_one_module_and_one_line(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "peak", sys.modules[__name__])
    monkeypatch.setitem(stage.METERS, "peak:PeakMeter", lambda stream: True)
    result = process("white:gain=0.1", seconds=0.5, output="o.wav", save=["disturbance"])
    expected = 20 * np.log10(np.abs(result.residual).max() / np.abs(result.disturbance).max())
    assert result.peak_db == result.to_dict()["peak_db"] == pytest.approx(expected)
    assert f"highest sample  {expected:.2f}" in str(result)
    with h5py.File("o.h5") as file:
        assert file["peak/change_db"][()] == result.peak_db
    cli("report o.h5")
    assert f"highest sample{expected:.2f}" in text_of("o.html")
    assert headline_db("o.html") == pytest.approx(expected, abs=0.051)
    assert "by the peak" in str(anc_stream.compare("white", seconds=0.2, algo="r-sss"))
