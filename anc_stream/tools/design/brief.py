"""Turn the options of `design` into its problem: the plants, and the noise as it streams past."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream import limits, pipeline
from anc_stream.acoustics.latency import rounding_warnings
from anc_stream.acoustics.reader import Reader
from anc_stream.arrays import Array
from anc_stream.dsp.bands import weighted
from anc_stream.dsp.batcher import Batcher
from anc_stream.errors import UsageError, counted
from anc_stream.jobs.job import Job
from anc_stream.options.keywords import File
from anc_stream.settings import Settings
from anc_stream.sources.opening import check_rate_is_used, open_reference
from anc_stream.streams.plant import Plant, with_paths
from anc_stream.streams.stream import Stream
from anc_stream.tools.design.collections import NamedPlant, gather_plants
from anc_stream.tools.design.fits import EarFit, make_fit
from anc_stream.tools.design.noise import measure_noise
from anc_stream.tools.design.problem import Problem, design_grid
from anc_stream.tools.design.settings import TuneSettings

_USUAL_PLANTS, _USUAL_HANDLED = "earbuds", "earbuds-handled"
_PIECES = ("primary", "secondary", "reference_path", "feedback_path")
_EXCERPT_SECONDS = 6
_SHOWN_WARNINGS = 3  # of the plants' files


@dataclass(frozen=True)
class Brief:
    """A `Brief` holds what the user has asked for."""

    settings: Settings
    filters: TuneSettings
    source: Any
    disturbance: Any
    plants: Sequence[File | Plant]
    stable_on: Sequence[File | Plant]

    @property
    def has_own_plants(self) -> bool:
        return bool(self.plants) or any(getattr(self.settings, role) for role in _PIECES)

    @property
    def is_synthetic(self) -> bool:
        """Some of the scored plants are the built-in earbud's."""
        names = (each for each in self.plants if isinstance(each, str) and not Path(each).exists())
        return not self.has_own_plants or any(re.fullmatch(r"earbuds?(-\w+)?", n) for n in names)


class DesignInputs:
    """It reads the plants, and opens the noise so that it is ready to be read."""

    def __init__(self, brief: Brief) -> None:
        self._brief, settings = brief, brief.settings
        reader = Reader(settings.plant_rate)
        scored, others = _read_plants(brief, reader)
        plant_rate = reader.settle_rate()
        if plant_rate is None and brief.filters.filter_rate:
            raise UsageError("The plants store no rate, so --filter-rate needs --plant-rate too.")
        self._stream = _open_noise(brief, plant_rate)
        self._filter_rate = brief.filters.filter_rate or self._stream.rate
        self._fits = self._make_fits(scored, True) + self._make_fits(others, False)
        self.inputs: list[Path | int] = [*reader.files, *self._stream.setup.files]
        self.excerpt = np.zeros((1, 0))  # the loudest few seconds of each signal's first channel
        of_files = [*reader.warnings, *(text for fit in self._fits for text in fit.warnings)]
        self._warnings = _abridged(list(dict.fromkeys(of_files)))
        self._warnings += rounding_warnings(settings.latency, self._filter_rate)

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings, *self._stream.warnings]

    def _make_fits(self, plants: list[NamedPlant], is_scored: bool) -> list[EarFit]:
        settings, fits = self._brief.settings, []
        for name, plant in plants:
            try:
                if is_scored and plant.primary is None and self._brief.disturbance is None:
                    plant = _with_noise_at_the_microphone(plant, settings.topology)
                rates = self._stream.rate, self._filter_rate
                fit = make_fit(name, plant, settings, *rates, is_scored=is_scored)
            except UsageError as error:
                raise UsageError(f"{name}: {error}") from None
            fits += [fit] * bool(is_scored or fit.loop_paths)
        return fits

    def _pieces(self) -> Iterator[tuple[Array, ...]]:
        def keep_if_louder(batch: Array) -> None:
            if not self.excerpt.size or np.sum(batch[-1] ** 2) > np.sum(self.excerpt[-1] ** 2):
                self.excerpt = batch.copy()

        count = 1 if self._brief.disturbance is None else 2
        batcher = Batcher(count, _EXCERPT_SECONDS * self._stream.rate, keep_if_louder)
        for block in self._stream:
            signals = (block.reference, block.disturbance)[:count]
            batcher.push(*(each[:, :1] for each in signals))
            yield signals
        batcher.flush()

    def pose_problem(self) -> Problem:
        filters, rate, fits = self._brief.filters, self._stream.rate, self._fits
        paths = (getattr(fit.plant, role) for fit in fits for role in _PIECES)
        longest = max(each.size for each in paths if each is not None) / rate
        longest += abs(self._brief.settings.latency) / 1000
        grid = design_grid(rate, max(longest, (filters.taps or 0) / self._filter_rate))
        loops = sum(len(fit.loop_paths) for fit in fits)
        cause = f"{counted(len(fits), 'plant')} with paths of {longest:.3g} s"
        limits.check_memory(8 * (loops + 64) * grid.seconds * rate, cause)
        limits.check_memory(64 * grid.seconds * self._filter_rate, f"That rate, and {cause},")
        weighting, hertz = self._brief.settings.weighting, grid.frequency
        problem = Problem(
            fits=fits,
            grid=grid,
            noise=measure_noise(self._pieces(), grid),
            weighting=weighted(weighting, hertz).shares if weighting else np.ones(len(hertz)),
            filter_rate=self._filter_rate,
            max_boost_db=filters.max_boost,
            max_gain_db=filters.max_gain,
        )
        if not self.excerpt.any(axis=1).all():
            raise UsageError("The noise is silent, so there is nothing to design for.")
        for fit in problem.scored:
            if not fit.primary(grid, problem.noise).any():
                raise UsageError(f"{fit.name}: The primary path is all zeros, so no noise arrives.")
        return problem


def _read_plants(brief: Brief, reader: Reader) -> tuple[list[NamedPlant], list[NamedPlant]]:
    plants, stable_on = brief.plants, brief.stable_on
    if not brief.has_own_plants:
        plants, stable_on = [_USUAL_PLANTS], stable_on or [_USUAL_HANDLED]
    unused = {"primary"} if brief.disturbance is not None else set()
    if brief.settings.topology == "feedback":
        unused |= {"reference_path", "feedback_path"}
    pieces = {role: getattr(brief.settings, role) for role in _PIECES if role not in unused}
    for role in sorted(unused):
        if name := getattr(brief.settings, role):
            reader.path(name, role)  # A wrong name is an error all the same.
            why = "feedback control has no reference"
            why = "--disturbance takes its place" if role == "primary" else why
            reader.warnings.append(f"--{role.replace('_', '-')} is not used, since {why}.")
    scored = gather_plants(plants, pieces, reader, unused)
    unused |= {"primary", "reference_path"}
    return scored, gather_plants(stable_on, {}, reader, unused) if stable_on else []


def _with_noise_at_the_microphone(plant: Plant, topology: str) -> Plant:
    if topology != "feedback":
        raise UsageError(
            "It has no primary path. Give --primary or --disturbance, or use --topology feedback."
        )
    return with_paths(plant, primary=np.ones(1))


def _open_noise(brief: Brief, rate: int | None) -> Stream:
    if brief.disturbance is None:
        stream = open_reference(brief.source, brief.settings, rate)
        check_rate_is_used(brief.settings.rate, stream)
        return stream
    settings, bare = replace(brief.settings, latency=0.0), Plant(None, [0, 1], rate=rate)
    return pipeline.disturbed(Job(settings, bare, brief.source, disturbance=brief.disturbance))


def _abridged(warnings: list[str]) -> list[str]:
    if (hidden := len(warnings) - _SHOWN_WARNINGS) <= 1:
        return warnings
    return [*warnings[:_SHOWN_WARNINGS], f"The plants have {hidden} more warnings of such kinds."]
