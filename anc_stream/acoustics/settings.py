"""These settings describe a plant, and what goes wrong with it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta

from anc_stream import limits
from anc_stream.acoustics.fault_kinds import NO_FAULT, find_fault
from anc_stream.errors import UsageError
from anc_stream.options.declaring import Given, OptionGroup, Rate, Variance, option, option_group
from anc_stream.options.keywords import File

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from anc_stream.streams.plant import Plant

DEFAULT_PLANT = "paper"
PATH_FIELDS = (
    *("primary", "secondary", "secondary_estimate"),
    *("reference_path", "feedback_path", "feedback_estimate"),
)


@option_group
class PlantSettings(OptionGroup):
    plant: Given[str | None, "File | Plant"] = option(
        None,
        "Plant",
        "NAME|FILE",
        "Built in (see `anc-stream list`), or a file.",
        unset=DEFAULT_PLANT,
        names_file=True,
    )
    primary: Given[str | None, "File"] = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "The path from the noise to the error microphone.",
        names_file=True,
    )
    secondary: Given[str | None, "File"] = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "The path from the loudspeaker to the error microphone.",
        names_file=True,
    )
    secondary_estimate: Given[str | None, "File"] = option(
        None,
        "Plant",
        "FILE|none",
        "The controller's model of the secondary path. With none, it learns one while running.",
        unset="the truth",
        names_file=True,
    )
    reference_path: Given[str | None, "File"] = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "The path from the noise to the reference microphone.",
        unset="the input is the reference",
        names_file=True,
    )
    feedback_path: Given[str | None, "File"] = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "The path from the loudspeaker back to the reference microphone, as measured.",
        names_file=True,
    )
    feedback_estimate: Given[str | None, "File"] = option(
        None,
        "Plant",
        "FILE|none",
        "The controller's model of the feedback path, which it takes out of the reference.",
        unset="the truth",
        names_file=True,
    )
    plant_at: Given[tuple[str, ...], "Mapping[float, File | Plant] | None"] = option(
        (),
        "Plant",
        "SECONDS=PLANT",
        "Change to another plant at this time, without telling the controller.",
        repeatable=True,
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
        "The electronics' delay, added to the secondary and feedback paths and their estimates. "
        "A negative one takes delay off.",
    )
    disturbance: Given[str | None, "File | ArrayLike"] = option(
        None,
        "Plant",
        "FILE[:VAR]",
        "A recording at the error microphones, in place of the primary path.",
        names_file=True,
    )
    measurement_noise: Variance = option(
        0.0, "Plant", "VARIANCE", "Add white noise at the error microphones."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        timed_plants(self.plant_at)


@option_group
class LoopSettings(OptionGroup):
    """These belong to the world, but take effect once the controller is settled."""

    fault: str | None = option(
        None,
        "Plant",
        "NAME",
        "Let something go wrong, without telling the controller. See `anc-stream list faults`.",
    )
    fault_at: Annotated[float, Meta(gt=0, le=limits.SECONDS)] | None = option(
        None,
        "Plant",
        "SECONDS",
        "When the fault comes, unless it is there from the start.",
        unset="4, or a third of a shorter run",
    )

    aim: Literal["microphones", "listeners"] | None = option(
        None,
        "Controller",
        "microphones|listeners",
        "Where to make it quiet. For the plant's listeners, it calibrates there first.",
        unset="microphones",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.aim == "microphones":
            object.__setattr__(self, "aim", None)
        if self.fault == NO_FAULT:
            object.__setattr__(self, "fault", None)
        elif self.fault is not None:
            find_fault(self.fault)


def timed_plants(plant_at: Any) -> list[tuple[float, Any]]:
    """Return (seconds, plant) in order, from a mapping, pairs or texts such as "2.5=duct"."""
    if isinstance(plant_at, Mapping):
        plant_at = list(plant_at.items())
    items = plant_at if isinstance(plant_at, list | tuple) else [plant_at]
    if len(items) > limits.PLANT_CHANGES:
        raise UsageError(f"The plant can change at most {limits.PLANT_CHANGES} times.")
    return sorted(map(_timed_plant, items), key=lambda pair: pair[0])


def _timed_plant(item: Any) -> tuple[float, Any]:
    try:
        time, plant = item.split("=", 1) if isinstance(item, str) else item
        seconds = float(time)
    except (TypeError, ValueError):
        seconds, plant = math.nan, None
    if not (0 <= seconds <= limits.SECONDS and plant):
        raise UsageError(f"plant_at cannot be {item!r}. Write SECONDS=PLANT, as in 2.5=duct.")
    return seconds, plant


def timed_name(seconds: float, plant: object) -> str:
    return f"{seconds:.15g}={plant}"
