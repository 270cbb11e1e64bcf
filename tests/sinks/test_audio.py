import h5py
import numpy as np
import pytest
import soundfile
from helpers import RATE, noise, read

from anc_stream import process
from anc_stream.files import audio_writers


@pytest.mark.parametrize(
    ("name", "bits"), [("o.wav", 16), ("o.wav", 24), ("o.flac", 16), ("o.flac", 24)]
)
@pytest.mark.parametrize("channels", [1, 3])
def test_integers_clip_and_never_wrap(name, bits, channels):
    x = noise(1001, channels)
    result = process(x, rate=RATE, output=name, encoding=f"pcm{bits}", save=["reference"])
    np.testing.assert_allclose(result.reference, np.clip(x, -1, 1), atol=2.0 ** (1 - bits))
    assert (
        f"The reference has {np.sum(np.abs(x) > 1):,} samples beyond ±1. They were clipped"
        in " ".join(result.warnings)
    )


def test_floats_keep_their_level_and_share_a_run_id():
    x = noise(1000, 1).astype(np.float32)
    result = process(x, rate=RATE, output="o.wav", save=["reference"])
    np.testing.assert_array_equal(read("o.reference.wav"), x)
    assert any("players will clip" in warning for warning in result.warnings)
    with h5py.File("o.h5") as file, soundfile.SoundFile("o.wav") as sound:
        assert (sound.subtype, sound.comment) == ("FLOAT", f"run {file.attrs['run_id']}")


def test_a_long_output_becomes_rf64(monkeypatch):
    monkeypatch.setattr(audio_writers, "_RIFF_LIMIT", 100_000)
    process("white", seconds=2, output="o.wav")
    assert soundfile.info("o.wav").format == "RF64"
    np.testing.assert_array_equal(
        read("o.wav"), process("white", seconds=2).residual.astype(np.float32)
    )
