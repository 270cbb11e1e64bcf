"""Find an engine's speed at each frame of a run: the latest that has arrived, from any source."""

import itertools
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.arrays import Array, real_array
from anc_stream.errors import AncError, UsageError
from anc_stream.files import picks
from anc_stream.files.audio.recording import Recording, Warn
from anc_stream.files.binary.pcm import split_layout
from anc_stream.files.containers import AUDIO, find_format, open_container
from anc_stream.files.names import FileName, is_pipe, split_name
from anc_stream.files.recordings import from_series, open_recording
from anc_stream.files.series import select
from anc_stream.options.declaring import options_among
from anc_stream.sources import synthetic
from anc_stream.sources.digest import Role, with_origin
from anc_stream.sources.edges import edges_in
from anc_stream.sources.logs import Log, even_log, open_log
from anc_stream.sources.opening import DEFAULT_SECONDS, frame_count
from anc_stream.sources.recordings import open_array
from anc_stream.sources.settings import SourceSettings
from anc_stream.sources.spec import parse
from anc_stream.streams.stream import Block, Stream, Warnings, extend

_SUFFIX = re.compile(r"(?:^|[:,])(gain|rate)=([^:,]*)$")
_OTHER_CLOCK = 86_400  # seconds: a log that starts later has a clock of its own
_STALE = 2.0  # seconds after a log's last row, from which on that is worth a warning
_ROUNDING = 1e-9  # of a time
_ROWS = 1 << 16


@dataclass(frozen=True)
class Speed:
    log: Log
    name: str
    role: Role | None = None  # the option that names its file or array
    file: FileName | None = None


def _split_suffixes(text: str, role: Role) -> tuple[FileName, dict[str, float]]:
    """Split a name such as FILE:PICK:gain=60:rate=50 into its file and its numbers."""
    if is_pipe(text):
        raise UsageError(f"--{role} cannot come from a pipe. Save it to a file first.")
    if (file := split_name(text)) is None:
        raise AncError(f"Cannot find {text}. Check the name.")
    given, pick = {}, file.pick or ""
    while found := _SUFFIX.search(pick):
        try:
            given[found[1]] = float(found[2])
        except ValueError:
            given[found[1]] = 0
        if not 0 < given[found[1]] < 1e12:
            raise UsageError(f"In {text}, {found[1]} must be a number over 0.")
        pick = pick[: found.start()]
    return FileName(file.file, pick or None), given


def _input_in_file(source: Any, speed: FileName | None) -> FileName | None:
    """Return the input's name, if the speed is in the same file."""
    name = split_name(source) if isinstance(source, str) else None
    return name if name and speed and os.path.samefile(name.file, speed.file) else None


def without_speed_channel(source: Any, speed: str) -> tuple[int, ...] | None:
    """Return the input's other channels, if it would otherwise hold the speed too."""
    file = split_name(speed)
    if not file or not (whole := _input_in_file(source, file)) or whole.pick:
        return None
    own = (file.pick or "").partition(":")[0]
    is_audio = find_format(Path(file.file)) == AUDIO
    if not (is_audio and own.isdecimal() and (count := open_recording(whole, None).channels) > 1):
        raise UsageError(
            f"{whole} holds the engine's speed too. Pick each, as in FILE:1 --rpm FILE:2."
        )
    return tuple(channel for channel in range(1, count + 1) if channel != int(own))


def _pulse_log(recording: Recording, pulses: float) -> Log:
    from anc_stream.sources.tachometer import decoded

    return decoded(even_log(recording), recording.rate, pulses, recording.name)


def _pulse_file(file: FileName, rate: int | None, pulses: float) -> Log:
    """Read a recording of the pulses, or a list of their edges."""
    from anc_stream.sources.tachometer import decoded

    if split_layout(file.pick)[0] or find_format(Path(file.file)) == AUDIO:
        return _pulse_log(open_recording(file, rate), pulses)
    container = open_container(Path(file.file))
    if edges := edges_in(container, file):
        return decoded(edges.ages, edges.rate, pulses, str(file), is_edges=True)
    chosen = [select(container, each) for each in picks.resolve(container, file.pick)]
    return _pulse_log(from_series(chosen, str(file), rate), pulses)


def _outlasts(source: Any, settings: SourceSettings, opened: Stream, time: float) -> bool:
    """Tell whether the whole input goes on after a time, though the run may take only its start."""
    if opened.frames is not None and (time < opened.frames / opened.rate or not settings.seconds):
        return time < opened.frames / opened.rate
    file = parse(source).file if isinstance(source, str) else None
    if time <= 0 or is_pipe(source) or not file:
        return time <= (_OTHER_CLOCK if is_pipe(source) else 0)
    whole = open_recording(file, settings.rate)
    lengths = [whole.frames] if whole.frames else map(len, whole.pieces(lambda warning: None))
    return any(time < frames / whole.rate for frames in itertools.accumulate(lengths))


def _on_the_inputs_clock(log: Log, name: str, outlasts: Callable[[float], bool]) -> Log:
    """Count a log from its first row, if that comes after the input's end."""

    def read(warn: Warn) -> Iterator[tuple[Array, Array]]:
        origin = None
        for times, rpm in log(warn):
            if origin is None and len(known := times[np.isfinite(times)]):
                origin = known[0] if known[0] > _OTHER_CLOCK or not outlasts(known[0]) else 0
                if origin:
                    warn(f"The times of {name} are counted from its first row.")
            yield times - (origin or 0), rpm

    return read


def _fixed_log(times: Array, rpm: Array) -> Log:
    return lambda warn: iter([(times, rpm)])


def _run_up(params: dict[str, float], rate: int, frames: int) -> Log:
    request = synthetic.Request(rate, frames, params)

    def read(warn: Warn) -> Iterator[tuple[Array, Array]]:
        for start in range(0, frames, _ROWS):
            rows = np.arange(start, min(start + _ROWS, frames), dtype=float)
            yield rows / rate, synthetic.engine_speed(request, rows)

    return read


def _open(given: Any, pulses: float | None, opened: Stream, settings: SourceSettings) -> Speed:
    """Open what was `given` as --rpm or, with `pulses`, as --tach."""
    source, input_rate = opened.setup.origins[0].given, opened.setup.origins[0].digest.rate
    role: Role = "tach" if pulses else "rpm"
    if given is None:
        if not (isinstance(source, str) and (spec := parse(source)).noise == "engine"):
            raise UsageError("--orders needs the engine's speed. Give --rpm, or --tach.")
        frames = frame_count(settings.seconds or DEFAULT_SECONDS, input_rate)
        return Speed(_run_up(spec.params, input_rate, frames), "the engine")
    if isinstance(given, float):
        return Speed(_fixed_log(np.zeros(1), np.array([given])), "--rpm")
    if not isinstance(given, str):
        if pulses:
            return Speed(_pulse_log(open_array(given, input_rate), pulses), "tach", role)
        values = real_array("rpm", given)
        if values.ndim == 2 and values.shape[1] == 2:
            return Speed(_fixed_log(*values.T), "rpm", role)
        return Speed(even_log(open_array(values, input_rate)), "rpm", role)
    file, suffixes = _split_suffixes(given, role)
    rate = suffixes.get("rate", input_rate if _input_in_file(source, file) else None)
    if pulses:
        log = _pulse_file(file, round(rate) if rate else settings.rate, pulses)
    else:
        log = open_log(file, rate, suffixes.get("gain"))
    return Speed(log, given, role, file)


class _Latest:
    """This hands out the value that a log has last given, for times in turn.

    Before any, it is 0.
    """

    def __init__(self, speed: Speed, warn: Warn) -> None:
        self._pieces, self._name, self._warn = speed.log(warn), speed.name, warn
        self._times, self._values = np.array([-np.inf]), np.zeros(1)
        self.rows, self.first_time = 0, np.inf

    @property
    def last_time(self) -> float:
        return float(self._times[-1])

    def _take_piece(self) -> bool:
        if (piece := next(self._pieces, None)) is None:
            return False
        is_known = np.isfinite(piece[0]) & np.isfinite(piece[1])
        times, values = (each[is_known] for each in piece)
        self.first_time = times.min(initial=self.first_time)
        self._times = np.concatenate([self._times, times - _ROUNDING])
        self._values, self.rows = np.concatenate([self._values, values]), self.rows + len(times)
        if len(back := np.flatnonzero(np.diff(self._times) < 0)):
            raise AncError(
                f"The times of {self._name} run backwards after {self._times[back[0]]:.6g} s. "
                "Sort its rows."
            )
        return True

    def at(self, times: Array) -> Array:
        while self.last_time <= times[-1] and self._take_piece():
            pass
        rows = np.searchsorted(self._times, times, side="right") - 1
        values = self._values[rows]
        self._times, self._values = self._times[rows[-1] :], self._values[rows[-1] :]
        return values


def with_speed(stream: Stream, given: Any, pulses: float | None, controllers: int) -> Stream:
    """Put the speed in rpm in the reference's place, with a copy for each controller."""
    settings = SourceSettings(**options_among(stream.setup.settings, SourceSettings))
    speed, warnings = _open(given, pulses, stream, settings), Warnings()
    outlasts = partial(_outlasts, stream.setup.origins[0].given, settings, stream)
    speed = replace(speed, log=_on_the_inputs_clock(speed.log, speed.name, outlasts))

    def blocks() -> Iterator[Block]:
        latest, end = _Latest(speed, warnings.add), 0.0
        for block in stream:
            times = np.arange(block.start, block.stop) / stream.rate
            rpm, end = np.clip(latest.at(times), 0, 1e9), times[-1]
            yield replace(block, reference=np.repeat(rpm[:, None], controllers, axis=1))
        if latest.first_time > end:
            warnings.add(f"{speed.name} gives no speed before the run ends. Check its times.")
        if latest.rows > 1 and end > latest.last_time + _STALE:
            warnings.add(
                f"{speed.name} ends at {latest.last_time:.3g} s, and the run at {end:.3g} s. "
                "Its last speed was held."
            )

    files = [speed.file.on_disk] if speed.file else []
    result = extend(stream, blocks, warnings, widths={"reference": controllers}, files=files)
    return with_origin(result, speed.role, speed.name) if speed.role else result
