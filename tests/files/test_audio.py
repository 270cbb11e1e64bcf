import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import COMMAND, RATE, noise, read, samples_of, wav
from hypothesis import given, settings
from hypothesis import strategies as st

from anc_stream import AncError, open_source, process

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
X = np.round(0.2 * noise(3000, 2) * 128) / 128


@pytest.mark.parametrize(
    ("form", "subtype"),
    [
        *(
            ("WAV", subtype)
            for subtype in (
                "PCM_U8",
                "PCM_16",
                "PCM_24",
                "PCM_32",
                "FLOAT",
                "DOUBLE",
                "ULAW",
                "IMA_ADPCM",
            )
        ),
        *((form, "PCM_24") for form in ("WAVEX", "RF64", "FLAC", "AIFF")),
        ("OGG", "VORBIS"),
        ("MP3", "MPEG_LAYER_III"),
    ],
)
def test_every_format_whatever_its_name(form, subtype):
    long = 0.3 * np.sin(np.arange(140_000)[:, None] * [0.05, 0.11])
    expected = read(wav("plain", long, subtype=subtype, format=form))
    os.rename("plain", "шум 1:2.RAW")
    np.testing.assert_allclose(
        samples_of("шум 1:2.RAW"), expected, atol=1e-6 * (form == "MP3"), rtol=0
    )


@pytest.mark.parametrize("shape", [(1, 1), (2, 40)])
def test_tiny_files(shape, cli):
    assert (
        cli("process --json --report", wav("x.wav", 0.1 * noise(*shape))).json["frames"] == shape[0]
    )
    assert read("x.r-sss.wav").shape == shape


def with_data_size(size):
    data = Path(wav("x.wav", X, subtype="PCM_16")).read_bytes()
    Path("x.wav").write_bytes(data[:40] + struct.pack("<I", size) + data[44:])
    return "x.wav"


@pytest.mark.parametrize(
    ("size", "warning"), [(0, "unfinished"), (0xFFFFFFFF, None), (3_000_000_000, "cut short")]
)
def test_a_wrong_length_in_the_header_loses_nothing(size, warning):
    result = process(with_data_size(size))
    np.testing.assert_array_equal(result.reference, X)
    assert [warning in text for text in result.warnings] == [True] * bool(warning)


def test_other_formats_that_are_cut_short():
    for name in ("x.aiff", "x.flac"):
        os.truncate(wav(name, 0.1 * noise(40_000), subtype="PCM_16"), 30_000)
    assert "cut short" in process("x.aiff").warnings[0]
    with pytest.raises(AncError, match="cut short"):
        process("x.flac")


@pytest.mark.parametrize("pack", [lambda v: v & 0xFFFFFF, lambda v: v, lambda v: v << 8])
def test_24_bits_in_4_bytes(pack):
    values = np.array([-77, 1234, 8388607, -8000001], "<i4")
    header = struct.pack(
        "<4sI4s4sIHHIIHH4sI",
        b"RIFF",
        52,
        b"WAVE",
        b"fmt ",
        16,
        1,
        1,
        8000,
        32000,
        4,
        24,
        b"data",
        16,
    )
    Path("x.wav").write_bytes(header + pack(values).tobytes())
    np.testing.assert_array_equal(samples_of("x.wav")[:, 0], values / 2**23)


def test_awkward_files_of_other_writers(data):
    for path in (data / "wav-forms").iterdir():
        if "no-data" in path.name:
            with pytest.raises(AncError, match="no audio"):
                process(path)
            continue
        result = process(path)
        expected = (
            np.array([[-96, 23052], [8388607, -8360672]]) / 2**23
            if "24bit-4byte" in path.name
            else read(path)
        )
        np.testing.assert_array_equal(result.reference, expected, err_msg=path.name)
        assert any("cut short" in w for w in result.warnings) == ("early-eof" in path.name)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 47), st.integers(0, 255)), max_size=4), st.integers(0, 400)
)
def test_a_damaged_header_gives_samples_or_our_error(monkeypatch, damage, length):
    monkeypatch.setenv("PATH", "")
    data = bytearray(Path(wav("x.wav", X[:50], subtype="PCM_16")).read_bytes())
    for place, value in damage:
        data[place] = value
    Path("x.wav").write_bytes(data[:length])
    try:
        samples = samples_of("x.wav")
    except AncError:
        return
    assert np.isfinite(samples).all()


@pytest.mark.parametrize("form", ["size 0", "no size", "flac"])
def test_a_pipe(form):
    name = (
        wav("x.flac", X, subtype="PCM_16")
        if form == "flac"
        else with_data_size(0 if form == "size 0" else 0xFFFFFFFF)
    )
    subprocess.run(
        [*COMMAND, "process", "-", "-o", "piped.wav"], input=Path(name).read_bytes(), check=True
    )
    np.testing.assert_array_equal(
        read("piped.wav"), process(X, rate=RATE).residual.astype(np.float32)
    )


@needs_ffmpeg
def test_m4a_goes_through_ffmpeg_or_says_how(monkeypatch):
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", wav("x.wav", X), "-c:a", "alac", "file:a:b.m4a"], check=True
    )
    np.testing.assert_array_equal(samples_of("a:b.m4a"), X)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(AncError, match="ffmpeg -i"):
        open_source("a:b.m4a")


def test_too_many_channels_are_refused():
    soundfile.write("x.wav", X, RATE, "PCM_16")
    data = Path("x.wav").read_bytes()
    Path("x.wav").write_bytes(
        data[:22] + struct.pack("<H", 30_000) + data[24:40] + b"\xff" * 4 + data[44:]
    )
    with pytest.raises(AncError, match="limits"):
        open_source("x.wav")


def test_a_wav_file_is_read_without_the_readers_of_other_formats():
    script = (
        "import sys; from anc_stream.files import names, recordings; "
        f"recordings.open_recording(names.FileName({wav('x.wav')!r}), None); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    others = ("picks", "series", "audio.ffmpeg", "audio.parts", "binary.matlab", "text.tables")
    assert not {"pandas", "scipy", *(f"anc_stream.files.{name}" for name in others)} & set(loaded)
