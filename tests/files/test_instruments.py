"""Files from instruments and scripts, made by their real writers wherever those install."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
import pyuff
import scipy.io
import xlsxwriter
from helpers import matlab_73, noise, samples_of, taps_of, warnings_of, wav

from anc_stream import AncError, load_plant, open_source

TAPS = np.array([0, 0, 1, 0.5, -0.25, 0.125, -0.0625, 0.03125])
OTHER = np.roll(-2 * TAPS, 1)
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def written(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def recording(name, **options):
    stream = open_source(name, **options)
    return np.concatenate([block.reference for block in stream]), stream.rate, stream.warnings


def same(found, expected, tolerance=1e-12):
    np.testing.assert_allclose(np.squeeze(found), expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize("rows", [8, 5000])
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_named_column_with_nothing_in_it_gets_a_warning(place, separator, rows):
    frame = pd.DataFrame(noise(rows, 2), columns=["ref", "err"])
    frame.to_csv("full.csv", sep=separator, index=False)
    frame.insert(place, "spare", np.nan)
    frame.to_csv("a.csv", sep=separator, index=False)
    samples, _, warnings = recording("a.csv", rate=8000)
    same(samples, frame[["ref", "err"]])
    assert ["nothing under 'spare'" in each for each in warnings] == [True]
    assert recording("full.csv", rate=8000)[2] == []


def test_an_empty_column_between_others_counts_in_a_pick():
    frame = pd.DataFrame({"a": TAPS, "rate": np.nan, "b": OTHER})
    frame.to_csv("a.csv", index=False)
    same(taps_of("a.csv:3"), OTHER)
    with pytest.raises(AncError, match=r"Column 2 .* or nothing"):
        taps_of("a.csv:2")


def test_points_that_could_group_thousands_beside_semicolons_get_a_warning():
    rows = "ref;err\n950;20\n1.080;-30\n700;10\n"
    assert "group thousands" in recording(written("a.csv", rows), rate=8000)[2][0]
    assert recording(written("a.csv", rows + "0.5;1\n"), rate=8000)[2] == []


@pytest.mark.parametrize("rows", [8, 5000])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("form", ["csv", "tsv", "semicolons", "openpyxl", "xlsxwriter"])
def test_pandas_default_header_is_no_row(form, index, rows):
    table = np.pad(np.c_[TAPS, OTHER], ((0, rows - 8), (0, 0)))
    frame, name = pd.DataFrame(table), "a.xlsx" if "x" in form else "a.csv"
    if "x" in form:
        frame.to_excel(name, index=index, engine=form)
    else:
        style = {"csv": {}, "tsv": {"sep": "\t"}, "semicolons": {"sep": ";", "decimal": ","}}
        frame.to_csv(name, index=index, **style[form])
    same(taps_of(f"{name}:{2 + index}"), table[:, 1])


def test_pandas_header_over_one_column_is_left_out_or_warned_of():
    pd.Series(TAPS).to_csv("a.csv", index=False)
    same(taps_of("a.csv"), TAPS)
    pd.Series(noise(20)).to_csv("b.csv", index=False)
    pd.Series(noise(20)).to_excel("b.xlsx", index=False)
    same(taps_of(written("typed.txt", "0\n1.0\n0.5\n0.25\n")), [0, 1, 0.5, 0.25])
    for name in ("b.csv", "b.xlsx", "typed.txt"):
        assert "header=False" in warnings_of(secondary=name)[0]


@pytest.mark.parametrize(
    "text", ["0,1\n1,0.5\n2,-0.25\n3,0.1\n", "0,1\n0.001,0.5\n0.002,-0.25\n0.003,0.1\n"]
)
def test_a_first_tap_of_1_at_time_0_is_a_row(text):
    same(taps_of(written("a.csv", text)), [1, 0.5, -0.25, 0.1])


def test_a_formula_that_was_never_worked_out_spoils_only_its_sheet():
    with xlsxwriter.Workbook("a.xlsx") as book:
        for name, value in (("bad", 0), ("good", 0.5)):
            sheet = book.add_worksheet(name)
            sheet.write_column("A1", TAPS)
            sheet.write_formula("A4", "=1/2", value=value)
    with pytest.raises(AncError, match="formula in A4"):
        taps_of("a.xlsx:bad")
    same(taps_of("a.xlsx:good"), TAPS)


def test_named_columns_stay_columns_in_a_short_table():
    same(taps_of(written("a.csv", "t,left,right,back\n0,1,2,3\n0.001,4,5,6\n") + ":right"), [2, 5])
    same(taps_of(written("b.csv", "h0,h1,h2\n1,0,3\n4,-5,6\n") + ":2"), [4, -5, 6])


def labview(rows, *, interval="0.000125", start="0", times=False, samples=None):
    count = len(rows[0])

    def field(key, value):
        return "\t".join([key, *(value if isinstance(value, list) else [value] * count)])

    header = [
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t",
        f"Channels\t{count}",
        field("Samples", samples or str(len(rows))),
        field("X0", start),
        field("Delta_X", interval),
        "***End_of_Header***",
        "\t".join(["X_Value", *"abcdef"[:count], "Comment"]),
    ]
    clock = [f"{n / times:.6f}" if times else "" for n in range(len(rows))]
    body = ["\t".join([time, *map(str, row)]) for time, row in zip(clock, rows, strict=True)]
    return written("a.lvm", "\n".join(header + body))


@pytest.mark.parametrize("rate", [2560, 10_240, 25_600, 50_000, 51_200, 44_100, 7000])
def test_labviews_rounded_interval(rate):
    rows, interval = noise(3000, 1).round(6), f"{1 / rate:.6f}"
    assert recording(labview(rows, interval=interval, times=rate))[1:] == (rate, [])
    name = labview(rows, interval=interval)
    if rate in (50_000, 51_200, 7000):
        with pytest.raises(AncError, match=r"rounds its Delta_X.*--rate"):
            recording(name)
        assert recording(name, rate=rate)[1] == rate
    else:
        assert recording(name)[1] == rate


def test_labviews_start_length_and_empty_channels():
    same(taps_of(labview(TAPS[:, None], start="-1.25E-4")), TAPS[1:])
    same(taps_of(labview(TAPS[:, None], start="2.5E-4")), np.r_[0, 0, TAPS])
    same(taps_of(labview(TAPS[:, None], start="3.7E+9")), TAPS)
    assert "8 of its 512" in warnings_of(secondary=labview(TAPS[:, None], samples="512"))[0]
    same(taps_of(labview([[1, 2, 3, 4], [5, 6, 7, 8]], times=8000) + ":c"), [3, 7])
    rows = [[first, "", last] for first, last in zip(TAPS, OTHER, strict=True)]
    name = labview(rows, interval=["0.000125", "1.000000", "0.000125"], samples=["8", "0", "8"])
    same(recording(f"{name}:c")[0], OTHER)


def scope_rows(form, start=0):
    return "".join(form.format(n=n, t=(n + start) / 8000, v=v) + "\n" for n, v in enumerate(TAPS))


TEKTRONIX_SETTINGS = ["Record Length,8.000000e+00,", "Sample Interval,1.250000e-04,", "Source,CH1,"]
SCOPES = {
    "Rigol": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0.000000e+00,1.250000e-04,\n"
    + scope_rows("{n},{v:e},0.1,"),
    "Rigol without X": "CH1,CH2,Start,Increment,\nVolt,Volt,0.000000e+00,1.250000e-04\n"
    + scope_rows("{v:e},0.1,"),
    "older Rigol": "X,CH1,CH2,\nSecond,Volt,Volt,\n" + scope_rows("{t:e},{v:e},0.1,"),
    "Keysight": "x-axis,1,2\nsecond,Volt,Volt\n-125.0E-06,,\n"
    + scope_rows("{t:+E},{v:+E},+1.0E-01")
    + "+1.0E-03,,\n",
    "Tektronix": "Model,DPO2024\nFirmware Version,1.25\n\nPoint Format,Y,\nHorizontal Units,S,\n"
    "Sample Interval,0.000125,\nRecord Length,8,\nVertical Offset,0,\nLabel,,\nTIME,CH1\n"
    + scope_rows("{t:e},{v}"),
    "older Tektronix": "".join(
        f"{settings},{n / 8000:16.12f},{value:10.5f},\n"
        for n, (value, settings) in enumerate(
            zip(TAPS, TEKTRONIX_SETTINGS + [",,"] * 5, strict=True)
        )
    ),
    "Siglent": "Record Length,Analog:8\nSample Interval,CH1:1.25E-4\nVertical Scale,CH1:0.5\n"
    "Horizontal Scale,0.0001\nSource,CH1\nSecond,Value\n" + scope_rows("{t:.11f},{v}"),
    "LeCroy": "LECROYWR64Xi,1234,Waveform\nSegments,1,SegmentSize,8\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,01-Jan-2020 10:00:00,0\nTime,CH1\n"
    + scope_rows("{t:g},{v}"),
}


@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
@pytest.mark.parametrize("make", SCOPES)
def test_oscilloscopes(make, marks):
    text = SCOPES[make].translate(str.maketrans(",.", marks))
    samples, rate, warnings = recording(written("a.csv", text) + ":CH1")
    same(samples, TAPS)
    assert (rate, warnings) == (8000, [])


def test_an_oscilloscopes_samples_before_its_trigger_are_no_part_of_a_path():
    text = SCOPES["Rigol"].replace("Volt,0.000000e+00", "Volt,-1.250000e-04")
    same(taps_of(written("a.csv", text) + ":CH1"), TAPS[1:])


def test_audacitys_alternate_lines():
    header = "2 channels\nLeft and right channels on alternate lines.\nSample Rate: 8000 Hz.\n\n"
    lines = [f"{value:.5f}\n" for value in np.c_[TAPS, OTHER].ravel()]
    same(recording(written("a.txt", header + "".join(lines)))[0], np.c_[TAPS, OTHER])
    with pytest.raises(AncError, match="do not pair up"):
        recording(written("a.txt", header + "".join(lines[1:])))


def test_a_scalar_on_two_lines_and_a_matlab_row_that_ends_in_a_comma():
    text = "const short taps[3] = {0,\n900, -300};\nconst int fs =\n  8000;\nint g = // Q\n 3;"
    assert load_plant(secondary=written("a.c", text)).rate == 8000
    same(taps_of("a.c"), [0, 900, -300])
    for name, end in (("a.m", ""), ("a.txt", ";")):
        written(name, f"S = [1, 0.5, 0.25,\n 4, -5, 6]{end}\n")
        same(taps_of(f"{name}:S:2"), [4, -5, 6])
        with pytest.raises(AncError, match="several series"):
            taps_of(name)
    same(taps_of(written("b.m", "S = [1, 0.5, 0,\n 4, -5, 6; 7, 8, 0];") + ":S[2,:]"), [4, -5, 6])
    for text in ("S = [1, 0.5, 0.25,\n 4, -5, 6]", "const S = [1, 0.5, 0.25,\n 4, -5, 6];"):
        same(taps_of(written("a.py", text)), [1, 0.5, 0.25, 4, -5, 6])


@pytest.mark.parametrize("form", ["mat", "mat 7.3", "npz"])
def test_slices(form):
    stack, name = noise(40, 4, 3), f"a.{form[:3]}"
    save = {
        "mat": lambda: scipy.io.savemat(name, {"paths": stack, "fs": 8000}),
        "mat 7.3": lambda: matlab_73(name, paths=stack, fs=8000.0),
        "npz": lambda: np.savez(name, paths=stack, fs=8000),
    }
    save[form]()
    for pick in ("paths[:,3,1]", "[:, 3, 1]", "paths[:,:,1]:3", "paths[1:end,3,1]"):
        same(taps_of(f"{name}:{pick}"), stack[:, 2, 0])
    same(taps_of(f"{name}:paths[5:9,end,2]:gain=2"), 2 * stack[4:9, 3, 1])
    samples, rate, _ = recording(f"{name}:paths[:,1,1],paths[:,2,3]")
    same(samples, np.c_[stack[:, 0, 0], stack[:, 1, 2]])
    assert rate == 8000
    for pick in ("[:,0,1]", "[:,5,1]", "[:,1]", "[:,1,1,1]", "[:,-1,1]", "[1:2:9,1,1]"):
        with pytest.raises(AncError, match=r"counted from 1, as in \[:,1,1\]"):
            taps_of(f"{name}:{pick}")
    with pytest.raises(AncError, match=r"\[:,1,1\]"):
        recording(name)


def test_arrays_of_structs_in_version_7_3_and_octave():
    matlab_73("a.mat")
    with h5py.File("a.mat", "r+") as file:
        file.create_group("S").attrs["MATLAB_class"] = np.bytes_("struct")
        for field, values in {"h": (TAPS, OTHER), "fs": (8000.0, 16_000.0)}.items():
            items = [
                file.create_dataset(f"#refs#/{field}{index}", data=np.atleast_2d(value))
                for index, value in enumerate(values)
            ]
            file.create_dataset(f"S/{field}", data=[[i.ref] for i in items], dtype=h5py.ref_dtype)
    element = "# name: <cell-element>\n# type: "
    written(
        "b.mat",
        "# name: S\n# type: struct\n# ndims: 2\n 1 2\n# length: 2\n"
        "# name: h\n# type: cell\n# rows: 1\n# columns: 2\n"
        + "".join(
            f"{element}matrix\n# rows: 1\n# columns: 8\n {' '.join(map(str, taps))}\n\n"
            for taps in (TAPS, OTHER)
        )
        + f"# name: fs\n# type: cell\n# rows: 1\n# columns: 2\n{element}scalar\n8000\n"
        f"{element}scalar\n16000\n",
    )
    for name in ("a.mat", "b.mat"):
        plant = load_plant(secondary=f"{name}:S(2).h")
        same(plant.secondary, OTHER)
        assert plant.rate == 16_000
        same(taps_of(f"{name}:S.h{{2}}"), OTHER)  # as the last release named it
        with pytest.raises(AncError, match=r"S\(1\).h"):
            taps_of(name)


def test_hdf5_links():
    with h5py.File("a.h5", "w") as file:
        file.update({"primary": TAPS, "raw/secondary": TAPS, "raw/m7": OTHER})
        file["secondary"], file["again"] = h5py.SoftLink("/raw/secondary"), file["raw/m7"]
        file["feedback_path"], file["latest"] = h5py.SoftLink("/raw/m7"), h5py.SoftLink("/raw")
        file["raw/top"], file["gone"] = h5py.SoftLink("/"), h5py.SoftLink("/nowhere")
        file["far"] = h5py.ExternalLink("b.h5", "/h")
    same(load_plant("a.h5").feedback_path[..., 1:], OTHER[1:])
    for pick in ("again", "raw/m7", "latest/m7"):
        same(taps_of(f"a.h5:{pick}"), OTHER)
    for pick, cause in (("gone", "link to /nowhere"), ("far", "b.h5:/h")):
        with pytest.raises(AncError, match=cause):
            taps_of(f"a.h5:{pick}")


def test_sofas_whole_array_has_its_delays_too():
    responses = noise(3, 2, 16)
    with h5py.File("a.sofa", "w") as file:
        file.update({"Data.IR": responses, "Data.SamplingRate": [48e3], "Data.Delay": [[0, 2.0]]})
    same(taps_of("a.sofa:Data.IR[3,2,:]"), np.r_[0, 0, responses[2, 1]])
    same(taps_of("a.sofa:Data.IR[3,1,:]"), np.r_[responses[2, 0], 0, 0])


def test_tdms():
    long, timing = noise(300_000), {"wf_increment": 1 / 51_200}
    with nptdms.TdmsWriter("a.tdms") as writer:
        for part in np.split(long, 3):
            writer.write_segment([nptdms.ChannelObject("run 1", "Mod1/ai0", part, timing)])
        for group, taps in (("run 1", TAPS), ("run 2", OTHER)):
            early = timing | {"wf_start_offset": -1 / 51_200}
            writer.write_segment([nptdms.ChannelObject(group, "h", taps, early)])
    for pick in ("Mod1/ai0", "ai0", "run 1/Mod1/ai0"):
        samples, rate, warnings = recording(f"a.tdms:{pick}")
        same(samples, long)
        assert (rate, warnings) == (51_200, [])
    same(taps_of("a.tdms:run 2/h"), OTHER[1:])
    with pytest.raises(AncError, match=r"run 1/h.*run 2/h"):
        taps_of("a.tdms:h")
    Path("b.tdms").write_bytes(Path("a.tdms").read_bytes()[:-20])
    assert "cut short" in recording("b.tdms:ai0")[2][0]


def uff(name, *functions, binary=0):
    common = {
        "type": 58,
        "binary": binary,
        "rsp_node": 1,
        "rsp_dir": 1,
        "ref_node": 1,
        "ref_dir": 1,
    }
    Path(name).unlink(missing_ok=True)
    sets = [
        common
        | {"id1": title, "func_type": kind, "x": places, "data": values, "abscissa_spacing": 1}
        | {"abscissa_spec_data_type": 17 if kind == 1 else 18, "ordinate_spec_data_type": 15}
        | {"orddenom_spec_data_type": 0}
        for title, kind, places, values in functions
    ]
    pyuff.UFF(name).write_sets(sets, mode="add")
    return name


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_58(binary):
    signals, times = noise(101, 2), np.arange(101) / 44_100
    uff(
        "a.uff", ("ref", 1, times, signals[:, 0]), ("error", 1, times, signals[:, 1]), binary=binary
    )
    assert recording("a.uff")[1:] == (44_100, [])
    same(recording("a.uff")[0], signals, 1e-5)
    for pick in ("error", "2", "m2"):
        same(recording(f"a.uff:{pick}")[0], signals[:, 1], 1e-5)
    hertz, response = np.arange(33) * 125.0, np.fft.rfft(TAPS, 64)
    uff("b.uff", ("frf", 4, hertz, response), ("power", 2, hertz, abs(response)), binary=binary)
    same(taps_of("b.uff"), np.pad(TAPS, (0, 56)), 1e-5)
    with pytest.raises(AncError, match="spectrum"):
        taps_of("b.uff:m2")
    Path("c.uff").write_bytes(Path("a.uff").read_bytes()[:-300])
    with pytest.raises(AncError, match="cut short"):
        recording("c.uff")


@pytest.mark.parametrize("title", ["mic", "1x : mic", "2024", "-3 dB", ""])
@pytest.mark.parametrize(
    "before",
    [
        "",
        "    15\n         1         0         0         0" + "  0.00000E+00" * 3,
        "   164\n         1                  SI         1\n" + "   1.00000000000000000D+00" * 3,
        "   151\nmodel\nNONE\nrig\n01-Jan-24 10:00:00\nrig\nrig\n01-Jan-24 10:00:00",
    ],
)
def test_a_uff_may_open_with_any_data_set_and_title(before, title):
    function = Path(uff("a.uff", (title, 1, np.arange(8) / 8000, TAPS))).read_text()
    samples, rate, _ = recording(
        written("b.uff", (before and f"    -1\n{before}\n    -1\n") + function)
    )
    same(samples, TAPS)
    assert rate == 8000


def test_a_uff_with_minus_one_in_a_line_and_a_line_end_after_its_bytes():
    function = Path(uff("a.uff", ("mic    -1 m", 1, np.arange(8) / 8000, TAPS), binary=1))
    samples, _, end = function.read_bytes().rpartition(b"    -1")
    function.write_bytes(samples + b"\r\n    -1" + end)
    same(recording("a.uff")[0], TAPS)


def test_a_uff_with_doubles_under_a_header_of_floats_is_refused():
    function = Path(uff("a.uff", ("mic", 1, np.arange(8) / 8000, TAPS), binary=1))
    function.write_bytes(function.read_bytes().replace(b"4         8", b"2         8"))
    with pytest.raises(AncError, match="16 values, where its header says 8"):
        recording("a.uff")


def test_the_unit_of_a_uffs_abscissa():
    def in_unit(unit):
        text = Path(uff("a.uff", ("mic", 1, np.arange(8) / 8, TAPS))).read_text().split("\n")
        text[9] = f"{text[9][:47]:47}{unit:20}"
        return written("b.uff", "\n".join(text))

    assert recording(in_unit("ms"))[1] == 8000
    with pytest.raises(AncError, match="'rev', which is no known unit of time"):
        recording(in_unit("rev"))


def test_a_table_that_starts_with_minus_one_is_no_uff():
    same(taps_of(written("a.txt", "    -1\n    58\n     3\n")), [-1, 58, 3])


def test_arta():
    def pir(kind, taps):
        header = struct.pack("<4sI12xf2i8xi36x", b"PIR", 0x101, 48, 48_000, len(taps), kind)
        Path("a.pir").write_bytes(header + taps.astype("<f4").tobytes() + b"a note")
        return "a.pir"

    same(taps_of(pir(2, TAPS)), TAPS)
    assert (load_plant(secondary="a.pir").rate, warnings_of(secondary="a.pir")) == (48_000, [])
    assert "single-channel" in warnings_of(secondary=pir(1, TAPS))[0]
    assert "taps=301-308" in warnings_of(secondary=pir(2, np.pad(TAPS, (300, 0))))[0]
    Path("a.pir").write_bytes(Path("a.pir").read_bytes()[:200])
    with pytest.raises(AncError, match="cut short"):
        taps_of("a.pir")


@pytest.mark.parametrize("form", ["time", "energy", "power", "7.3"])
def test_ita_toolbox(form):
    data = np.c_[TAPS, OTHER]
    if form in ("energy", "power"):
        data = np.fft.rfft(data, axis=0)
    if form == "power":  # RMS amplitudes, whose squares add up to the mean square
        data *= np.c_[[1, 2**0.5, 2**0.5, 2**0.5, 1]] / 8
    fields = {"data": 4 * data, "dataFactor": 0.25, "samplingRate": 44_100.0}
    words = {"domain": "freq" if np.iscomplexobj(data) else "time", "signalType": form}
    if form == "7.3":
        matlab_73(
            "a.ita",
            **{f"ITA_TOOLBOX_AUDIO_OBJECT/{k}": np.atleast_2d(v) for k, v in fields.items()},
        )
        with h5py.File("a.ita", "r+") as file:
            file["ITA_TOOLBOX_AUDIO_OBJECT/domain"] = np.c_[[*b"time"]].astype("u2")
            file["ITA_TOOLBOX_AUDIO_OBJECT/domain"].attrs["MATLAB_class"] = np.bytes_("char")
    else:
        names = {"channelNames": np.array([["left"], ["right"]], object), "cart": noise(2, 3)}
        with open("a.ita", "wb") as file:
            scipy.io.savemat(file, {"ITA_TOOLBOX_AUDIO_OBJECT": fields | words | names})
        same(taps_of("a.ita:right"), OTHER)
    same(taps_of("a.ita:2"), OTHER)
    same(recording("a.ita")[0], np.c_[TAPS, OTHER])
    assert load_plant(secondary="a.ita:1").rate == 44_100


def ffmpeg(*arguments):
    subprocess.run(["ffmpeg", "-v", "error", "-y", *arguments], check=True)


@needs_ffmpeg
@pytest.mark.parametrize(
    "encoding", ["u8", "s8", "s16le", "u16le", "s24be", "s24le", "s32be", "f32le", "f64be"]
)
def test_headerless_pcm(encoding):
    samples = (np.rint(30 * noise(500, 2)) / 128).clip(-1, 0.5)
    ffmpeg("-i", wav("a.wav", samples), "-f", encoding, "a.raw")
    same(samples_of(f"a.raw:{encoding}:channels=2", rate=8000), samples)
    same(samples_of(f"a.raw:{encoding}", rate=8000), samples.ravel())
    same(taps_of(f"a.raw:{encoding}:channels=2:2:taps=9"), samples[:9, 1])


def test_headerless_pcm_that_is_named_wrongly():
    Path("a.raw").write_bytes(np.rint(3000 * noise(501)).astype("<i2").tobytes())
    assert "2 bytes left over" in recording("a.raw:s16le:channels=2", rate=8000)[2][0]
    causes = {"a.raw:s16le": "--rate", "a.raw:s16le:channels=0": "from 1"}
    for name, cause in (causes | {wav("a.wav") + ":s16le": "has a header"}).items():
        with pytest.raises(AncError, match=cause):
            recording(name)


@needs_ffmpeg
def test_headerless_pcm_with_no_layout_is_refused_with_or_without_ffmpeg(monkeypatch):
    Path("a.raw").write_bytes(np.rint(3000 * noise(501)).astype("<i2").tobytes())
    with pytest.raises(AncError, match=r"libsndfile or ffmpeg can read.*FILE:s16le"):
        recording("a.raw")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(AncError, match=r"install ffmpeg.*FILE:s16le"):
        recording("a.raw")


@needs_ffmpeg
@pytest.mark.parametrize("codec", ["pcm_f32le", "pcm_f64le", "pcm_s24le"])
@pytest.mark.parametrize("channels", [1, 3])
def test_wave64_from_ffmpeg(codec, channels):
    samples = 0.1 * noise(501, channels)
    ffmpeg("-i", wav("a.wav", samples), "-c:a", codec, "a.w64")
    found, _, warnings = recording("a.w64")
    same(found[:501], np.squeeze(samples), 1e-6)
    assert warnings == []
    assert len(found) == 501 or codec == "pcm_s24le"


@needs_ffmpeg
@pytest.mark.parametrize(
    "form", ["flac mka", "libvorbis mka", "libopus webm", "aac m4a", "mp2 ts", "wmav2 wma"]
)
def test_a_gap_in_the_timestamps(form):
    codec, suffix = form.split()
    source = wav("a.wav", 0.1 * noise(96_000) * (np.arange(96_000) % 9000 < 5000), 48_000)
    ffmpeg("-i", source, "-c:a", codec, f"whole.{suffix}")
    assert recording(f"whole.{suffix}")[2] == []
    ffmpeg("-i", source, "-af", "aselect='not(between(t,1,1.3))'", "-c:a", codec, f"gap.{suffix}")
    assert "gap at 1." in recording(f"gap.{suffix}")[2][0]


@pytest.mark.parametrize("value", ['""', '" "', "[]", "{}", '{file = ""}', "", "# later"])
def test_an_empty_value_in_a_plant_names_its_key(value):
    with pytest.raises(AncError, match=r"feedback_path (is empty|has no value)"):
        load_plant(written("a.toml", f"secondary = [0, 1]\nfeedback_path = {value}\nprimary = [1]"))


def test_a_benchs_files(data):
    folder = data / "bench"
    paths, doubtful, recordings = json.loads((folder / "expected.json").read_text()).values()
    for name, start in paths.items():
        same(taps_of(f"{folder}/{name}")[: len(start)], start, 1e-5)
    causes = ["never worked out", "cut short", "a spectrum", "second-order", "one shorter"]
    for name, cause in zip(doubtful, causes, strict=True):
        try:
            said = " ".join(warnings_of(secondary=f"{folder}/{name}"))
        except AncError as error:
            said = str(error)
        assert name.partition(":")[0] in said
        assert cause in said
    for name, (rate, frames, start) in recordings.items():
        samples, found_rate, _ = recording(f"{folder}/{name}")
        same(samples[: len(start)], start, 1e-4)
        assert (found_rate, len(samples)) == (rate, frames)
    same(taps_of(folder / "re_im.txt")[:128], np.load(folder / "s.npy"), 1e-5)
    assert np.argmax(taps_of(f"{folder}/delay.sofa:Data.IR")) == 6
    assert load_plant(folder / "linked.h5").feedback_path is not None
    same(taps_of(folder / "wrapped_scalar.c"), [0, 900, -300, 50])


@needs_ffmpeg
def test_a_benchs_file_with_a_hole(data):
    assert "gap at 0.384" in recording(data / "bench" / "hole.mka")[2][0]
