"""Calibrate on a sound card, and then control in the same stream."""

import contextlib
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from anc_stream import interrupts
from anc_stream.acoustics.loop.sizing import make_spec
from anc_stream.arrays import Array
from anc_stream.control.controller import Controller
from anc_stream.control.spec import DEFAULT_ESTIMATE_ERROR, ControllerSpec
from anc_stream.control.start import starting_weights
from anc_stream.dsp.levels import describe_change, power_db
from anc_stream.dsp.responses import energy_point
from anc_stream.errors import AncError, counted
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.meters.bursts import LOUD_BURST_DB
from anc_stream.options.declaring import declared_options
from anc_stream.streams.plant import Plant
from anc_stream.streams.trace import EVENTS
from anc_stream.tools.card import callback, portaudio
from anc_stream.tools.card.card import Captured, Card, CardFailure, rate_ratio
from anc_stream.tools.card.settings import DEFAULT_LIMIT, DeviceSettings
from anc_stream.tools.identify.calibration import calibrate
from anc_stream.tools.identify.result import Identification, combined, round_trip_lines
from anc_stream.tools.live import bench
from anc_stream.tools.live.diagnostics import LiveRecorder
from anc_stream.tools.live.on_and_off import CELL_SECONDS, LiveLevels, OnAndOff
from anc_stream.tools.live.result import Live
from anc_stream.tools.live.settings import OF_PROCESS, LiveSettings

log = logging.getLogger(__name__)

_LEAST_TAPS, _MOST_TAPS = 256, 512  # by default
_OFF_SECONDS = 1.0  # in which the noise is measured
_SECOND_LOOK, _LONG_RUN = 0.4, 10.0  # the share of a run that is at least so many seconds long
_SOONEST, _LATEST, _LAST_SECONDS = 3.0, 60.0, 3.0  # between such stretches, and after the last
_MOST_LOAD, _OVERLOAD, _STRUGGLING_CELLS = 0.6, 0.9, 30
_DEAD_CELLS = 10
_CLIPPED, _OFTEN = 0.99, 0.05  # an input's size; a share of the cells
_LITTLE_DB = -3.0
_SLOW = "Lower --taps or --plant-rate, or use fewer channels."


@dataclass(frozen=True)
class Status:
    seconds: float
    is_on: bool
    level_db: float  # against full scale
    change_db: float | None  # against control off
    dropouts: int


Order = Literal["switch", "stop"] | None
Watcher = Callable[[Status], Order]


def spec_for_card(
    settings: LiveSettings, card: Card, secondary: Array, feedback: Array
) -> ControllerSpec:
    """Describe a controller that takes every tap directly: nothing may run between samples."""
    back = feedback if card.references else None
    plant = Plant(
        None, secondary, secondary_estimate=secondary, feedback_path=back, feedback_estimate=back
    )
    spec = make_spec(settings, None, plant, card.rate, max(card.references, 1))
    if not (settings.taps or settings.orders):
        spec = replace(spec, taps=min(max(spec.taps, _LEAST_TAPS), _MOST_TAPS))
    return replace(spec, is_direct=True)


def _ringing_frames(spec: ControllerSpec) -> int:
    """Return for how long what was played is still heard."""
    return energy_point(spec.estimate, 0.99) + 1


def _hand_over(card: Card, spec: ControllerSpec, settings: LiveSettings) -> Controller:
    controller = Controller(spec, starting_weights(spec, 1, None), 1, 0)
    card.hand_over(controller, spec.sensors, float(settings.rpm or 0), _ringing_frames(spec))
    return controller


def idle_card(card: Card, spec: ControllerSpec, settings: LiveSettings) -> Card:
    """Return a card like this one, with a controller of its own, that is never opened."""
    idle = Card(card.device, settings, card.ratio, card.limit, pulses=settings.pulses)
    _hand_over(idle, spec, settings)
    idle.switch(True)
    return idle


def _check_speed(card: Card, spec: ControllerSpec, settings: LiveSettings) -> None:
    """Compile the controller, and refuse it if it is too slow."""
    period = card.ratio * 16
    load = float(np.mean(bench.callback_loads(idle_card(card, spec, settings), period, 32)[4:]))
    if load > _MOST_LOAD:
        raise AncError(
            f"This machine cannot keep up: the controller takes {load:.0%} of the time. {_SLOW}"
        )


def _calibrated(settings: LiveSettings, card: Card) -> tuple[ControllerSpec, Identification]:
    for each in (estimates := calibrate(card)):
        if not each.is_feedback and (not each.is_usable or any(d.slip for d in each.dropouts)):
            raise AncError(" ".join(["The path cannot be measured well enough.", *each.warnings]))
    found = combined(estimates, is_on_card=True)
    if (back := found.feedback_estimate) is None:
        back = np.zeros((card.references, len(settings.loudspeaker_channels), 1))
    if settings.estimate_error is None:
        error = max(found.estimate_error, DEFAULT_ESTIMATE_ERROR)
        settings = replace(settings, estimate_error=error)
    return spec_for_card(settings, card, found.secondary_estimate, back), found


class _Switch:
    """Control is on unless the user has it off, or the noise is being measured."""

    def __init__(self, seconds: float | None, flush: float) -> None:
        self._end, self._length = seconds or math.inf, _OFF_SECONDS + flush
        self._off_until, self.is_wanted = min(_OFF_SECONDS, self._end / 3), True
        self._patience = _SOONEST
        self._due = min(_SECOND_LOOK * self._end, _LATEST) if self._end >= _LONG_RUN else math.inf

    def is_on(self, now: float, has_changed: bool) -> bool:
        is_due = now >= self._due or (has_changed and now > self._off_until + self._patience)
        if is_due and self.is_wanted and now + self._length + _LAST_SECONDS < self._end:
            self._off_until, self._due = now + self._length, now + _LATEST
            # A noise that never holds still must not keep control off.
            self._patience = 2 * self._patience if has_changed else _SOONEST
        return self.is_wanted and now >= self._off_until


class _Session:
    def __init__(self, card: Card, spec: ControllerSpec, settings: LiveSettings) -> None:
        self._card, self._settings = card, settings
        self._frames = round(CELL_SECONDS * card.rate)
        self._seconds = self._frames / card.rate
        flush = math.ceil(_ringing_frames(spec) / self._frames)
        self.meter = OnAndOff(card.device.rate, self._frames * card.ratio, flush)
        self._switch = _Switch(settings.seconds, (flush + 2) * self._seconds)
        self._first_dropouts, self._callbacks = card.dropouts, card.callbacks
        self.cells = self.frames = self.dropouts = self._struggling = self._dead = 0
        self.clipped_cells = self.limited_cells = 0
        self.controller = _hand_over(card, spec, settings)

    def run(self, recorder: LiveRecorder | None, watch: Watcher) -> None:
        card, seconds = self._card, self._settings.seconds or math.inf
        while (now := self.cells * self._seconds) < seconds - 1e-9 and not interrupts.received():
            card.switch(is_on := self._switch.is_on(now, self.meter.has_changed))
            captured = card.take(self._frames)
            errors, trace = captured.fast[:, : card.microphones], captured.trace
            state = self.meter.push(
                errors, trace[:, callback.SWITCH], trace[:, callback.REBUILT].mean()
            )
            self.cells, self.frames = self.cells + 1, self.frames + len(errors)
            if recorder:
                row = {"frame": self.frames - 1, "level_db": power_db(errors.var(axis=0))}
                row |= {"state": state, "dropouts": card.dropouts - self._first_dropouts}
                recorder.append(captured.fast, self.events(), **row)
            self._check(captured)
            order = watch(Status(now + self._seconds, is_on, *self.meter.present(), self.dropouts))
            self._switch.is_wanted ^= order == "switch"
            if order == "stop":
                return

    def events(self) -> dict[str, int]:
        counts = self.controller.state.events
        return {kind: int(counts.read(f"{kind}s")[0]) for kind in EVENTS if kind != "relearning"}

    def _check(self, captured: Captured) -> None:
        card = self._card
        sounds = captured.fast[:, : card.microphones + card.references]
        self.clipped_cells += bool(np.abs(sounds).max() >= _CLIPPED)
        drive = captured.trace[:, callback.DRIVE].max()
        self.limited_cells += bool(drive >= (0.999 * card.limit) ** 2)
        is_dead = not np.ptp(sounds[:, : card.microphones], axis=0).any()
        self._dead = (self._dead + 1) * is_dead
        if self._dead >= _DEAD_CELLS:
            raise CardFailure("The error microphones have gone dead. Was something unplugged?")
        dropouts, callbacks = card.dropouts - self._first_dropouts, card.callbacks
        is_dropping = 2 * (dropouts - self.dropouts) > callbacks - self._callbacks
        self.dropouts, self._callbacks = dropouts, callbacks
        self._struggling = (self._struggling + 1) * (is_dropping or card.load > _OVERLOAD)
        if self._struggling >= _STRUGGLING_CELLS:
            raise CardFailure(f"This machine cannot keep up with the card. {_SLOW}")


def _warnings(session: _Session, levels: LiveLevels, settings: LiveSettings) -> list[str]:
    backoffs, cells = session.events()["backoff"], max(session.cells, 1)
    cause = "Did a microphone or a loudspeaker move?"
    if session.dropouts:
        cause += " A dropout can change the card's latency too. Start again, to calibrate anew."
    found = {
        f"The card reported {counted(session.dropouts, 'dropout')}.": session.dropouts,
        "An input clipped. Turn its gain down.": session.clipped_cells,
        f"The output was often at the --limit of {settings.limit:g}. Turn the amplifier up, or "
        "raise that.": session.limited_cells > _OFTEN * cells,
        f"Control seemed to make it louder, and backed off {counted(backoffs, 'time')}. "
        f"{cause}": backoffs,
        f"For {levels.changed_share:.0%} of the time the noise seemed to differ from that with "
        "control off. Where it fell, that time is left out, and where it rose, the reduction is "
        "understated.": levels.changed_share > _OFTEN,
        "The run was too short to measure a reduction.": levels.worst_db is None,
    }
    warnings = [text for text, holds in found.items() if holds]
    if levels.worst_db is not None and levels.worst_db > LOUD_BURST_DB:
        warnings.append(f"The worst 100 ms were {describe_change(levels.worst_db)} than before.")
    if levels.settled_db is not None and levels.settled_db > _LITTLE_DB and not backoffs:
        advice = "Check the reference" if settings.reference_channels else "Try a steady hum"
        warnings.append(f"Control gained under 3 dB. {advice}, and see what the round trip allows.")
    return warnings


def run_live(settings: LiveSettings, output: Path | None, force: bool, watch: Watcher) -> Live:
    """Calibrate and control. If the card fails in mid-run, save what was heard, and say so."""
    device, limit = portaudio.find_device(settings, settings.rate), settings.limit or DEFAULT_LIMIT
    settings = replace(settings, limit=limit, device=device.name, rate=device.rate)
    ratio, failure = rate_ratio(device.rate, settings.plant_rate), None
    if output:
        sweep(output.parent)
    with interrupts.deferred(), Outputs(force=force) as outputs:
        recorder = LiveRecorder(outputs, output, settings, device.rate) if output else None
        with interrupts.at_once():
            card = Card(device, settings, ratio, limit, pulses=settings.pulses)
            speakers = len(settings.loudspeaker_channels)
            stand_in = [np.ones((n, speakers, 2)) for n in (card.microphones, card.references)]
            _check_speed(card, spec_for_card(settings, card, *stand_in), settings)
        with contextlib.ExitStack() as files, contextlib.ExitStack() as stream:
            if recorder:
                recorder.open(files)
            stream.enter_context(card)
            with interrupts.at_once():
                spec, paths = _calibrated(settings, card)
                _check_speed(card, spec, settings)
                log.info("\n".join(round_trip_lines(paths.round_trip_ms, card.rate)))
            session = _Session(card, spec, settings)
            try:
                session.run(recorder, watch)
            except CardFailure as error:
                failure = str(error)
            except KeyboardInterrupt:  # in Python, where it is the way to stop
                pass
            stream.close()
            levels, names = session.meter.finish(), {*OF_PROCESS, *declared_options(DeviceSettings)}
            stored = {k: v for k, v in vars(spec.settle(spec.settings)).items() if k in names}
            run = Live(
                **vars(levels),
                settings=stored | {"plant_rate": card.rate},
                rate=card.rate,
                frames=session.frames,
                secondary_estimate=spec.estimate,
                feedback_estimate=spec.feedback_estimate,
                round_trip_ms=paths.round_trip_ms or 0.0,
                dropouts=session.dropouts,
                events=session.events(),
                failure=failure,
                warnings=paths.warnings + _warnings(session, levels, settings),
                run_id=outputs.run_id,
            )
            if recorder:
                weights = spec.whole_filters(session.controller.weights())
                recorder.finish(run, levels, weights)
        if output and (failure or (interrupts.received() and settings.seconds)):
            outputs.mark_partial(output.stem)
    return replace(run, outputs=[each.path for each in outputs.claimed])
