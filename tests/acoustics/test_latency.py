import h5py
import numpy as np
import pytest

from anc_stream import Plant, UsageError, apply_paths, load_plant, open_source, process


def test_latency_is_delay_in_the_secondary_path_and_its_estimate():
    def plant(frames):
        secondary, estimate = (np.pad(taps, (frames, 0)) for taps in ([1, 0.3], [0.9, 0.3]))
        return Plant(np.eye(20)[12], secondary, secondary_estimate=estimate)

    options = {"rate": 8000, "seconds": 0.5}
    for latency, frames in ((0.55, 7), (-0.375, 0)):
        moved = process("white", plant=plant(3), latency=latency, **options)
        expected = process("white", plant=plant(frames), **options)
        np.testing.assert_array_equal(moved.residual, expected.residual)
    with pytest.raises(UsageError, match=r"cut into the secondary path.*only 3 samples"):
        process("white", plant=plant(3), latency=-0.5, **options)
    assert apply_paths(open_source("white"), load_plant(), latency=1).plant.secondary.size == 21


@pytest.mark.parametrize("latency", [1, -0.5])
def test_a_repeated_run_has_it_once(cli, latency):
    first = cli(f"process white --seconds 1 --plant duct --latency {latency} -o a.wav --json").json
    assert cli("run a.h5 --json").json["total_db"] == first["total_db"]
    cli("run a.h5 --latency 2")
    with h5py.File("a.again.h5") as file:
        assert file["plant/secondary"].size == load_plant("duct").secondary.size + 16


@pytest.mark.parametrize("command", ["explain white", "compare white", "identify", "run duct-fan"])
def test_every_command_with_a_plant_takes_it(cli, command):
    assert "would cut into" in cli(f"{command} --plant duct --latency -50", status=2).err
