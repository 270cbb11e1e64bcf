import os
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soxr
from helpers import RATE, files, matlab_73, noise, read, samples_of, wav

from anc_stream import (
    AncError,
    UsageError,
    apply_paths,
    cancel,
    load_plant,
    measure_anr,
    open_source,
    process,
    write_diagnostics,
)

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


def save_everywhere(x):
    """Names for the same (frames, 3) samples, and whether each stores their rate."""
    np.save("rows.npy", x)
    np.save("columns.npy", np.ascontiguousarray(x.T))
    np.savez_compressed("a.npz", mics=np.asfortranarray(x), other=x[:, 0], fs=RATE)
    scipy.io.savemat("a.mat", {"mics": x, "across": x.T, "Fs": RATE})
    scipy.io.savemat("b.mat", {"mics": x, "rig": {"mics": x, "fs": RATE}}, do_compression=True)
    matlab_73("c.mat", mics=x)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("run/mics", data=x.T, compression=1).attrs["sample_rate"] = RATE
    return {
        "rows.npy": False,
        "columns.npy": False,
        "a.npz:mics": True,
        "a.mat:mics": True,
        "a.mat:across": True,
        "b.mat:mics": True,
        "b.mat:rig.mics": True,
        "c.mat": False,
        "a.h5:run/mics": True,
        wav("a.wav", x, subtype="DOUBLE"): True,
    }


@pytest.mark.parametrize("frames", [50, 400_000])
def test_every_container_is_a_recording(frames):
    x = np.round(noise(frames, 3), 1)
    for name, stores_rate in save_everywhere(x).items():
        rate = None if stores_rate else RATE
        assert (open_source(name, rate=rate).rate, open_source(name, rate=RATE).frames) == (
            RATE,
            frames,
        )
        np.testing.assert_array_equal(samples_of(name, rate=rate), x, err_msg=name)
        np.testing.assert_array_equal(samples_of(f"{name}:3,1", rate=rate), x[:, [2, 0]])
        with pytest.raises(UsageError, match="rate of its own" if stores_rate else "--rate"):
            open_source(name, rate=8000 if stores_rate else None)
        with pytest.raises(UsageError, match=r"There is no (column|channel) 4"):
            open_source(f"{name}:4", rate=rate)


def test_memory_does_not_grow_with_a_container_s_length():
    x = np.zeros((1_500_000, 3))
    for name in save_everywhere(x).keys() - {"b.mat:rig.mics", "b.mat:mics"}:
        tracemalloc.start()
        frames = sum(len(block) for block in open_source(name, rate=RATE))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (frames, peak < x.nbytes / 3) == (len(x), True), name


def test_tables_and_several_variables_as_channels():
    np.savetxt("a.csv", np.c_[np.arange(3000) / RATE, X], delimiter=",", header="time,ref,err")
    scipy.io.savemat("a.mat", {"a": X[:, 0], "b": X[:, 1], "short": X[:9, 0], "fs": RATE})
    for name in ("a.csv", "a.csv:ref,err", "a.csv:2,3", "a.mat:a,b"):
        np.testing.assert_array_equal(samples_of(name), X, err_msg=name)
    with pytest.raises(AncError, match="9 and 3,000 frames"):
        open_source("a.mat:a,short")


def test_integers_are_pcm_by_their_class():
    counts = (X[:, 0] * 32768).astype(np.int16)
    scipy.io.savemat("a.mat", {"pcm": counts, "s": {"pcm": counts, "z": 1j * X}, "fs": RATE})
    for name in ("a.mat:pcm", "a.mat:s.pcm"):
        np.testing.assert_array_equal(samples_of(name), X[:, :1])
    with pytest.raises(AncError, match="complex"):
        open_source("a.mat:s.z")
    # MATLAB keeps whole doubles in the smallest integers that hold them.
    data = bytearray(Path("a.mat").read_bytes())
    assert data[144] == 10  # the first variable's class: int16
    data[144] = 6
    Path("a.mat").write_bytes(data)
    np.testing.assert_array_equal(samples_of("a.mat:pcm")[:, 0], counts)


def both_microphones():
    x = 0.1 * noise(8000)
    return np.c_[x, 0.5 * np.roll(x, 6)]


def test_one_file_with_both_microphones_runs_and_repeats_and_moves(cli):
    os.mkdir("here")
    with h5py.File("here/both.h5", "w") as file:
        file["run/mics"] = both_microphones()
    np.save("s.npy", [0, 1.0, 0.1])
    line = "process here/both.h5:run/mics:1 --disturbance here/both.h5:run/mics:2 --rate 8000"
    answer = cli(f"{line} --secondary s.npy -o here/out.wav --json").json
    assert (answer["anr_db"][0] < -20, answer["warnings"]) == (True, [])
    os.rename("here", "there")
    assert cli("run there/out.h5 --json").json["anr_db"] == answer["anr_db"]
    assert "Warning" not in cli("report there/out.h5").err
    assert "is an input" in cli("report there/out.h5 --force -o there/both.h5", status=1).err


@pytest.mark.parametrize(
    ("line", "is_itself"),
    [
        ("both.wav:1 --disturbance both.wav:2", False),
        ("both.wav --channels 1 --disturbance both.wav", True),
        ("both.wav:1 --disturbance copy.wav", True),
        ("both.wav:1 --disturbance both.wav --secondary two.npy", True),
    ],
)
def test_a_disturbance_that_is_the_reference_gets_a_warning(cli, line, is_itself):
    wav("both.wav", both_microphones())
    wav("copy.wav", -0.5 * both_microphones()[:, 0], subtype="PCM_16")
    np.save("two.npy", [[0, 1.0, 0], [0, 0, 1.0]])
    assert ("is the reference itself" in cli(f"process {line}").err) == is_itself


def test_rate_may_be_for_the_disturbance_alone(cli):
    np.save("d.npy", 0.1 * noise(2000, seed=1))
    assert (
        cli("process --disturbance d.npy --rate 8000 --json", wav("x.wav")).json["frames"] == 4000
    )
    assert "--rate" in cli("process x.wav --disturbance d.npy", status=2).err


def test_a_chain_built_by_hand_remembers_its_disturbance(cli):
    name = wav("both.wav", both_microphones())
    heard = open_source(name, channels=[2])
    stream = apply_paths(open_source(f"{name}:1"), load_plant(), disturbance=heard)
    residual = [b.residual for b in write_diagnostics(measure_anr(cancel(stream)), "chain.h5")]
    assert "not what it was" not in cli("run chain.h5").err
    np.testing.assert_array_equal(read("chain.again.wav"), np.vstack(residual).astype(np.float32))


def test_too_few_frames_to_resample(cli):
    name = wav("x.wav", X[:2], 48_000)
    assert "2 frames at 48000 Hz" in cli("process --plant duct", name, status=1).err
    assert cli("process --plant duct --json", wav("x.wav", X[:3], 48_000)).json["frames"] == 1


def test_a_rig_runs_from_its_mat_files(cli, data):
    rig = data / "rig"
    mics = [f"{rig}/experiment.mat:{name}MicPrime" for name in ("reference", "error")]
    line = "process --rate 8000 --taps 2048 --json --secondary"
    answer = cli(line, f"{rig}/filters.mat:S2", mics[0], "--disturbance", mics[1]).json
    assert (answer["total_db"] < -11, answer["warnings"]) == (True, [])
