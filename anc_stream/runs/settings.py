"""What describes a run. Flags, recipes and Python build it, and the HDF5 file stores it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from anc_stream.control.settings import ControlSettings
from anc_stream.errors import UsageError, unknown
from anc_stream.sources.settings import Rate, SourceSettings, Variance
from anc_stream.sources.spec import anchored

SAVED = ("reference", "disturbance", "antinoise", "weights")
PATH_FIELDS = ("primary", "secondary", "secondary_estimate")
_FILE_FIELDS = ("input", "plant", *PATH_FIELDS, "disturbance", "initial_weights")


@dataclass(frozen=True, kw_only=True)
class Settings(ControlSettings, SourceSettings):
    """`docs/command-line.md` explains each. A field that Python gave as an array is None."""

    input: str | None = None
    plant: str | None = None
    primary: str | None = None
    secondary: str | None = None
    secondary_estimate: str | None = None
    plant_rate: Rate | None = None
    disturbance: str | None = None
    measurement_noise: Variance = 0.0
    initial_weights: str | None = None
    optimum: bool = False
    anr_forgetting: Annotated[float, Meta(ge=0, lt=1)] = 0.999
    save: tuple[str, ...] = ()
    encoding: Literal["float", "pcm16", "pcm24"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.save:
            if name not in SAVED:
                raise unknown("thing to save", name, SAVED)
        if self.input == self.disturbance == "-":
            raise UsageError("The input and the disturbance cannot both come from the pipe.")


def with_absolute_paths(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """So that the files are found from any working folder."""
    files = {
        k: anchored(v, folder)
        for k, v in values.items()
        if k in _FILE_FIELDS and isinstance(v, str)
    }
    if isinstance(values.get("spib_dir"), str):
        files["spib_dir"] = os.path.join(folder, values["spib_dir"])
    return {**values, **files}
