"""Write the files of a run on a sound card, and read its diagnostics."""

from __future__ import annotations

import json
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files import versions
from anc_stream.files.hdf5_access import open_hdf5
from anc_stream.files.outputs import Outputs
from anc_stream.options.declaring import without_none
from anc_stream.sinks.diagnostics.hdf5 import GrowingTables, create_hdf5, store_datasets
from anc_stream.sinks.diagnostics.layout import as_datasets, read_result
from anc_stream.sinks.diagnostics.reading import open_diagnostics, pool_rows, read_plant
from anc_stream.tools.card.card import InputFiles
from anc_stream.tools.card.settings import DeviceSettings
from anc_stream.tools.identify.result import round_trip_lines
from anc_stream.tools.live.on_and_off import OFF, LiveLevels
from anc_stream.tools.live.result import Live

KIND = "live"
_AS_JSON = ("settings", "events", "failure", "warnings")
_PLAIN = ("frames", "round_trip_ms", "dropouts")


@dataclass(frozen=True)
class LiveHistory:
    seconds: Array
    level_db: Array  # against full scale, (rows, microphones)
    is_off: np.typing.NDArray[np.bool_]


class LiveRecorder:
    """It claims the recordings and the diagnostics, and writes them as the run goes on."""

    def __init__(self, outputs: Outputs, output: Path, settings: DeviceSettings, rate: int) -> None:
        paths = [output, output.with_suffix(f".reference{output.suffix}")]
        self._audio = InputFiles(outputs, paths, settings, rate)
        self._output = outputs.claim(output.with_suffix(".h5"), "diagnostics", "card")

    def open(self, stack: ExitStack) -> None:
        """Open the files, for the `stack` to close."""
        self._audio.open(stack)
        creating = create_hdf5(self._output, versions.WITH_MEASURED_SIGNS, KIND)
        self._file, self._guarded = stack.enter_context(creating)
        self._tables = GrowingTables(self._file)

    def append(self, inputs: Array, events: dict[str, int], **row: Any) -> None:
        """Write (frames, inputs) of audio, and a row of each table."""
        self._audio.write(inputs)
        for name, value in (row | {f"events/{kind}": n for kind, n in events.items()}).items():
            self._tables.append(name, np.array([value]))
        self._tables.flush()
        self._guarded.check()

    def finish(self, run: Live, levels: LiveLevels, weights: Array) -> None:
        self._tables.flush(last=True)
        paths = {"secondary": run.secondary_estimate, "feedback_path": run.feedback_estimate}
        store_datasets(self._file.create_group("plant"), without_none(paths) | {"rate": run.rate})
        store_datasets(self._file, as_datasets(levels, "summary") | {"weights": weights})
        self._file.attrs.update({name: json.dumps(getattr(run, name)) for name in _AS_JSON})
        self._file.attrs.update({name: getattr(run, name) for name in (*_PLAIN, "run_id")})
        self._file.attrs["round_trip"] = json.dumps(round_trip_lines(run.round_trip_ms, run.rate))


def is_live(path: Path) -> bool:
    with suppress(OSError), open_hdf5(path) as file:
        return bool(file.attrs.get("kind") == KIND)
    return False


def read_live(path: Path) -> tuple[Live, LiveHistory | None]:
    """Read a saved run and its history, of which it has none if it ended at once."""
    with open_diagnostics(path, KIND) as file:
        plant = read_plant(path, file, "plant", 0)
        run = Live(
            **{name: json.loads(file.attrs[name]) for name in _AS_JSON},
            **{name: file.attrs[name].item() for name in _PLAIN},
            **vars(read_result(file, LiveLevels, "summary")),
            rate=int(file["plant/rate"][()]),
            secondary_estimate=plant.secondary,
            feedback_estimate=plant.feedback_path,
            run_id=file.attrs["run_id"],
        )
        if "frame" not in file:
            return run, None
        seconds = (pool_rows(file["frame"]) + 1) / run.settings["rate"]
        is_off = pool_rows(file["state"]) <= OFF
        return run, LiveHistory(seconds, pool_rows(file["level_db"]), is_off)
