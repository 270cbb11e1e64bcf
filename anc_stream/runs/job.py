"""Settings with their plant and initial weights loaded."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from anc_stream.acoustics.loading import assemble
from anc_stream.acoustics.reader import Reader
from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.arrays import Array, real_array
from anc_stream.options import without_none
from anc_stream.plant import Plant
from anc_stream.runs.settings import Settings
from anc_stream.sources.digest import Digest
from anc_stream.sources.spec import parse
from anc_stream.validation import build


@dataclass(frozen=True)
class EarlierResult:
    """Of a saved run that is repeated with nothing changed."""

    version: str
    total_db: float
    digests: tuple[Digest, ...]


@dataclass(frozen=True)
class Job:
    settings: Settings
    plant: Plant
    source: Any  # a name or an array
    disturbance: Any = None
    initial_weights: Array | None = None
    weights_rate: int | None = None
    files: tuple[Path, ...] = ()  # that the above came from
    warnings: tuple[str, ...] = ()
    digests: tuple[Digest, ...] = ()  # expected, when a run is repeated
    earlier: EarlierResult | None = None

    @property
    def inputs(self) -> list[Path | int]:
        """Every file that the job reads. 0 is the standard input, which may be one."""
        names = [name for name in (self.source, self.disturbance) if isinstance(name, str)]
        return [*self.files, *(spec.file.on_disk for spec in map(parse, names) if spec.file)]

    def with_input(self, name: str) -> Job:
        return replace(self, source=name, settings=replace(self.settings, input=name))


def make_job(
    settings: Settings,
    *,
    source: Any = None,
    plant: Plant | None = None,
    disturbance: Any = None,
    initial_weights: Any = None,
    files: tuple[Path, ...] = (),
) -> Job:
    """The keywords give in memory what the settings could only name."""
    disturbance = settings.disturbance if disturbance is None else disturbance
    pieces = {role: getattr(settings, role) for role in PATH_FIELDS}
    assembled = assemble(
        plant or settings.plant, pieces, settings.plant_rate, needs_primary=disturbance is None
    )
    reader, weights_rate = Reader(), None
    if initial_weights is None and settings.initial_weights is not None:
        stored = reader.as_stored(settings.initial_weights, "weights")
        is_column = stored.taps.ndim == 2 and stored.taps.shape[1] == 1
        initial_weights, weights_rate = stored.taps[:, 0] if is_column else stored.taps, stored.rate
    if initial_weights is not None:
        initial_weights = real_array("initial_weights", initial_weights)
    return Job(
        settings=settings,
        plant=assembled.plant,
        source=settings.input if source is None else source,
        disturbance=disturbance,
        initial_weights=initial_weights,
        weights_rate=weights_rate,
        files=(*files, *assembled.files, *reader.files),
        warnings=tuple(assembled.warnings),
    )


def job_from_keywords(source: Any, options: Mapping[str, Any]) -> Job:
    """Python may give arrays and plants where the command line gives names."""
    named = without_none({"input": source, **options})
    in_memory = {
        name: named.pop(name)
        for name in ("input", "plant", "disturbance", "initial_weights")
        if name in named and not isinstance(named[name], str | os.PathLike)
    }
    return make_job(build(Settings, named), source=in_memory.pop("input", None), **in_memory)
