import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import read, wav
from hypothesis import given, settings
from hypothesis import strategies as st

from anc_stream import AncError
from anc_stream.jobs.recipes import builtin_recipes, load_recipe
from anc_stream.settings import Settings
from anc_stream.tools.study.trials.running import Experiment


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_is_its_flags_with_paths_from_its_folder(cli, encoding):
    wav("rig/x.wav")
    Path("rig/r.toml").write_bytes(
        '# é\r\ninput = "x.wav"\r\ntaps = 20\r\n[params]\r\nrho = 2\r\n'.encode(encoding)
    )
    cli("run rig/r.toml --steps 0.5,0.1 -o a.wav")
    cli("process rig/x.wav --taps 20 --param rho=2 --steps 0.5,0.1 -o b.wav")
    np.testing.assert_array_equal(read("a.wav"), read("b.wav"))


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("tap = 3", "Did you mean 'taps'"),
        ("trails = 3", "Did you mean 'trials'"),
        ("[[variant]]\nlable = 'a'", "Did you mean 'label'"),
        ("params = { rh = 1 }", "Did you mean 'rho'"),
        ("taps = '16'", "taps cannot be '16'"),
        ("leak = nan", "finite"),
        ("trials = 1000000000", "trials cannot be"),
        ("taps = ", "not valid TOML"),
    ],
)
def test_mistakes_are_explained(cli, text, hint):
    Path("r.toml").write_text(f"input = 'white'\n{text}")
    assert hint in cli("run r.toml", status=2).err


VALUES = st.sampled_from(
    [
        "1",
        "-1",
        "0.5",
        "1e400",
        "true",
        "'sss'",
        "''",
        "[]",
        "[1]",
        "[[1]]",
        "{}",
        "{ a = [] }",
        "[{}]",
        "[{ algo = [] }]",
        "1979-05-27",
        '"\\u0000"',
    ]
)


@settings(max_examples=400)
@given(
    st.dictionaries(
        st.sampled_from([*vars(Settings()), "trials", "variant", "title", "format_version"]),
        VALUES,
        max_size=3,
    )
)
def test_any_recipe_loads_or_gives_our_error(values):
    Path("r.toml").write_text("\n".join(f"{key} = {value}" for key, value in values.items()))
    try:
        recipe = load_recipe("r.toml")
    except AncError:
        return
    assert isinstance(recipe.settings, Settings)


@pytest.mark.parametrize("name", builtin_recipes())
def test_every_built_in_recipe_is_sound(cli, name):
    if (recipe := load_recipe(name)).trials:
        trials = sum(len(case.job.trials) for case in Experiment(recipe).cases)
        assert trials == recipe.trials * len(recipe.variants)
    else:
        assert cli(f"run {name} --seconds 4 --json").json["total_db"] < -5


def test_trials_are_the_same_for_any_number_of_workers(cli):
    curves = []
    for jobs in (1, 3):
        cli(f"run paper-rho --trials 19 --jobs {jobs} -o t.png")
        with h5py.File("t.h5") as file:
            curves.append({name: values[()] for name, values in file["curves/000"].items()})
    np.testing.assert_equal(curves[0], curves[1])
    cli("process white:channels=19 --seconds 0.75 --algo sss --textbook --trace-every 10 -o o.wav")
    with h5py.File("o.h5") as file:
        np.testing.assert_allclose(curves[0]["anr_db"], file["anr_db"][:].mean(axis=1), atol=1e-9)
        np.testing.assert_allclose(
            curves[0]["anr_error_db"], file["anr_db"][:].std(axis=1, ddof=1) / 19**0.5, atol=1e-6
        )


def test_a_saved_run_repeats_without_its_plant_and_weights_files(cli):
    np.savez("p.npz", primary=[0, 0, 1, 0.5], secondary=[0, 1.0], rate=8000)
    cli("process --plant p.npz --save weights -o first.wav", wav("in/x.wav"))
    cli(
        "process in/x.wav --plant p.npz --initial-weights first.weights.npz --background 1e-4 "
        "--seed 3 -o in/second.wav"
    )
    cli(
        "process in/x.wav --plant p.npz --initial-weights first.h5 --background 1e-4 --seed 3 -o "
        "third.wav"
    )
    os.remove("p.npz")
    os.remove("first.weights.npz")
    shutil.move("in", "moved")
    assert "Warning" not in cli("run moved/second.h5").err
    np.testing.assert_array_equal(
        [read("second.again.wav"), read("third.wav")], [read("moved/second.wav")] * 2
    )
    assert cli("run moved/second.h5 --algo block-ls --json").json["algo"] == "block-ls"
    wav("moved/x.wav", np.ones(100))
    assert "not what it was" in cli("run moved/second.h5").err
