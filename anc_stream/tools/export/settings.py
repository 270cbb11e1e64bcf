"""These are the options of `export`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, field
from typing import Any, Literal

from anc_stream.control.registry import Algorithm
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.options.declaring import option, option_group
from anc_stream.options.keywords import Command, File


@option_group
class ExportOptions(Command):
    source: File | Mapping[str, Any] = field(kw_only=False)
    to: str = option(MISSING, None, "FORMAT", f"c, or for a tune: {', '.join(CHIPS)}.")
    output: File = option(
        MISSING, None, "DIR|FILE", "A folder for a controller, or a file for a tune."
    )
    filter: Literal["feedforward", "feedback"] | None = option(
        None, None, "feedforward|feedback", "Of a hybrid tune, the one to write."
    )
    invert: bool = option(
        False, None, None, "Negate a tune, so that it gives what is to be played."
    )
    precision: Literal["float", "double"] = option(
        "float", None, "float|double", "The arithmetic of a controller."
    )
    trained: bool = option(False, None, None, "Start from the run's final weights.")
    frozen: bool = option(
        False, None, None, "Keep the final weights as a fixed filter. Any run allows it."
    )
    prefix: str = option(
        "anc", None, "NAME", "Of its files and its names in C, so that several can share a program."
    )
    algo: Algorithm | None = option(
        None, None, "FILE.py", "The run's own code, if it is more than plain arithmetic."
    )
