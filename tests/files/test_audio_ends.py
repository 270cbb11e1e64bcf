"""Intact audio is read to its true end, and damage is named."""

import os
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, noise, read, wav

from anc_stream import AncError, open_source

ID3V1 = b"TAG" + b"a title".ljust(125, b"\0")
ID3V2 = b"ID3\3\0\0\0\0\1\0" + b"\xff\xfb\x90\x00" * 32
APE = b"\5\0\0\0\0\0\0\0Title\0\xff\xfb\x90\0!" + struct.pack(
    "<8s4I8x", b"APETAGEX", 2000, 51, 1, 0
)
# Loud at first, so that a length guessed from the first frame of an MP3 falls short.
X = 0.2 * noise(4 * RATE) * (np.arange(4 * RATE) < 4000) + 0.1 * np.sin(np.arange(4 * RATE) / 9)


def saved(form, samples=X, rate=RATE):
    subtype = soundfile.default_subtype(form)
    return Path(wav("saved", samples, rate, subtype, format=form)).read_bytes()


def decoded(data):
    Path("x.audio").write_bytes(data)
    stream = open_source("x.audio")
    return np.concatenate([block.reference for block in stream])[:, 0], stream.warnings


def test_an_ogg_s_length_is_known_unless_it_is_chained():
    Path("two.ogg").write_bytes(2 * saved("OGG"))
    assert (open_source("saved").frames, open_source("two.ogg").frames) == (len(X), None)


@pytest.mark.parametrize("form", ["FLAC", "MP3", "OGG"])
@pytest.mark.parametrize("after", [ID3V1, ID3V2, APE, APE + ID3V1, bytes(3000)], ids=range(5))
def test_a_tag_or_padding_after_the_audio(form, after):
    samples, warnings = decoded(saved(form) + after)
    np.testing.assert_allclose(samples, read("saved")[:, 0], atol=1e-6)
    assert warnings == []


@pytest.mark.parametrize("after", [ID3V1, APE, bytes(3000)], ids=range(3))
def test_a_streamed_flac_that_states_no_length(after):
    data = saved("FLAC")
    samples, warnings = decoded(data[:22] + bytes(4) + data[26:] + after)
    assert (samples.tolist(), warnings) == (read("saved")[:, 0].tolist(), [])


@pytest.mark.parametrize("form", ["FLAC", "MP3", "OGG"])
def test_files_that_were_joined(form):
    first, second = saved(form), saved(form, -X[:9000])
    samples, warnings = decoded(first + second)
    np.testing.assert_array_equal(samples, np.r_[decoded(first)[0], decoded(second)[0]])
    assert (len(samples), warnings) == (len(X) + 9000, [])
    with pytest.raises(AncError, match=r"changes its rate or its channels after 4\.000 s"):
        decoded(first + saved(form, rate=8000))


@pytest.mark.parametrize("after", [b"", ID3V1, bytes(3000)], ids=range(3))
def test_an_mp3_with_no_length_header(after):
    data = saved("MP3")
    bare = data[data.index(data[:2], data.index(b"LAME")) :]
    samples, warnings = decoded(ID3V2 + bare + after)
    assert soundfile.info("x.audio").frames < 0.9 * len(X)
    assert (len(X) <= len(samples) < len(X) + 3000, warnings) == (True, [])
    # The header also gave the encoder's delay.
    np.testing.assert_allclose(samples[1105:][: len(X)], read("saved")[:, 0], atol=1e-6)


def is_named_as_damaged(data):
    try:
        messages = decoded(data)[1]
    except AncError as error:
        messages = [str(error)]
    return any(each.startswith(("x.audio is damaged", "x.audio is cut")) for each in messages)


@pytest.mark.parametrize(
    ("form", "subtype"),
    [
        *(("WAV", subtype) for subtype in ("IMA_ADPCM", "MS_ADPCM", "GSM610", "G721_32")),
        *((form, "PCM_16") for form in ("AIFF", "AU", "CAF", "W64", "RF64", "FLAC")),
        ("AIFF", "IMA_ADPCM"),
        ("W64", "MS_ADPCM"),
        ("OGG", "VORBIS"),
        ("OGG", "OPUS"),
        ("MP3", "MPEG_LAYER_III"),
    ],
)
def test_a_file_that_is_cut_short(form, subtype):
    data = Path(wav("saved", 0.1 * noise(80_000), RATE, subtype, format=form)).read_bytes()
    assert not is_named_as_damaged(data)
    assert is_named_as_damaged(data[: len(data) * 6 // 10])


@pytest.mark.parametrize("form", ["FLAC", "MP3", "OGG"])
def test_a_hole_in_the_middle(form):
    data = saved(form, 0.1 * noise(160_000))
    middle = len(data) // 2
    assert is_named_as_damaged(data[:middle] + bytes(2000) + data[middle + 2000 :])


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_what_ffmpeg_reports_is_passed_on():
    subprocess.run(["ffmpeg", "-v", "error", "-i", wav("x.wav", X), "x.m4a"], check=True)
    data, middle = Path("x.m4a").read_bytes(), os.path.getsize("x.m4a") // 2
    assert decoded(data)[1] == []
    assert is_named_as_damaged(data[:middle] + bytes(1500) + data[middle + 1500 :])
