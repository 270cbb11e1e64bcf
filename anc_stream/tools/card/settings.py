"""Declare the settings that describe a sound card and its channels."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta

from anc_stream.errors import UsageError
from anc_stream.options.declaring import Given, OptionGroup, Rate, option, option_group
from anc_stream.sources.settings import Channels

DEFAULT_LIMIT = 0.25
DeviceName = str | int | tuple[str | int, str | int]


@option_group
class DeviceSettings(OptionGroup):
    device: Given[str | None, "DeviceName"] = option(
        None,
        "Sound card",
        "NAME",
        "Part of its name, or its number in `anc-stream list devices`. IN,OUT names two.",
    )
    loudspeaker_channels: Given[Channels, "Sequence[int]"] = option(
        (1,), "Sound card", "N,N", "Its outputs to the loudspeakers, counted from 1.", unset="1"
    )
    error_channels: Given[Channels, "Sequence[int]"] = option(
        (1,), "Sound card", "N,N", "Its inputs from the error microphones.", unset="1"
    )
    reference_channels: Given[Channels | None, "Sequence[int]"] = option(
        None, "Sound card", "N,N", "Its inputs from the reference microphones.", unset="none"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for kind, channels in (("output", self.loudspeaker_channels), ("input", self.inputs)):
            if twice := [each for each in channels if channels.count(each) > 1]:
                raise UsageError(f"The card's {kind} {twice[0]} is named twice.")

    @property
    def inputs(self) -> tuple[int, ...]:
        """The error microphones come first."""
        return (*self.error_channels, *(self.reference_channels or ()))


@option_group
class CardSettings(DeviceSettings):
    """These are the settings of `identify --device`."""

    rate: Rate | None = option(
        None, "Input", "HZ", "The rate of the card, or of a recording that stores none."
    )
    plant_rate: Rate | None = option(None, "Plant", "HZ", "A lower rate to measure or simulate at.")
    seconds: Annotated[float, Meta(ge=1, le=600)] | None = option(
        None, "Input", "S", "The length of each measurement."
    )
    limit: Annotated[float, Meta(gt=0, le=1)] = option(
        DEFAULT_LIMIT, "Sound card", "PEAK", "The output's highest peak, where full scale is 1."
    )
    save: Given[tuple[Literal["disturbance"], ...], "Sequence[str]"] = option(
        (), "Sound card", "disturbance", "Also record the noise at the microphones."
    )


def with_device_as_text(options: dict[str, Any]) -> dict[str, Any]:
    """Write the device as text, where Python gave its number, or a pair of them."""
    if (device := options.get("device")) is None:
        return options
    sides = device if isinstance(device, tuple | list) else [device]
    return options | {"device": ",".join(map(str, sides))}
