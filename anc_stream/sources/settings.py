"""The settings that describe a source."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from anc_stream import limits

Rate = Annotated[int, Meta(ge=1, le=limits.RATE)]
Variance = Annotated[float, Meta(ge=0, le=1e24)]
Channel = Annotated[int, Meta(ge=1, le=limits.CHANNELS)]


@dataclass(frozen=True, kw_only=True)
class SourceSettings:
    """`docs/command-line.md` explains each."""

    rate: Rate | None = None
    seconds: Annotated[float, Meta(gt=0, le=limits.SECONDS)] | None = None
    channels: (
        Annotated[tuple[Channel, ...], Meta(min_length=1, max_length=limits.CHANNELS)] | None
    ) = None
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    background: Variance | None = None
    spib_dir: str | None = None
    block_size: Annotated[int, Meta(ge=1, le=limits.BLOCK_FRAMES)] | None = None
