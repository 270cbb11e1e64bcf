"""The settings that describe a plant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from anc_stream.options import OptionGroup, Rate, Variance, option

DEFAULT_PLANT = "paper"
PATH_FIELDS = ("primary", "secondary", "secondary_estimate")


@dataclass(frozen=True, kw_only=True)
class PlantSettings(OptionGroup):
    plant: str | None = option(
        None,
        "Plant",
        "NAME|FILE",
        "Built in (see `anc-stream list`), or a file.",
        unset=DEFAULT_PLANT,
        names_file=True,
    )
    primary: str | None = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "The path from the noise to the error microphone.",
        names_file=True,
    )
    secondary: str | None = option(
        None, "Plant", "FILE[:VAR]", "The path from the loudspeaker to it.", names_file=True
    )
    secondary_estimate: str | None = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "What the controller believes that is.",
        unset="the truth",
        names_file=True,
    )
    plant_rate: Rate | None = option(
        None,
        "Plant",
        "HZ",
        "The rate of the run, and of paths that store none. All else is resampled to it.",
        unset="as stored, or the input's",
    )
    latency: Annotated[float, Meta(ge=-10_000, le=10_000)] = option(
        0.0,
        "Plant",
        "MS",
        "The electronics' delay, added to the secondary path and its estimate. "
        "A negative one takes delay off.",
    )
    disturbance: str | None = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "A recording at the error microphones, in place of the primary path.",
        names_file=True,
    )
    measurement_noise: Variance = option(
        0.0, "Plant", "VARIANCE", "Add white noise at the error microphones."
    )
