"""Delay the loudspeaker's paths, and tell whether it can answer the noise in time."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.responses import delay, energy_point, in_series, shifted, without_first_tap
from anc_stream.errors import UsageError, counted
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.streams.plant import ROLES, Plant, with_paths

_NEGLIGIBLE = 1e-3  # of a path's energy, as is the noise floor before a measured one
_EARLY_SHARE = 0.1  # of the primary's energy. If it stays, that caps the reduction at 10 dB.
_LEAST_REDUCTION_DB = 1.0
_FIRST_TAP_SHARE = 0.01
_TOLERATED_ROUNDING = 0.3  # of a latency


def latency_frames(milliseconds: float, rate: int) -> int:
    return round(milliseconds * rate / 1000)


def rounding_warnings(milliseconds: float, rate: int) -> list[str]:
    """Warn of a latency that whole samples come nowhere near."""
    frames = latency_frames(milliseconds, rate)
    if abs(1000 * frames / rate - milliseconds) <= _TOLERATED_ROUNDING * abs(milliseconds):
        return []
    return [
        f"A latency of {milliseconds:g} ms was rounded to {describe_frames(frames, rate)}, since "
        f"a sample at {rate} Hz takes {1000 / rate:.3g} ms. A higher --plant-rate has finer steps."
    ]


def describe_frames(frames: int, rate: int) -> str:
    return f"{counted(frames, 'sample')} ({1000 * frames / rate:.2f} ms)"


def spare_delay(paths: Array) -> int:
    """Return the frames that can be taken off the start of every path, without cutting into it."""
    rows = paths.reshape(-1, paths.shape[-1])
    return min(energy_point(row, _NEGLIGIBLE) for row in rows if row.any())


def latency_to_lose(plant: Plant) -> int:
    """Return the most frames that `with_latency` can take off."""
    return min(map(spare_delay, _from_loudspeakers(plant).values()), default=0)


def _from_loudspeakers(plant: Plant) -> dict[str, Array]:
    roles = (role for role, (_, start) in ROLES.items() if start == "loudspeaker")
    paths = {role: getattr(plant, role) for role in roles}
    return {role: each for role, each in paths.items() if each is not None and each.any()}


def with_latency(plant: Plant, frames: int, rate: int) -> Plant:
    if frames == 0:
        return plant
    moved: dict[str, Array] = {}
    for role, paths in _from_loudspeakers(plant).items():
        if -frames > (spare := spare_delay(paths)):
            raise UsageError(
                f"A latency of {1000 * frames / rate:.3g} ms would cut into the {ROLES[role][0]}, "
                f"whose own delay is only {describe_frames(spare, rate)}."
            )
        moved[role] = shifted(paths, frames)
    return with_paths(plant, **moved)


def first_tap_warnings(plant: Plant, role: str = "feedback_path") -> list[str]:
    """Warn of a strong first tap: a microphone cannot hear a sample made from what it hears."""
    if (paths := getattr(plant, role)) is None or not paths.any():
        return []
    if (share := np.sum(paths[..., 0] ** 2) / np.sum(paths**2)) <= _FIRST_TAP_SHARE:
        return []
    return [
        f"The first tap of the {ROLES[role][0]} holds {share:.0%} of its energy, and is dropped, "
        "since sound takes a sample to come back. If the path has lost its delay, add --latency."
    ]


def in_closed_loop(plant: Plant, *, has_feedback_filter: bool) -> tuple[Plant, list[str]]:
    """Return the plant without the first tap of each path that closes a loop, and the warnings."""
    roles = ["feedback_path"] * (plant.feedback_path is not None)
    if has_feedback_filter:
        if not plant.secondary[..., 1:].any():
            raise UsageError("A feedback loop needs some delay in its secondary path: --latency.")
        roles.append("secondary")
    later = {role: without_first_tap(getattr(plant, role)) for role in roles}
    warnings = [text for role in roles for text in first_tap_warnings(plant, role)]
    return with_paths(plant, **later), warnings


def lateness_warnings(plant: Plant, rate: int) -> list[str]:
    """Warn if the noise arrives before the loudspeaker can answer, and that costs much."""
    primary, secondary, route = plant.primary, plant.secondary, "secondary path is"
    if plant.reference_path is not None and plant.reference_path.shape[:2] == (1, 1):
        from scipy.signal import fftconvolve

        secondary = fftconvolve(secondary, plant.reference_path, axes=-1)
        route = "reference and secondary paths together are"
    elif plant.reference_path is not None:
        return []  # `explain` tells
    if primary is None or not secondary.any():
        return []
    arrival = delay(secondary)
    late = arrival - delay(primary)
    if late <= 0 or np.sum(primary[..., :arrival] ** 2) <= _EARLY_SHARE * np.sum(primary**2):
        return []
    # A path that starts gently can still be inverted, so only a solution tells.
    if (left := _white_noise_share(primary, secondary)) <= _EARLY_SHARE:
        return []
    most_db = -10 * np.log10(left)
    outcome = f"white noise can fall by only about {most_db:.1f} dB"
    if most_db < _LEAST_REDUCTION_DB:
        outcome = "broadband noise cannot be cancelled"
    return [
        f"The {route} slower than the primary by {describe_frames(late, rate)}, "
        f"so {outcome}. Tones and other predictable noise can fall further."
    ]


def _white_noise_share(primary: Array, secondary: Array) -> float:
    """Return the share of white noise's energy that a long causal filter leaves."""
    from anc_stream.dsp import wiener
    from anc_stream.dsp.moments import Gram, Moments

    references, speakers = primary.shape[1], secondary.shape[1]
    taps = max(2 * energy_point(primary, 0.9999), 4096 // (references * speakers), 64)
    moments = Moments.of_white_noise(primary, range(taps + secondary.shape[-1] - 1))
    gram, start = Gram(moments), np.zeros((speakers, references, taps))
    flat = np.repeat(np.eye(references, dtype=complex)[..., None], 1025, axis=-1)
    with one_blas_thread():
        whiten = wiener.whitener_through(flat, secondary, wiener.LEAST_RIDGE)
        weights = wiener.best_weights(moments, gram, secondary, whiten, start, _EARLY_SHARE)
    left = gram.energy_left(in_series(secondary, weights))
    return min(float(left.sum() / moments.energy.sum()), 1.0)
