"""Make taps of a path that a file holds as polynomials, sections or a frequency response."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array, real_array
from anc_stream.errors import AncError, UsageError
from anc_stream.files.rates import lowest_rate_for
from anc_stream.files.series import load_whole, stated_rate
from anc_stream.files.spectra import FrequencyResponse
from anc_stream.files.variables import Container, base_name, scope_of

_SECTIONS_NAME = re.compile(r"(?:.*[\W_])?sos(?:[\W_\d].*|matrix)?")
_SECTION_LABELS = ["b0", "b1", "b2", "a0", "a1", "a2"]
_GAIN_NAMES = ("g", "k", "gain", "scalevalues")
_LEAST_FREQUENCIES = 8
_WORST_FIT, _POOR_FIT = 0.2, 0.03
_LEAST_DELAY = 1e-4  # seconds
_MOST_UNDERSAMPLED = 0.05


def pole_zero_path(numerator: StoredPath, denominator: StoredPath, name: str) -> StoredPath:
    """Return the response of B(z)/A(z). Firmware often leaves out A's leading 1, in either sign."""
    top, bottom = np.ravel(numerator.taps), np.ravel(denominator.taps)
    remedy = "If its leading 1 is implied, put that in, with the signs of 1 + a1/z + a2/z²."
    if bottom.size == top.size - 1 <= 64 and bottom[0] != 1:
        candidates = (np.r_[1, sign * bottom] for sign in (1, -1))
        if any(np.abs(np.roots(each)).max(initial=0) < 1 for each in candidates):
            raise AncError(
                f"The denominator of {name} starts with {bottom[0]:g}, and is one shorter than the "
                f"numerator. {remedy} If not, add a 0 at its end."
            )
    taps = _cascade_response([(numerator.taps, denominator.taps)], name)
    is_doubtful = bottom[0] < 1 or (bottom[0] != 1 and bottom.size < top.size and bottom[-1] != 0)
    doubts = [f"The denominator of {name} starts with {bottom[0]:g}. {remedy}"] * bool(is_doubtful)
    return StoredPath(taps, numerator.rate, (*numerator.warnings, *doubts))


def holds_sections(container: Container, key: str) -> bool:
    """Tell whether a variable's name or header says that it holds second-order sections."""
    labels = [column.label.lower() for column in container.variables[key].columns]
    own_name = base_name(key) if key else container.path.stem.lower()
    is_small = container.variables[key].size <= 6 * limits.TUNE_SECTIONS
    return labels == _SECTION_LABELS or bool(is_small and _SECTIONS_NAME.fullmatch(own_name))


def is_gain(container: Container, key: str, sections: str) -> bool:
    """Tell whether a variable holds the sections' gain, or one before each and after the last."""
    variable, count = container.variables[key], container.variables[sections].size // 6
    is_beside = scope_of(key) == scope_of(sections) and base_name(key) in _GAIN_NAMES
    return is_beside and not variable.refusal and variable.size in (1, count + 1)


def cascade_path(container: Container, key: str) -> StoredPath:
    """Return the response of second-order sections, times any gains that are kept beside them."""
    variable, name = container.variables[key], container.full_name(key)
    numbers = real_array(name, load_whole(container, variable, name))
    rows = numbers.T if variable.columns and numbers.shape[1] != 6 else numbers
    if rows.size % 6 or (np.squeeze(rows).ndim > 1 and rows.shape[-1] != 6):
        raise AncError(
            f"{name} has shape {numbers.shape}, but second-order sections need rows of b0, b1, b2, "
            "a0, a1 and a2, with the signs of a0 + a1/z + a2/z²."
        )
    taps = _cascade_response([(row[:3], row[3:]) for row in rows.reshape(-1, 6)], name)
    gains = [other for other in container.variables if is_gain(container, other, key)]
    if len(gains) > 1:
        raise AncError(f"{name} has several gains beside it: {', '.join(gains)}. Keep one.")
    rate, warnings = stated_rate(container, key)
    if gains:
        factors = load_whole(container, container.variables[gains[0]], name)
        taps = taps * (gain := float(np.prod(real_array(name, factors))))
        warnings.insert(0, f"The sections of {name} were multiplied by {gains[0]}, {gain:.4g}.")
    return StoredPath(taps[None], rate, tuple(warnings))


def sections_warnings(taps: Array, name: str) -> list[str]:
    """Warn of numbers that were read as taps, but are as stable sections would be."""
    for rows in (taps, taps.T):
        is_shaped = rows.size % 6 == 0 and (len(taps) == 1 or rows.shape[1] == 6)
        if not is_shaped or rows.size > 6 * limits.TUNE_SECTIONS:
            continue
        b0, _, _, a0, a1, a2 = rows.reshape(-1, 6).T
        is_stable = (np.abs(a2) < 1) & (np.abs(a1) < 1 + a2)
        if ((a0 == 1) & (b0 != 0) & is_stable & (a1 != 0)).all():
            return [
                f"{name} was read as taps, but looks like second-order sections. If it is, name "
                "the variable or the file sos, or head its columns b0,b1,b2,a0,a1,a2."
            ]
    return []


def spectrum_path(response: FrequencyResponse, rate: int | None) -> StoredPath:
    """Fit taps to a frequency response, at `rate` or else at the lowest rate that holds it."""
    from anc_stream.dsp.from_spectrum import fit_taps

    name, hertz = response.name, response.hertz
    rate = rate or lowest_rate_for(hertz)
    below = response.values[hertz <= rate / 2]
    if rate > limits.RATE or len(below) < _LEAST_FREQUENCIES or not below.any():
        raise AncError(f"{name} has too few frequencies that a path at {rate} Hz could hold.")
    fitted = fit_taps(hertz, response.values, rate)
    lost = "Measure with a loopback timing reference, and remove no delay."
    if fitted.undersampled > _MOST_UNDERSAMPLED:
        raise AncError(
            f"The frequencies of {name} are too far apart to follow its phase. Export it with more "
            "points and no smoothing, or export the impulse response."
        )
    if fitted.peak_seconds < 0 or fitted.error > _WORST_FIT:
        raise AncError(
            f"{name} is a frequency response that no causal path has: part of it comes before time "
            f"0. Its delay may have been removed, or its phase may have the other sign. {lost}"
        )
    warnings = list(response.warnings)
    if fitted.peak_seconds < max(_LEAST_DELAY, 0.75 / min(hertz[-1], rate / 2)):
        warnings.append(f"{name} peaks at once, so it may have lost its true delay. {lost}")
    if fitted.error > _POOR_FIT:
        warnings.append(f"The taps that were made from {name} may be {fitted.error:.0%} off.")
    if hertz[0] > 20.5 or hertz[-1] < min(0.45 * rate, 19_500):
        warnings.append(
            f"{name} covers only {hertz[0]:.0f} to {hertz[-1]:.0f} Hz. "
            "Outside that band the path is made up, and so are any results there."
        )
    return StoredPath(fitted.taps[None], rate, tuple(warnings))


def _cascade_response(stages: Sequence[tuple[Array, Array]], name: str) -> Array:
    """Return the impulse response of a cascade of B(z)/A(z), until the rest is 120 dB down."""
    from scipy.signal import lfilter

    response = np.zeros(limits.PATH_TAPS)
    response[0] = 1
    with np.errstate(all="ignore"):
        for numerator, denominator in stages:
            top, bottom = np.ravel(numerator), np.ravel(denominator)
            is_long = max(top.size, bottom.size) > 4096
            if is_long or bottom[0] == 0 or np.squeeze(numerator).ndim > 1:
                raise UsageError(
                    f"{name} is no pole-zero model: it needs two lists of at most 4,096 polynomial "
                    "coefficients, and the denominator's first must not be 0."
                )
            response = lfilter(top, bottom, response)
        left = np.cumsum(response[::-1] ** 2)[::-1]
    if not (np.isfinite(left[0]) and left[-1024] <= 1e-12 * left[0]):
        raise AncError(
            f"{name} is unstable: its response never dies away. Are the two parts swapped?"
        )
    return response[: max(1, int(np.sum(left > 1e-12 * left[0])))]


@dataclass(frozen=True)
class StoredPath:
    taps: Array
    rate: int | None = None
    warnings: tuple[str, ...] = ()
