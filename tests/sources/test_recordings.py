import numpy as np
import pytest
import soxr
from helpers import RATE, files, noise, samples_of, wav

from anc_stream import UsageError, open_source, process

X = np.round(0.2 * noise(3000, 2) * 128) / 128


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_sample_that_is_not_finite(cli, value):
    x = 0.1 * noise(RATE, 3)
    x[8000, 2] = value
    assert (
        "channel 3 at 0.5000 s"
        in cli("process --channels 3,1 --block-size 100", wav("x.wav", x), status=1).err
    )
    assert files() == ["x.wav"]


def test_an_existing_file_wins_over_a_source():
    np.testing.assert_array_equal(samples_of(wav("white", X, format="WAV")), X)


def test_resampling_matches_one_pass_for_any_block_size():
    name = wav("x.wav", X, 44_100)
    runs = [process(name, plant_rate=8000, block_size=size).reference for size in (None, 1, 999)]
    np.testing.assert_allclose(runs[0], soxr.resample(X, 44_100, 8000), atol=1e-6)
    np.testing.assert_array_equal(runs[1:], [runs[0]] * 2)
    assert process(name, plant_rate=48_000, seconds=0.05).frames == 2400


def test_arrays_of_any_type_and_order():
    for array in (
        np.asfortranarray(X),
        X.astype(">f4"),
        X[::-1].copy()[::-1],
        (X * 32768).astype(np.int16),
        (X * 128 + 128).astype(np.uint8),
        X.tolist(),
    ):
        np.testing.assert_array_equal(samples_of(array, rate=RATE), X)
    for array, cause in ((X.T, "transposed"), (X + 1j, "real"), (X[None], "shape"), ([], "shape")):
        with pytest.raises(UsageError, match=cause):
            open_source(array, rate=RATE)
    with pytest.raises(UsageError, match="rate"):
        process(X)
