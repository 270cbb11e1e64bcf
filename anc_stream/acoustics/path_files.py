"""One path from a file, named as FILE, FILE:VARIABLE:N or FILE:NUMERATOR/DENOMINATOR."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from anc_stream.acoustics import models
from anc_stream.arrays import Array, real_array
from anc_stream.dsp.responses import MANY_PATHS, is_time_last
from anc_stream.errors import AncError, UsageError
from anc_stream.files import picks
from anc_stream.files.axes import looks_like_levels
from anc_stream.files.binary.pcm import Layout, split_layout
from anc_stream.files.names import FileName, split_name
from anc_stream.files.picks import Pick
from anc_stream.files.series import Series, check_size, load_whole, select, stated_rate
from anc_stream.files.spectra import frequency_response_in
from anc_stream.files.variables import Container, Variable, held
from anc_stream.limits import AMPLITUDE, PATH_TAPS

ROLE_NAMES = {
    "primary": ("primary", "primary_path", "p"),
    "secondary": ("secondary", "secondary_path", "s"),
    "secondary_estimate": ("secondary_estimate", "s_hat", "shat"),
    "reference_path": ("reference_path",),
    "feedback_path": ("feedback_path",),
    "feedback_estimate": ("feedback_estimate",),
    "listener_primary": ("listener_primary",),
    "listener_secondary": ("listener_secondary",),
}
_ESTIMATES = {"secondary": "secondary_estimate", "feedback_path": "feedback_estimate"}
_LEAST_TAPS = 8  # in which a response can be seen to die away
_CUT = re.compile(r"(?:^|:)taps=(?:(\d{1,9})-)?(\d{1,9})$")
_GAIN = re.compile(r"(?:^|:)gain=([^:]*)")


@dataclass(frozen=True)
class StoredPath:
    taps: Array
    rate: int | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PathName:
    file: Path
    pick: str | None
    cut: range | None  # the taps to keep, from 0
    gain: float
    layout: Layout | None  # if it has no header

    def __str__(self) -> str:
        return str(FileName(str(self.file), self.pick))


def parse_path_name(text: str) -> PathName:
    name = split_name(text)
    if name is None or not os.path.isfile(name.file):
        raise AncError(
            f"Cannot find the file {text}. Check the name; FILE:VARIABLE picks a variable."
        )
    pick, gain = _GAIN.sub("", name.pick or "", count=1).removeprefix(":"), _gain_in(name)
    layout, rest = split_layout(pick)
    if (cut := _CUT.search(pick := rest or "")) is None:
        return PathName(Path(name.file), pick or None, None, gain, layout)
    first, last = int(cut[1] or 1), int(cut[2])
    if not 1 <= first <= last:
        raise UsageError(f"In {text}, write taps=N or taps=FIRST-LAST, counted from 1.")
    return PathName(
        Path(name.file), pick[: cut.start()] or None, range(first - 1, last), gain, layout
    )


def _gain_in(name: FileName) -> float:
    if (given := _GAIN.search(name.pick or "")) is None:
        return 1.0
    with contextlib.suppress(ValueError):
        if 0 < abs(gain := float(given[1])) < AMPLITUDE:
            return gain
    raise UsageError(f"In {name}, write gain=FACTOR, such as gain=-1 or gain=0.5.")


def has_cut(text: str) -> bool:
    return bool(_CUT.search(_GAIN.sub("", text)))


def as_named(path: StoredPath, name: PathName) -> StoredPath:
    """Scaled and cut."""
    path = replace(path, taps=name.gain * path.taps)
    if name.cut is None:
        return path
    if name.cut.start >= path.taps.shape[-1]:
        raise UsageError(f"{name} has only {path.taps.shape[-1]:,} taps, so that cut leaves none.")
    return replace(path, taps=path.taps[..., name.cut.start : name.cut.stop])


def read_path(
    container: Container,
    pick: str | None,
    role: str,
    *,
    all_columns: bool = False,
    rate: int | None = None,
) -> StoredPath:
    """With the taps along the last axis. A table's columns need picking, but for `all_columns`.

    `rate` is the one to make taps at from a frequency response.
    """
    if pick and (model := _pole_zero_model(container, pick)):
        return model
    if model := _other_model(container, pick, rate):
        return model
    chosen = _resolve(container, pick, role)
    for each in chosen:
        check_size(container.variables[each.variable], picks.full_name(container, each.variable))
    if turned := _with_time_by_content(container, chosen):
        container = replace(container, variables=container.variables | turned)
        chosen = _resolve(container, pick, role)
    paths = []
    for each in chosen:
        series, shape = select(container, each), container.variables[each.variable].shape
        if each.variable.split("/")[-1] in ROLE_NAMES and len(shape) == 3 and not each.columns:
            # Under a path's own name, (1, 2, taps) is two loudspeakers and not two microphones.
            series = replace(series, columns=()) if shape[2] > max(shape[:2]) else series
        if (
            series.variable.columns
            and len(series.columns) > 1
            and not (each.columns or all_columns)
        ):
            raise _several_columns(container, each, series)
        paths.append(_from_series(series))
    if len(paths) == 1:
        return paths[0]
    if any(path.taps.ndim > 2 or len(path.taps) > 1 for path in paths):
        raise UsageError(f"In {container.path}:{pick}, each name must be one path, not a matrix.")
    if len({path.rate for path in paths}) > 1:
        raise AncError(f"The paths of {container.path}:{pick} are at different rates.")
    warnings = tuple(warning for path in paths for warning in path.warnings)
    return StoredPath(stacked([path.taps[0] for path in paths]), paths[0].rate, warnings)


def _with_time_by_content(container: Container, chosen: Sequence[Pick]) -> dict[str, Variable]:
    """Return the matrices that hold more paths than taps, with time along their shorter axis."""
    turned = {}
    for name in {each.variable for each in chosen}:
        stored = container.variables[name]
        is_open = not (stored.refusal or stored.is_signals or stored.columns)
        is_large = stored.width >= _LEAST_TAPS and stored.frames > MANY_PATHS
        if is_open and stored.is_matrix and is_large:
            rows = stored.as_columns(load_whole(container, stored, name))
            if np.isfinite(rows).all() and is_time_last(rows.astype(float)):
                turned[name] = held(rows.T, is_signals=True, rates=stored.rates)
    return turned


def read_as_stored(container: Container, pick: str | None, role: str) -> StoredPath:
    """For an array whose axes the caller knows. Picked columns come as rows."""
    if pick and (model := _pole_zero_model(container, pick)):
        return replace(model, taps=model.taps[0])
    first, *others = _resolve(container, pick, role)
    variable, name = container.variables[first.variable], picks.full_name(container, first.variable)
    if others or first.columns or variable.columns or variable.start:
        path = read_path(container, pick, role)
        return replace(path, taps=path.taps[0] if len(path.taps) == 1 else path.taps)
    numbers = real_array(name, load_whole(container, variable, name))
    rate, warnings = stated_rate(container, first.variable)
    return StoredPath(numbers.T if variable.is_signals else numbers, rate, tuple(warnings))


def stacked(paths: Sequence[Array]) -> Array:
    """Along a new first axis, with zeros after the shorter ones."""
    longest = max(path.shape[-1] for path in paths)
    return np.array(
        [np.pad(p, [(0, 0)] * (p.ndim - 1) + [(0, longest - p.shape[-1])]) for p in paths]
    )


def _resolve(container: Container, pick: str | None, role: str) -> list[Pick]:
    """What is named for the role in full needs no picking."""
    if pick is None:
        named = [role] if role in container.variables else picks.named(container, [role])
        pick = named[0] if len(named) == 1 else _identified_for(container, role)
    return picks.resolve(container, pick, ROLE_NAMES.get(role, ()))


def _identified_for(container: Container, role: str) -> str | None:
    """`identify` saves estimates. One may stand for its own path, but never for the other."""
    held = set(container.variables) & set(_ESTIMATES.values())
    if role not in (*_ESTIMATES, *_ESTIMATES.values()) or picks.named(container, ROLE_NAMES[role]):
        return None
    if (estimate := _ESTIMATES.get(role, role)) in held:
        return estimate
    if held:
        raise AncError(
            f"{container.path} holds {picks.describe(container)}, and no {estimate}. "
            "Give `identify` a recording of that microphone too, or pick one with FILE:NAME."
        )
    return None


def _several_columns(container: Container, pick: Pick, series: Series) -> AncError:
    first, second = (index + 1 for index in series.columns[:2])
    label = series.variable.columns[first - 1].label
    example = label if re.fullmatch(r"[^\W\d]\w*", label) else first
    message = (
        f"{series.name} holds several series, {picks.describe_columns(container, pick.variable)}. "
        f"Pick one, as in {series.name}:{example}, "
        f"or one for each microphone, as in {series.name}:{first},{second}"
    )
    if not (label or series.axis):
        message += ". If they are all one path, wrapped over lines, put [ before it and ] after it."
    return AncError(message)


def _pole_zero_model(container: Container, pick: str) -> StoredPath | None:
    if picks.find(container, pick) is not None:
        return None
    for slash in re.finditer("/", pick):
        parts = pick[: slash.start()], pick[slash.end() :]
        if all(picks.find(container, part) for part in parts):
            top, bottom = (read_as_stored(container, part, "") for part in parts)
            path = pole_zero_path(top, bottom, f"{container.path}:{pick}")
            return replace(path, taps=path.taps[None])
    return None


def pole_zero_path(top: StoredPath, bottom: StoredPath, name: str) -> StoredPath:
    taps, warnings = models.polynomial_taps(top.taps, bottom.taps, name)
    return replace(top, taps=taps, warnings=(*top.warnings, *warnings))


def _other_model(container: Container, pick: str | None, rate: int | None) -> StoredPath | None:
    """Second-order sections or a frequency response, if the pick means all of one."""
    if pick is None:
        keys = [
            key for key, each in container.variables.items() if each.size > 1 and not each.is_alias
        ]
        if len(sections := [key for key in keys if models.holds_sections(container, key)]) == 1:
            keys = [
                key
                for key in keys
                if key in sections or not models.is_gain(container, key, sections[0])
            ]
    else:
        keys = [each.variable for each in picks.find(container, pick) or () if not each.columns]
    if len(keys) != 1:
        return None
    if models.holds_sections(container, keys[0]):
        taps, warnings = models.cascade_taps(container, keys[0])
        stated, doubts = stated_rate(container, keys[0])
        return StoredPath(taps[None], stated, (*warnings, *doubts))
    if response := frequency_response_in(container, keys[0]):
        taps, rate, warnings = models.spectrum_taps(
            response, rate or stated_rate(container, keys[0])[0]
        )
        return StoredPath(taps[None], rate, tuple(warnings))
    return None


def _from_series(series: Series) -> StoredPath:
    name, axis = series.name, series.axis
    if not series.columns:
        whole = load_whole(series.container, series.variable, name)
        return StoredPath(real_array(name, whole), series.rate, series.warnings)
    taps = real_array(name, series.load().T)
    if any(
        looks_like_levels(row[:length]) for row, length in zip(taps, series.lengths, strict=True)
    ):
        raise AncError(
            f"{name} looks like levels in dB: its values stay far from 0, where an impulse "
            "response dies away. Export it on a linear scale."
        )
    if axis and axis.uneven_at:
        raise AncError(
            f"The rows of {name} are not evenly spaced: row {axis.uneven_at:,} is out of step. "
            "Mend it, or export the response at one rate."
        )
    start, warnings = (
        series.variable.start,
        [*series.warnings, *models.sections_warnings(taps, name)],
    )
    if axis and axis.start < -0.5:
        start = axis.start
        warnings.append(f"The {round(-start):,} rows of {name} before time 0 are left out.")
    elif axis and axis.start > 1.5:
        warnings.append(
            f"The times in {name} start {axis.start:,.0f} samples after 0. The first row is taken "
            "as the first tap: if that delay is real, add rows of zeros for it."
        )
    if start:
        taps = _from_time_0(taps, start, name, warnings)
    return StoredPath(taps, series.rate, tuple(warnings))


def _from_time_0(taps: Array, start: float, name: str, warnings: list[str]) -> Array:
    """`start` is the time of the first tap, in samples."""
    shift = round(start)
    if not -taps.shape[-1] < shift <= PATH_TAPS:
        raise AncError(f"{name} has no samples near its time 0. Export it again.")
    if abs(start - shift) > 0.05:
        warnings.append(f"Time 0 in {name} lies between samples, and was moved to the nearest.")
    if shift > 0:
        return np.pad(taps, ((0, 0), (shift, 0)))
    lost = np.sum(taps[:, :-shift] ** 2) / max(np.sum(taps**2), 1e-300)
    if lost > 0.01 or np.argmax(np.abs(taps).max(0)) == -shift:
        warnings.append(
            f"{name} has its peak at or near time 0, and {lost:.0%} of its energy before it, so it "
            "has lost its true delay. Measure with a loopback timing reference, and shift nothing."
        )
    return taps[:, -shift:]
