"""Read one path from a file, named as FILE, FILE:VARIABLE:N or FILE:NUMERATOR/DENOMINATOR."""

import contextlib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from anc_stream.acoustics import models
from anc_stream.acoustics.models import StoredPath
from anc_stream.arrays import Array, real_array
from anc_stream.dsp.responses import MANY_PATHS, is_time_last
from anc_stream.errors import AncError, UsageError
from anc_stream.files import picks
from anc_stream.files.axes import looks_like_levels
from anc_stream.files.binary.pcm import PcmFormat, split_layout
from anc_stream.files.names import FileName, split_name
from anc_stream.files.picks import Pick
from anc_stream.files.series import Series, load_whole, select, stated_rate
from anc_stream.files.spectra import frequency_response_in
from anc_stream.files.variables import Container, Variable, as_variable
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
_SPARE_TAPS = 2048  # fewer cost too little time to be worth a warning
_MARGIN = 32  # taps
_LONGEST_FLIGHT = 0.1  # seconds, in which sound travels 34 m
_LONGEST_FLIGHT_TAPS = 4800  # where the rate is not known
# One path or one to each microphone; every column of a table; an array with its own axes
PathForm = Literal["path", "columns", "stored"]


def read_named(
    text: str,
    open_file: Callable[[Path, PcmFormat | None], Container],
    role: str,
    form: PathForm,
    rate: int | None,
) -> StoredPath:
    """Read what the name picks, scaled and cut. A frequency response makes taps at `rate`."""
    name = split_name(text)
    if name is None or not os.path.isfile(name.file):
        raise AncError(
            f"Cannot find the file {text}. Check the name; FILE:VARIABLE picks a variable."
        )
    pick, gain = name.pick or "", 1.0
    if given := _GAIN.search(pick):
        pick, gain = pick.replace(given[0], "", 1).removeprefix(":"), 0
        with contextlib.suppress(ValueError):
            gain = float(given[1])
        if not 0 < abs(gain) < AMPLITUDE:
            raise UsageError(f"In {name}, write gain=FACTOR, such as gain=-1 or gain=0.5.")
    layout, rest = split_layout(pick)
    first, last = 1, None
    if cut := _CUT.search(rest or ""):
        rest, first, last = cut.string[: cut.start()], int(cut[1] or 1), int(cut[2])
        if not 1 <= first <= last:
            raise UsageError(f"In {text}, write taps=N or taps=FIRST-LAST, counted from 1.")
        if form == "stored":
            raise UsageError(f"{text} cannot be cut with taps=, since it is not read as one path.")
    container = open_file(Path(name.file), layout)
    if form == "stored":
        path = _read_as_stored(container, rest or None, role)
    else:
        path = _read_path(container, rest or None, role, form == "columns", rate)
    if cut and first > (length := path.taps.shape[-1]):
        whole = FileName(name.file, rest or None)
        raise UsageError(f"{whole} has only {length:,} taps, so that cut leaves none.")
    return replace(path, taps=gain * (path.taps[..., first - 1 : last] if cut else path.taps))


def _read_path(
    container: Container, pick: str | None, role: str, all_columns: bool, rate: int | None
) -> StoredPath:
    """Put the taps along the last axis. A table's columns need picking, but for `all_columns`."""
    if model := _pole_zero_model(container, pick) or _other_model(container, pick, rate):
        return model
    chosen = _resolve(container, pick, role)
    for each in chosen:
        container.check_size(each.variable)
    if turned := _with_time_by_content(container, chosen):
        container = replace(container, variables=container.variables | turned)
        chosen = _resolve(container, pick, role)
    paths = []
    for each in chosen:
        series, shape = select(container, each), container.variables[each.variable].shape
        if each.variable.split("/")[-1] in ROLE_NAMES and len(shape) == 3 and not each.columns:
            # Under a path's own name, (1, 2, taps) is two loudspeakers and not two microphones.
            series = replace(series, columns=()) if shape[2] > max(shape[:2]) else series
        needs_pick = series.variable.columns and not (each.columns or all_columns)
        if needs_pick and len(series.columns) > 1:
            raise _several_columns(series)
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
            rows = stored.as_columns(container.load(name))
            if np.isfinite(rows).all() and is_time_last(rows.astype(float)):
                turned[name] = as_variable(rows.T, is_signals=True, rates=stored.rates)
    return turned


def _read_as_stored(container: Container, pick: str | None, role: str) -> StoredPath:
    """Read an array whose axes the caller knows. Picked columns come as rows."""
    if model := _pole_zero_model(container, pick):
        return replace(model, taps=model.taps[0])
    first, *others = _resolve(container, pick, role)
    variable, name = container.variables[first.variable], container.full_name(first.variable)
    if others or first.columns or variable.columns or variable.start:
        path = _read_path(container, pick, role, False, None)
        return replace(path, taps=path.taps[0] if len(path.taps) == 1 else path.taps)
    numbers = real_array(name, load_whole(container, variable, name))
    rate, warnings = stated_rate(container, first.variable)
    return StoredPath(numbers.T if variable.is_signals else numbers, rate, tuple(warnings))


def stacked(paths: Sequence[Array]) -> Array:
    """Stack the paths along a new first axis, with zeros after the shorter ones."""
    result = np.zeros((len(paths), *paths[0].shape[:-1], max(path.shape[-1] for path in paths)))
    for place, path in zip(result, paths, strict=True):
        place[..., : path.shape[-1]] = path
    return result


def _resolve(container: Container, pick: str | None, role: str) -> list[Pick]:
    """Find what the pick means. An array that is named for the role in full needs no pick."""
    if pick is None:
        named = [role] if role in container.variables else picks.keys_named(container, [role])
        pick = named[0] if len(named) == 1 else _identified_for(container, role)
    return picks.resolve(container, pick, ROLE_NAMES.get(role, ()))


def _identified_for(container: Container, role: str) -> str | None:
    """Return the name of the estimate that `identify` saved for this path, but never another's."""
    held = set(container.variables) & set(_ESTIMATES.values())
    if role not in (*_ESTIMATES, *_ESTIMATES.values()) or picks.keys_named(
        container, ROLE_NAMES[role]
    ):
        return None
    if (estimate := _ESTIMATES.get(role, role)) in held:
        return estimate
    if held:
        raise AncError(
            f"{container.path} holds {picks.describe_contents(container)}, and no {estimate}. "
            "Give `identify` a recording of that microphone too, or pick one with FILE:NAME."
        )
    return None


def _several_columns(series: Series) -> AncError:
    first, second = (index + 1 for index in series.columns[:2])
    label = series.variable.columns[first - 1].label
    example = label if re.fullmatch(r"[^\W\d]\w*", label) else first
    listed = picks.describe_columns(series.container, series.key)
    message = (
        f"{series.name} holds several series, {listed}. "
        f"Pick one, as in {series.name}:{example}, "
        f"or one for each microphone, as in {series.name}:{first},{second}"
    )
    if not (label or series.axis):
        message += ". If they are all one path, wrapped over lines, put [ before it and ] after it."
    return AncError(message)


def _pole_zero_model(container: Container, pick: str | None) -> StoredPath | None:
    if not pick or picks.match_pick(container, pick) is not None:
        return None
    for slash in re.finditer("/", pick):
        parts = pick[: slash.start()], pick[slash.end() :]
        if all(picks.match_pick(container, part) for part in parts):
            top, bottom = (_read_as_stored(container, part, "") for part in parts)
            path = models.pole_zero_path(top, bottom, f"{container.path}:{pick}")
            return replace(path, taps=path.taps[None])
    return None


def _other_model(container: Container, pick: str | None, rate: int | None) -> StoredPath | None:
    """Read second-order sections or a frequency response, if the pick means all of one."""
    if pick is None:
        keys = [key for key, v in container.variables.items() if v.size > 1 and not v.is_alias]
        if len(sos := [key for key in keys if models.holds_sections(container, key)]) == 1:
            keys = [key for key in keys if key in sos or not models.is_gain(container, key, sos[0])]
    else:
        keys = [
            each.variable for each in picks.match_pick(container, pick) or () if not each.columns
        ]
    if len(keys) != 1:
        return None
    if models.holds_sections(container, keys[0]):
        return models.cascade_path(container, keys[0])
    if response := frequency_response_in(container, keys[0]):
        return models.spectrum_path(response, rate or stated_rate(container, keys[0])[0])
    return None


def _from_series(series: Series) -> StoredPath:
    name, axis = series.name, series.axis
    if not series.columns:
        return StoredPath(real_array(name, series.load()), series.rate, series.warnings)
    taps, lengths = real_array(name, series.load().T), series.variable.lengths(series.columns)
    if any(looks_like_levels(row[:length]) for row, length in zip(taps, lengths, strict=True)):
        raise AncError(
            f"{name} looks like levels in dB: its values stay far from 0, where an impulse "
            "response dies away. Export it on a linear scale."
        )
    if axis and axis.uneven_at:
        raise AncError(
            f"The rows of {name} are not evenly spaced: row {axis.uneven_at:,} is out of step. "
            "Mend it, or export the response at one rate."
        )
    start = series.variable.start
    warnings = [*series.warnings, *models.sections_warnings(taps, name)]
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
    """Cut or pad the taps to start at time 0. `start` is the time of the first, in samples."""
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


def _span_above_floor(paths: Array) -> range:
    """Return the taps that are worth more than the noise floor or the silence around them.

    It is empty if nothing stands out from the noise, and whole if the paths decay to their end.
    """
    power = (paths**2).reshape(-1, paths.shape[-1]).sum(0)
    silence = 1e-10 * power.sum() / len(power)
    late = [part.mean() for part in np.array_split(power[len(power) // 2 :], 15) if len(part)]
    floor = max(float(np.median(late)), silence)
    # A tap pays for its place if it is twice as strong as the floor.
    gain = np.concatenate([[0], np.cumsum(power - 2 * floor)])
    end = int(np.argmax(gain - np.minimum.accumulate(gain)))
    start = int(np.argmin(gain[: end + 1]))
    if gain[end] - gain[start] < 40 * floor:
        return range(0)
    following = power[end : end + (len(power) - end) // 3]
    is_flat = not len(following) or following.mean() <= 1.35 * floor
    return range(start, end if is_flat else len(power))


def length_warning(paths: Sequence[StoredPath], name: str, plant_rate: int | None) -> str | None:
    """Warn of paths that are mostly noise floor or silence. `name` is how the user named them."""
    rows = [row for path in paths for row in path.taps.reshape(-1, path.taps.shape[-1])]
    length, is_cut = max(map(len, rows)), _CUT.search(_GAIN.sub("", name))
    if length <= _SPARE_TAPS or is_cut or len({path.rate for path in paths}) > 1:
        return None
    span, rate = _span_above_floor(stacked(rows)), paths[0].rate or plant_rate
    if not span:
        return f"{name} does not die away, but is like noise throughout. Is it an impulse response?"
    is_late = span.start > (_LONGEST_FLIGHT * rate if rate else _LONGEST_FLIGHT_TAPS)
    first = max(span.start - _MARGIN, 0) if is_late else 0
    kept = range(first, min((span.stop // _MARGIN + 2) * _MARGIN, length))
    if length - len(kept) < max(_SPARE_TAPS, length / 2):
        return None
    warning = f"{name} is mostly noise floor or silence: of its {length:,} taps, "
    if not is_late:
        return (
            f"{warning}only the first {kept.stop:,} count. To cut it, write {name}:taps={kept.stop}"
        )
    return (
        f"{warning}the first {span.start:,} come before any sound. If that is padding rather than "
        f"delay, cut it, less the true delay, as in {name}:taps={kept.start + 1}-{kept.stop}"
    )
