"""Recognise columns that are no signal: times, sample numbers, frequencies and levels in dB."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files import units
from anc_stream.files.rates import rate_from_interval
from anc_stream.limits import LOWEST_RATE

NOT_LEVELS = "holds levels in dB, not samples. Export the waveform on a linear scale."
NOT_SPECTRUM = (
    "is a spectrum, not samples against time. Export the impulse response or waveform. A path may "
    'also be a whole table that is headed "Hz, dB, degrees" or "Hz, real, imaginary".'
)

_LATEST_START = 0.1  # seconds

TIME_WORDS = {
    "t", "time", "times", "tout", "timestamp", "timestamps", "xvalue", "zeit", "temps", "tiempo",
    "tempo", "czas", "время", "时间", "時間", "ts", "datetime", "elapsed", "epoch", "uptime",
    "uhrzeit", "zeitstempel", "tijd",
}  # fmt: skip
_UNITS_OR_SIGNALS = {"s", "h", "d", "min"}
_INDEX_WORDS = {"n", "i", "k", "index", "idx", "no", "nr", "lag", "sample", "samples", "tap"}
LEVEL_WORDS = {"db", "dba", "dbc", "dbfs", "dbspl", "dbv", "dbu", "spl", "decibel", "decibels"}
_SPECTRUM_PARTS = {"phase", "angle", "imag", "imaginary", "psd", "spectrum"}
_ANGLE_UNITS = {"deg", "degrees", "rad", "radians"}


@dataclass(frozen=True)
class Axis:
    kind: Literal["time", "index", "frequency", "unitless"]
    step: float
    rate: float | None = None
    start: float = 0  # in steps
    uneven_at: int | None = None  # the row, from 1
    label: str = ""


def words_in(label: str) -> list[str]:
    """Return a label's words, without quantities such as "70 dB", which are not its unit."""
    label = re.sub(r"\d\s*(?:dB ?(?:SPL|FS|[ACV]|\(A\))?|k?Hz)", " ", label, flags=re.I)
    return re.findall(r"[^\W\d_]+", units.spaced(label).lower().replace("x_value", "xvalue"))


def names_an_axis(label: str) -> bool:
    words = words_in(label)
    return _names_time(words) or _names_frequency(words) or _names_index(words)


def names_a_time(label: str) -> bool:
    return _names_time(words_in(label))


def names_a_frequency(label: str) -> bool:
    return _names_frequency(words_in(label))


def first_sample(seconds: float, rate: float) -> float:
    """Return a signal's start in samples.

    One later than any delay is a logger's clock, and is 0.
    """
    return seconds * rate if seconds <= _LATEST_START else 0


def are_complex_parts(table: Array) -> bool:
    """Tell whether three columns are frequencies from 0, and the two parts of a causal response.

    Those parts follow from each other. Any two other columns would spread over all time.
    """
    if table.shape[1] != 3 or len(table) < 32 or not np.isfinite(table).all():
        return False
    hertz, real, imaginary = table.T
    step = (hertz[-1] - hertz[0]) / (len(hertz) - 1)
    is_even = np.abs(np.diff(hertz) - step).max() < 0.02 * step
    if not is_even or hertz[-1] < 100 or step == 1 or not -step / 2 < hertz[0] < step / 2:
        return False
    energy = np.fft.irfft(real + 1j * imaginary)[1:] ** 2
    return bool(energy[len(energy) // 2 :].sum() < 0.02 * energy.sum())


def _names_time(words: list[str]) -> bool:
    """Tell whether the words name a time. A unit alone will do, unless it could name a signal."""
    if len(words) == 1 and words[0] not in _UNITS_OR_SIGNALS and units.unit_size(words[0], "time"):
        return True
    return bool(words) and (words[0] in TIME_WORDS or "time" in words or "timestamp" in words)


def _names_index(words: list[str]) -> bool:
    return bool(words) and words[-1] in _INDEX_WORDS


def _names_frequency(words: list[str]) -> bool:
    if not words:
        return False
    return words == ["f"] or words[0].startswith("freq") or words[-1] in ("hz", "khz", "mhz")


def refusal_by_label(label: str) -> str | None:
    """Return the refusal for a column or a variable whose name says that it is no waveform."""
    words = words_in(label)
    if len(words) <= 4 and LEVEL_WORDS & set(words):
        return NOT_LEVELS
    if words and words[0] in _SPECTRUM_PARTS | _ANGLE_UNITS and set(words[1:]) <= _ANGLE_UNITS:
        return NOT_SPECTRUM
    return None


def looks_like_levels(values: Array) -> bool:
    """Tell whether the values stay far from 0, as levels in dB do and no impulse response does."""
    if len(values) < 8 or not -400 <= values.min() < values.max() <= 200:
        return False
    tail = np.median(values[-len(values) // 4 :])
    return bool(values.min() >= 20 or (tail <= -20 and np.mean(values < 0) >= 0.9))


def recognise_axis(label: str, values: Array, *, is_first: bool) -> Axis | None:
    """Return what the column counts, if anything. Without a label, that takes four rows."""
    words, is_named = words_in(label), names_an_axis(label)
    if len(values) < (2 if is_named else 4) or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    if values[-1] <= values[0] or np.mean(steps >= 0) < (0.8 if is_named else 1):
        return None
    step = float(values[-1] - values[0]) / len(steps)
    if _names_frequency(words):
        return Axis("frequency", step)
    last_place = _last_place(values)
    uneven_at = _first_uneven_row(values, step, last_place)
    if not is_named and (uneven_at or not steps.all()):
        if not is_first or len(values) < 6 or np.mean(steps > 0) < 0.5:
            return None
        has_only_gaps = np.mean(np.abs(steps / np.median(steps[steps > 0]) - 1) < 0.1) >= 0.75
        if uneven_at and not has_only_gaps:
            return Axis("frequency", step) if values[0] >= 0 and values[-1] >= 100 else None
    start = float(values[0]) / step
    if not is_named and len(values) < 8 and not (start == 0 or np.ptp(steps) < 0.01 * step):
        return None  # a few taps may rise by chance
    stated = units.unit_in(label, "time")
    unit = units.unit_size(stated, "time") if stated else units.epoch_unit(values[0])
    is_unknown = stated and not unit and _names_time(words)
    counts_rows = not (unit or is_unknown) and last_place == 1 and np.median(steps) == 1
    if _names_index(words) or counts_rows:
        return Axis("index", step, uneven_at=uneven_at)
    if is_unknown or (unit is None and step > 1 / LOWEST_RATE):
        return Axis("unitless", step, start=start, uneven_at=uneven_at, label=label)
    unit, tick = unit or 1, last_place / len(steps)
    printed = tick * round(step / tick) or step  # a clock that is far from 0 adds noise to it
    rate = None if uneven_at else rate_from_interval(printed * unit, tick * unit)
    return Axis("time", step, rate, start, uneven_at)


def _last_place(values: Array) -> float:
    """Return the size of the last decimal that was printed. The largest values have the fewest."""
    for decimals in range(10):
        scaled = values[-200:] * 10.0**decimals
        if np.abs(scaled - np.rint(scaled)).max() < 1e-4 + 4e-16 * abs(scaled[-1]):
            return 10.0**-decimals
    return 1e-7 * float(np.abs(values).max())


def _first_uneven_row(values: Array, step: float, last_place: float) -> int | None:
    steps = np.diff(values)
    # Where the step is about one last place, a missing row would pass for rounding.
    is_rounded = last_place < (0.85 if len(steps) >= 20 else 0.5) * step or not steps.all()
    slack = 0.2 * step + (last_place if is_rounded else 0)
    if np.abs(values - values[0] - step * np.arange(len(values))).max() <= slack:
        return None
    return int(np.argmax(np.abs(steps - np.median(steps)))) + 2
