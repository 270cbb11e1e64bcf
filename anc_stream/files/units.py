"""List the units of time, frequency, speed and phase, and find where a heading states one."""

import math
import re
from typing import Literal

from anc_stream.errors import AncError

Quantity = Literal["time", "frequency", "speed", "phase"]

_SECOND = r"(?:s|secs?|seconds?|sek|sekunden?)"
_MINUTE = r"(?:mins?|minutes?|minuten)"
_PER, _TURNS = r"(?:\s*/\s*|[ _]per[ _])", r"(?:1|r|u|tr|revs?|revolutions?|об)"
_HERTZ = {
    r"hz|hertz|гц|1/s|sa?/s|sps": 1.0,
    r"khz|kilohertz|кгц|ksa?/s|ksps": 1e3,
    r"(?-i:M)(?:hz|sa?/s|sps)": 1e6,
    rf"rad(?:ians)?(?:{_PER}|_){_SECOND}": 1 / math.tau,
}
# Each spelling is a pattern, with its size in seconds, hertz, rpm or radians.
_UNITS: dict[Quantity, dict[str, float]] = {
    "time": {
        rf"{_SECOND}|с|сек|秒": 1.0,
        rf"(?:m|milli){_SECOND}|millis|мс": 1e-3,
        rf"(?:u|μ|micro|mikro){_SECOND}|micros|мкс": 1e-6,
        rf"(?:n|nano){_SECOND}|nanos": 1e-9,
        _MINUTE: 60.0,
        r"h|hrs?|hours?": 3600.0,
        r"d|days?": 86_400.0,
    },
    "frequency": _HERTZ,
    "speed": {
        rf"rpms?|{_TURNS}{_PER}(?:{_MINUTE}|мин)|min\^?-1": 1.0,
        r"krpm": 1e3,
        rf"rps|{_TURNS}{_PER}{_SECOND}": 60.0,
        rf"(?:°|deg){_PER}{_SECOND}": 1 / 6,
    }
    | {spelling: 60 * hertz for spelling, hertz in _HERTZ.items()},
    "phase": {r"°|deg|degrees?|grad": math.pi / 180, r"rad|radians?": 1.0},
}
ROAD_SPEEDS = r"km[/_]?h|kph|mph|m/s"
# These show themselves as units even without brackets, and none of them can be converted.
_OTHER_UNITS = rf"{ROAD_SPEEDS}|rpm/s|ticks|counts|volts|%|[x×*/] ?10+|thousands"
# These stand where a unit might, and are none, as in "RPM (50 Hz)" or "Time (UTC)".
_REMARKS = re.compile(
    r"(?<![\d.])[\d.]+\s*k?hz|since [^)\]]*"
    r"|(?<=[(\[])(?:\d|-|utc|gmt|local|unix|epoch|elapsed|relative|absolute)(?=[)\]])",
    re.I,
)
# A capital starts a word, unless it is inside a unit such as dB, kHz, kRPM or mS.
_NEW_WORD = re.compile(r"(?<=[a-z])(?:(?=dB|kHz)|(?=[A-Z])(?!(?<=d)B|(?<=k)[HRS]|(?<=m)S\b))")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def spellings(quantity: Quantity) -> str:
    """Return a pattern for every unit of the quantity."""
    return "|".join(_UNITS[quantity])


def unit_size(unit: str, quantity: Quantity) -> float | None:
    """Return the unit in seconds, hertz, rpm or radians, or None if it is not of that quantity."""
    sizes = _UNITS[quantity].items()
    return next((size for each, size in sizes if re.fullmatch(each, unit, re.I)), None)


def is_unit(text: str) -> bool:
    return any(unit_size(text.strip("()[]"), quantity) for quantity in _UNITS)


def spaced(label: str) -> str:
    """Put spaces between the words of a name such as timeMs or FreqkHz."""
    return _NEW_WORD.sub(" ", label)


def unit_in(label: str, quantity: Quantity) -> str | None:
    """Return the unit that a heading states, whether or not it is known.

    That is what its last brackets hold, or else the last of its words that is a unit.
    """
    label = _REMARKS.sub("", spaced(label))
    word = rf"(?<![^\W\d_])(?:{_OTHER_UNITS}|{spellings(quantity)})(?![^\W\d_])|[x×*/] ?10+"
    found = [match[0] for match in re.finditer(word, label, re.I)]
    if other := [unit for unit in found if not unit_size(unit, quantity)]:
        return other[-1]
    for inside in reversed(_BRACKETS.findall(label)):
        if re.search(r"\d", inside):  # a multiple, such as 0.1 s
            return str(inside.strip())
        # Beside a unit, a word in brackets is a remark, as in "RPM (filtered)".
        if inside.strip() and not re.search(word, inside, re.I) and not (found and inside[2:]):
            return str(inside.strip())
    return found[-1] if found else None


def known_size(label: str, quantity: Quantity) -> float | None:
    """Return the size of a heading's unit, or None if it has none or an unknown one."""
    return unit_size(unit_in(label, quantity) or "", quantity)


def scale_of(label: str, quantity: Quantity, name: str) -> float | None:
    """Return the size of a heading's unit, or None if it has none. An unknown one is refused."""
    if (unit := unit_in(label, quantity)) is None:
        return None
    if (size := unit_size(unit, quantity)) is None:
        usual = {"time": "s or ms", "frequency": "Hz", "speed": "rpm or Hz", "phase": "degrees"}
        raise AncError(
            f"{label!r} in {name} is in {unit!r}, which is no known unit of {quantity}. "
            f"Give that column in {usual[quantity]}, and head it so."
        )
    return size


def epoch_unit(time: float) -> float | None:
    """Return the unit that makes this time a date from 2001 to 2096, counted from 1970."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 1e9 <= time * unit < 4e9), None)
