"""Each format's tunes are run by the real thing, or read back by readers of the tests' own."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from device import STRICT, call
from fixed_filters import lowpass, tune_file
from helpers import noise, read, wav
from scipy import signal

from anc_stream import AncError, UsageError, export
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.filtering import filtered

NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"
X = (0.05 * noise(8000)).astype("f4").astype(float)


def peak(hertz, gain, rate):
    angle = 2 * np.pi * hertz / rate
    width, middle = np.sin(angle) / 2, -2 * np.cos(angle)
    row = np.array([1 + width * gain, middle, 1 - width * gain, 1 + width, middle, 1 - width])
    return row / row[3]


def awkward(rate=48_000):
    """As it stands it overflows at once: its boost comes first, and the cut last."""
    cut = np.roll(peak(920, 50, rate), 3)
    rows = [peak(900, 60, rate), *lowpass(2, 3000, rate), cut / cut[3]]
    return np.array([*rows, peak(300, 2, rate), peak(5000, 0.5, rate)])


def exported(to, sections=None, rate=48_000, **options):
    name = tune_file(rate=rate, feedback=awkward(rate) if sections is None else sections)
    done = export(name, to=to, output="out.h", force=True, **options)
    return Path("out.h").read_text(), done


def code_of(text):
    return re.sub(r"(//|# ).*", "", text)


def in_braces(text):
    return np.array(re.findall(NUMBER, re.search(r"= \{(.*)\};", code_of(text), re.S)[1]), float)


def unnegated(rows):
    rows = np.reshape(rows, (-1, 5))
    return np.c_[rows[:, :3], np.ones(len(rows)), -rows[:, 3:]]


def read_bes2300(text):
    rows = np.array(re.findall(r"coef_[ab]=\{(-?\d+),(-?\d+),(-?\d+)\}", text), float)
    assert f".iir_counter={len(rows) // 2}," in text
    assert ".total_gain=512," in text
    return rows.reshape(-1, 6) / 2**27


def read_adau1860(text):
    words = np.array([int(word, 16) for word in re.findall(r"0x(\w{8})", text)], "u4")
    return unnegated(words.view("i4").reshape(5, 5).T / 2**27)


def read_teensy(text):
    stages = dict(re.findall(r"double (\w+)\[\] = \{(.*)\}", text))
    calls = re.findall(r"biquads\[(\d)\]\.setCoefficients\((\d), (\w+)\)", text)
    assert [(int(a), int(b)) for a, b, _ in calls] == [divmod(n, 4) for n in range(len(stages))]
    rows = np.array([stages[name].split(",") for *_, name in calls], float)
    assert np.abs(rows).max() < 2
    return np.insert(np.trunc(rows * 2**30) / 2**30, 3, 1, axis=1)


def read_minidsp(text):
    line = r"=(-?\d+\.\d+)"
    one = rf"biquad(\d+),\nb0{line},\nb1{line},\nb2{line},\na1{line},\na2{line}"
    assert re.fullmatch(rf"({one},\n){{9}}{one}\n", text)
    rows = np.array(re.findall(one, text), float)
    assert rows[:, 0].tolist() == list(range(1, 11))
    return unnegated(rows[:, 1:])


def read_camilladsp(text):
    config = yaml.safe_load(text)
    filters = [config["filters"][name] for name in config["pipeline"][0]["names"]]
    assert {(each["type"], each["parameters"]["type"]) for each in filters} == {("Biquad", "Free")}
    keys = ("b0", "b1", "b2", "a0", "a1", "a2")
    return np.array([[0.0 + each["parameters"].get(key, 1) for key in keys] for each in filters])


def read_equalizer_apo(text):
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    prefix = "Filter: ON IIR Order 2 Coefficients "
    return np.array([line.removeprefix(prefix).split() for line in lines], float)


READERS = {
    "bes2300": read_bes2300,
    "adau1860": read_adau1860,
    "teensy": read_teensy,
    "minidsp": read_minidsp,
    "camilladsp": read_camilladsp,
    "equalizer-apo": read_equalizer_apo,
}


@pytest.mark.parametrize("to", READERS)
@pytest.mark.parametrize("invert", [False, True])
def test_a_reader_gets_the_same_filter_back(to, invert):
    rate = CHIPS[to].rate or 48_000
    text, done = exported(to, rate=rate, invert=invert)
    hertz = np.geomspace(10, 20_000, 200)
    wanted, got = (
        signal.sosfreqz(each, hertz, fs=rate)[1] for each in (awkward(rate), READERS[to](text))
    )
    np.testing.assert_allclose(got, -wanted if invert else wanted, rtol=1e-3)
    assert ("inverted" in str(done)) == invert
    assert to == "minidsp" or "-y" in text.splitlines()[0]


def test_sox_runs_it_without_clipping():
    loud = 4 * X
    assert np.abs(signal.sosfilt(awkward()[:1], loud)).max() > 2
    exported("sox")
    call("sox", wav("x.wav", loud, 48_000), "y.wav", "--effects-file", "out.h")
    np.testing.assert_allclose(read("y.wav")[:, 0], signal.sosfilt(awkward(), loud), atol=1e-5)


@pytest.mark.parametrize("compiler", ["gcc", "clang", "g++"])
@pytest.mark.parametrize("kind", ["feedback", "hybrid", "fir"])
def test_the_c_runs_it(compiler, kind):
    w, k, e = noise(23), awkward(), X[::-1].copy()
    filters = {"feedback": k}
    filters |= {"hybrid": {"feedforward": lowpass(1)}, "fir": {"feedforward_taps": w}}.get(kind, {})
    export(tune_file(**filters), to="c", output="left.h", prefix="left")
    Path("main.c").write_text("""
        #include <stdio.h>
        #include "left.h"
        int main(void) {
            left_tune_state state;
            float in[2];
            left_tune_init(&state);
            while (fread(in, sizeof in, 1, stdin)) {
                const float y = left_tune_play(&state, in[0], in[1]);
                fwrite(&y, sizeof y, 1, stdout);
            }
            return 0;
        }""")
    call(compiler, *STRICT[compiler == "g++" :], "-O2", "main.c", "-o", "main")
    frames = np.r_[[[1, 1], [np.nan, np.inf]], np.c_[X, e]].astype("f4")
    y = np.frombuffer(call("./main", input=frames.tobytes()), "f4")
    forward = {"hybrid": signal.sosfilt(lowpass(1), X), "fir": signal.lfilter(w, 1, X)}
    assert y[1] == 0
    np.testing.assert_allclose(y[2:], signal.sosfilt(k, e) + forward.get(kind, 0), atol=2e-4)


def test_cmsis_runs_it_in_float():
    dsp = pytest.importorskip("cmsisdsp")
    coefficients = in_braces(exported("cmsis-f32")[0])
    instance = dsp.arm_biquad_cascade_df2T_instance_f32()
    dsp.arm_biquad_cascade_df2T_init_f32(instance, 5, coefficients, np.zeros(10))
    y = dsp.arm_biquad_cascade_df2T_f32(instance, X)
    np.testing.assert_allclose(y, signal.sosfilt(awkward(), X), atol=2e-4)


def test_cmsis_runs_it_in_q31_as_it_is_simulated_and_as_was_said():
    dsp = pytest.importorskip("cmsisdsp")
    text, done = exported("cmsis-q31")
    words, shift = in_braces(text), int(re.search(r"POST_SHIFT (\d+)", text)[1])
    sections, told = unnegated(words / 2 ** (31 - shift)), done.fixed_point["feedback"]

    def run(x):
        instance, whole = dsp.arm_biquad_casd_df1_inst_q31(), np.rint(x * 2**31)
        dsp.arm_biquad_cascade_df1_init_q31(
            instance, 5, words.astype("i4"), np.zeros(20, "i4"), shift
        )
        y = dsp.arm_biquad_cascade_df1_q31(instance, whole.astype("i4")) / 2**31
        np.testing.assert_array_equal(y, filtered(sections, CHIPS["cmsis-q31"], whole / 2**31))
        return y - signal.sosfilt(sections, whole / 2**31)

    assert 10 * np.log10(np.mean(run(X) ** 2)) == pytest.approx(told["rounding_noise_dbfs"], abs=1)
    time = np.arange(48_000) / 48_000
    sweep = signal.chirp(time, 100, 1, 2000, "logarithmic") * signal.windows.tukey(len(time), 0.1)
    sweep *= 10 ** (told["largest_input_dbfs"] / 20)
    assert np.abs(run(0.97 * sweep)).max() < 1e-5
    assert np.abs(run(1.05 * sweep)).max() > 0.5
    whole = np.abs(signal.sosfreqz(awkward(), 1 << 15)[1]).max()
    assert told["largest_input_dbfs"] == pytest.approx(-20 * np.log10(whole), abs=0.1)


def test_the_teensys_arithmetic_is_as_its_instructions_have_it():
    """SMLAWB keeps the top 32 bits of a 48-bit product, and SSAT saturates after a shift."""
    sections, x = read_teensy(exported("teensy", rate=44_100)[0]), np.rint(X[:600] * 2**17)
    samples = np.clip(x, -32768, 32767).astype(int).tolist()
    for b0, b1, b2, _, a1, a2 in (sections * 2**30).astype(int).tolist():
        x1 = x2 = y1 = y2 = rest = 0
        for n, x0 in enumerate(samples):
            pairs = (b0, x0), (b1, x1), (b2, x2), (-a1, y1), (-a2, y2)
            total = rest + sum(c * sample // 65536 for c, sample in pairs)
            samples[n], rest = min(max(total // 16384, -32768), 32767), total % 16384
            x1, x2, y1, y2 = x0, x1, samples[n], y1
    assert (filtered(sections, CHIPS["teensy"], x / 2**15) * 2**15).tolist() == samples


def test_the_teensys_header_compiles_only_at_its_rate():
    exported("teensy", rate=44_100)
    Path("Audio.h").write_text(
        "struct AudioFilterBiquad { void setCoefficients(int, const double *); };"
    )
    Path("main.cpp").write_text('#include "out.h"')
    command = ["g++", "-I.", "-Wall", "-Werror", "-c", "main.cpp"]
    call(*command, "-DAUDIO_SAMPLE_RATE_EXACT=44117.64706f")
    with pytest.raises(AssertionError, match="another sample rate"):
        call(*command, "-DAUDIO_SAMPLE_RATE_EXACT=48000.0f")


def test_a_gain_that_is_all_in_one_section_is_shared_out():
    sections = signal.butter(8, 2000, fs=384_000, output="sos")
    assert sections[0, 0] < 2**-40
    got = read_bes2300(exported("bes2300", sections, 384_000)[0])
    assert signal.sosfreqz(got, [0.0])[1][0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("to", "sections", "rate", "words"),
    [
        ("bes2300", awkward(), 48_000, "--chip bes2300, which sets --filter-rate 384000"),
        ("adau1860", np.tile(awkward(), (2, 1)), 192_000, "10 sections.*--sections 5"),
        ("minidsp", np.tile(awkward(), (3, 1)), 48_000, "--sections 10"),
        ("teensy", [[5, 0, 0, 1, 0, 0]], 44_100, "range of teensy, ±2.*--chip teensy"),
        ("bes2300", [[300, 0, 0, 1, 0, 0]] * 2, 384_000, "±16"),
        ("bes2300", lowpass(1, 9, 384_000), 384_000, "limits would not hold.*--chip bes2300"),
        ("cmsis-f32", lowpass(1, 9, 384_000), 384_000, "limits would not hold"),
        ("cmsis", awkward(), 48_000, "Unknown format"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_design_that_would(to, sections, rate, words):
    with pytest.raises(UsageError, match=words):
        exported(to, sections, rate)
    assert not Path("out.h").exists()


def test_the_command_chooses_filters_and_keeps_edits(cli):
    line = f"export {tune_file(feedforward=lowpass(1), feedback=lowpass(2))} -o out --to"
    assert "Add --filter" in cli(line, "sox", status=2).err
    assert "not for a tune" in cli(line, "c", "--trained", status=2).err
    assert set(cli(line, "cmsis-q31", "--json").json["fixed_point"]) == {"feedforward", "feedback"}
    cli(line, "equalizer-apo", "--filter", "feedback")
    np.testing.assert_array_equal(read_equalizer_apo(Path("out").read_text()), lowpass(2))
    Path("out").write_text(Path("out").read_text() + "Preamp: -3 dB")
    assert "has been edited" in cli(line, "c", status=1).err
    with pytest.raises(AncError, match="is an input"):
        export("tune.json", to="c", output="tune.json", force=True)
    with pytest.raises(UsageError, match="no feedforward filter"):
        export(tune_file(feedback=lowpass(1)), to="c", output="a", filter="feedforward")
    with pytest.raises(UsageError, match="is an FIR"):
        export(tune_file(feedback_taps=[1, 2]), to="sox", output="a")
