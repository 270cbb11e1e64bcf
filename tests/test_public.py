"""The two promises: public names keep working, and stored files keep opening."""

import doctest
import inspect
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import COMMAND, FXNLMS_UPDATE, ROOT, files, noise, read, through, wav

import anc_stream
from anc_stream.control import registry
from anc_stream.settings import Settings

FIXTURES = ROOT / "tests/fixtures"


def test_flags_keywords_and_settings_agree():
    defaults = vars(Settings())
    names = set(defaults) - {"input"}
    keywords = inspect.signature(anc_stream.process).parameters
    assert set(keywords) - {"source", "output", "force", "report", "progress"} == names
    assert keywords["plant"].annotation == "str | None | File | Plant"
    for function in (anc_stream.process, anc_stream.cancel, anc_stream.open_source):
        for name, keyword in inspect.signature(function).parameters.items():
            assert name not in names - {"params"} or keyword.default == defaults[name]
    assert "The taps that each filter learns." in anc_stream.cancel.__doc__
    with pytest.raises(TypeError, match=r"process\(\) got an unexpected keyword argument 'tap'"):
        anc_stream.process("white", tap=3)
    assert anc_stream.process(source="white", seconds=0.01, algo=None).settings["algo"] == "r-sss"
    manual = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    assert [
        name for name in names - {"params"} if f"--{name.replace('_', '-')}" not in manual
    ] == []


@pytest.mark.parametrize("name", anc_stream.__all__)
def test_docstrings_and_their_examples(name):
    public = getattr(anc_stream, name)
    assert public.__doc__
    for example in doctest.DocTestFinder().find(
        public,
        name,
        extraglobs={"np": np} | {n: getattr(anc_stream, n) for n in anc_stream.__all__},
    ):
        assert doctest.DocTestRunner().run(example).failed == 0


def code_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/theory.md"])
def test_the_manuals_examples_run(page):
    shutil.copytree(ROOT / "sample_audio", "sample_audio")
    namespace, blocks = {}, code_blocks(page)
    assert blocks
    for block in blocks:
        exec(block, namespace)


def test_the_manuals_new_rule_works_in_a_command(cli, monkeypatch):
    module, entry = code_blocks("docs/architecture.md")
    Path("falling.py").write_text(module, encoding="utf-8")
    monkeypatch.syspath_prepend(".")
    (rule,) = eval(f"{{{entry}}}", vars(registry) | {"_OWN": "x"}).values()
    monkeypatch.setitem(
        registry.RULES, "falling", registry.Rule(**vars(rule) | {"module": "falling"})
    )
    assert (
        max(cli("process white:channels=4 --seconds 1 --algo r-falling --json").json["anr_db"])
        < -24
    )


def test_a_chain_by_hand_is_process_and_takes_its_names_only_at_its_end():
    stream = anc_stream.open_source(wav("x.wav"), block_size=500)
    stream = anc_stream.cancel(anc_stream.apply_paths(stream, anc_stream.load_plant()))
    stream = anc_stream.write_diagnostics(
        anc_stream.write_audio(anc_stream.measure_anr(stream), "o.wav"), "o.h5"
    )
    blocks = iter(stream)
    next(blocks)
    blocks.close()
    del blocks
    assert files() == ["o.partial.h5", "o.partial.wav", "x.wav"]
    assert sum(map(len, stream)) == 4000
    np.testing.assert_array_equal(
        read("o.wav"), anc_stream.process("x.wav").residual.astype(np.float32)
    )
    with pytest.raises(anc_stream.AncError, match="is an input"):
        list(anc_stream.write_audio(stream, "x.wav", force=True))
    with pytest.raises(anc_stream.UsageError, match="apply_paths"):
        anc_stream.cancel(anc_stream.open_source("white"))


def test_files_of_format_1(cli):
    shutil.copytree(FIXTURES / "format-1", ".", dirs_exist_ok=True)
    for name in ("plant.npz", "plant.toml", "run.h5"):
        plant = anc_stream.load_plant(name)
        assert (plant.rate, plant.secondary.ravel().tolist()) == (8000, [0, 1, 0.25])
    assert "Warning" not in cli("report run.h5").err + cli("run run.h5").err
    cli("run recipe.toml -o recipe.wav")
    for repeated in ("run.again.wav", "recipe.wav"):
        np.testing.assert_allclose(read(repeated), read("run.wav"), atol=1e-6)
    assert (
        cli(
            "process white --seconds 0.1 --plant plant.npz --initial-weights run.weights.npz "
            "--freeze-after 0 --json"
        ).json["total_db"]
        < -20
    )
    os.utime("corpus/a.wav", ns=(0, 10**18))
    assert cli("batch corpus -o results --json").json["already_done"] == 1


def test_files_of_format_2(cli):
    shutil.copytree(FIXTURES / "format-2", ".", dirs_exist_ok=True)
    for name in ("plant.npz", "plant.toml", "run.h5"):
        plant = anc_stream.load_plant(name)
        # A stored run keeps its meaning, and a user's own file is taken as measured.
        assert plant.feedback_path.ravel().tolist() == [0, 0, -0.125 if "run" in name else 0.125]
        assert plant.reference_path.ravel().tolist() == [1, 0.25]
    assert "Warning" not in cli("report run.h5").err + cli("run run.h5").err
    page = Path("run.html").read_text(encoding="utf-8")
    assert "Where the noise was amplified" in page
    assert "changes at 0.1 s" in page
    for name in ("plant.toml", "later.toml"):  # the changelog's upgrade step
        Path(name).write_text(Path(name).read_text().replace("0.125", "-0.125"))
    cli("run recipe.toml -o recipe.wav")
    for repeated in ("run.again.wav", "recipe.wav"):
        np.testing.assert_allclose(read(repeated), read("run.wav"), atol=1e-6)
    frozen = "--plant later.toml --topology hybrid --initial-weights run.weights.npz --textbook"
    assert (
        cli(f"process white --seconds 0.1 {frozen} --freeze-after 0 --json").json["total_db"] < -9
    )

    assert "Warning" not in cli("report online.h5").err
    assert "Learning the secondary path" in Path("online.html").read_text(encoding="utf-8")
    assert cli("run online.h5 --json").json["settled_db"] < -15
    assert "Warning" not in cli("report custom.h5").err
    assert "given in Python" in cli("run custom.h5", status=2).err
    learnt = anc_stream.load_plant("online.h5", secondary_estimate="online.estimate.npz")
    np.testing.assert_allclose(learnt.secondary_estimate[0, 0, :3], [0, 1, 0.25], atol=0.03)


FORMAT_3_RUNS = [
    "weighting",
    "fault",
    "tuned",
    "orders",
    "listeners",
    "room",
    "feedback",
    "on-card",
]


@pytest.mark.parametrize("name", FORMAT_3_RUNS)
def test_runs_of_format_3_make_their_pages_and_repeat(cli, name):
    shutil.copytree(FIXTURES / "format-3", ".", dirs_exist_ok=True)
    lacking = cli(f"report {name}.h5").err
    assert "--save listeners" in lacking if name == "listeners" else "Warning" not in lacking
    is_safeguarded = name in ("weighting", "orders", "listeners")
    for stored, again in ((name, "again"), ("again", "third")):
        level = cli(f"run {stored}.h5 --json -o {again}.wav").json["total_db"]
        with h5py.File(f"{name}.h5") as file:
            assert level == pytest.approx(
                file["summary/total_db"][()], abs=3 * is_safeguarded + 1e-6
            )
        if not is_safeguarded:
            np.testing.assert_allclose(read(f"{again}.wav"), read(f"{name}.wav"), 1e-5, 1e-6)
    cli("report again.h5")


def test_feedback_paths_of_format_3_open_as_measured(cli):
    """The card's and the measurement's were 0.2 and 0.25 from played to recorded, and positive."""
    shutil.copytree(FIXTURES / "format-3", ".", dirs_exist_ok=True)
    for name in ("card.npz", "live.h5", "measured.npz"):
        plant = anc_stream.load_plant(secondary=name, feedback_path=name, primary="primary.txt")
        for path in (plant.secondary.ravel(), plant.feedback_path.ravel()):
            assert path[np.abs(path).argmax()] > 0
    card = anc_stream.load_plant("card.npz")
    np.testing.assert_array_equal(card.feedback_estimate, card.feedback_path)
    assert anc_stream.load_plant("feedback.h5").feedback_path.ravel().tolist() == [0, 0, -0.25]
    assert anc_stream.load_plant("echo.toml").feedback_path.ravel().tolist() == [0, 0, 0.25]
    paths = "--primary primary.txt --secondary card.npz --feedback-path card.npz"
    options = "--feedback-estimate none --textbook --taps 24 -o new.wav"
    cli(f"process white:gain=0.1 --seconds 0.6 {paths} {options}")
    np.testing.assert_allclose(read("new.wav"), read("on-card.wav"), atol=1e-6)
    assert "Warning" not in cli("report live.h5").err
    assert (
        cli("process pink --seconds 1 --plant feedback.h5 --tune tune.json --json").json[
            "settled_db"
        ]
        < -30
    )


def test_newer_formats_are_refused(cli):
    shutil.copytree(FIXTURES / "format-1", ".", dirs_exist_ok=True)
    with h5py.File("run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    np.savez("plant.npz", format_version=99)
    Path("new.toml").write_text("format_version = 99\nnovelty = 1")
    with closing(sqlite3.connect("results/batch.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    for line in (
        "report run.h5",
        "run run.h5",
        "run new.toml",
        "process white --plant plant.npz",
        "process white --plant new.toml",
        "batch corpus -o results",
    ):
        assert "from a newer anc-stream" in cli(line, status=1).err


def test_the_wheel_holds_the_whole_package_and_runs_a_users_file():
    ignored = shutil.ignore_patterns(
        ".*", "__pycache__", "build", "*.egg-info", "tests", "docs", "*.wav"
    )
    shutil.copytree(ROOT, "source", ignore=ignored)
    code = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", code], cwd="source", check=True, capture_output=True)
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    sources = (
        path
        for top in ("anc_stream", "cli", "pipelines")
        for path in Path("source", top).rglob("*.*")
    )
    assert packed == {
        "anc_stream/" + path.relative_to("source").as_posix().removeprefix("anc_stream/")
        for path in sources
    }

    # From that wheel alone, a user's file works in two workers.
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
    wav("in/a.wav")
    wav("in/b.wav")
    Path("mine.py").write_text(f"{FXNLMS_UPDATE}import anc_stream\nprint(anc_stream.__file__)")
    command = [*COMMAND, "batch", "in", "-o", "out", "--algo", "mine.py", "--jobs", "2"]
    site = {"PYTHONPATH": os.path.abspath("site")}
    ran = subprocess.run(command, env=os.environ | site, capture_output=True, text=True, check=True)
    assert "2 runs done, 0 failed" in ran.stdout
    assert ran.stderr.count(os.path.abspath("site/anc_stream")) == 3


def test_a_repeated_run_says_if_it_differs_from_the_release_that_saved_it(cli):
    cli("process white:gain=0.1 --seconds 0.5 -o old.wav")
    with h5py.File("old.h5", "r+") as file:
        file.attrs["software"] = "written by anc-stream 0.1.0"
    assert "Warning" not in cli("run old.h5").err
    with h5py.File("old.h5", "r+") as file:
        file["summary/total_db"][()] = -20
    assert "differs from the one that anc-stream 0.1.0 saved" in cli("run old.h5").err
    assert "Warning" not in cli("run old.h5 --taps 20").err


def test_the_guide_to_your_measurements_runs(cli):
    """A made-up rig stands in for the user's: the recordings are made when the guide has them."""
    guide = (ROOT / "docs/your-measurements.md").read_text(encoding="utf-8")
    first, *others = re.findall(r"^    anc-stream (.*)", guide, re.M)
    duct, source = anc_stream.load_plant("duct"), 0.05 * noise(48_000, 1)
    cli(first)
    wav("mic.wav", through(duct.secondary, read("test.reference.wav")), 8000)
    wav(
        "both.wav",
        np.c_[source, through(duct.primary, source) + 1e-3 * noise(48_000, 1, seed=1)],
        8000,
    )
    said = {line.split()[0]: cli(line) for line in others}
    assert set(said) == {"identify", "explain", "process"}
    assert all("Warning" not in ran.err for ran in said.values())
    assert float(re.search(r"([\d.]+) dB quieter once settled", said["process"].out)[1]) > 20
    assert {"both.explain.html", "both.r-sss.html"} <= set(files())
