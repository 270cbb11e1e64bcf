import io
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from helpers import matlab_73, noise, taps_of, warnings_of

from anc_stream import AncError, load_plant

TAPS = np.array([0, 0.5, -0.25, 0.125, 0.75])


def cells(*items, shape=(1, -1)):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape, order="F")


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def mat_with_object(name, kind, **variables):
    """As MATLAB saves one: an opaque variable, and its insides in one with no name."""
    file = io.BytesIO()
    scipy.io.savemat(file, variables)
    words = b"".join(element(1, word) for word in (b"sys", b"MCOS", kind.encode()))
    opaque = zlib.compress(element(14, element(6, struct.pack("<II", 17, 0)) + words))
    insides = [struct.pack("<II", 9, 0), struct.pack("<ii", 1, 16), b"", bytes(range(16))]
    nameless = element(14, b"".join(map(element, (6, 5, 1, 2), insides)))
    saved = file.getvalue()
    first = struct.pack("<II", 15, len(opaque)) + opaque
    Path(name).write_bytes(saved[:128] + first + saved[128:] + nameless)


def mat_73_with_object(name, kind, **variables):
    matlab_73(name, sys=np.array([0xDD000000, 2, 1, 1, 1, 1], np.uint32), **variables)
    with h5py.File(name, "r+") as file:
        file["sys"].attrs.update(MATLAB_class=np.bytes_(kind), MATLAB_object_decode=3)


@pytest.mark.parametrize("save", [mat_with_object, mat_73_with_object])
def test_an_object_neither_spoils_a_file_nor_passes_for_numbers(save):
    save("a.mat", "string", S=TAPS)
    save("b.mat", "tf", P=TAPS)
    save("c.mat", "tf", L=512.0)
    np.testing.assert_array_equal([taps_of("a.mat"), taps_of("b.mat:P")], [TAPS, TAPS])
    for name in ("b.mat", "b.mat:sys", "c.mat"):
        with pytest.raises(AncError, match=r"sys is a MATLAB object \(tf\)"):
            taps_of(name)


def test_a_number_beside_other_variables_is_never_the_path():
    scipy.io.savemat("a.mat", {"L": 512, "fs": 8000})
    scipy.io.savemat("b.mat", {"p": 16, "S": TAPS})
    scipy.io.savemat("c.mat", {"gain": 0.5})
    with pytest.raises(AncError, match="no array of numbers"):
        taps_of("a.mat")
    assert load_plant("b.mat").primary is None
    assert (taps_of("a.mat:L"), taps_of("c.mat")) == (512, 0.5)


def test_an_error_offers_only_what_could_be_right():
    f = np.linspace(0, 4000, 5)
    junk = {"f": f, "SPL_dB": 80 - f / 100, "H": f + 1j, "N": 5, "note": "abc", "t": f / 1e6}
    mat_with_object("a.mat", "string", P=TAPS, S=TAPS, **junk)
    offer = r"variables: P \(1, 5\), S \(1, 5\)\. Pick one, as in a\.mat:S$"
    with pytest.raises(AncError, match=offer):
        taps_of("a.mat")
    scipy.io.savemat("b.mat", {"freq": f, "gain": TAPS})
    for name, cause in {"a.mat:SPL_dB": "in dB", "a.mat:H": "complex", "b.mat": "spectrum"}.items():
        with pytest.raises(AncError, match=cause):
            taps_of(name)


def test_cells_and_arrays_of_structs():
    structs = np.array([(TAPS, 8000), (-TAPS, 16_000)], [("h", object), ("fs", object)])
    grid = noise(2, 3, 20)
    variables = {
        "S": cells(TAPS[:2], TAPS),
        "runs": structs,
        "G": cells(*grid.reshape(6, 20, order="F"), shape=(2, 3)),
        "each": cells(*TAPS),
    }
    scipy.io.savemat("a.mat", variables)
    scipy.io.savemat("b.mat", {"result": cells("duct", TAPS, 8)})
    for name in ("a.mat:S{2}", "a.mat:S:2", "a.mat:runs(1).h", "a.mat:each", "b.mat"):
        np.testing.assert_array_equal(taps_of(name), TAPS, err_msg=name)
    np.testing.assert_array_equal(
        load_plant(primary="a.mat:G", secondary="a.mat:G").secondary, grid
    )
    np.testing.assert_array_equal(taps_of("a.mat:G{2,3}"), grid[1, 2])
    assert load_plant(secondary="a.mat:runs(2).h").rate == 16_000


def test_cells_in_version_7_3():
    matlab_73("a.mat", L=5.0)
    with h5py.File("a.mat", "r+") as file:
        inside = file.create_dataset("#refs#/b", data=TAPS[None])
        inside.attrs["MATLAB_class"] = np.bytes_("double")
        outside = file.create_dataset("S", data=[[inside.ref]], dtype=h5py.ref_dtype)
        outside.attrs["MATLAB_class"] = np.bytes_("cell")
    np.testing.assert_array_equal(taps_of("a.mat"), TAPS)


@pytest.mark.parametrize(
    ("beside", "rate"),
    [
        ({"Ts": 1 / 48_000}, 48_000),
        ({"dt": np.float32(1 / 44_100)}, 44_100),
        ({"samplingRate": 7999.9999985}, 8000),
        ({"fs_kHz": 44.1}, 44_100),
        ({"t": np.arange(5) / 11_025}, 11_025),
        ({"Ts": -1}, None),
        ({"learning_rate": 200}, None),
    ],
)
def test_a_rate_beside_the_taps(beside, rate):
    scipy.io.savemat("a.mat", {"h": TAPS, **beside})
    assert (load_plant(secondary="a.mat").rate, warnings_of(secondary="a.mat")) == (rate, [])


def test_rates_that_are_in_doubt():
    scipy.io.savemat("a.mat", {"h": TAPS, "Ts": 1 / 16_000, "fs": 8000})
    assert "8000 Hz in fs, which is used, but 16000 Hz in Ts" in warnings_of(secondary="a.mat")[0]
    scipy.io.savemat("a.mat", {"h": TAPS, "fs": 8000.5})
    with pytest.raises(AncError, match="whole number"):
        taps_of("a.mat")


def test_sofa_by_measurement_and_receiver():
    responses = noise(3, 2, 16)
    with h5py.File("a.sofa", "w") as file:
        file.update({"Data.IR": responses, "Data.SamplingRate": [48e3], "Data.Delay": [[0, 2.0]]})
        file["SourcePosition"] = noise(3, 3)
    np.testing.assert_array_equal(taps_of("a.sofa:m3:2"), np.r_[0, 0, responses[2, 1]])
    plant = load_plant(primary="a.sofa:m1", secondary="a.sofa:m2")
    assert (plant.secondary.shape, plant.rate) == ((2, 1, 18), 48_000)
    for name in ("a.sofa", "a.sofa:1"):
        with pytest.raises(AncError, match=r"variables: m1 \(18, 2\), m2.*a\.sofa:m1"):
            taps_of(name)
    with h5py.File("b.sofa", "w") as file:
        file.attrs["SOFAConventions"] = "SimpleFreeFieldHRTF"
        file["Data.Real"] = responses
    with pytest.raises(AncError, match="not of impulse responses"):
        taps_of("b.sofa")


def test_sheets_by_name():
    book = openpyxl.Workbook()
    book.active.title = "primary side"
    other = book.create_sheet("S")
    other.append(["Time (ms)", "left", "right"])
    for index, tap in enumerate(TAPS):
        book.active.append([1 if index != 2 else "n/a"])
        other.append([index / 8, 0.5, tap])
    book.save("a.xlsx")
    np.testing.assert_array_equal([taps_of("a.xlsx:S:right"), taps_of("a.xlsx:S:3")], [TAPS] * 2)
    assert load_plant(secondary="a.xlsx:S:3").rate == 8000
    with pytest.raises(AncError, match="primary side has 'n/a' on line 3"):
        taps_of("a.xlsx")


@pytest.mark.parametrize("compressed", [False, True])
def test_a_damaged_file_gives_the_taps_or_our_error(compressed):
    taps = noise(50)
    scipy.io.savemat("whole.mat", {"h": taps}, do_compression=compressed)
    whole = Path("whole.mat").read_bytes()
    broken = [whole[:length] for length in range(130, len(whole) - 8, 7)]
    if compressed:
        broken += [whole[:i] + b"\x55" + whole[i + 1 :] for i in range(128, len(whole), 5)]
    for data in broken:
        Path("a.mat").write_bytes(data)
        try:
            found = taps_of("a.mat")
        except AncError:
            continue
        np.testing.assert_array_equal(found, taps)
