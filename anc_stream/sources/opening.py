"""Open any kind of input as a checked stream."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from anc_stream.errors import UsageError
from anc_stream.files.names import STDIN
from anc_stream.files.recordings import open_recording
from anc_stream.options.declaring import options_among, with_help_of
from anc_stream.options.validation import build
from anc_stream.sources import spib, synthetic, transforms
from anc_stream.sources.digest import Role, keep_digest
from anc_stream.sources.recordings import open_array, recorded_stream
from anc_stream.sources.settings import SourceSettings
from anc_stream.sources.spec import Spec, absolute_name, parse
from anc_stream.streams.stream import InputFile, Stream, all_results, declare

DEFAULT_RATE = 16_000
DEFAULT_SECONDS = 10.0


@with_help_of(SourceSettings)
def open_source(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    rate: int | None = None,
    seconds: float | None = None,
    channels: Sequence[int] | None = None,
    seed: int = 0,
    background: float | None = None,
    spib_dir: str | os.PathLike[str] | None = None,
    block_size: int | None = None,
) -> Stream:
    """Open a reference signal. Its samples are read only as the stream is iterated.

    `source` and the options are those of `process`.

    Examples
    --------
    >>> open_source("white", seconds=2, rate=8000).frames
    16000
    """
    options = options_among(locals(), SourceSettings)
    if isinstance(source, str | os.PathLike):
        options["input"] = absolute_name(os.fspath(source), Path.cwd())
    settings = build(SourceSettings, options)
    stream = open_reference(source, settings)
    check_rate_is_used(settings.rate, stream)
    return declare(stream, settings)


@dataclass(frozen=True)
class Opened:
    """A source, as the user named it and at its own rate."""

    name: str
    rate: int


class UnusedRate(UsageError):
    """A rate was given, and every source has another of its own."""


def check_rate_is_used(rate: int | None, *sources: Stream) -> None:
    """A source must be at that rate, whether it took it or stores the same."""
    opened = [each for source in sources for each in all_results(source, Opened)]
    if rate is not None and all(each.rate != rate for each in opened):
        raise UnusedRate(
            f"{opened[0].name} has a rate of its own, {opened[0].rate} Hz. "
            "Use --plant-rate to run at another."
        )


def frame_count(seconds: float, rate: int) -> int:
    return max(1, round(seconds * rate))


def open_plain(
    source: Any, settings: SourceSettings, rate: int | None, role: Role, trials: range | None = None
) -> Stream:
    """The chosen part of the source, checked and digested.

    `rate` is for an array or a synthetic source, if the settings give none. A file that stores no
    rate never gets it, since a guess would be a wrong result.
    """
    is_named = isinstance(source, str | os.PathLike)
    spec = parse(os.fspath(source)) if is_named else Spec()
    name = os.fspath(source) if is_named else "The array"
    name = "The standard input" if name == STDIN else name
    rate = settings.rate or rate
    if spec.noise:
        rate = rate or DEFAULT_RATE
        frames = frame_count(settings.seconds or DEFAULT_SECONDS, rate)
        request = synthetic.Request(rate, frames, spec.params)
        columns = synthetic.trial_channels(trials, int(spec.params["channels"]))
        stream = synthetic.synthesise(
            synthetic.NOISES[spec.noise], request, settings.seed, synthetic.SOURCE, columns
        )
    elif spec.spib:
        path = spib.locate(spec.spib, settings.spib_dir)
        stream = declare(spib.open_recording(path, path.suffix), InputFile(path))
    elif spec.file is not None:
        stream = recorded_stream(open_recording(spec.file, settings.rate))
        stream = declare(stream, InputFile(spec.file.on_disk))
    elif rate is None:
        raise UsageError("An array needs its sample rate: pass rate=.")
    else:
        stream = recorded_stream(open_array(source, rate))
    stream = declare(stream, Opened(name, stream.rate))
    if settings.seconds and not spec.noise:
        enough = max(1, math.ceil(settings.seconds * stream.rate - 1e-6))
        stream = transforms.first_frames(stream, enough)
    if settings.channels:
        stream = transforms.pick_channels(stream, settings.channels, name)
    stream = keep_digest(transforms.check_samples(stream, name, settings.channels), role)
    stream = transforms.warn_if_constant(stream, f"The {role}", settings.channels)
    if trials and len(trials) > 1 and not spec.noise:
        stream = transforms.pick_channels(stream, [1] * len(trials), name)
    return stream


def open_reference(
    source: Any,
    settings: SourceSettings,
    plant_rate: int | None = None,
    trials: range | None = None,
    watch: Callable[[Stream], Stream] = lambda stream: stream,
) -> Stream:
    """The reference as the plant gets it. Several `trials` of a mono source come as channels.

    `watch` is a stage that sees it before it is resampled.
    """
    stream = watch(open_plain(source, settings, plant_rate, "input", trials))
    stream = transforms.resample(stream, plant_rate or stream.rate)
    if settings.seconds:
        stream = transforms.first_frames(stream, frame_count(settings.seconds, stream.rate))
    background = settings.background
    if background is None:
        background = parse(source).background if isinstance(source, str) else 0.0
    stream = synthetic.add_noise(stream, background, settings.seed, synthetic.BACKGROUND, trials)
    return transforms.in_blocks(stream, settings.block_size)
