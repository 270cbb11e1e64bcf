"""Bring a tune into a format's numbers, or say which design would fit it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.rounding import rounded_for
from anc_stream.control.tunes.tune import Role, Tune, cascade_at, pole_radii
from anc_stream.errors import UsageError
from anc_stream.tools.design.scaling import (
    MUCH_HEADROOM_DB,
    USUAL_LARGEST,
    FixedPoint,
    arranged,
    lost_headroom_db,
    telling_cycles,
    try_in_fixed_point,
)

_HOLD_BOTH = ("c", "cmsis-f32", "cmsis-q31")
_CLIPS_BETWEEN_SECTIONS = ("sox",)
# Changes of the response, as a share. The first moves a boost of 6 dB by under 0.03 dB.
_HARMLESS, _TOLERATED = 1e-3, 1e-2
_FAINT = 0.01  # of its peak, under which a response's own size no longer sets the scale


@dataclass(frozen=True)
class Converted:
    tune: Tune
    change: float  # the most that rounding has done to a response, as a share
    fixed_point: dict[Role, FixedPoint]
    warnings: list[str]


def _chosen(tune: Tune, to: str, role: Role | None) -> dict[Role, Array]:
    if role is not None and role not in tune.filters:
        raise UsageError(f"This is a {tune.topology} tune, which has no {role} filter.")
    if role is None and len(tune.filters) > 1 and to not in _HOLD_BOTH:
        raise UsageError(
            f"This tune has two filters, and a file for {to} holds one. "
            "Add --filter feedforward or --filter feedback."
        )
    return {name: each for name, each in tune.filters.items() if role in (None, name)}


def _check_fit(tune: Tune, to: str) -> None:
    chip, faults, options = CHIPS[to], [], []
    longest = max(map(len, tune.filters.values()))
    if tune.has_fir and to != "c":
        raise UsageError(
            f"This tune is an FIR, and {to} takes biquads. Export it --to c, or design it with "
            f"--chip {to} in place of --taps."
        )
    if not chip.has_other_rates and tune.rate != chip.rate:
        faults.append(f"runs at {tune.rate} Hz, and {to} at {chip.rate} Hz")
        options.append(f"--filter-rate {chip.rate}")
    if longest > (chip.most_sections or longest):
        faults.append(f"has {longest} sections, and {to} holds {chip.most_sections}")
        options.append(f"--sections {chip.most_sections}")
    if faults:
        raise UsageError(
            f"This tune {'. It '.join(faults)}. Design it with --chip {to}, which sets "
            f"{' and '.join(options)}."
        )


def _change(original: Array, rounded: Array) -> float:
    if pole_radii(rounded).max() >= 1:
        return np.inf
    cycles = telling_cycles(original)
    wanted, got = cascade_at(original, cycles), cascade_at(rounded, cycles)
    scale = np.maximum(np.abs(wanted), _FAINT * np.abs(wanted).max()) + 1e-300
    return float(np.max(np.abs(got - wanted) / scale))


def _arrangements(sections: Array, to: str, is_made_for_it: bool) -> Iterator[Array]:
    """Yield ways to share the gain, best first. Scaling by powers of two keeps the digits."""
    chip = CHIPS[to]
    if is_made_for_it or not (chip.sample_bits or to in _CLIPS_BETWEEN_SECTIONS):
        yield sections
    largest = min(chip.largest, USUAL_LARGEST) if chip.numbers == "fixed" else chip.largest
    exact, free = (arranged(sections, 0.999 * largest, is_exact=each) for each in (True, False))
    is_as_good = lost_headroom_db(exact) <= lost_headroom_db(free) + 1
    yield from (exact, free) if is_as_good else (free, exact)


def _in_numbers(sections: Array, to: str, role: Role, is_made_for_it: bool) -> tuple[Array, float]:
    chip, found = CHIPS[to], []
    for each in _arrangements(sections, to, is_made_for_it):
        if np.abs(each).max() < chip.largest:
            rounded = rounded_for(each, chip)
            if np.abs(rounded).max() < chip.largest:
                found.append((rounded, _change(sections, rounded)))
        if found and found[-1][1] <= _HARMLESS:
            break
    if not found:
        raise UsageError(
            f"The {role} filter needs coefficients beyond the range of {to}, ±{chip.largest:g}, "
            f"however its gain is shared among the sections. Design it with --chip {to}."
        )
    rounded, change = min(found, key=lambda pair: pair[1])
    if change > _TOLERATED:
        harm = f"changes it by up to {change:.0%}" if change < np.inf else "makes it unstable"
        raise UsageError(
            f"Rounding the {role} filter for {to} {harm}, so its limits would not hold. "
            f"Design it with --chip {to}, which allows for that."
        )
    return rounded, change


def _inverted(coefficients: Array) -> Array:
    inverted = coefficients.copy()
    inverted[slice(None) if inverted.ndim == 1 else (-1, slice(3))] *= -1
    return inverted + 0.0


def convert(tune: Tune, to: str, role: Role | None, invert: bool) -> Converted:
    tune = replace(tune, filters=_chosen(tune, to, role))
    _check_fit(tune, to)
    chip, filters, changes, warnings = CHIPS[to], dict(tune.filters), [0.0], []
    for name, each in tune.filters.items():
        if each.ndim > 1:
            filters[name], change = _in_numbers(each, to, name, tune.chip == to)
            changes.append(change)
        if invert:
            filters[name] = _inverted(filters[name])
        if chip.sample_bits and (lost := lost_headroom_db(filters[name])) > MUCH_HEADROOM_DB:
            warnings.append(
                f"The range of {to} forces the {name} filter's gain into early sections, which "
                f"costs {lost:.0f} dB of headroom. A design with --chip {to} may lose less."
            )
    if max(changes) > _HARMLESS:
        warnings.append(
            f"Rounding has changed the response by up to {max(changes):.2%}, so a limit may be "
            f"passed by a little. A design with --chip {to} holds exactly."
        )
    if chip.rate not in (None, tune.rate):
        warnings.append(
            f"This tune runs at {tune.rate} Hz, and {to} at {chip.rate} Hz unless you change that. "
            f"For its own rate, design it with --chip {to}."
        )
    fixed_point = {
        name: try_in_fixed_point(each, chip, tune.rate)
        for name, each in filters.items()
        if chip.sample_bits
    }
    return Converted(Tune(tune.rate, filters, to), max(changes), fixed_point, warnings)
