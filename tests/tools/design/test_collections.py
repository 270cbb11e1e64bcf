"""Many plants: in folders, patterns, one file's rows and one TOML file."""

from pathlib import Path

import numpy as np
import pytest
from helpers import noise, wav
from scipy import io

from anc_stream import AncError, UsageError, load_plant
from anc_stream.acoustics.reader import Reader
from anc_stream.tools.design.collections import gather_plants

P, S, R = (noise(3, 40, seed=seed).astype("f4").astype(float) / 8 for seed in range(3))


def gathered(*names, **pieces):
    return dict(gather_plants(names, pieces, Reader(), set()))


def rows(plants, role):
    return np.array([getattr(plant, role).ravel() for plant in plants.values()])


def test_a_folder_and_a_pattern_give_each_plant_once_and_in_natural_order():
    Path("ears").mkdir()
    for name, p, s in zip(("ear1", "ear2", "ear10"), P, S, strict=True):
        np.savez(f"ears/{name}.npz", primary=p, secondary=s)
    Path("ears/LICENSE").write_text("words")
    for names in (["ears"], ["ears/*.npz"], ["ears/ear1.npz", "ears", "ears/../ears/ear2.npz"]):
        plants = gathered(*names)
        assert list(plants) == ["ear1", "ear2", "ear10"]
        np.testing.assert_array_equal([rows(plants, "primary"), rows(plants, "secondary")], [P, S])
    with pytest.raises(UsageError, match="only `design` takes"):
        load_plant("ears")


def test_the_files_that_a_toml_plant_names_are_no_plants_themselves():
    io.savemat("a.mat", {"h": S[0]})
    Path("one.toml").write_text('primary = [0, 1]\nsecondary = "a.mat"')
    np.savez("two.npz", primary=P[1], secondary=S[1])
    assert list(gathered(".")) == ["one", "two"]


def test_namesakes_keep_their_folders():
    for folder in "ab":
        Path(folder).mkdir()
        np.savez(f"{folder}/ear.npz", primary=P[0], secondary=S[0])
    assert list(gathered("a", "b")) == [str(Path(folder, "ear.npz")) for folder in "ab"]


@pytest.mark.parametrize(
    "arrays",
    [
        {"primary": P, "secondary": S, "reference_path": R},
        {"primary": P.T, "secondary": S.T, "reference_path": R.T},
        {"primary": P, "secondary": S[0], "reference_path": R},
        {"primary": P[None], "secondary": S[0], "reference_path": R[None]},
    ],
    ids=["rows", "columns", "directions", "sources"],
)
def test_one_file_holds_many(arrays):
    np.savez("all.npz", **arrays)
    plants = gathered("all.npz")
    assert list(plants) == ["all:1", "all:2", "all:3"]
    np.testing.assert_array_equal(rows(plants, "primary"), P)
    np.testing.assert_array_equal(rows(plants, "reference_path"), R)
    np.testing.assert_array_equal(
        rows(plants, "secondary"), S if arrays["secondary"].ndim > 1 else S[[0] * 3]
    )


def test_a_toml_pattern_matches_each_plants_files_by_name():
    for name, p, s in zip(("7L", "7R", "12L"), P, S, strict=True):
        wav(f"{name}/p.wav", p)
        wav(f"s_{name}.wav", s)
    Path("db.toml").write_text('primary = "{plant}/p.wav"\nsecondary = "s_{plant}.wav:gain=-2"')
    plants = gathered("db.toml")
    assert list(plants) == ["db:7L", "db:7R", "db:12L"]
    np.testing.assert_array_equal([rows(plants, "primary"), rows(plants, "secondary")], [P, -2 * S])
    with pytest.raises(UsageError, match="only `design` takes"):
        load_plant("db.toml")
    Path("s_7R.wav").unlink()
    with pytest.raises(AncError, match=r"s_7R\.wav"):
        gathered("db.toml")


def test_a_toml_file_may_name_the_axis_of_the_plants():
    np.savez("db.npz", p=P[:, :2].T, s=S[:, :2].T)
    Path("db.toml").write_text(
        'primary = {file = "db.npz:p", axes = ["taps", "plant"]}\n'
        'secondary = {file = "db.npz:s", axes = ["taps", "plants"]}'
    )
    np.testing.assert_array_equal(rows(gathered("db.toml"), "secondary"), S[:, :2])


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"primary": P, "secondary": S[:2]}, "3 plants, but 2 secondary paths"),
        ({"primary": P[0], "secondary": S[0], "reference_path": R}, "several references"),
        ({"primary": P[None], "secondary": S[0]}, "several references"),
    ],
)
def test_what_is_not_many_single_plants_is_refused(arrays, words):
    np.savez("all.npz", **arrays)
    with pytest.raises(UsageError, match=words):
        gathered("all.npz")


@pytest.mark.parametrize("pick", ["s:gain=-0.5:taps=9", "s:taps=9:gain=-.5", "gain=-5e-1:taps=9"])
def test_a_gain_goes_with_any_pick(pick):
    np.savez("s.npz", s=S[0])
    found = load_plant(secondary=f"s.npz:{pick}").secondary.ravel()
    np.testing.assert_array_equal(found, -0.5 * S[0, :9])
    for bad in ("0", "nan", "-6dB"):
        with pytest.raises(UsageError, match="gain=FACTOR"):
            load_plant(secondary=f"s.npz:gain={bad}")


def test_one_microphone_with_several_inputs_keeps_its_axes():
    np.savez("plant.npz", primary=P[None], secondary=S[None, :2])
    assert str(load_plant("plant.npz")) == "3 references, 2 loudspeakers, 1 error microphone"
