import json
import os
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import RATE, noise, read, wav

from anc_stream import AncError, process
from anc_stream.jobs.job import make_job
from anc_stream.running import execute
from anc_stream.settings import Settings
from anc_stream.sinks.diagnostics.reading import read_run


def datasets(name):
    found = {}
    with h5py.File(name) as file:
        file.visititems(
            lambda key, item: (
                found.update({key: item[()]}) if isinstance(item, h5py.Dataset) else None
            )
        )
        return found, dict(file.attrs)


def test_diagnostics_are_thinned_rows_of_the_full_ones_at_any_block_size(cli):
    x = 0.1 * noise(40_050, 2)
    d = process(x, rate=RATE).disturbance * np.where(np.arange(len(x)) < 30_000, 1, -1)[:, None]
    wav("d.wav", d)
    answer = cli("process --taps 16 --disturbance d.wav --json -o thin.wav", wav("x.wav", x)).json
    cli("process --taps 16 --disturbance d.wav x.wav -o blocks.wav --block-size 50")
    cli("process --taps 16 --disturbance d.wav x.wav -o full.wav --trace-every 1")
    (thin, attributes), (blocks, other), (full, _) = map(
        datasets, ("thin.h5", "blocks.h5", "full.h5")
    )
    assert os.path.getsize("thin.h5") < os.path.getsize("thin.wav") / 2
    assert thin["frame"].tolist() == [*range(99, 40_000, 100), 40_049]
    assert thin["anr_db"][-1].tolist() == pytest.approx(answer["anr_db"], abs=1e-9)
    for name in ("anr_db", "step_size", "robust_weight", "msd_trend"):
        np.testing.assert_array_equal(thin[name], full[name][thin["frame"]])
    for name, values in thin.items():
        np.testing.assert_array_equal(blocks[name], values, err_msg=name)
    assert attributes["input_digest"] == other["input_digest"] != attributes["disturbance_digest"]
    resets = thin["events/log"][thin["events/log"]["kind"] == 0]
    assert 30_000 < resets["frame"].min() < 31_200  # the evidence takes a few periods
    assert resets["count"].sum() == thin["events/total"][:, 0].sum()
    assert thin["snapshots/frame"].tolist() == [15_999, 31_999]
    np.testing.assert_allclose(
        thin["snapshots/weights"][0],
        process(read("x.wav")[:RATE], rate=RATE, taps=16).weights,
        atol=1e-5,
    )
    assert json.loads(attributes["settings"])["taps"] == 16


def test_typed_results_come_back_as_they_were_written():
    job = make_job(Settings(input="white:channels=2", seconds=0.5, optimum=True, limit=1.0))
    written, saved = execute(job, Path("o.wav")), read_run(Path("o.h5"))
    assert list(saved.readings) == list(written.readings)
    for name, reading in written.readings.items():
        np.testing.assert_equal(asdict(saved.readings[name]), asdict(reading))
    assert saved.figures["events"]["clip"] > 0
    assert [(role, digest.frames) for role, digest in saved.digests.items()] == [("input", 8000)]
    with h5py.File("o.h5", "r+") as file:
        del file["summary/total_db"]
    with pytest.raises(AncError, match="damaged"):
        read_run(Path("o.h5"))
