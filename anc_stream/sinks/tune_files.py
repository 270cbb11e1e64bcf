"""Write and read a tune as JSON, which users may edit."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array, check_rate, real_array
from anc_stream.control.tunes.chips import find_chip
from anc_stream.control.tunes.rounding import rounded_for
from anc_stream.control.tunes.tune import ROLES, Role, Tune, pole_radii
from anc_stream.errors import UsageError, unknown
from anc_stream.files import versions
from anc_stream.files.seals import BLANK_STAMP
from anc_stream.files.text.decoding import read_text

_TAPS = "_taps"
_KEYS = (
    *("format_version", "software", "note", "rate", "chip", "design"),
    *(role + kind for role in ROLES for kind in ("", _TAPS)),
)
_NOTE = "Rows of b0, b1, b2, 1, a1, a2, as in SciPy. y = W*x + K*e; the loudspeaker must get -y."
_FIR_NOTE = "Taps, first to last. y = W*x + K*e; the loudspeaker must get -y."


def tune_fields(tune: Tune) -> dict[str, Any]:
    """Return all that defines a tune, as its file has it."""
    usual = _TAPS * tune.has_fir
    filters: dict[str, Any] = {role + usual: [] for role in ROLES if role not in tune.filters} | {
        role + _TAPS * (each.ndim == 1): each.tolist() for role, each in tune.filters.items()
    }
    chip = {"chip": tune.chip} if tune.chip else {}
    ordered = {key: filters[key] for key in _KEYS if key in filters}
    return {"format_version": versions.TUNE, "rate": tune.rate, **chip, **ordered}


def tune_digest(tune: Tune) -> str:
    return f"sha256:{hashlib.sha256(json.dumps(tune_fields(tune)).encode()).hexdigest()}"


def tune_text(tune: Tune, spec: Mapping[str, Any]) -> str:
    """Return the text of a tune's file. `spec` says how it was designed."""
    head = {"software": BLANK_STAMP, "note": _FIR_NOTE if tune.has_fir else _NOTE}
    fields = {"format_version": versions.TUNE} | head | tune_fields(tune) | {"design": spec}
    text = json.dumps(fields, indent=2)
    row = re.compile(r"\[\n((?: {6}[-\d][^\n]*\n)+) {4}\]")
    return row.sub(lambda match: f"[{' '.join(match[1].split())}]", text) + "\n"


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"{twice[0]!r} is there twice")
    return dict(pairs)


def read_tune(path: Path) -> Tune:
    try:
        fields = json.loads(read_text(path), object_pairs_hook=_once_each)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not valid JSON: {error}.") from None
    return parse_tune(fields, path)


def parse_tune(fields: Any, name: object) -> Tune:
    if isinstance(fields, Mapping):
        versions.check_version(name, fields.get("format_version", 1), versions.TUNE)
    if not isinstance(fields, Mapping) or "rate" not in fields:
        raise UsageError(f"{name} is not a tune: it has no rate. `anc-stream design` writes one.")
    try:
        return _checked(fields)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def _checked(fields: Mapping[str, Any]) -> Tune:
    for key in fields:
        if key not in _KEYS:
            raise unknown("key", str(key), _KEYS)
    filters: dict[Role, Array] = {}
    for role in ROLES:
        given = [key for key in (role, role + _TAPS) if _is_given(fields.get(key))]
        if len(given) > 1:
            raise UsageError(f"It has both {role} and {role}{_TAPS}. Keep one.")
        for key in given:
            filters[role] = (_sections if key == role else _taps)(key, fields[key])
    if not filters:
        raise UsageError("It has neither a feedforward nor a feedback filter.")
    tune = Tune(check_rate("rate", fields["rate"]), filters, fields.get("chip"))
    if tune.chip is not None:
        _check_chip(tune)
    return tune


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, list) and not value)


def _taps(key: str, values: Any) -> Array:
    taps = real_array(key, values)
    if taps.ndim != 1 or len(taps) > limits.TAPS:
        raise UsageError(f"{key} must be one list of at most {limits.TAPS:,} numbers.")
    return taps


def _sections(key: str, rows: Any) -> Array:
    form = "[b0, b1, b2, 1, a1, a2]"
    if not isinstance(rows, list | tuple | np.ndarray) or len(rows) > limits.TUNE_SECTIONS:
        raise UsageError(f"{key} must be a list of at most {limits.TUNE_SECTIONS} rows {form}.")
    for number, values in enumerate(rows, 1):
        name = f"Section {number} of {key}"
        if (row := real_array(name, values)).shape != (6,) or bool in map(type, values):
            raise UsageError(f"{name} must be six numbers: {form}.")
        if row[3] != 1:
            raise UsageError(f"{name} has a0 = {row[3]:g}. Divide the whole row by it: {form}.")
        if (radius := pole_radii(row[None])[0]) >= 1 or abs(row[4]) >= 1 + row[5]:
            hint = " Are a1 and a2 negated?" * bool(pole_radii(-row[None])[0] < 1)
            raise UsageError(f"{name} is unstable, with a pole at radius {radius:.6g}.{hint}")
    return real_array(key, rows)


def _check_chip(tune: Tune) -> None:
    """Refuse coefficients that the tune's chip cannot hold, if its arithmetic is simulated."""
    chip = find_chip(str(tune.chip))
    for role, each in tune.filters.items() if chip.sample_bits else ():
        if each.ndim == 1 or np.abs(each).max() >= chip.largest:
            raise UsageError(
                f"The {role} filter is not biquads with coefficients under {chip.largest:g}, "
                f'which {tune.chip} needs. To run it in double, delete the line "chip".'
            )
        if pole_radii(rounded_for(each, chip)).max() >= 1:
            raise UsageError(f"The {role} filter is unstable in the numbers of {tune.chip}.")
