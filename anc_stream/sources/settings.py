"""The settings that describe a source."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from anc_stream import limits
from anc_stream.options.declaring import OptionGroup, Rate, Variance, option

Channel = Annotated[int, Meta(ge=1, le=limits.CHANNELS)]
Channels = Annotated[tuple[Channel, ...], Meta(min_length=1, max_length=limits.CHANNELS)]


@dataclass(frozen=True, kw_only=True)
class SourceSettings(OptionGroup):
    input: str | None = None  # an argument, not an option; None for an array
    seconds: Annotated[float, Meta(gt=0, le=limits.SECONDS)] | None = option(
        None, "Input", "S", "How much to process. A synthetic source gives 10 s."
    )
    channels: Channels | None = option(
        None, "Input", "N,N", "The input's channels to use, counted from 1."
    )
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = option(
        0, "Input", "N", "Of synthetic sources and added noise."
    )
    rate: Rate | None = option(
        None,
        "Input",
        "HZ",
        "Of a recording that stores none, or of a synthetic source, which otherwise has the "
        "plant's or 16000.",
    )
    background: Variance | None = option(None, "Input", "VARIANCE", "Add white noise to the input.")
    spib_dir: str | None = option(
        None,
        "Input",
        "DIR",
        "Where SPIB recordings are kept.",
        unset="$ANC_STREAM_SPIB_DIR, or the cache",
    )
    block_size: Annotated[int, Meta(ge=1, le=limits.BLOCK_FRAMES)] | None = option(
        None, "Results", "N", "Changes memory and speed, never a sample of the result."
    )
