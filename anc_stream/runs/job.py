"""Settings with their plant loaded, and the chain of stages that they describe."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from anc_stream.acoustics.loading import assemble
from anc_stream.acoustics.path_files import Reader
from anc_stream.acoustics.paths import apply_paths
from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.analysis.anr import measure_anr
from anc_stream.arrays import Array, real_array
from anc_stream.control.design import Design, make_design
from anc_stream.errors import UsageError
from anc_stream.interrupts import interruptible
from anc_stream.plant import Plant
from anc_stream.runs.settings import Settings, with_absolute_paths
from anc_stream.simulation.stage import control
from anc_stream.sources import synthetic, transforms
from anc_stream.sources.opening import frame_count, open_plain, open_reference
from anc_stream.sources.settings import SourceSettings
from anc_stream.sources.spec import parse
from anc_stream.stream import Block, Stream

_BLOCK_SAMPLES = 1 << 17
_BLOCK_OPERATIONS = 1 << 30  # under a tenth of a second, so that an interruption is prompt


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
    digests: Mapping[str, str] = field(default_factory=dict)  # expected, when a run is repeated

    @property
    def inputs(self) -> list[Path | int]:
        """Every file that the job reads. 0 is the standard input, which may be one."""
        named = [
            parse(name).file for name in (self.source, self.disturbance) if isinstance(name, str)
        ]
        return [*self.files, *(0 if name == "-" else Path(name) for name in named if name)]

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
    reader, weights_reader = Reader(), Reader()
    pieces = {role: getattr(settings, role) for role in PATH_FIELDS}
    plant = assemble(
        plant or settings.plant,
        pieces,
        settings.plant_rate,
        reader,
        needs_primary=disturbance is None,
    )
    if initial_weights is None and settings.initial_weights is not None:
        initial_weights = weights_reader.stored(settings.initial_weights, "weights")
        if initial_weights.ndim == 2 and initial_weights.shape[1] == 1:
            initial_weights = initial_weights[:, 0]
    return Job(
        settings=settings,
        plant=plant,
        source=settings.input if source is None else source,
        disturbance=disturbance,
        initial_weights=None
        if initial_weights is None
        else real_array("initial_weights", initial_weights),
        weights_rate=weights_reader.common_rate(),
        files=(*files, *reader.files, *weights_reader.files),
        warnings=tuple(reader.warnings),
    )


def _block_frames(job: Job, design: Design, channels: int) -> int:
    plant = job.plant
    paths = design.microphones * design.loudspeakers * design.references
    taps = 3 * plant.secondary.shape[-1] + (4 + 5 * len(design.steps)) * design.taps
    operations = paths * (taps + (0 if plant.primary is None else plant.primary.shape[-1]))
    if design.solves:
        operations += int(design.size**3 / 6 / design.params["hop"])
    controllers = 1 if design.coupled else channels
    roomy = job.settings.block_size or max(
        1024, _BLOCK_SAMPLES // max(channels, design.microphones)
    )
    return min(roomy, max(16, _BLOCK_OPERATIONS // (operations * controllers)))


def heard(job: Job, trials: range | None = None) -> tuple[Stream, Design]:
    """The reference and the disturbance, and the controller that would go with them."""
    settings = job.settings
    if job.source is None:
        raise UsageError("No input is given. Name a recording or a source.")
    stream = open_reference(job.source, settings, job.plant.rate, trials)
    if job.weights_rate not in (None, stream.rate):
        raise UsageError(
            f"{settings.initial_weights} holds weights for {job.weights_rate} Hz, but this run is "
            f"at {stream.rate} Hz. Use --plant-rate {job.weights_rate}."
        )
    design = make_design(settings, job.plant, stream.rate, stream.channels, job.initial_weights)
    stream = transforms.at_most(stream, _block_frames(job, design, stream.channels))
    stream = apply_paths(stream, job.plant, disturbance=_recording(job, stream, trials))
    first = trials.start * (stream.channels // len(trials)) if trials else 0
    stream = synthetic.add_noise(
        stream, settings.measurement_noise, settings.seed, synthetic.MEASUREMENT, first
    )
    facts = stream._facts
    facts.files.update(dict.fromkeys(job.files))
    facts.warnings.update(dict.fromkeys(job.warnings))
    return stream, design


def _recording(job: Job, reference: Stream, trials: range | None) -> Stream | None:
    if job.disturbance is None:
        return None
    settings = job.settings
    # A seed of its own, so that `--disturbance white` is not the reference again.
    own = SourceSettings(
        seconds=settings.seconds,
        seed=settings.seed + 1,
        rate=settings.rate,
        spib_dir=settings.spib_dir,
    )
    stream = open_plain(job.disturbance, own, reference.rate, "disturbance", trials)
    if settings.channels and not job.plant.coupled and stream.channels != reference.channels:
        stream = transforms.pick_channels(stream, settings.channels, "The disturbance")
    stream = transforms.resample(stream, reference.rate)
    if settings.seconds:
        stream = transforms.first_frames(stream, frame_count(settings.seconds, stream.rate))
    return stream


def controlled(job: Job, stream: Stream, design: Design) -> Stream:
    """Control and measure a stream from `heard`. A signal to the command line ends it early."""
    stream = interruptible(control(stream, design, job.initial_weights))
    stream = measure_anr(stream, forgetting=job.settings.anr_forgetting)
    facts = stream._facts
    facts.settings.update(with_absolute_paths(facts.settings, Path.cwd()))

    def blocks() -> Iterator[Block]:
        yield from stream
        for name, expected in job.digests.items():
            if facts.attributes.get(name) != expected and facts.attributes.get("complete", True):
                facts.warn(
                    f"The {name.removesuffix('_digest')} is not what it was in the saved run."
                )

    return replace(stream, blocks=blocks)
