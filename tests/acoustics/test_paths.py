import numpy as np
import pytest
from helpers import RATE, level, noise, read, wav

from anc_stream import Plant, UsageError, process
from anc_stream.acoustics.builtin import PLANTS


@pytest.mark.parametrize("name", PLANTS)
def test_every_built_in_plant_gets_quieter_without_warnings(name):
    result = process("factory", plant=name, seconds=3)
    assert level(result) < -7
    assert result.warnings == []


def test_shapes_that_do_not_fit_are_both_named():
    with pytest.raises(
        UsageError, match=r"3 microphones × 1 reference.*2 microphones × 3 loudspeakers.*swapped"
    ):
        Plant(noise(3, 30), noise(2, 3, 30))
    with pytest.raises(UsageError, match=r"2 channels.*1 reference.*--channels"):
        process("white:channels=2", plant="room")
    result = process("white:channels=2", plant="room", channels=[2], seconds=0.1)
    assert (result.residual.shape, result.antinoise.shape, result.weights.shape[:2]) == (
        (800, 3),
        (800, 2),
        (2, 1),
    )


def test_a_slow_secondary_path_gets_a_warning():
    result = process("white", seconds=0.1, plant=Plant(np.eye(30)[5], np.eye(30)[25]))
    assert "slower than the primary by 20 samples" in result.warnings[0]


def test_the_summary_says_which_rate_was_assumed(cli):
    np.savez("p.npz", primary=[0, 0, 1.0], secondary=[0, 1.0])
    assert "22050 Hz (assumed" in cli("process --plant p.npz", wav("x.wav", rate=22_050)).out


@pytest.mark.parametrize(
    ("frames", "rate", "kept", "warning"),
    [(3000, RATE, 3000, "shorter"), (9000, RATE, 4000, "longer"), (2000, 8000, 4000, None)],
)
def test_a_recorded_disturbance_of_another_length_or_rate(cli, frames, rate, kept, warning):
    hum = 0.1 * np.sin(2 * np.pi * 300 * np.arange(9000) / RATE)
    heard = wav("d.wav", np.roll(hum, 10)[:: RATE // rate][:frames], rate)
    line = "process --plant paper --json --save disturbance --disturbance"
    answer = cli(line, heard, wav("x.wav", hum[:4000])).json
    assert answer["frames"] == len(read("x.r-sss.disturbance.wav")) == kept
    assert [warning in text for text in answer["warnings"]] == [True] * bool(warning)


def test_measurement_noise_reaches_the_microphone_only():
    clean, noisy = (process("white", seconds=2, measurement_noise=v) for v in (0, 0.1))
    np.testing.assert_array_equal(clean.reference, noisy.reference)
    assert np.var(noisy.disturbance - clean.disturbance) == pytest.approx(0.1, rel=0.03)
