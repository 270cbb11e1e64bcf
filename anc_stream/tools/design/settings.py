"""Declare the settings that describe a tune to be designed."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, ClassVar

from msgspec import Meta

from anc_stream import limits
from anc_stream.control.tunes.chips import find_chip
from anc_stream.errors import UsageError
from anc_stream.options.declaring import OptionGroup, Rate, option, option_group
from anc_stream.options.keywords import File, Reporting, several
from anc_stream.settings import OnNoise

if TYPE_CHECKING:
    from anc_stream.streams.plant import Plant

USUAL_SECTIONS = 8
STABLE_ON_EXTRA_DB = 6.0


@option_group
class TuneSettings(OptionGroup):
    sections: Annotated[int, Meta(ge=1, le=limits.SECTIONS)] | None = option(
        None, "Filters", "N", "Biquads in each filter.", unset="8, or what the chip holds"
    )
    taps: Annotated[int, Meta(ge=1, le=limits.DESIGNED_TAPS)] | None = option(
        None, "Filters", "N", "Design FIRs of this length, in place of biquads."
    )
    max_boost: Annotated[float, Meta(ge=0, le=60)] = option(
        6.0,
        "Filters",
        "DB",
        "The most that the loop may amplify, at any frequency and on any plant. "
        "On --stable-on plants, 6 dB more.",
    )
    max_gain: Annotated[float, Meta(ge=-200, le=200)] = option(
        30.0, "Filters", "DB", "The most gain that a filter may have."
    )
    filter_rate: Rate | None = option(
        None, "Filters", "HZ", "The rate at which the filters run.", unset="the plants'"
    )
    chip: str | None = option(
        None,
        "Filters",
        "NAME",
        "Sets the rate, the most sections and the number format. See `anc-stream list chips`.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.taps and (self.sections or self.chip not in (None, "c")):
            rival = "--sections" if self.sections else f"--chip {self.chip}"
            raise UsageError(f"--taps is for an FIR, and {rival} for biquads. Drop one of the two.")
        usual = USUAL_SECTIONS
        if self.chip is not None:
            chip = find_chip(self.chip)
            if not chip.has_other_rates and self.filter_rate not in (None, chip.rate):
                raise UsageError(f"{self.chip} runs at {chip.rate} Hz. Drop --filter-rate.")
            if (self.sections or 0) > (chip.most_sections or limits.SECTIONS):
                raise UsageError(f"{self.chip} holds at most {chip.most_sections} sections.")
            usual = min(usual, chip.most_sections or usual)
            object.__setattr__(self, "filter_rate", self.filter_rate or chip.rate)
        object.__setattr__(self, "sections", None if self.taps else self.sections or usual)


@option_group
class DesignOptions(Reporting, TuneSettings, OnNoise):
    only = (
        *("seconds", "channels", "seed", "rate", "background", "spib_dir", "disturbance"),
        *("primary", "secondary", "reference_path", "feedback_path", "plant_rate", "latency"),
        *("topology", "weighting", *TuneSettings.__annotations__),
    )
    reworded: ClassVar = {
        "plant_rate": "The rate of paths that store none. Others are resampled to it. [as stored]"
    }
    plant: "File | Plant | Iterable[File | Plant] | None" = several(  # type: ignore[assignment]
        "PLANTS", "A plant, a folder of them or a pattern.", "the synthetic earbuds"
    )
    stable_on: "File | Plant | Iterable[File | Plant] | None" = several(
        "PLANTS", "Plants that count for stability only, such as an earbud held shut."
    )
    output: File | None = option(None, None, "TUNE.json", "The filters.", unset="STEM.tune.json")
