"""The settings that say what is measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from anc_stream.options.declaring import OptionGroup, option


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings(OptionGroup):
    optimum: bool = option(
        False, "Results", None, "Also find how much the best fixed filter reaches."
    )
    full_scale: Annotated[float, Meta(ge=-300, le=300)] | None = option(
        None, "Results", "DB", "The dB SPL of an RMS of 1 at the error microphones."
    )
    anr_forgetting: Annotated[float, Meta(ge=0, lt=1)] = option(
        0.999, "Results", "BETA", "The forgetting factor of the averaged noise reduction."
    )
