import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import noise, wav
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from anc_stream import AncError, load_plant

TAPS = np.array([0.015625, -0.25, 0, 1.5, -0.0078125, 3.0517578125e-05])


def taps_of(spec):
    return np.squeeze(load_plant(secondary=spec).secondary)


def from_text(text, encoding="utf-8", pick=""):
    Path("p.txt").write_bytes(text.encode(encoding))
    return taps_of(f"p.txt{pick}")


def matlab_73(name, **variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        file.update({key: np.transpose(value) for key, value in variables.items()})
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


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


@settings(max_examples=300)
@given(
    taps=st.lists(
        st.floats(-0.99, 0.99).filter(lambda v: v == 0 or abs(v) > 1e-20), min_size=2, max_size=12
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    between=st.sampled_from(["{0}", "{0}{0}", " # a note{0}", ";{0}", ";", "\t", "  "]),
    top=st.sampled_from(
        ["", "Réponse, measured 2024-05-01{0}{0}", "% 3 mics{0}amplitude{0}", "sep=;{0}"]
    ),
    exponent=st.sampled_from("eED"),
    point=st.sampled_from(".,"),
)
def test_text_however_it_was_saved(taps, encoding, end, between, top, exponent, point):
    taps = [0.5, *taps]
    cells = [f"{tap:.17e}".replace("e", exponent).replace(".", point) for tap in taps]
    np.testing.assert_array_equal(
        from_text(top.format(end) + between.format(end).join(cells) + end, encoding), taps
    )


@settings(max_examples=500)
@given(st.text('0123456789.,;eD-+ \t\n"#a:[]', max_size=30))
def test_any_text_gives_taps_or_our_error(text):
    try:
        taps = from_text(text)
    except AncError:
        return
    assert np.isfinite(taps).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,gain\n0,0.5\n0.1,0.25\n0.2,0.1\n", r"time \(3\), gain \(3\).*p.txt:gain"),
        ("0,12\n1,345\n2,7\n", "several series"),
        ("0,5\n", "one number or two"),
        ("0.5\n#N/A\n0.25\n", "line 2"),
        ("nan\n0.5\n0.25\n", "line 1"),
        ("0.5x\n0.5\n0.25\n", "line 1"),
        ("tap\nabout 0.5\n0.25\n0.1\n", "line 2"),
        ("0.5\nmore\n0.25\n", "line 2"),
        ("3\n0.5\n0.25\n0.1\n", "count or a rate"),
        ("0.5;1\n;2\n0.25;3\n", "line 3"),
        ("0,5;0.25;1\n", "mixed"),
        ("1e999\n1\n", "infinite"),
    ],
)
def test_doubtful_text_is_never_guessed_at(text, cause):
    with pytest.raises(AncError, match=cause):
        from_text(text)


def test_a_column_by_name_or_number_and_a_rate_in_a_comment():
    text = "# fs = 8 kHz\nZeit;Wert\n0;0,5\n0,1;0,25\n0,2;-1\n"
    assert (
        from_text(text, pick=":Wert").tolist()
        == from_text(text, pick=":2").tolist()
        == [0.5, 0.25, -1]
    )
    assert load_plant(secondary="p.txt:2").rate == 8000
    np.save("t.npy", np.c_[np.arange(6) / 8000, TAPS])
    with pytest.raises(AncError, match="time axis"):
        taps_of("t.npy")
    np.testing.assert_array_equal(taps_of("t.npy:2"), TAPS)


def test_units_notes_and_wide_digits():
    text = "t,gain,note\n[s],[V],\n0,０．５,ok\n0.1,0.25,checked\n0.2,-1,ok\n"
    assert from_text(text, pick=":gain").tolist() == [0.5, 0.25, -1]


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


def test_rates_must_agree():
    with pytest.raises(AncError, match=r"8000 Hz in p\.wav, 16000 Hz in s\.wav"):
        load_plant(primary=wav("p.wav", TAPS, 8000), secondary=wav("s.wav", TAPS, 16_000))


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
