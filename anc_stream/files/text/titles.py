"""Tell which of the lines above a table could be data, what they name, and what they state."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files.axes import NOT_LEVELS, NOT_SPECTRUM, names_a_time, names_an_axis
from anc_stream.files.rates import rates_in_titles
from anc_stream.files.text.cells import (
    MISSING,
    SPACES,
    CellKind,
    classify_cell,
    parse_number,
    split_cells,
)
from anc_stream.files.units import is_unit

NOT_DECIMAL = (
    "is in another radix, whose width, sign and scale are not stated. Export decimal numbers."
)

_UNITS = re.compile(
    r"(?:[\s,;\"-]|[(\[][^)\]]*[)\]]|\b(?:[mμu]?s|samples?|m?V|Pa|dB|Hz|units?)\b)+"
)
_DATE_OR_TIME = re.compile(r"\d{1,4}([-./])\d\d?\1\d{1,4}|\d\d?:\d\d(?::[\d.]+)?|\bv\d[\d.]*")
_COUNTED = r"taps?|samples?|points?|coefficients?|channels?|mics?|microphones?|bits?|k?hz"
_NUMBERED = (
    r"ch(?:an(?:nel)?)?|mic(?:rophone)?|(?:loud)?speaker|sensor|source|path|filter|trace|plot"
    r"|col(?:umn)?|input|output|signal|run|test|take|trial|measurement|position|no|unnamed"
    r"|v|ver(?:sion)?|rev(?:ision)?"
)
_LABELLED_NUMBER = re.compile(
    rf"\b(?:{_NUMBERED})\.?[ :#]*\d+(?:\.\d+)*(?!\S)|(?<!\S)[\d.,]+\s*(?:{_COUNTED})\b", re.I
)
_NUMBERED_TAP = re.compile(r"(?:[^\W\d]|tap|coef\w*|sample|lag)?[\W_]*\d+\W*", re.I)
_MOST_NAMED = 32  # columns
_IN_DECIBELS = re.compile(r"\bdB(?:FS)? scale|\bin (?:dB|decibels)|[(\[]dB\w*[)\]](?!\W*\d)", re.I)
_SPECTRUM = re.compile(r"(?:frequency|magnitude|amplitude) response|spectrum|spectral", re.I)
_RADIX = re.compile(r"radix\W*(?!10\b|dec)\w|\bhex(?:adecimal)?\b|two's.complement", re.I)


def is_units(line: str, above: str = "") -> bool:
    """Tell whether a line is a row of units. Under the name of an axis, one known unit will do."""
    names, cells = (split_cells(each, r"[,;|\t]|  +") for each in (above, line))
    has_own_axis = any(names_an_axis(cell) and not is_unit(cell) for cell in cells)
    is_under_axis = len(names) >= len(cells) and any(map(names_an_axis, names)) and not has_own_axis
    return bool(_UNITS.fullmatch(line)) or (is_under_axis and any(map(is_unit, cells)))


def could_be_data(line: str, separator: str, table: Array, *, is_last: bool) -> bool:
    """Tell whether a title is rather a row with a slip in it, whose loss would shift every tap.

    The line that `is_last` above the numbers is suspected on less evidence.
    """
    if rates_in_titles([line]):
        return False
    cells = [line] if separator == SPACES else split_cells(line, separator)
    is_row = len(cells) == len(table) > 2 and not numbers_the_columns(cells)  # of a table across
    if is_last and cells and MISSING.fullmatch(cells[0]):
        return True
    if is_row and sum(parse_number(cell) is None for cell in cells) == 1:
        return True
    if are_names(cells):
        return False
    cells = [line] if table.shape[1] == 1 else cells
    # Before an index that starts at 0, no row is missing.
    if numbers_the_columns(cells) and (cells[0] or table[0, 0] == 0):
        return False
    largest = max(1, 2 * np.nanmax(np.abs(table), initial=0))
    for index, cell in enumerate(cells):
        words = _DATE_OR_TIME.sub("date", _LABELLED_NUMBER.sub("label", cell)).split()
        words = [word.strip("\"',;") for word in words]
        if index == 0 and _starts_like_a_row(words, largest):
            return True
        if is_last and _ends_like_a_row(words, largest):
            return True
    return False


def are_names(cells: Sequence[str]) -> bool:
    """Tell whether a header is beyond doubt, even if it ends in a name such as "Lambda 1"."""
    has_values = not {CellKind.NUMBER, CellKind.TIME}.isdisjoint(map(classify_cell, cells))
    return len(cells) > 1 and not has_values and any(map(names_a_time, cells))


def numbers_the_columns(cells: list[str]) -> bool:
    """Tell whether a header is like "time,1,2", or like pandas' for unnamed columns: ",0"."""
    numbers = cells[1:]
    if not numbers or _value(cells[0]) is not None or (len(numbers) == 1 and cells[0]):
        return False
    return numbers in ([str(first + n) for n in range(len(numbers))] for first in (0, 1))


def _value(word: str) -> float | None:
    return parse_number(word.strip("()[]{}<>~≈$%*?").replace(",", "."))


def _is_garbled(word: str) -> bool:
    """Tell whether a word is a number with one slip in it, or stands for a missing one."""
    letters = sum(letter.isalpha() for letter in re.sub(r"(?<=\d)[eEdD](?=[-+]?\d)", "", word))
    is_fraction = re.search(r"[\dOo][.,]\d|\d[.,][Oo]|^[-+]?\.\d|^0[xX]", word)
    if re.search(r"\d", word) and (letters == 0 or (letters <= 1 and is_fraction)):
        return True
    return bool(MISSING.fullmatch(word) or re.fullmatch(r"[-+]?[\d.,]*[0.,]\d*[^\W\d]{1,2}", word))


def _starts_like_a_row(words: list[str], largest: float) -> bool:
    if words and all(_is_garbled(word) for word in words):
        return True
    first = _value(words[0]) if words else None
    if first is None or abs(first) > largest:
        return False
    return first != 1 or len(words) <= 2  # "1 m from the fan" is a title


def _ends_like_a_row(words: list[str], largest: float) -> bool:
    if len(words) == 1:
        value = _value(words[0])
        return _is_garbled(words[0]) if value is None else abs(value) <= largest
    values = [_value(re.split("[=:]", word)[-1]) for word in words]
    if not words or values[-1] is None or values.count(None) > 3:
        return False
    is_count = values[-1] >= 1 and words[-1].isdecimal() and largest <= 2**7
    return abs(values[-1]) <= largest and not is_count


def header_rows(titles: Sequence[str]) -> Sequence[str]:
    """Return the last title that is not a row of units, and the row of units under it, if any."""
    pairs = enumerate(itertools.pairwise(["", *titles]))
    named = [index for index, (above, line) in pairs if not is_units(line, above)]
    return titles[named[-1] if named else -1 :][:2]


def column_labels(titles: Sequence[str], separator: str, width: int, margin: int) -> list[str]:
    """Return the header's labels with their units, or none if they do not fit the columns."""
    fitting = [_labels_in(row, separator, width, margin) for row in header_rows(titles)]
    if not fitting or not fitting[0]:
        return []
    if len(fitting) == 2 and fitting[1]:
        units = [f" [{unit.strip('()[]')}]" if unit else "" for unit in fitting[1]]
        return [name + unit for name, unit in zip(fitting[0], units, strict=True)]
    return fitting[0]


def name_series(labels: Sequence[str], rows: int) -> bool:
    """Tell whether the labels of a table that is wider than long name signals, and not taps."""
    if [label.lower() for label in labels] == ["b0", "b1", "b2", "a0", "a1", "a2"]:
        return True
    numbers_taps = all(map(_NUMBERED_TAP.fullmatch, labels[1:]))
    is_few = len(labels) <= _MOST_NAMED or are_names(labels)
    return rows > 1 and is_few and not numbers_taps


def _labels_in(line: str, separator: str, width: int, margin: int) -> list[str]:
    if width == 1 and separator == SPACES:
        return [" ".join(split_cells(line, "[,;]"))]
    # A header's spaces may lie inside its labels, and its separator may not be the table's.
    single_spaces = [r"\s+(?![\s(\[])"] if separator == SPACES else []
    for between in (separator, r"\s{2,}|\t", ",", *single_spaces):
        labels = split_cells(line.strip() if between != separator else line, between)
        labels = labels[margin:] if len(labels) > width else labels
        if len(labels) == width or (between == separator != SPACES and len(labels) > width):
            return labels[:width]
    return []


def stated_refusal(titles: Sequence[str], table: Array) -> str | None:
    """Return a refusal if the titles say that the numbers are no waveform, and they bear it out."""
    text, last = "\n".join(titles), table[:, -1]
    if re.search("dB scale", text) or (_IN_DECIBELS.search(text) and _is_like_levels(last)):
        return NOT_LEVELS
    if _SPECTRUM.search(text) and "impulse" not in text.lower() and last.min() > 0:
        return NOT_SPECTRUM
    if _RADIX.search(text) and table.min() >= 0 and (table == np.rint(table)).all():
        return NOT_DECIMAL
    return None


def _is_like_levels(values: Array) -> bool:
    return bool(3 < np.abs(values).max() < 400)
