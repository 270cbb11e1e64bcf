"""What describes a run. Flags, recipes and Python build it, and the HDF5 file stores it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anc_stream.acoustics.settings import PlantSettings, timed_name, timed_plants
from anc_stream.control.settings import ControlSettings
from anc_stream.errors import UsageError
from anc_stream.meters.settings import AnalysisSettings
from anc_stream.options.declaring import declared_options
from anc_stream.sinks.settings import OutputSettings
from anc_stream.sources.settings import SourceSettings, SpeedSettings
from anc_stream.sources.spec import absolute_name


@dataclass(frozen=True, kw_only=True)
class Settings(
    SourceSettings, SpeedSettings, ControlSettings, PlantSettings, AnalysisSettings, OutputSettings
):
    """A field that Python gave as an array is None."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.input == self.disturbance == "-":
            raise UsageError("The input and the disturbance cannot both come from the pipe.")
        if self.aim and self.optimum:
            raise UsageError("--optimum is the best filter for the microphones. Drop it, or --aim.")
        if self.orders and self.optimum:
            raise UsageError("No fixed filter follows an engine, so --orders has no --optimum.")


FILE_FIELDS = (
    "input",
    *(name for name, option in declared_options(Settings).items() if option.names_file),
)


def with_absolute_paths(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """So that the files are found from any working folder."""
    absolute = dict(values)
    for name in FILE_FIELDS:
        is_no_file = name.endswith("_estimate") and values.get(name) == "none"
        if isinstance(values.get(name), str) and not is_no_file:
            absolute[name] = absolute_name(values[name], folder)
    if isinstance(values.get("algo"), str) and values["algo"].lower().endswith((".py", ".json")):
        absolute["algo"] = os.path.abspath(os.path.join(folder, values["algo"]))
    if "plant_at" in values:
        absolute["plant_at"] = tuple(
            timed_name(seconds, absolute_name(str(plant), folder))
            for seconds, plant in timed_plants(values["plant_at"])
        )
    if isinstance(values.get("spib_dir"), str):
        absolute["spib_dir"] = os.path.join(folder, values["spib_dir"])
    return absolute
