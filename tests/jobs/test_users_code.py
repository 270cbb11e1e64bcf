"""A recipe or a saved run runs no code by itself."""

import hashlib
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import FXNLMS_UPDATE, read, wav

import anc_stream

SOURCE = FXNLMS_UPDATE + "open('imported', 'w').close()\n"


def was_imported():
    found = os.path.exists("imported")
    Path("imported").unlink(missing_ok=True)
    return found


@pytest.fixture(autouse=True)
def _files(_own_folder):
    wav("rig/x.wav")
    Path("rig/mine.py").write_text(SOURCE)
    Path("rig/one.toml").write_text("input = 'x.wav'\nalgo = 'mine.py'\nparams = { step = 0.05 }")
    variants = "[[variant]]\nalgo = 'fxnlms'\ntextbook = true\n[[variant]]\nalgo = 'mine.py'\n"
    Path("rig/two.toml").write_text(f"input = 'white'\nseconds = 0.1\ntrials = 3\n{variants}")


@pytest.mark.parametrize(
    "line", ["run rig/one.toml", "run rig/two.toml", "batch rig -o out --recipe rig/one.toml"]
)
def test_a_recipe_that_names_code_is_refused_without_importing_it(cli, line):
    assert f"add --algo {os.path.abspath('rig/mine.py')}" in cli(line, status=2).err
    Path("other.py").write_text(FXNLMS_UPDATE)
    cli(f"{line} --algo other.py", status=2 if "two" in line else 0)
    assert not was_imported()
    cli(f"{line} --algo rig/mine.py")
    assert was_imported()


def test_it_does_not_inherit_what_a_recipe_sets_for_our_safeguards(cli):
    Path("doubting.toml").write_text("input = 'rig/x.wav'\nestimate_error = 0.2\nonline = true")
    assert cli("run doubting.toml --algo rig/mine.py --json").json["settled_db"] < -10


def test_python_is_as_careful():
    with pytest.raises(anc_stream.UsageError, match="is code"):
        anc_stream.run("rig/one.toml")
    assert not was_imported()
    assert anc_stream.run("rig/one.toml", algo="rig/mine.py").settings["params"] == {"step": 0.05}
    curves = anc_stream.run("rig/two.toml", algo="rig/mine.py").curves
    np.testing.assert_allclose(curves["mine.py"].anr_db, curves["fxnlms"].anr_db, atol=1e-6)


def test_a_saved_run_has_its_name_and_digest_and_needs_it_named_again(cli):
    assert (
        cli("process rig/x.wav --algo rig/mine.py --param step=0.05 --json").json["algo"]
        == "mine.py"
    )
    with h5py.File("x.mine.py.h5") as file:
        assert file.attrs["algo_digest"] == f"sha256:{hashlib.sha256(SOURCE.encode()).hexdigest()}"
        assert json.loads(file.attrs["settings"])["algo"] == os.path.abspath("rig/mine.py")
    assert was_imported()
    assert cli("report x.mine.py.h5").err == ""
    assert "is code" in cli("run x.mine.py.h5", status=2).err
    cli("run x.mine.py.h5 --algo r-sss")
    assert not was_imported()

    os.rename("rig/mine.py", "mine.py")
    assert "Warning" not in cli("run x.mine.py.h5 --algo mine.py -o again.wav").err
    np.testing.assert_array_equal(read("again.wav"), read("x.mine.py.wav"))
    Path("mine.py").write_text(SOURCE + "# edited")
    assert "not the code that it was" in cli("run x.mine.py.h5 --algo mine.py").err
    assert "is an input" in cli("compare rig/x.wav --algo mine.py -o mine.py --force", status=1).err


def test_a_batch_redoes_the_work_of_code_that_has_changed(cli):
    line = "batch rig -o out --algo rig/mine.py --algo r-sss --param step=0.1 --json"
    assert cli(line).json["done"] == 2
    assert cli(line).json["already_done"] == 2
    Path("rig/mine.py").write_text(SOURCE.replace("1e-8", "1e-3"))
    assert cli(line).json["already_done"] == 1
    assert os.path.exists("out/x.mine.py.wav")


def test_it_joins_the_papers_comparisons(cli):
    ran = cli("reproduce 3 5 --trials 2 --algo rig/mine.py --param step=0.075")
    with h5py.File("reproduction/fig05.h5") as five, h5py.File("reproduction/fig03.h5") as three:
        mine, fixed = five["curves/004"], three["curves/004"]
        assert (mine.attrs["label"], len(three["curves"])) == ("mine.py", 5)
        np.testing.assert_allclose(mine["anr_db"], fixed["anr_db"], atol=1e-6)
    assert "mine.py" in ran.out
    assert "left out" in cli("reproduce 5 --trials 2 --algo rig/mine.py --param step=9").err
    assert "Name one of 5, 6" in cli("reproduce 3 --algo rig/mine.py", status=2).err
