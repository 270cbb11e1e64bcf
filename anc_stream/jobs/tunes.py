"""A tune as the algorithm of a run, and the plant at its rate."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from anc_stream.acoustics.loading import assemble
from anc_stream.control.custom import load_algorithm
from anc_stream.control.registry import GIVEN_TUNE, Algorithm, is_tune
from anc_stream.control.tunes.tune import Tune
from anc_stream.errors import Unsuited, UsageError
from anc_stream.streams.plant import Plant

if TYPE_CHECKING:
    from anc_stream.control.custom.loading import Custom

GivenTune: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


def as_custom(name: str, tune: Tune) -> Custom:
    from anc_stream.control.custom.loading import Custom
    from anc_stream.sinks.tune_files import tune_digest

    return Custom(name, tune, None, tune_digest(tune))


def load_controller(algo: Algorithm | GivenTune) -> tuple[str, Custom | None]:
    """Load an algorithm, or a tune from its file or from what that holds."""
    if not (isinstance(algo, Mapping) or is_tune(name := str(algo))):
        return load_algorithm(algo)
    from anc_stream.sinks.tune_files import parse_tune, read_tune

    if isinstance(algo, Mapping):
        return GIVEN_TUNE, as_custom(GIVEN_TUNE, parse_tune(algo, "The tune"))
    if name == GIVEN_TUNE:
        raise UsageError("Name the tune's file, as in --tune tune.json.")
    return (path := os.path.abspath(name)), as_custom(path, read_tune(Path(name)))


def checked_tune(tune: Any) -> GivenTune:
    if isinstance(tune, Mapping) or (isinstance(tune, str | os.PathLike) and is_tune(str(tune))):
        return tune
    raise UsageError(
        "A tune is a .json file, or in Python what that holds, such as the `tune` that `design` "
        f"returns. This is {tune if isinstance(tune, str | os.PathLike) else type(tune).__name__}."
    )


def at_rate_of(tune: Tune, plant: Plant) -> Plant:
    """Resample a plant to a tune's rate. Paths that store none are taken to be at that."""
    if plant.coupled:
        raise Unsuited(f"A tune serves one channel of each kind, and this plant has {plant}.")
    return plant if plant.rate == tune.rate else assemble(plant, {}, tune.rate).plant
