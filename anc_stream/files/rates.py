"""Find sample rates as files state them: in a variable, in a title, or as an interval."""

import math
import re
from collections.abc import Iterable

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files.units import spellings, unit_size
from anc_stream.files.variables import base_name
from anc_stream.limits import LOWEST_RATE

Statement = tuple[str, float]  # the words that state a rate, and that rate

_COMMON_RATES = (
    1000, 1024, 1280, 2000, 2048, 2560, 3000, 3200, 4000, 4096, 5120, 6000, 6400, 8000, 8192,
    10_240, 11_025, 12_000, 12_800, 16_000, 16_384, 19_980, 20_480, 22_050, 24_000, 25_600,
    32_000, 32_768, 44_100, 48_000, 51_200, 64_000, 65_536, 88_200, 96_000, 102_400, 176_400,
    192_000,
)  # fmt: skip

_RATE_WORDS = r"f_?s|sr|s_?rate|f_?sampl?e?|sampl\w*?[ _-]?(?:rate|freq(?:uency)?)|rate"
_INTERVAL_WORDS = (
    r"t_?s|dt|delta[ _]?[xt]|t_?(?:interval|sample)|x_?increment"
    r"|sampl\w*?[ _-]?(?:interval|period|time)|time[ _]?step"
)
_HERTZ, _SECONDS = spellings("frequency"), spellings("time")
_RATE_NAME = re.compile(rf"(?:{_RATE_WORDS})(?:[ _]*[(\[]?(?P<unit>{_HERTZ})[)\]]?)?")
_INTERVAL_NAME = re.compile(rf"(?:{_INTERVAL_WORDS})(?:[ _(\[]+(?P<unit>{_SECONDS})[)\]]?)?")

_BETWEEN = r"[\s:=,;\"']*(?:of\s+|is\s+)?"
_DECIMAL = r"\d+(?:[.,]\d+)?(?:e[-+]?\d{1,2})?"
_THOUSANDS = r"\d{1,3}[, ']\d{3}|\d{1,2}\.\d{3}(?=\s*hz)"
_ENDS = r"(?![\w/*^]|[.,]\d|\s*[/*^])"
_OTHER_RATES = re.compile(r"(?:bit|baud|learning|error|sweep|decay|flow)[ _-]?rate", re.I)
_RATE_IN_TITLE = re.compile(
    rf"(?P<words>(?<![^\W_])(?:{_RATE_WORDS}|(?:re)?sampled\s+(?:at|to))"
    rf"(?:[ _]*[(\[]?(?P<before>{_HERTZ})[)\]]?)?{_BETWEEN}|^(?=[\d., ]+k?hz$))"
    rf"(?:(?P<thousands>{_THOUSANDS})(?!\s*k)|(?P<number>{_DECIMAL}))"
    rf"\s*(?P<after>{_HERTZ}|k)?{_ENDS}",
    re.I,
)
_INTERVAL_IN_TITLE = re.compile(
    rf"(?<![^\W_])(?:{_INTERVAL_WORDS})\s*(?:[(\[](?P<before>{_SECONDS})[)\]])?{_BETWEEN}"
    rf"(?P<number>{_DECIMAL})\s*(?P<after>{_SECONDS})?{_ENDS}",
    re.I,
)


def states_rate(name: str) -> bool:
    """Tell whether a variable, attribute or column of this name holds a rate or an interval."""
    return is_rate_name(name) or bool(_INTERVAL_NAME.fullmatch(base_name(name)))


def is_rate_name(name: str) -> bool:
    return bool(_RATE_NAME.fullmatch(base_name(name)))


def rate_in_variable(name: str, value: float) -> float | None:
    if match := _RATE_NAME.fullmatch(base_name(name)):
        return value * (unit_size(match["unit"] or "Hz", "frequency") or 1)
    if match := _INTERVAL_NAME.fullmatch(base_name(name)):
        value *= unit_size(match["unit"] or "s", "time") or 1
    # MATLAB leaves a sample time unspecified as −1, and many a script counts it as 1.
    return rate_from_interval(value, 1e-6 * value) if 0 < value <= 1 / LOWEST_RATE else None


def rates_in_titles(lines: Iterable[str]) -> tuple[Statement, ...]:
    found = []
    for line in lines:
        line = _OTHER_RATES.sub("", line[:1000])
        for match in _RATE_IN_TITLE.finditer(line):
            if match["thousands"]:
                rate = float(re.sub(r"\D", "", match["thousands"]))
            else:
                rate = float(match["number"].replace(",", "."))
            unit = match["before"] or match["after"] or "Hz"
            found.append((match[0], rate * (unit_size(unit, "frequency") or 1000)))  # as in 48k
        for match in _INTERVAL_IN_TITLE.finditer(line):
            seconds = unit_size(match["before"] or match["after"] or "s", "time") or 1
            found.append((match[0], rate_from_printed_interval(match["number"], seconds)))
    return tuple((repr(words.strip()), rate) for words, rate in found if rate >= LOWEST_RATE)


def _last_place(text: str) -> float:
    digits, _, exponent = text.lower().partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def rate_from_printed_interval(text: str, unit: float = 1) -> float:
    """Return the likeliest rate for an interval as it was printed, or 0 if the interval is 0."""
    text = text.replace(",", ".")
    seconds = float(text) * unit
    return rate_from_interval(seconds, _last_place(text) / 2 * unit) if seconds > 0 else 0


def likely_rates(interval: str) -> list[float]:
    """List the rates that a rounded interval may mean: 0.000020 s may be 50,000 or 51,200 Hz."""
    seconds, slack = float(interval), 1.001 * _last_place(interval) / 2
    likeliest = rate_from_printed_interval(interval)
    if seconds > 1 / _COMMON_RATES[0] / 2:
        return [likeliest]
    common = {rate for rate in _COMMON_RATES if abs(1 / rate - seconds) <= slack}
    if common or slack < 1e-4 * seconds or likeliest % 50 == 0:
        return sorted(common | {likeliest})
    return sorted({round(1 / (seconds + slack)), round(1 / (seconds - slack))})


def lowest_rate_for(hertz: Array) -> int:
    """Return the lowest rate that holds these frequencies: their DFT's own, or a common one."""
    twice = 2 * float(hertz[-1])
    is_dft = hertz[0] == 0 and np.ptp(np.diff(hertz)) < 0.02 * hertz[1]
    if is_dft and abs(twice - 50 * round(twice / 50)) < 1e-5 * twice:
        return round(twice)
    return next((rate for rate in _COMMON_RATES if rate >= twice * (1 - 1e-5)), math.ceil(twice))


def rate_from_interval(seconds: float, uncertainty: float) -> float:
    """Return the likeliest rate for an interval that was rounded: 0.000023 s is 44,100 Hz."""
    exact = 1 / seconds
    if abs(exact / 50 - round(exact / 50)) <= 1e-9 * exact:
        return round(exact)
    slack = max(1.001 * uncertainty, 1e-6 * seconds)
    fitting = [rate for rate in _COMMON_RATES if abs(1 / rate - seconds) <= slack]
    return min(fitting, key=lambda rate: abs(rate - exact), default=round(exact) or exact)
