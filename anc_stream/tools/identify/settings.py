"""Declare the options of `identify`."""

from __future__ import annotations

from dataclasses import field
from typing import TYPE_CHECKING, ClassVar

from anc_stream.acoustics.settings import PlantSettings
from anc_stream.options.declaring import Option, declared_options, option, option_group
from anc_stream.options.keywords import File, Reporting
from anc_stream.sources.settings import SourceSettings
from anc_stream.tools.card.settings import CardSettings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_PLAYED = Option(None, "FILE[:VAR]", "What the loudspeakers played: noise or a sweep.")
_RECORDED = Option(None, "FILE[:VAR]", "What the error microphones heard, from the same moment on.")


@option_group
class IdentifyOptions(Reporting, CardSettings, PlantSettings, SourceSettings):
    only = (*declared_options(CardSettings), "seed", "plant", "latency")
    reworded: ClassVar = {"plant": "Simulate a measurement on this plant."}
    played: File | ArrayLike | None = field(
        default=None, kw_only=False, metadata={"option": _PLAYED}
    )
    recorded: File | ArrayLike | None = field(
        default=None, kw_only=False, metadata={"option": _RECORDED}
    )
    reference: File | ArrayLike | None = option(
        None,
        None,
        "FILE[:VAR]",
        "What the reference microphones heard meanwhile, to find the feedback path too.",
    )
    noise: File | ArrayLike | None = option(
        None, None, "INPUT", "With --plant: the primary noise that runs meanwhile.", unset="white"
    )
    gain: float | None = option(
        None, None, "RMS", "With --plant: the level of the injected white noise.", unset="1"
    )
    taps: int | None = option(
        None, None, "N", "The length.", unset="what the response needs, from 1024; a --plant's own"
    )
    output: File | None = option(None, None, "FILE.npz", "For --secondary.", unset="secondary.npz")
