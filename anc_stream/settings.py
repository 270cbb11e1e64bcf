"""These settings describe a run. Flags, recipes and Python build them, and HDF5 stores them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from msgspec import Meta

from anc_stream.acoustics.settings import LoopSettings, PlantSettings, timed_name, timed_plants
from anc_stream.control.settings import ControlSettings
from anc_stream.errors import UsageError, unknown
from anc_stream.options.declaring import Given, OptionGroup, declared_options, option, option_group
from anc_stream.options.keywords import Command, File, Reporting
from anc_stream.sources.settings import SourceSettings, SpeedSettings
from anc_stream.sources.spec import absolute_name

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Encoding = Literal["float", "pcm16", "pcm24"]
SAVED = ("reference", "disturbance", "antinoise", "weights", "estimate", "listeners")


@option_group
class MeterSettings(OptionGroup):
    optimum: bool = option(
        False, "Results", None, "Also find how much the best fixed filter reaches."
    )
    full_scale: Annotated[float, Meta(ge=-300, le=300)] | None = option(
        None, "Results", "DB", "The dB SPL of an RMS of 1 at the error microphones."
    )
    anr_forgetting: Annotated[float, Meta(ge=0, lt=1)] = option(
        0.999, "Results", "BETA", "The forgetting factor of the averaged noise reduction."
    )


@option_group
class OutputSettings(OptionGroup):
    save: Given[tuple[str, ...], "Sequence[str]"] = option(
        (),
        "Results",
        "WHAT,WHAT",
        "Also write reference, disturbance, antinoise, weights, estimate (of --online) or "
        "listeners (what they hear, with control off and on).",
    )
    encoding: Encoding | None = option(
        None,
        "Results",
        "|".join(get_args(Encoding)),
        "The sample format of the audio that is written.",
        unset="float; pcm24 for FLAC",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.save:
            if name not in SAVED:
                raise unknown("thing to save", name, SAVED)


@option_group
class Settings(
    SourceSettings,
    SpeedSettings,
    ControlSettings,
    LoopSettings,
    PlantSettings,
    MeterSettings,
    OutputSettings,
):
    """These are all the settings of a run. One that Python gave as an array is None."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.input == self.disturbance == "-":
            raise UsageError("The input and the disturbance cannot both come from the pipe.")
        if self.aim and self.optimum:
            raise UsageError("--optimum is the best filter for the microphones. Drop it, or --aim.")
        if self.orders and self.optimum:
            raise UsageError("No fixed filter follows an engine, so --orders has no --optimum.")


@option_group
class OnNoise(Command, Settings):
    """Every command that plays one noise through a plant takes these."""

    source: "File | ArrayLike" = field(kw_only=False)


@option_group
class ProcessOptions(Reporting, OnNoise):
    output: File | None = option(
        None, None, "OUT.wav", "The residual, with OUT.h5 beside it.", unset="STEM.ALGO.wav"
    )


FILE_FIELDS = (
    "input",
    *(name for name, option in declared_options(Settings).items() if option.names_file),
)


def with_absolute_paths(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the settings with names by which their files are found from any working folder."""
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
