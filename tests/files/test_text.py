import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import noise, taps_of, warnings_of, wav
from hypothesis import given, settings
from hypothesis import strategies as st

from anc_stream import AncError, load_plant

TAPS = np.array([0.015625, -0.25, 0, 1.5, -0.0078125, 3.0517578125e-05])


def from_text(text, encoding="utf-8", pick=""):
    Path("p.txt").write_bytes(text.encode(encoding))
    return taps_of(f"p.txt{pick}")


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
@given(st.text('0123456789.,;eD-+ \t\n"#a:[]{}=/*', max_size=30))
def test_any_text_gives_taps_or_our_error(text):
    try:
        taps = from_text(text)
    except AncError:
        return
    assert np.isfinite(taps).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,a,b\n0,0.5,1\n0.1,0.25,0\n0.2,0.1,1\n", r"columns 2: a \(3\), 3: b \(3\)\..*p.txt:a"),
        ("1 2 3\n0.5 0 -1\n4 2 0\n0 1", "wrapped over lines"),
        ("about 0.5\n0.25\n0.1\n", "line 1"),
        ("h = 0.5\n0.25\n0.1\n", "line 1"),
        ("0 (direct)\n0.25\n0.1\n", "line 1"),
        ("t,h\n,0\n0.001,0.5\n0.002,0\n", "line 2"),
        ('h\n""\n0.5\n0.25\n', "line 2"),
        ("Time (s),h\n0,\n0.001,\n0.002,\n", "counts the time"),
        ("O.5\n0.25\n0.1\n", "line 1"),
        ("tap,gain\n0,about 0\n1,0.5\n2,0.25\n", "line 2"),
        ("tap,gain\nx,0.5\n1,0.5\n2,0.25\n", "line 2"),
        ("1\n8000\n0.5\n0.25\n0.1\n", "count or a rate"),
        ("2 // peak index\n0.5\n0.25\n", "count or a rate"),
        ("t,h\n0,1\n0.001,0.5\n0.003,0.25\n0.004,0\n0.005,0\n", "row 3 is out of step"),
        ("0 1\n1 0.5\n2 0\n3 0.2\n5 0\n6 0.1\n7 0\n8 0\n", "row 5 is out of step"),
        ("Sample values on dB scale.\n-1.2\n-2\n", "levels in dB"),
        ("Level (dB)\n1.2\n-2\n", "levels in dB"),
        ("-1\n-12\n-18\n-24\n-30\n-36\n-42\n-48\n", "levels in dB"),
        ("Frequency,gain\n100,1\n200,-0.5\n", "spectrum"),
        ("* Freq(Hz) SPL(dB) Phase(degrees)\n20 80 3\n21 81 -4\n23 80 1\n", "levels in dB"),
        ("20 1\n40 2\n80 1\n160 -3\n320 1\n640 2\n", "spectrum"),
        ("0 1\n50 0.8\n100 0.9\n150 0.1\n", "spectrum"),
        ("0000\n7000\n2000\n0800\n", "radix"),
        ("radix = 16;\ncoefdata = 10, 20;", "radix"),
        ("uint16_t h[] = {0x7000, 0xF000};", "radix"),
        ("[0.1 0.2 0.3 ... 0.4 0.5 0.6]", "shortened"),
        ("h = [0.1 0.2 0.3 ...\n 0.4 0.5 0.6]", "shortened"),
        ("h = [1 0.5] / 32768;", "calculation"),
        ("h = 1e-3 * [1 0.5];", "calculation"),
        ("h = fliplr([1 0.5]);", "calculation"),
        ("h = [1 0.5];\nh = h / 2;", "more than once"),
        ("#if A\nint h[] = {1, 2};\n#else\nint h[] = {3, 4};\n#endif", "more than once"),
        ("float h[4] = {1, 0.5, 0.25};", "declared as"),
        ("float h[] = {1, 0.5,\n0.25", "no closing bracket"),
        ("float p[] = {1, 2}; float s[] = {X, 0.5, 0.25};", "'X'"),
        ("h = [1 2 0\n3 0 4];", "several series"),
        ("[0,5 0,25 1]", "decimal commas"),
        ("h =\n Columns 1 through 3\n 1 2 3\n Columns 6 through 7\n 4 5", "line 4"),
        ("# name: h\n# type: matrix\n# rows: 3\n# columns: 1\n1\n2\n", "cut short"),
        ("# name: N\n# type: scalar\n8\n# name: fs\n# type: scalar\n8000\n", "no array"),
        ("3 // Response length\n1E-3 // Sample interval (seconds)\n1\n0.5\n", "header says 3"),
        ("0,12\n1,345\n2,7\n", "several series"),
        ("0,5\n", "one number or two"),
        ("0.5\n#N/A\n0.25\n", "line 2"),
        ("nan\n0.5\n0.25\n", "line 1"),
        ("0.5x\n0.5\n0.25\n", "line 1"),
        ("tap\nabout 0.5\n0.25\n0.1\n", "line 2"),
        ("0.5\nmore\n0.25\n", "line 2"),
        ("3\n0.5\n0.25\n0.1\n", "count or a rate"),
        ("0.5;1\n;2\n0.25;3\n", "line 2, which has nothing in column 1"),
        ("a,b,c,d\nNaN,0.5,0.2,0.1\n1,-2,1,0.5\n", "line 2"),
        ("0,5;0.25;1\n", "mixed"),
        ("t (ticks),h\n0,1\n125,0.5\n250,0\n", "'ticks', which is no known unit of time"),
        ("t,h\n0,1\n0.001,-\n0.002,0.5\n", "line 3"),
        ("t,a,b\n0,1,NaN\n0.001,2,NaN\n0.002,0.5,NaN\n", "line 2"),
        ("t,h\n0,1\n0.001,0.5\nt,h\n0,2\n0.001,3\n", "line 4"),
        ('t,h,note\n0,1,"a\n0.001,0.5,\n0.002,0.25,\n', "line 2, which opens a quotation"),
        ('n,h\n0,"1,200"\n1,"2,400"\n2,5\n', "groups thousands"),
        ("h\nNaN|ok\n1|\n0.5|ok\n0.25|\n", "line 2"),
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
    np.testing.assert_array_equal([taps_of("t.npy"), taps_of("t.npy:2")], [TAPS, TAPS])
    assert load_plant(secondary="t.npy").rate == 8000
    with pytest.raises(AncError, match="counts the time"):
        taps_of("t.npy:1")


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Time (usec)", lambda t: f"{t * 1e6:.0f}"),
        ("time_milliseconds", lambda t: f"{t * 1e3:.3f}"),
        ("TimeUS", lambda t: f"{t * 1e6:.0f}"),
        ("Time (min)", lambda t: f"{t / 60:.12f}"),
        ("timestamp", lambda t: f"{1.7e9 + t:.6f}"),
        ("timestamp", lambda t: f"{1.7e15 + t * 1e6:.0f}"),
        ("when", lambda t: f"2024-03-03T09:15:{t:09.6f}Z"),
    ],
)
def test_the_rate_of_times_in_any_unit(header, time):
    rows = [f"{time(n / 5000)},{tap}\n" for n, tap in enumerate(TAPS)]
    np.testing.assert_array_equal(from_text(f"{header},h\n{''.join(rows)}"), TAPS)
    assert load_plant(secondary="p.txt").rate == 5000


def test_a_gap_spoils_only_its_own_column_and_a_damaged_row_all():
    text = "t,state,h,oil\n0,on,1,90\n0.001,on,0.5,\n0.002,off,-2,91\n"
    assert (
        from_text(text, pick=":h").tolist() == from_text(text, pick=":3").tolist() == [1, 0.5, -2]
    )
    for pick, cause in (("", "nothing in column 4"), (":oil", "line 3"), (":2", "holds words")):
        with pytest.raises(AncError, match=cause):
            from_text(text, pick=pick)
    for damaged in ("0.001,on,0.5;9", ",on,0.5,", "0.001,on,0.5,9x"):
        with pytest.raises(AncError, match="line 3"):
            from_text(text.replace("0.001,on,0.5,", damaged), pick=":h")
    for moved in ("t,a,b\n0,1,2\n1,0,5,3\n2,4,5\n3,0,0\n", "t a b\n0 1 2\n1 3\n2 4 5\n"):
        with pytest.raises(AncError, match="has nothing in column"):
            from_text(moved, pick=":2")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_signs_outside_ascii_keep_their_meaning(encoding):
    minus, taps = "–" if encoding == "cp1252" else "−", noise(300).round(2)
    rows = "".join(f"{125 * n},{tap:+.2E}\n" for n, tap in enumerate(taps)).replace("-", minus)
    np.testing.assert_array_equal(from_text(f"t (µs),h\n{rows}", encoding), taps)
    assert load_plant(secondary="p.txt").rate == 8000


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("時間、テスト", "cp932"), ("Измерение", "cp1251"), ("Ťah, síť", "cp1250")],
)
def test_a_title_in_another_code_page(title, encoding):
    taps = noise(30)
    np.testing.assert_array_equal(from_text("\n".join([title, *map(str, taps)]), encoding), taps)


@pytest.mark.parametrize(
    ("call", "unused"),
    [("open_source('a.wav')", "charset_normalizer"), ("load_plant(secondary='p.txt')", "pandas")],
)
def test_plain_files_load_no_library_that_they_do_not_need(call, unused):
    wav("a.wav")
    Path("p.txt").write_text("# taps\nt,h\n0,1\n0.001,0.5 # direct\n")
    code = f"import sys, anc_stream; anc_stream.{call}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {unused, "pandas"} & set(loaded)


def test_units_notes_and_wide_digits():
    text = "t,gain,note\n[s],[V],\n0,０．５,ok\n0.1,0.25,checked\n0.2,-1,ok\n"
    assert from_text(text, pick=":gain").tolist() == [0.5, 0.25, -1]


@pytest.mark.parametrize(
    "text",
    [
        "mic 1\n1\n-2\n0.5",
        "Time response\n2024-05-01 12:30\nh\n1\n-2\n0.5",
        "Channel 0\n1\n-2\n0.5",
        "3 taps, measured 2024-05-01 at 80 dB SPL\n1\n-2\n0.5",
        "1 m from the fan\nDistance 0.5 m\nMeasured with version 1.2\n1\n-2\n0.5",
        "ir.wav   1 channel (mono)\nPeak amplitude: 2.0 (linear) 6.02 dB.\n\n1\n-2\n0.5",
        "position [1.0, 2.5]\nlinear phase\n1\n-2\n0.5",
        ",0\n0,1\n1,-2\n2,0.5\n3,0",
        "t,h\ns,-\n0,1\n0.001,-2\n0.002,0.5",
        "n;h\n1;1\n2;-2\n3;0,5",
        "radix=10;\ncoefdata=1,\n-2, 0.5;",
        "1.f, -2.0f,\n5e-1f,\n",
        "#include <x.h>\nconst int BL = 3;\nconst real64_T B[3] = {\n(float) 1, -2,\n.5\n};",
        "float state[64] = {0};\nfloat h[] __attribute__((aligned(16))) =\n{1, -2, 0.5};\n"
        "float first(void) { return h[0] * state[1]; }",
        "std::vector<double> h{1, -2, 0.5};",
        "array([ 1. , -2. ,  0.5], dtype=float32)",
        "[np.float64(1.0), np.float64(-2.0), np.float64(0.5)]",
        "[[ 1. ]\n [-2. ]\n [ 0.5]]",
        "% the path\nh = [1 -2 ...\n 0.5]';",
        "h = [\n1\n-2\n0.5\n];",
        '{"name": "a // b", "taps": [1, -2, 0.5]}',
        ">> h\nh =\n\n   1.0e+02 *\n\n  Columns 1 through 2\n\n 0.01 -0.02\n\n  Column 3\n\n 0.005",
    ],
)
def test_titles_and_code_around_the_taps(text):
    assert from_text(text)[:3].tolist() == [1, -2, 0.5]


def test_hexadecimal_whose_type_states_its_format():
    assert from_text("const int16_t h[] = {0x7000, 0xF000};").tolist() == [0x7000, -0x1000]


@pytest.mark.parametrize(
    ("title", "rate"),
    [
        ("Sample Rate: 8000 Hz. Sample values on linear scale.", 8000),
        ("# fs=44.1kHz, 3 taps", 44_100),
        ("Sampling frequency (kHz);44,1", 44_100),
        ("sample_rate: 16,000 Hz", 16_000),
        ("Abtastung, fs = 44.100 Hz", 44_100),
        ("Sampled at 48 kHz", 48_000),
        ("48 kHz", 48_000),
        ("% Ts = 2.0833e-05", 48_000),
        ("dt: 0.125 ms", 8000),
        ("Sample Interval,0.000023", 44_100),
        ("Samplerate: 0.5 MHz", 500_000),
        ("Sample rate = 12.8 kS/s", 12_800),
        ("Ts = 125 usec", 8000),
        ("bit rate 128000, learning rate 200", None),
        ("low-pass at 4 kHz", None),
        ("fs/2 = 4000", None),
    ],
)
def test_a_rate_in_a_title(title, rate):
    assert from_text(f"{title}\n1\n-2\n0.5\n").tolist() == [1, -2, 0.5]
    assert load_plant(secondary="p.txt").rate == rate


@pytest.mark.parametrize("rate", [8000, 11_025, 44_100, 48_000, 51_200])
@pytest.mark.parametrize(
    ("header", "scale", "form"),
    [("", 1, "%.6f"), ("Time (ms),h", 1e3, "%.3f"), ("t_us,h", 1e6, "%.5g"), ("time,h", 1, "%.5f")],
)
def test_the_rate_of_a_rounded_time_column(rate, header, scale, form):
    taps = noise(200)
    table = np.c_[scale * np.arange(200) / rate, taps]
    np.savetxt("p.csv", table, [form, "%.17g"], ",", header=header, comments="")
    np.testing.assert_array_equal(taps_of("p.csv"), taps)
    assert (load_plant(secondary="p.csv").rate, warnings_of(secondary="p.csv")) == (rate, [])


@pytest.mark.parametrize(
    ("text", "taps", "warning"),
    [
        ("1\n0.5\n\n0.25\n", [1, 0.5, 0.25], "no numbers on line 3"),
        ("gain\n\n1\n0.5\n", [1, 0.5], "no numbers on line 2"),
        ("1\n0.5\n# secondary\n0.25\n", [1, 0.5, 0.25], "no numbers on line 3"),
        ("t,h\n-0.001,0\n0,0\n0.001,1\n0.002,2\n", [0, 1, 2], "before time 0"),
        ("t,h\n0.005,1\n0.006,2\n", [1, 2], "start 5 samples after 0"),
        ("t,h\n0,1\n0.125,2\n", [1, 2], "has no unit"),
        ("fs = 8000\nt,h\n0,1\n0.001,2\n", [1, 2], "but 1000 Hz"),
    ],
)
def test_what_is_read_but_in_doubt_gets_a_warning(text, taps, warning):
    assert from_text(text).tolist() == taps
    (found,) = warnings_of(secondary="p.txt")
    assert warning in found


def rew(samples, start, peak, state=""):
    header = [
        f"* Impulse Response data saved by REW{state}",
        "* Response measured over: 20.0 to 4,000.0 Hz",
        f"{peak} // Peak value before normalisation",
        f"{len(samples)} // Response length",
        "1.25E-4 // Sample interval (seconds)",
        f"{start / 8000} // Start time (seconds)",
        "* Data start",
    ]
    return from_text("\n".join(header + list(map(str, samples)))).tolist()


def test_rew_keeps_its_gain_and_its_time_0():
    assert rew([0, 1, -0.5], 0, 0.25, "\n* IR is normalised") == [0, 0.25, -0.125]
    assert rew([0, 1, -0.5], 0, 0.25, "\n* IR is not normalised") == [0, 1, -0.5]
    assert rew([0.5, 0.25], 2, 0.5) == [0, 0, 0.5, 0.25]
    assert rew([0, 0, 0, 0.5, 0.25], -2, 0.5) == [0, 0.5, 0.25]
    assert warnings_of(secondary="p.txt") == []
    assert rew([0, 0.25, 0.5, 0.25], -2, 0.5) == [0.5, 0.25]
    assert "lost its true delay" in warnings_of(secondary="p.txt")[0]


def test_octave_s_matrices_cells_and_structs():
    def block(name, kind, body):
        return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"

    text = (
        block("note", "sq_string", "# elements: 1\n# length: 3\n1 2")
        + block("G", "matrix", "# rows: 3\n# columns: 2\n 1 4\n 0 5\n 3 -6")
        + block("q", "int16 matrix", "# ndims: 2\n 3 2\n 1\n 0\n 3\n 4\n 5\n -6")
        + block("rig", "scalar struct", "# ndims: 2\n 1 1\n# length: 2")
        + block("paths", "cell", "# rows: 1\n# columns: 2")
        + block("<cell-element>", "matrix", "# rows: 1\n# columns: 2\n 9 8")
        + block("<cell-element>", "float matrix", "# rows: 1\n# columns: 3\n 4 5 -6")
        + block("fs", "scalar", "16000")
        + block("fs", "scalar", "8000")
    )
    for pick, rate in {":G:2": 8000, ":q:2": 8000, ":rig.paths{2}": 16_000}.items():
        assert from_text(text, pick=pick).tolist() == [4, 5, -6]
        assert load_plant(secondary=f"p.txt{pick}").rate == rate


@pytest.mark.parametrize("form", ["{:.17g}", "{:.17g};\t{:.3f};"])
def test_a_long_table_is_read_like_a_short_one(form):
    taps = noise(6000)
    rows = [form.format(tap, 1 - tap) for tap in taps]
    for point in ".,":
        text = "fs = 8000\n" + "\n".join(rows).replace(".", point)
        np.testing.assert_array_equal(from_text(text, pick=":1"), taps)
        np.testing.assert_array_equal(from_text(text + "\n# end", pick=":1"), taps)
    rows[5000] = form.format(np.nan, 0)
    with pytest.raises(AncError, match="line 5001"):
        from_text("\n".join(rows), pick=":1")
