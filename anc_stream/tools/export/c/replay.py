"""Choose the stretch of a run that the self-test replays, and simulate it."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from anc_stream.acoustics.loop.group import Group, TruePaths
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.fir import Fir
from anc_stream.dsp.responses import without_first_tap
from anc_stream.errors import AncError
from anc_stream.pipeline import prepared
from anc_stream.repeating import job_without_code
from anc_stream.streams.plant import Plant
from anc_stream.streams.record import Run
from anc_stream.streams.stream import read_ahead

_SECONDS, _LEAST_FRAMES, _MOST_FRAMES = 0.25, 2048, 8192
_SEARCHED = 16  # times as many frames, for one that is not silent
_TONE_PERIOD = 29  # frames
_DIVERGED = 100  # times the disturbance's peak
_FAINT = 1e-4  # of the disturbance's power, under which the controller has not been tried


@dataclass(frozen=True)
class Replay:
    """A `Replay` holds signals, each of the shape (frames, channels)."""

    reference: Array
    disturbance: Array
    antinoise: Array
    is_from_run: bool  # or else it is made up, as the input is gone or leaves the controller idle


def feedback_paths(plant: Plant, spec: ControllerSpec) -> Array | None:
    if plant.feedback_path is None or not spec.sensors:
        return None
    return without_first_tap(plant.feedback_path)


def replay_of(saved: Run, spec: ControllerSpec, weights: Array) -> Replay:
    frames = min(max(round(_SECONDS * spec.rate), _LEAST_FRAMES), _MOST_FRAMES)
    with contextlib.suppress(AncError):  # the run's input may be gone
        replay = _simulated(saved.plant, spec, weights, *_opening(saved, spec, frames))
        heard = Fir(saved.plant.secondary, 1)(replay.antinoise)
        if np.sum(heard**2) > _FAINT * np.sum(replay.disturbance**2):
            return replay
    made_up = _simulated(saved.plant, spec, weights, *_made_up(saved.plant, spec, frames))
    return replace(made_up, is_from_run=False)


def _opening(saved: Run, spec: ControllerSpec, frames: int) -> tuple[Array, Array]:
    """Return x and d of the first controller, from the first sound on."""
    stream = prepared(job_without_code(saved, {"fault": None, "fault_at": None}))
    blocks, _ = read_ahead(stream, _SEARCHED * frames)
    x = np.concatenate([block.reference for block in blocks])[:, : spec.sensors]
    d = np.concatenate([block.disturbance for block in blocks])[:, : spec.microphones]
    power = np.sum(d**2, axis=1) * (x[:, 0] > 0 if spec.orders else 1)  # once the engine runs
    onset = int(np.argmax(power >= 0.01 * power.mean()))
    first = max(min(onset - frames // 8, len(d) - frames), 0)
    return x[first : first + frames], d[first : first + frames]


def _made_up(plant: Plant, spec: ControllerSpec, frames: int) -> tuple[Array, Array]:
    """Make noise that a reference foretells, and a tone, which a feedback loop can cancel too."""
    noise = np.random.default_rng(0).normal(0, 0.03, (frames, max(spec.sensors, 1)))
    x = noise + 0.1 * np.sin(2 * np.pi * np.arange(frames) / _TONE_PERIOD)[:, None]
    wanted = np.repeat(0.5 * x.mean(axis=1, keepdims=True), spec.loudspeakers, axis=1)
    if spec.orders:  # the tone is the first
        x = np.full_like(x, 60 * spec.rate / _TONE_PERIOD / spec.orders[0])
    return x[:, : spec.sensors], Fir(plant.secondary, 1)(wanted)


def _simulated(plant: Plant, spec: ControllerSpec, weights: Array, x: Array, d: Array) -> Replay:
    """Simulate on samples that a float holds exactly, for as long as it does not diverge."""
    with np.errstate(over="ignore"):
        x, d = (np.ascontiguousarray(each.astype(np.float32), float) for each in (x, d))
    back = feedback_paths(plant, spec)
    paths = TruePaths([(0, plant.secondary)], [] if back is None else [(0, back)], None)
    y, e = np.empty((len(d), spec.loudspeakers)), np.empty_like(d)
    group = Group(spec, paths, weights, 0, 1)
    group.run(0, (x, d, y, e, np.empty_like(x)), len(d))
    is_sound = np.abs(e).max(axis=1) <= _DIVERGED * np.abs(d).max()
    frames = len(d) if is_sound.all() else max(int(np.argmin(is_sound)), 1)
    return Replay(x[:frames], d[:frames], y[:frames], is_from_run=True)
