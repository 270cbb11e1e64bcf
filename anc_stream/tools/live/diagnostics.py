"""The diagnostics of a run on a sound card."""

from __future__ import annotations

import json
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files import versions
from anc_stream.files.hdf5_access import open_hdf5
from anc_stream.files.outputs import Output
from anc_stream.sinks.diagnostics.hdf5 import GrowingTables, create_hdf5, store
from anc_stream.sinks.diagnostics.layout import as_datasets, read_result
from anc_stream.sinks.diagnostics.reading import open_diagnostics, pool_rows, read_plant
from anc_stream.tools.live.on_and_off import OFF, LiveLevels

KIND = "live"
_AS_JSON = ("settings", "round_trip", "events", "failure", "warnings")
_PLAIN = ("frames", "round_trip_ms", "dropouts")


@dataclass(frozen=True, kw_only=True)
class LiveRun:
    settings: dict[str, Any]  # `rate` is the card's, and `plant_rate` the controller's
    frames: int  # at the card's rate
    secondary: Array  # as measured, through the rate filters
    feedback: Array | None
    weights: Array
    round_trip: list[str]  # in words
    round_trip_ms: float
    levels: LiveLevels
    dropouts: int
    events: dict[str, int]
    failure: str | None  # that ended it
    warnings: list[str]
    run_id: str
    outputs: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class LiveHistory:
    seconds: Array
    level_db: Array  # against full scale, (rows, microphones)
    is_off: np.typing.NDArray[np.bool_]


class LiveDiagnostics:
    def __init__(self, stack: ExitStack, output: Output) -> None:
        """The `stack` closes the file."""
        creating = create_hdf5(output, versions.WITH_MEASURED_SIGNS, KIND)
        self._file, self._guarded = stack.enter_context(creating)
        self._tables = GrowingTables(self._file)

    def append(
        self, frame: int, level_db: Array, state: int, dropouts: int, events: dict[str, int]
    ) -> None:
        row = {"frame": frame, "level_db": level_db, "state": state, "dropouts": dropouts}
        for name, value in (row | {f"events/{kind}": n for kind, n in events.items()}).items():
            self._tables.append(name, np.array([value]))
        self._tables.flush()
        self._guarded.check()

    def finish(self, run: LiveRun) -> None:
        self._tables.flush(last=True)
        paths = {"secondary": run.secondary, "feedback_path": run.feedback}
        paths = {name: each for name, each in paths.items() if each is not None}
        store(self._file.create_group("plant"), paths | {"rate": run.settings["plant_rate"]})
        store(self._file, as_datasets(run.levels, "summary") | {"weights": run.weights})
        self._file.attrs.update({name: json.dumps(getattr(run, name)) for name in _AS_JSON})
        self._file.attrs.update({name: getattr(run, name) for name in (*_PLAIN, "run_id")})


def is_live(path: Path) -> bool:
    with suppress(OSError), open_hdf5(path) as file:
        return bool(file.attrs.get("kind") == KIND)
    return False


def read_live(path: Path) -> tuple[LiveRun, LiveHistory | None]:
    """It has no history if it ended at once."""
    with open_diagnostics(path, KIND) as file:
        plant = read_plant(path, file, "plant", 0)
        run = LiveRun(
            **{name: json.loads(file.attrs[name]) for name in _AS_JSON},
            **{name: file.attrs[name].item() for name in _PLAIN},
            secondary=plant.secondary,
            feedback=plant.feedback_path,
            weights=file["weights"][()],
            levels=read_result(file, LiveLevels, "summary"),
            run_id=file.attrs["run_id"],
        )
        if "frame" not in file:
            return run, None
        seconds = (pool_rows(file["frame"]) + 1) / run.settings["rate"]
        return run, LiveHistory(
            seconds, pool_rows(file["level_db"]), pool_rows(file["state"]) <= OFF
        )
