"""The meter stage passes each block to the meters that suit the run, and makes its record."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from anc_stream import interrupts
from anc_stream.errors import UsageError
from anc_stream.meters.history import HistoryKeeper, trace_of
from anc_stream.meters.meter import Meter
from anc_stream.meters.silence import mark_silence
from anc_stream.settings import Settings, with_absolute_paths
from anc_stream.sources.digest import digests_of
from anc_stream.streams.plant import provenance
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block, Stream, Warnings, extend

# Each is loaded only for a run that it suits, and may use the readings of those before it.
METERS: dict[str, Callable[[Stream], object]] = {
    "anc_stream.meters.levels:LevelMeter": lambda stream: True,
    "anc_stream.meters.spectra:SpectrumMeter": lambda stream: True,
    "anc_stream.meters.events:EventMeter": lambda stream: True,
    "anc_stream.meters.learning:LearningMeter": lambda stream: stream.spec.online,
    "anc_stream.meters.listeners:ListenerMeter": lambda stream: stream.listeners,
    "anc_stream.meters.orders:OrderMeter": lambda stream: stream.spec.orders,
    "anc_stream.meters.quiet_zone:RoomMeter": lambda stream: (
        stream.plant and provenance(stream.plant).room
    ),
    "anc_stream.meters.verdict:VerdictMeter": lambda stream: True,
    "anc_stream.meters.optimum:OptimumMeter": lambda stream: stream.setup.settings.get("optimum"),
}


def measure_anr(stream: Stream, *, forgetting: float = Settings.anr_forgetting) -> Stream:
    """Attach the averaged noise reduction (eq. 36), in dB per microphone, to each block.

    It pauses while the disturbance is silent, as do all levels but the worst 100 ms. This stage
    also measures all that the diagnostics store, and warns of a run that has gone wrong.
    """
    if not 0 <= forgetting < 1:
        raise UsageError(f"forgetting must be at least 0 and below 1, not {forgetting}.")
    widths = {"anr_db": stream.width("residual")}
    recorder = Recorder(stream := extend(stream, settings={"anr_forgetting": float(forgetting)}))
    return extend(stream, recorder.blocks, recorder.warnings, widths=widths, recorder=recorder)


def record_of(stream: Stream) -> Run:
    """Return the record of a stream from `measure_anr`, which has ended or been left."""
    assert stream.setup.recorder is not None
    run, setup = stream.setup.recorder.finish(), stream.setup
    return replace(run, warnings=stream.warnings, own_stages=setup.own_stages, run_id=setup.run_id)


class Recorder:
    """A `Recorder` runs the meters. On the command line, a signal ends it early and in order."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self.warnings = stream, Warnings()

    def blocks(self) -> Iterator[Block]:
        stream, self._is_complete = self._stream, False
        self._meters: list[Meter] = [resolve_name(k)(stream) for k in METERS if METERS[k](stream)]
        self._history = HistoryKeeper(stream.spec.settings.trace_every)
        self._last: Block | None = None
        self._run: Run | None = None
        for block in mark_silence(interrupts.until_received(stream), stream.rate, stream.channels):
            for meter in self._meters:
                block = meter.push(block) or block
            if block.trace:
                self._history.take(block)
            self._last = block
            yield block
        self._is_complete = not interrupts.received()
        if self._last is None and interrupts.received():
            raise interrupts.Interrupted
        if self._last and self._last.trace:
            self.finish()

    def finish(self) -> Run:
        if self._run is None:
            assert self._last is not None
            self._run = run = self._start_record(self._last)
            if not run.complete:
                self.warnings.add(
                    f"Interrupted after {run.seconds:.2f} s of audio, "
                    "which the .partial files keep."
                )
            for meter in self._meters:
                for found in meter.finish(run, self._last):
                    if isinstance(found, str):
                        self.warnings.add(found)
                    else:
                        run.readings[type(found).__name__] = found
        return self._run

    def _start_record(self, last: Block) -> Run:
        stream, setup, spec = self._stream, self._stream.setup, self._stream.spec
        assert stream.plant is not None
        settings = Settings(**with_absolute_paths(setup.settings, Path.cwd()))
        return Run(
            settings=settings,
            label=settings.algo_name,
            rate=stream.rate,
            frames=last.stop,
            plant=stream.plant,
            changes=setup.changes,
            initial_weights=setup.initial_weights,
            weights=last.weights,
            tune=spec.tune,
            learnt=next(reversed(trace_of(last).learnt), None),
            history=self._history.finish(last, stream.rate),
            readings={},
            digests=digests_of(stream),
            algo_digest=spec.custom.digest if spec.custom else None,
            own_stages=setup.own_stages,
            complete=self._is_complete,
            warnings=[],
            run_id=None,
            taps_from_seconds=setup.taps_from_seconds,
        )
