"""What a run on a sound card leaves: its recording, its diagnostics and its summary."""

from __future__ import annotations

import contextlib
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings
from anc_stream.dsp.levels import describe_change, mean_db, power_db
from anc_stream.errors import counted
from anc_stream.files.audio_writers import encode, open_writer, sample_bits
from anc_stream.files.outputs import Outputs
from anc_stream.options.declaring import options_among
from anc_stream.sinks.levels import level_text
from anc_stream.sinks.summary import describe_algorithm, describe_filters
from anc_stream.sinks.tables import table_text
from anc_stream.tools.card.settings import DeviceSettings
from anc_stream.tools.live.diagnostics import LiveDiagnostics, LiveRun


class LiveRecorder:
    """Making one claims the files, and entering it opens them. With no output, it only counts."""

    def __init__(
        self, outputs: Outputs, output: Path | None, settings: DeviceSettings, rate: int
    ) -> None:
        self._outputs, self._rate, self.frames = outputs, rate, 0
        self._microphones, self._audio = len(settings.error_channels), []
        self._file = None
        self._diagnostics: LiveDiagnostics | None = None
        if output is None:
            return
        columns = {output: range(self._microphones)}
        if settings.reference_channels:
            reference = output.with_suffix(f".reference{output.suffix}")
            columns[reference] = range(self._microphones, len(settings.inputs))
        for path, own in columns.items():
            bits = sample_bits(path, None, rate, len(own))
            self._audio.append((outputs.claim(path, "audio", "card"), own, bits))
        self._file = outputs.claim(output.with_suffix(".h5"), "diagnostics", "card")

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._writers = [
                stack.enter_context(
                    contextlib.closing(
                        open_writer(file, self._rate, len(own), bits, self._outputs.run_id)
                    )
                )
                for file, own, bits in self._audio
            ]
            if self._file:
                self._diagnostics = LiveDiagnostics(stack, self._file)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def take(self, heard: Array, state: int, dropouts: int, events: dict[str, int]) -> None:
        for writer, (_, own, bits) in zip(self._writers, self._audio, strict=True):
            writer.write(encode(np.ascontiguousarray(heard[:, own]), bits)[0])
        self.frames += len(heard)
        if self._diagnostics:
            level_db = power_db(heard[:, : self._microphones].var(axis=0))
            self._diagnostics.append(self.frames - 1, level_db, state, dropouts, events)

    def finish(self, run: LiveRun) -> None:
        if self._diagnostics:
            self._diagnostics.finish(run)


def headline(run: LiveRun) -> str:
    if run.levels.settled_db is None:
        return "No reduction was measured"
    return describe_change(run.levels.settled_db)


def facts(run: LiveRun) -> dict[str, str]:
    settings, control = (
        run.settings,
        ControlSettings(**options_among(run.settings, ControlSettings)),
    )
    microphones, speakers, _ = run.secondary.shape
    return {
        "Sound card": f"{settings['device']}, at {settings['rate']} Hz: "
        f"{counted(speakers, 'loudspeaker')}, {counted(microphones, 'error microphone')}",
        "Controller": f"{describe_algorithm(control)}, {describe_filters(control, None)}, at "
        f"{settings['plant_rate']} Hz, with a limit of {settings['limit']:g}",
        "Run": f"{run.frames / settings['rate']:.1f} s, with {counted(run.dropouts, 'dropout')}",
    }


def figures(run: LiveRun) -> dict[str, str]:
    levels = run.levels
    changes = {"Overall, while on": levels.total_db, "Worst 100 ms": levels.worst_db}
    if levels.settled_by_microphone_db is not None and len(levels.settled_by_microphone_db) > 1:
        each = enumerate(levels.settled_by_microphone_db.tolist(), 1)
        changes |= {f"Microphone {number}, second half": level for number, level in each}
    found = {name: f"{level_text(db)} dB" for name, db in changes.items() if db is not None}
    for name, stretch in (("off", levels.off), ("on", levels.on)):
        if stretch:
            found[f"Last with control {name}"] = f"{mean_db(stretch.level_db):.1f} dBFS"
    return found


MEANING = "in the second half, as the error microphones heard it, against control off"


def as_text(run: LiveRun) -> str:
    lead = headline(run) + (
        " in the second half" if run.levels.settled_db is None else f" {MEANING}"
    )
    paragraphs = [
        "\n".join(f"{name + ':':12}{text}" for name, text in facts(run).items()),
        lead,
        table_text([list(row) for row in figures(run).items()]) if figures(run) else "",
        "\n".join(f"Wrote {path}" for path in run.outputs),
    ]
    return "\n\n".join(filter(None, paragraphs))


def as_json(run: LiveRun) -> dict[str, Any]:
    levels, settings = run.levels, run.settings
    by_microphone = levels.settled_by_microphone_db
    return {
        **{name: settings[name] for name in ("device", "algo", "topology", "taps")},
        **{name: settings[name] for name in ("rate", "plant_rate")},
        "frames": run.frames,
        "round_trip_ms": run.round_trip_ms,
        "total_db": levels.total_db,
        "settled_db": levels.settled_db,
        "settled_by_microphone_db": None if by_microphone is None else by_microphone.tolist(),
        "worst_db": levels.worst_db,
        "off_dbfs": levels.off and levels.off.level_db.tolist(),
        "on_dbfs": levels.on and levels.on.level_db.tolist(),
        "dropouts": run.dropouts,
        "events": run.events,
        "outputs": list(map(str, run.outputs)),
        "warnings": run.warnings,
    }
