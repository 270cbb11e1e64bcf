"""Name an estimate that is plainly the true path scaled, inverted, shifted or backwards."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.dsp.powers import fft_size
from anc_stream.errors import counted
from anc_stream.streams.plant import ROLES, Plant

_ALIKE = 0.85  # a correlation from which two responses have one shape
_PLAINLY_BETTER = 0.25  # of the mismatch as it stands, which a shift or a reversal may leave
_PLAIN_FACTOR, _PLAIN_FACTOR_OF_ANY_SHAPE = 1.9, 4.0
_LEAST_BITS = 7


@dataclass(frozen=True)
class _Match:
    correlation: float  # from −1 to 1
    lateness: int = 0
    is_backwards: bool = False

    @property
    def mismatch(self) -> float:
        return 1 - self.correlation**2


def describe_mismatches(plant: Plant) -> list[str]:
    pairs = {
        "secondary_estimate": (plant.secondary_estimate, plant.secondary),
        "feedback_estimate": (plant.feedback_estimate, plant.feedback_path),
    }
    found = (
        _describe(ROLES[role][0], estimate, true, plant.rate)
        for role, (estimate, true) in pairs.items()
        if estimate is not None and true is not None and not np.array_equal(estimate, true)
    )
    return list(filter(None, found))


def _describe(name: str, estimate: Array, true: Array, rate: int | None) -> str | None:
    """Describe the fault of all paths together, or else of the first faulty loudspeaker."""
    parts = {f"The {name}": slice(None)}
    if (loudspeakers := true.shape[1]) > 1:
        parts |= {
            f"The {name} of loudspeaker {k + 1}": slice(k, k + 1) for k in range(loudspeakers)
        }
    for subject, own in parts.items():
        if faults := _faults(estimate[:, own], true[:, own], rate):
            listed, remedies = " and ".join(faults), " ".join(filter(None, faults.values()))
            return f"{subject} {listed}, against the true path. {remedies}"
    return None


def _faults(estimate: Array, true: Array, rate: int | None) -> dict[str, str]:
    """Return each fault of the estimate in words, with its remedy."""
    if not (estimate.any() and true.any()):
        return {}
    match, faults = _best_match(estimate, true), {}
    factor = float(np.linalg.norm(estimate) / np.linalg.norm(true))
    is_alike = abs(match.correlation) >= _ALIKE
    if max(factor, 1 / factor) >= (_PLAIN_FACTOR if is_alike else _PLAIN_FACTOR_OF_ANY_SHAPE):
        times = max(factor, 1 / factor)
        size = f"{times:,.0f}" if times >= 100 else f"{times:.3g}"
        bits = round(math.log2(times))
        is_fixed_point = bits >= _LEAST_BITS and abs(times / 2**bits - 1) < 0.05
        units = f"Is one of them in Q{bits}?" if is_fixed_point else "Are both in the same units?"
        gain = (-1 if is_alike and match.correlation < 0 else 1) / factor
        faults[f"is {size} times too {'large' if factor > 1 else 'small'} in scale"] = (
            f"{units} FILE:gain={gain:.5g} scales it."
        )
    if not is_alike:
        return faults
    if match.correlation < 0:
        faults["has the wrong sign"] = "" if faults else "FILE:gain=-1 inverts it."
    if match.is_backwards:
        faults["has its taps in reverse order"] = "CMSIS-DSP's FIR filters store them so."
    elif match.lateness:
        time = f" ({1000 * abs(match.lateness) / rate:.3g} ms)" if rate else ""
        direction = "long" if match.lateness > 0 else "short"
        fault = f"has a delay {counted(abs(match.lateness), 'sample')}{time} too {direction}"
        faults[fault] = "Were both measured with the same latency?"
    return faults


def _best_match(estimate: Array, true: Array) -> _Match:
    """Return the simplest match of the two responses, unless another is plainly better."""
    size = fft_size(estimate.shape[-1] + true.shape[-1])
    wanted = fft.rfft(true / np.linalg.norm(true), size).conj()

    def correlations(taps: Array) -> Array:
        spectra = fft.rfft(taps / np.linalg.norm(taps), size) * wanted
        return np.asarray(fft.irfft(spectra.sum(axis=(0, 1)), size))

    forwards, backwards = correlations(estimate), correlations(estimate[..., ::-1])
    lag = int(np.argmax(np.abs(forwards)))
    best = _Match(float(forwards[0]))
    for rival in (
        _Match(float(forwards[lag]), lag if lag < estimate.shape[-1] else lag - size),
        _Match(float(backwards[np.argmax(np.abs(backwards))]), is_backwards=True),
    ):
        # A shift that hardly changes the response does no harm.
        least = 1 - _ALIKE**2 if best.lateness == 0 else 1e-3
        if best.mismatch > least and rival.mismatch < _PLAINLY_BETTER * best.mismatch:
            best = rival
    return best
