"""Tell whether a closed loop has howled, and why, as only the simulation can know."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.levels import power_db
from anc_stream.dsp.responses import shifted, without_first_tap
from anc_stream.streams.plant import Plant

_SWAMPED_DB = 3.0
_MOST_VALUES = 1 << 22


@dataclass(frozen=True)
class LoopLevels:
    """The references as the controller made them out, against the same with control off, in dB."""

    sensors_db: float
    fed_back_db: float


def loop_levels(energies: Array) -> LoopLevels:
    """Return the loudest group's, from (groups, with control off and as made out, x and d)."""
    quiet, made_out = energies.swapaxes(0, 1)
    levels_db = power_db(np.nan_to_num(made_out, nan=1e300)) - power_db(quiet)
    return LoopLevels(*map(float, levels_db.max(axis=0)))


def howling_cause(levels: LoopLevels, spec: ControllerSpec) -> str | None:
    """Say why it howled, if more of a reference came round the loop than from the noise."""
    if max(levels.sensors_db, levels.fed_back_db) < _SWAMPED_DB:
        return None
    remedy = "Drop --textbook, or give" if spec.settings.textbook and not spec.custom else "Give"
    return describe_loop(spec, levels.sensors_db > levels.fed_back_db, remedy)


def describe_loop(spec: ControllerSpec, is_acoustic: bool, remedy: str = "Give") -> str:
    if not is_acoustic:
        return (
            "Whatever the secondary estimate gets wrong comes back as the reference, and the "
            f"loop's gain passed 1. {remedy} an estimate that is nearer the true path."
        )
    estimate = spec.feedback_estimate
    is_neutralised = estimate is not None and estimate.any()
    return (
        "The reference microphone hears the loudspeaker, and the loop's gain passed 1. "
        f"{remedy} a {'better ' if is_neutralised else ''}--feedback-estimate."
    )


def is_unstable(weights: Array, spec: ControllerSpec, plant: Plant) -> bool:
    """Tell whether these weights would howl as plain filters, by Nyquist's criterion.

    False also if the loop is too large to tell.
    """
    taps = weights.shape[-1]
    routes = []  # from y to the references: what is added, and what is taken off
    if spec.sensors:
        silent = np.zeros((spec.sensors, spec.loudspeakers, 1))
        pair = spec.feedback_estimate, plant.feedback_path
        routes.append([silent if each is None else without_first_tap(each) for each in pair])
    if spec.fed_back:
        routes.append([shifted(each, 1) for each in (spec.estimate, plant.secondary)])
    size = fft.next_fast_len(32 * (taps + max(p.shape[-1] for r in routes for p in r)))
    if size * spec.loudspeakers * max(spec.references, spec.loudspeakers) > _MOST_VALUES:
        return False
    missed = np.concatenate(
        [fft.rfft(plus, size) - fft.rfft(minus, size) for plus, minus in routes]
    )
    for filters in weights.reshape(-1, spec.loudspeakers, spec.references, taps):
        loop = np.einsum("kjf,jlf->fkl", fft.rfft(filters, size), missed)
        phase = np.unwrap(np.angle(np.linalg.det(np.eye(spec.loudspeakers) - loop)))
        if abs(phase[-1] - phase[0]) > np.pi / 2:
            return True
    return False
