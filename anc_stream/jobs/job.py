"""Resolve all that a run needs, once, before its first block."""

from __future__ import annotations

import os
import shlex
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anc_stream.acoustics.full_band import watch_input, watch_recording
from anc_stream.acoustics.loading import assemble
from anc_stream.acoustics.loop.stage import CancelOptions
from anc_stream.acoustics.reader import Reader
from anc_stream.acoustics.settings import PATH_FIELDS, timed_name, timed_plants
from anc_stream.arrays import Array, real_array
from anc_stream.control.settings import can_take_equaliser, wants_equaliser
from anc_stream.control.tunes.tune import Tune
from anc_stream.errors import UsageError, file_errors
from anc_stream.files.names import FileName, is_pipe, open_pipe, split_name
from anc_stream.jobs.tunes import at_rate_of, checked_tune, load_controller
from anc_stream.options.declaring import without_none
from anc_stream.options.keywords import File
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.sources.opening import Input, SourceOptions, check_rate_is_used, open_input
from anc_stream.sources.spec import parse
from anc_stream.sources.transforms import pick_channels
from anc_stream.streams.plant import LISTENER_ROLES, NO_ESTIMATE, Change, Plant, with_paths
from anc_stream.streams.stream import Stream, extend

if TYPE_CHECKING:
    from anc_stream.control.custom.loading import Custom
    from anc_stream.control.spec import ControllerSpec


@dataclass(frozen=True)
class Job:
    """A job holds a run's settings, with all that they name loaded."""

    settings: Settings
    plant: Plant
    source: Any  # a name or an array
    custom: Custom | None = None
    changes: tuple[Change, ...] = ()
    disturbance: Any = None
    rpm: Any = None  # a name, a number or an array
    tach: Any = None
    initial_weights: Array | None = None
    weights_rate: int | None = None
    files: tuple[Path, ...] = ()  # that the above came from
    warnings: tuple[str, ...] = ()
    trials: range | None = None  # that run side by side, as channels
    counts_full_band: bool = False  # It costs a second pass through the paths, at their own rate.

    @property
    def input(self) -> Input:
        if self.source is None:
            raise UsageError("No input is given. Name a recording or a source.")
        request = Input(self.source, self.plant.rate, self.trials)
        if not self.counts_full_band or self.disturbance is not None:
            return request
        return replace(request, watch=lambda source: watch_input(source, self.plant, self.changes))

    @property
    def source_options(self) -> dict[str, Any]:
        """These are for `open_source`. A recording's channel of the speed is no microphone."""
        options = SourceOptions.pick(vars(self.settings))
        if isinstance(speed := self.tach if self.rpm is None else self.rpm, str):
            from anc_stream.sources.speed import without_speed_channel

            options["channels"] = options["channels"] or without_speed_channel(self.source, speed)
        return options

    @property
    def controller_options(self) -> dict[str, Any]:
        """These are for `cancel`."""
        loaded = {name: getattr(self, name) for name in ("initial_weights", "rpm", "tach")}
        loaded["algo"] = self.custom or self.settings.algo
        return without_none(CancelOptions.pick(vars(self.settings)) | loaded)

    def open_disturbance(self, source: Stream) -> Stream | None:
        if self.disturbance is None:
            return None
        settings = self.settings

        def watch(stream: Stream) -> Stream:
            has_its_channels = self.plant.coupled or stream.channels in (1, source.channels)
            if settings.channels and not has_its_channels:
                stream = pick_channels(stream, settings.channels, "The disturbance")
            return watch_recording(stream, source) if self.counts_full_band else stream

        # It has a seed of its own, so that `--disturbance white` is not the reference again.
        own = replace(
            settings, seed=settings.seed + 1, channels=None, background=0, block_size=None
        )
        request = Input(self.disturbance, source.rate, self.trials, "disturbance", watch)
        return open_input(request, own)

    def attach(self, stream: Stream) -> Stream:
        """Check the opened signals against the job, and give the stream its settings and files."""
        if self.weights_rate not in (None, stream.rate):
            raise UsageError(
                f"{self.settings.initial_weights} holds weights for {self.weights_rate} Hz, but "
                f"this run is at {stream.rate} Hz. Use --plant-rate {self.weights_rate}."
            )
        check_rate_is_used(self.settings.rate, stream)
        settings, warnings = vars(self.settings), list(self.warnings)
        return extend(stream, warnings=warnings, settings=settings, files=self.files)

    @property
    def inputs(self) -> list[Path | int]:
        """Every file that the job reads. 0 is the standard input, which may be one."""
        names = [name for name in (self.source, self.disturbance) if isinstance(name, str)]
        return [*self.files, *(spec.file.on_disk for spec in map(parse, names) if spec.file)]

    @property
    def has_named_signals(self) -> bool:
        """This tells whether the signals can be opened again from what the diagnostics store."""
        given = (self.source, self.disturbance, self.rpm, self.tach)
        return all(isinstance(each, str | float | None) and not is_pipe(each) for each in given)

    def with_input(self, name: str) -> Job:
        return replace(self.with_settings(input=name), source=name)

    def with_settings(self, **changes: Any) -> Job:
        """Change settings that need nothing loaded."""
        return replace(self, settings=replace(self.settings, **changes))

    def with_filters_of(self, spec: ControllerSpec) -> Job:
        """Give it that controller's taps, and its equaliser if this job can take one."""
        if self.settings.tune:
            return self.with_settings(taps=None)
        equalise = self.settings.equalise
        if equalise is None:
            equalise = spec.equaliser is not None and can_take_equaliser(self.settings)
        return self.with_settings(taps=spec.taps, equalise=equalise)

    def without_estimate(self) -> Job:
        """Return the job that learns the secondary path from nothing."""
        unknown = with_paths(
            self.plant, secondary_estimate=np.zeros_like(self.plant.secondary[..., :1])
        )
        return replace(self.with_settings(secondary_estimate=NO_ESTIMATE), plant=unknown)


def _spool_if_pipe(name: Any, copy: Path) -> Any:
    if not is_pipe(name):
        return name
    source = split_name(name) or FileName(name)
    if not copy.exists():
        with file_errors("read", name), open_pipe(source.file) as pipe, copy.open("wb") as file:
            shutil.copyfileobj(pipe, file)
    return str(FileName(str(copy), source.pick))


def rereadable(job: Job, folder: Path) -> Job:
    """Copy any pipe into the folder, since it can be read only once and several runs need it."""
    return replace(
        job,
        source=_spool_if_pipe(job.source, folder / "input"),
        disturbance=_spool_if_pipe(job.disturbance, folder / "disturbance"),
    )


def make_job(
    settings: Settings,
    custom: Custom | None = None,
    *,
    source: Any = None,
    plant: Plant | None = None,
    plant_at: Sequence[tuple[float, Plant | File]] | None = None,
    disturbance: Any = None,
    rpm: Any = None,
    tach: Any = None,
    initial_weights: Any = None,
    files: tuple[Path, ...] = (),
) -> Job:
    """Load what the settings name. The keywords give in memory what they could only name.

    The settings may come from a recipe or a saved run, so no code that they name is loaded here.
    """
    if settings.tune and custom is None:
        custom = load_controller(settings.tune)[1]
    if settings.is_custom and custom is None:
        raise _untrusted(settings.algo)
    if custom and (custom.source is not None or settings.tune):
        files = (*files, Path(custom.algo))
    if custom and settings.tune:
        settings = _in_topology_of(custom, settings)
    disturbance = settings.disturbance if disturbance is None else disturbance
    rpm, tach = settings.rpm if rpm is None else rpm, settings.tach if tach is None else tach
    logs = (split_name(name) for name in (rpm, tach) if isinstance(name, str))
    files = (*files, *(Path(log.file) for log in logs if log))
    needs_reference = settings.topology != "feedback" and not settings.orders
    pieces = {role: getattr(settings, role) for role in PATH_FIELDS}
    assembled = assemble(
        plant or settings.plant,
        pieces,
        settings.plant_rate,
        has_disturbance=disturbance is not None,
        needs_reference=needs_reference,
    )
    plant, changes = assembled.plant, []
    if plant.primary is None and disturbance is None and not needs_reference:
        plant = _with_noise_at_the_microphones(plant)
    for seconds, name in timed_plants(settings.plant_at) if plant_at is None else plant_at:
        later = assemble(name, {}, settings.plant_rate)
        changes.append(Change(seconds, later.plant))
        files = (*files, *later.files)
    if settings.orders:
        plant = _without_references(plant)
        changes = [replace(each, plant=_without_references(each.plant)) for each in changes]
    reader, weights_rate = Reader(), None
    if initial_weights is None and settings.initial_weights is not None:
        stored = reader.as_stored(settings.initial_weights, "weights")
        settings = _continuing(reader.files[-1], settings)
        is_column = stored.taps.ndim == 2 and stored.taps.shape[1] == 1
        initial_weights, weights_rate = stored.taps[:, 0] if is_column else stored.taps, stored.rate
    if initial_weights is not None:
        initial_weights = real_array("initial_weights", initial_weights)
    job = Job(
        settings=settings,
        plant=plant,
        custom=custom,
        changes=tuple(changes),
        source=settings.input if source is None else source,
        disturbance=disturbance,
        rpm=rpm,
        tach=tach,
        initial_weights=initial_weights,
        weights_rate=weights_rate,
        files=(*files, *assembled.files, *reader.files),
        warnings=tuple(assembled.warnings),
    )
    return _at_the_tunes_rate(job, custom.code) if custom and settings.tune else job


def _in_topology_of(custom: Custom, settings: Settings) -> Settings:
    if settings.topology not in (Settings.topology, topology := custom.code.topology):
        raise UsageError(f"{custom.name} is a {topology} tune. Drop --topology.")
    return replace(settings, topology=topology)


def _at_the_tunes_rate(job: Job, tune: Tune) -> Job:
    """Resample the plants for a tune.

    A noise with no rate keeps the plant's, as for any algorithm.
    """
    sources = [each for each in (job.source, job.disturbance) if each is not None]
    lacks_rate = any(not isinstance(each, str) or parse(each).noise for each in sources)
    if lacks_rate and job.plant.rate not in (None, tune.rate):
        job = job.with_settings(rate=job.settings.rate or job.plant.rate)
    changes = tuple(replace(each, plant=at_rate_of(tune, each.plant)) for each in job.changes)
    return replace(job, plant=at_rate_of(tune, job.plant), changes=changes)


def _untrusted(algo: str) -> UsageError:
    if algo.endswith("()"):
        return UsageError(f"The algorithm was {algo}, given in Python. Give it again, as algo.")
    return UsageError(
        f"The algorithm {algo} is code, and a recipe or a saved run runs none by itself. "
        f"If you trust it, add --algo {shlex.quote(algo)}"
    )


def _with_noise_at_the_microphones(plant: Plant) -> Plant:
    """Control that has no reference microphone needs no primary path."""
    straight = np.eye(plant.microphones)[..., None]
    return with_paths(_without_references(plant), primary=straight, **dict.fromkeys(LISTENER_ROLES))


def _without_references(plant: Plant) -> Plant:
    return with_paths(plant, reference_path=None, feedback_path=None, feedback_estimate=None)


def _continuing(weights_file: Path, settings: Settings) -> Settings:
    """Keep the equaliser of the run that saved these weights, and refuse another topology's."""
    from anc_stream.sinks.diagnostics.reading import saved_structure

    saved = saved_structure(weights_file)
    if (topology := saved.get("topology", settings.topology)) != settings.topology:
        raise UsageError(
            f"{weights_file} holds weights for {topology} control. Add --topology {topology}."
        )
    if saved.get("equalise") and wants_equaliser(replace(settings, initial_weights=None)):
        return replace(settings, equalise=True)
    return settings


def split_keywords(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings, and `make_job`'s keywords for what Python gave as arrays or plants."""
    named = without_none(options)
    in_memory: dict[str, Any] = {
        name: named.pop(name)
        for name in ("input", "plant", "disturbance", "initial_weights", "rpm", "tach")
        if name in named and not isinstance(named[name], str | os.PathLike)
    }
    if isinstance(in_memory.get("rpm"), Real):
        named["rpm"] = float(in_memory.pop("rpm"))
    if timed := timed_plants(named.pop("plant_at", ())):
        if any(isinstance(plant, Plant) for _, plant in timed):
            in_memory["plant_at"] = timed
        else:
            named["plant_at"] = [timed_name(*pair) for pair in timed]
    if "input" in in_memory:
        in_memory["source"] = in_memory.pop("input")
    return named, in_memory


def job_from_keywords(source: Any, options: Mapping[str, Any]) -> Job:
    """Return the job that the user has just typed or called, whose `algo` is therefore loaded."""
    named, in_memory = split_keywords({"input": source, **options})
    if "tune" in named:
        named["tune"], custom = load_controller(checked_tune(named["tune"]))
    else:
        named["algo"], custom = load_controller(named.get("algo", Settings.algo))
    return make_job(build(Settings, named), custom, **in_memory)
