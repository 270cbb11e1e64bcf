"""Open any kind of input as a checked stream."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from anc_stream.errors import UsageError
from anc_stream.files.names import STDIN
from anc_stream.files.recordings import open_recording
from anc_stream.options.declaring import option_group, options_among
from anc_stream.options.keywords import Call, File, takes
from anc_stream.options.validation import build
from anc_stream.sources import spib, synthetic, transforms
from anc_stream.sources.digest import Role, with_origin
from anc_stream.sources.recordings import open_array, recorded_stream
from anc_stream.sources.settings import SourceSettings
from anc_stream.sources.spec import Spec, absolute_name, parse
from anc_stream.streams.stream import Stream, extend

DEFAULT_RATE = 16_000
DEFAULT_SECONDS = 10.0


@dataclass(frozen=True)
class Input:
    """An `Input` is a source as the user gave it, with what its run makes of it."""

    given: Any  # a name or an array
    rate: int | None = None  # the run's, which an array or a synthetic source takes by default
    trials: range | None = None  # of a mono source, which then come as channels
    role: Role = "input"
    watch: Callable[[Stream], Stream] = lambda stream: stream  # sees it before it is resampled


@option_group
class SourceOptions(Call, SourceSettings):
    source: File | ArrayLike | Input = field(kw_only=False)


@takes(SourceOptions)
def open_source(call: SourceOptions) -> Stream:
    """Open a reference signal. Its samples are read only as the stream is iterated.

    `source` and the options are those of `process`.

    Examples
    --------
    >>> open_source("white", seconds=2, rate=8000).frames
    16000
    """
    settings = build(SourceSettings, call.shared)
    if isinstance(call.source, Input):  # of a job, which may have more of them for its rate
        return open_input(call.source, settings)
    stream = open_input(Input(call.source), settings)
    check_rate_is_used(settings.rate, stream)
    return stream


class UnusedRate(UsageError):
    """A rate was given, and every source has another of its own."""


def check_rate_is_used(rate: int | None, *streams: Stream) -> None:
    """Refuse a rate that no source is at, whether it took that or stores the same."""
    origins = [each for stream in streams for each in stream.setup.origins]
    if rate is not None and all(each.digest.rate != rate for each in origins):
        raise UnusedRate(
            f"{origins[0].name} has a rate of its own, {origins[0].digest.rate} Hz. "
            "Use --plant-rate to run at another."
        )


def frame_count(seconds: float, rate: int) -> int:
    return max(1, round(seconds * rate))


def _open_at_its_rate(request: Input, settings: SourceSettings) -> Stream:
    """Open the chosen part of the source, checked and digested.

    A file that stores no rate never gets the run's, since a guess would be a wrong result.
    """
    source, trials = request.given, request.trials
    is_named = isinstance(source, str | os.PathLike)
    spec = parse(os.fspath(source)) if is_named else Spec()
    name = os.fspath(source) if is_named else "The array"
    name = "The standard input" if name == STDIN else name
    rate = settings.rate or request.rate
    if spec.noise:
        rate = rate or DEFAULT_RATE
        frames = frame_count(settings.seconds or DEFAULT_SECONDS, rate)
        wanted = synthetic.Request(rate, frames, spec.params)
        columns = synthetic.trial_channels(trials, int(spec.params["channels"]))
        stream = synthetic.synthesise(
            synthetic.NOISES[spec.noise], wanted, settings.seed, synthetic.SOURCE, columns
        )
    elif spec.spib:
        path = spib.locate(spec.spib, settings.spib_dir)
        stream = extend(spib.open_spib(path, path.suffix), files=[path])
    elif spec.file is not None:
        stream = recorded_stream(open_recording(spec.file, settings.rate))
        stream = extend(stream, files=[spec.file.on_disk])
    elif rate is None:
        raise UsageError("An array needs its sample rate: pass rate=.")
    else:
        stream = recorded_stream(open_array(source, rate))
    if settings.seconds and not spec.noise:
        enough = max(1, math.ceil(settings.seconds * stream.rate - 1e-6))
        stream = transforms.first_frames(stream, enough)
    if settings.channels:
        stream = transforms.pick_channels(stream, settings.channels, name)
    stream = transforms.check_samples(stream, name, settings.channels)
    stream = with_origin(stream, request.role, name, os.fspath(source) if is_named else None)
    stream = transforms.warn_if_constant(stream, f"The {request.role}", settings.channels)
    if trials and len(trials) > 1 and not spec.noise:
        stream = transforms.pick_channels(stream, [1] * len(trials), name)
    return stream


def open_input(request: Input, settings: SourceSettings) -> Stream:
    """Open a signal as the plant gets it: at the run's rate, with any background noise."""
    source, trials = request.given, request.trials
    stream = request.watch(_open_at_its_rate(request, settings))
    stream = transforms.resample(stream, request.rate or stream.rate)
    if settings.seconds:
        stream = transforms.first_frames(stream, frame_count(settings.seconds, stream.rate))
    background = settings.background
    if background is None:
        background = parse(source).background if isinstance(source, str) else 0.0
    stream = synthetic.add_noise(stream, background, settings.seed, synthetic.BACKGROUND, trials)
    named = absolute_name(name, Path.cwd()) if (name := stream.setup.origins[0].given) else None
    stored = options_among(vars(settings), SourceSettings) | {"input": named}
    return extend(transforms.in_blocks(stream, settings.block_size), settings=stored, trials=trials)


def open_reference(source: Any, settings: SourceSettings, rate: int | None = None) -> Stream:
    return open_input(Input(source, rate), settings)
