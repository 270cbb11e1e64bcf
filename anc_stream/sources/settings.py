"""These settings describe a source, and an engine's speed."""

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from anc_stream import limits
from anc_stream.errors import UsageError
from anc_stream.options.declaring import Given, OptionGroup, Rate, Variance, option, option_group
from anc_stream.options.keywords import File

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Channel = Annotated[int, Meta(ge=1, le=limits.CHANNELS)]
Channels = Annotated[tuple[Channel, ...], Meta(min_length=1, max_length=limits.CHANNELS)]


@option_group
class SourceSettings(OptionGroup):
    input: str | None = None  # an argument, not an option; None for an array
    seconds: Annotated[float, Meta(gt=0, le=limits.SECONDS)] | None = option(
        None, "Input", "S", "How much to process. A synthetic source gives 10 s."
    )
    channels: Given[Channels | None, "Sequence[int]"] = option(
        None, "Input", "N,N", "The input's channels to use, counted from 1."
    )
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = option(
        0, "Input", "N", "The random seed of synthetic sources and added noise."
    )
    rate: Rate | None = option(
        None,
        "Input",
        "HZ",
        "The rate of a recording that stores none, or of a synthetic source, which else has the "
        "plant's or 16000.",
    )
    background: Variance | None = option(None, "Input", "VARIANCE", "Add white noise to the input.")
    spib_dir: Given[str | None, "File"] = option(
        None,
        "Input",
        "DIR",
        "Where SPIB recordings are kept.",
        unset="$ANC_STREAM_SPIB_DIR, or the cache",
    )
    block_size: Annotated[int, Meta(ge=1, le=limits.BLOCK_FRAMES)] | None = option(
        None, "Results", "N", "Changes memory and speed, never a sample of the result."
    )


@option_group
class SpeedSettings(OptionGroup):
    rpm: Given[str | float | None, "File | ArrayLike"] = option(
        None,
        "Engine",
        "FILE|NUMBER",
        "The engine's speed: a log, a channel of a recording, or a constant.",
        names_file=True,
    )
    tach: Given[str | None, "File | ArrayLike"] = option(
        None, "Engine", "FILE", "A recording of the tachometer, in place of --rpm.", names_file=True
    )
    pulses: Annotated[float, Meta(gt=0, le=100_000)] | None = option(
        None, "Engine", "N", "The tachometer's pulses in each turn, with any missing teeth."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        with contextlib.suppress(TypeError, ValueError):
            object.__setattr__(self, "rpm", float(self.rpm))  # type: ignore[arg-type]
        if isinstance(self.rpm, float) and not 0 <= self.rpm <= 1e6:
            raise UsageError(f"--rpm must be a file, or a speed up to 1,000,000, not {self.rpm:g}.")
