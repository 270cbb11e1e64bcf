import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import matlab_73, noise, taps_of, wav
from scipy.signal import lfilter

from anc_stream import AncError, load_plant, process

TAPS = np.array([0.015625, -0.25, 0, 1.5, -0.0078125, 3.0517578125e-05])


@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_every_container_in_rows_or_columns(shape):
    taps = TAPS.reshape(shape)
    np.save("a.npy", taps)
    np.savez("a.npz", h=taps, fs=8000)
    scipy.io.savemat("a.mat", {"h": taps, "note": "text"})
    scipy.io.savemat("struct.mat", {"ir": {"h": taps, "Fs": 8000.0}})
    matlab_73("new.mat", h=taps)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("group/h", data=taps).attrs["rate"] = 8000
    np.savetxt("a.csv", taps, delimiter=",")
    for name in (
        "a.npy",
        "a.npz",
        "a.npz:h",
        "a.mat",
        "struct.mat:ir.h",
        "new.mat",
        "a.h5:/group/h",
        "a.csv",
        wav("a:b.wav", TAPS),
    ):
        np.testing.assert_array_equal(taps_of(name), TAPS, err_msg=name)
    assert [load_plant(secondary=n).rate for n in ("a.npz", "struct.mat", "a.h5", "a.npy")] == [
        8000,
        8000,
        8000,
        None,
    ]


def test_pole_zero_pairs():
    scipy.io.savemat("tf.mat", {"b": [0.1, 0.5], "a": [1, -0.8], "wild": [1, -1.01]})
    taps = taps_of("tf.mat:b/a")
    np.testing.assert_allclose(
        np.pad(taps, (0, 500 - len(taps))),
        lfilter([0.1, 0.5], [1, -0.8], np.eye(500)[0]),
        atol=1e-6,
    )
    with pytest.raises(AncError, match="unstable"):
        taps_of("tf.mat:b/wild")
    with pytest.raises(AncError, match=r"b \(1, 2\), a \(1, 2\)"):
        taps_of("tf.mat")


def test_nothing_is_unpickled_or_allocated_on_a_promise():
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    np.savez("trap.npz", primary=np.array([Trap(), Trap()]), secondary=TAPS)
    with pytest.raises(AncError, match="pickled"):
        load_plant("trap.npz")
    assert not os.path.exists("sprung")
    with open("huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        )
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("h", (10**10,), "f8", chunks=(1024,))
    for name in ("huge.npy", "huge.h5"):
        with pytest.raises(AncError, match="limit"):
            taps_of(name)


def test_toml_patterns_and_axes():
    primary, secondary = noise(3, 20), noise(3, 2, 20, seed=1)
    os.mkdir("rig")
    for m, k in np.ndindex(3, 2):
        np.savetxt(f"rig/s{k + 1}{m + 1}.txt", secondary[m, k])
    matlab_73("rig/all.mat", P=primary.T, S=secondary.transpose(2, 1, 0))
    Path("rig/plant.toml").write_text(
        'rate = 8000\nprimary = "all.mat:P"\nsecondary = "s{loudspeaker}{microphone}.txt"\n'
        'secondary_estimate = { file = "all.mat:S", axes = ["taps", "loudspeaker", "microphone"] }'
    )
    plant = load_plant("rig/plant.toml")
    np.testing.assert_array_equal(plant.primary[:, 0], primary)
    np.testing.assert_array_equal([plant.secondary, plant.secondary_estimate], [secondary] * 2)
    os.remove("rig/s21.txt")
    with pytest.raises(AncError, match="microphone 1 and loudspeaker 2"):
        load_plant("rig/plant.toml")


@pytest.mark.parametrize(
    ("name", "primary", "secondary"),
    [
        ("duct", "Path.mat:P", "Path.mat:S"),
        ("kuo-morgan", "TF.mat:P_z/P_p", "TF.mat:S_z/S_p"),
        ("bandpass", "Primary_path.mat", "Secondary_path.mat"),
        ("array-4x4", "P{mic}.mat", "S{loudspeaker}{mic}.mat"),
    ],
)
def test_published_paths_as_they_were_saved(data, name, primary, secondary):
    folder = data / "measured-paths" / name
    Path("p.toml").write_text(f"primary = '{folder / primary}'\nsecondary = '{folder / secondary}'")
    plant, expected = load_plant("p.toml"), load_plant(data / "plants" / f"{name}.npz")
    for found, truth in ((plant.primary, expected.primary), (plant.secondary, expected.secondary)):
        taps = min(found.shape[-1], truth.shape[-1])
        np.testing.assert_allclose(found[..., :taps], truth[..., :taps], atol=1e-12)
        assert np.abs(truth[..., taps:]).max(initial=0) < 1e-5


@pytest.mark.parametrize("suffix", ["mat", "csv", "wav"])
def test_one_file_per_loudspeaker_with_the_microphones_in_columns(suffix):
    secondary = noise(3, 2, 20).astype(np.float32)
    for k in range(2):
        scipy.io.savemat(f"S{k + 1}.mat", {"S": secondary[:, k].T})
        np.savetxt(f"S{k + 1}.csv", secondary[:, k].T, delimiter=",")
        wav(f"S{k + 1}.wav", secondary[:, k].T)
    for piece in (f'"S{{loudspeaker}}.{suffix}"', f'["S1.{suffix}", "S2.{suffix}"]'):
        Path("p.toml").write_text(f"secondary = {piece}")
        np.testing.assert_array_equal(load_plant("p.toml").secondary, secondary)
    Path("p.toml").write_text(f'secondary = "S{{loudspeaker}}.{suffix}:3,1:taps=5"')
    np.testing.assert_array_equal(load_plant("p.toml").secondary, secondary[[2, 0], :, :5])
    Path("p.toml").write_text(f'secondary = "S{{microphone}}.{suffix}"')
    np.testing.assert_array_equal(load_plant("p.toml").secondary, secondary.swapaxes(0, 1))


def test_files_of_one_pattern_must_hold_as_many_paths():
    np.save("S1.npy", noise(20, 3))
    np.save("S2.npy", noise(20, 2))
    Path("p.toml").write_text('secondary = "S{loudspeaker}.npy"')
    with pytest.raises(AncError, match=r"S2\.npy.*as many as S1\.npy"):
        load_plant("p.toml")


def test_plant_files_and_recipes_in_a_windows_code_page(cli):
    np.save("réponse.npy", TAPS)
    plant = "# mesuré à 20 °C\r\nprimary = [0, 0, 1]\r\nsecondary = 'réponse.npy'"
    Path("p.toml").write_bytes(plant.encode("cp1252"))
    Path("r.toml").write_bytes("# Größe\ninput = 'white'\nplant = 'p.toml'".encode("cp1252"))
    np.testing.assert_array_equal(load_plant("p.toml").secondary[0, 0], TAPS)
    assert cli("run r.toml --seconds 0.1 --json").json["frames"] == 1600


def test_a_table_or_a_c_header_is_a_plant_if_it_names_its_paths():
    Path("p.csv").write_text("t,P,S\n0,0,1\n0.001,0,0.5\n0.002,1,\n")
    Path("p.h").write_text("#define FS 1000\nfloat p[] = {0, 0, 1}, s[] = {1, 0.5};")
    for name in ("p.csv", "p.h"):
        plant = load_plant(name)
        found = plant.primary.ravel().tolist(), plant.secondary.ravel().tolist(), plant.rate
        assert found == ([0, 0, 1], [1, 0.5], 1000)


def test_files_as_their_tools_saved_them(data):
    folder = data / "as-saved"
    expected = json.loads((folder / "expected.json").read_text())
    for name, rate in expected["read, with this rate"].items():
        plant = load_plant(secondary=folder / name)
        assert (plant.secondary.ravel().tolist(), plant.rate) == (expected["taps"], rate), name
    for name in expected["refused"]:
        with pytest.raises(AncError, match=name.partition(":")[0]):
            load_plant(secondary=folder / name)
    for name, seconds in expected["seconds"].items():
        result = process(folder / name)
        assert result.frames / result.rate == pytest.approx(seconds, abs=0.06)
        assert result.warnings == []


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_damaged_files_as_their_tools_saved_them(data):
    folder = data / "as-saved"
    for name in json.loads((folder / "expected.json").read_text())["damaged"]:
        assert f"{name} is damaged" in process(folder / name).warnings[0]


def test_one_microphone_with_two_loudspeakers_keeps_its_shape():
    paths = {"primary": noise(1, 2, 9), "secondary": noise(1, 2, 7, seed=1)}
    np.savez("rig.npz", **paths)
    for plant in (load_plant("rig.npz"), load_plant(primary="rig.npz", secondary="rig.npz")):
        np.testing.assert_array_equal(plant.primary, paths["primary"])
        np.testing.assert_array_equal(plant.secondary, paths["secondary"])
