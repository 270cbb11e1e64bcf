"""What a diagnostics file says of its run, thinned to what a plot can show."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.plant import Plant
from anc_stream.runs.stored import open_run, stored_plant

_POINTS = 1500
_READ_NUMBERS = 1 << 20
_CONVERGED_DB = 3.0


@dataclass(frozen=True)
class Overview:
    path: Path
    attributes: dict[str, Any]
    settings: dict[str, Any]
    warnings: list[str]
    plant: Plant
    arrays: dict[str, Any]  # the summary, spectra, event totals and optimum
    seconds: Array
    anr_db: Array  # (points, microphones)
    step_size: Array  # (points, controllers)

    @property
    def rate(self) -> int:
        return int(self.attributes["rate"])

    @property
    def frames(self) -> int:
        return int(self.attributes["frames"])

    def level(self, name: str) -> float:
        return float(self.arrays[f"summary/{name}"])

    @property
    def convergence(self) -> float | None:
        """When the ANR first came within 3 dB of its median over the second half, in seconds."""
        mean = self.anr_db.mean(axis=1)
        settled = np.median(mean[len(mean) // 2 :])
        if settled > -_CONVERGED_DB:
            return None
        return float(self.seconds[np.argmax(mean <= settled + _CONVERGED_DB)])


def _pooled(dataset: Any) -> Array:
    """The means of neighbouring rows, read a piece at a time."""
    pool = -(-len(dataset) // _POINTS)
    piece = max(1, _READ_NUMBERS * len(dataset) // dataset.size)
    sums = np.zeros((-(-len(dataset) // pool), *dataset.shape[1:]))
    for start in range(0, len(dataset), piece):
        rows = dataset[start : start + piece].astype(float)
        points, edges = np.unique((start + np.arange(len(rows))) // pool, return_index=True)
        sums[points] += np.add.reduceat(rows, edges)
    counts = np.minimum(pool, len(dataset) - pool * np.arange(len(sums)))
    result: Array = (sums.T / counts).T
    return result


def read_overview(path: Path) -> Overview:
    with open_run(path) as file:
        names = [
            f"{group}/{name}"
            for group in ("summary", "spectrum", "optimum")
            for name in file.get(group, ())
        ]
        return Overview(
            path=path,
            attributes=dict(file.attrs),
            settings=json.loads(file.attrs["settings"]),
            warnings=json.loads(file.attrs["warnings"]),
            plant=stored_plant(path),
            arrays={name: file[name][()] for name in (*names, "events/total")},
            seconds=(_pooled(file["frame"]) + 1) / file.attrs["rate"],
            anr_db=_pooled(file["anr_db"]),
            step_size=_pooled(file["step_size"]),
        )
