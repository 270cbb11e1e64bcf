"""Read rows with gaps, words or dates in them, as loggers write. Only these need pandas."""

import io
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.files.text.cells import (
    CLOCK,
    COMMA_NUMBER,
    SPACES,
    CellKind,
    classify_cell,
    parse_number,
)
from anc_stream.files.text.lines import BadTable, Lines
from anc_stream.files.variables import Column, Numbers

_DAY, _HOUR = 86_400, 3600
_GAPS, _NOTES = (CellKind.EMPTY, CellKind.MISSING), (CellKind.EMPTY, CellKind.WORDS)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?")
_NAMES_A_READING = re.compile(r"pid|name|parameter|signal|channel|sensor", re.I)


@dataclass(frozen=True)
class _Cells:
    """Each distinct text is held once, and the `codes` index the other fields."""

    codes: Numbers  # (rows, columns), with 0 for an empty cell
    texts: Numbers
    kinds: Numbers
    values: Array  # NaN for what is no number


def read_columns(lines: Lines, name: str, is_upright: bool) -> tuple[Array, list[Column], bool]:
    """Return the series as columns, what each of them holds, and whether they were rows."""
    widths = {1 + len(re.findall(lines.separator, row.strip(" "))) for row in lines.rows.values()}
    cells = _read_cells(lines, max(widths), name)
    margin = int(np.argmax(cells.codes.any(0)))
    codes = cells.codes[:, margin : np.flatnonzero(cells.codes.any(0))[-1] + 1]
    # Notes at the right need no heading.
    has_values = np.isin(cells.kinds, _NOTES, invert=True)[codes].any(0)
    width = 1 + max(np.flatnonzero(has_values), default=0)
    headings = lines.labels(int(width), margin, is_upright)
    if any(headings or ()):
        lines.warn_of_empty_columns(np.flatnonzero(cells.codes.any(0)).tolist(), name)
    codes = codes if headings else codes.T
    labels = [*(headings or ()), *[""] * codes.shape[1]][: codes.shape[1]]
    codes, labels = _spread(replace(cells, codes=codes), labels, name)
    series, columns = [], []
    for index in (i for i, label in enumerate(labels) if label or codes[:, i].any()):
        values, column = _column(cells, codes[:, index], labels[index], lines.separator)
        is_garbled = np.isnan(values) & ~np.isin(cells.kinds[codes[:, index]], _GAPS)
        if np.isnan(values).any():
            bad = int(np.argmax(is_garbled if is_garbled.any() else np.isnan(values)))
            row, place = (bad, index) if headings else (index, bad)
            fault = lines.fault(row, _fault(cells.texts[codes[bad, index]], margin + place + 1))
            # Where rows differ in length and no heading shows which is right, cells may have moved.
            has_no_guide = lines.separator == SPACES or not column.label
            if not codes[bad, index] and len(widths) > 1 and has_no_guide:
                raise BadTable(name, fault)
            column = replace(column, fault=fault, is_garbled=bool(is_garbled.any()))
        series.append(values)
        columns.append(column)
    while len(columns) > 1 and not columns[-1].length:
        del series[-1], columns[-1]
    return np.column_stack(series), columns, not headings


def _read_cells(lines: Lines, width: int, name: str) -> _Cells:
    limits.check_memory(32 * width * len(lines.rows), name)
    for index, row in enumerate(lines.rows.values()):
        if row.count('"') % 2 and re.search(rf'(?:^|{lines.separator}) *"[^"]*$', row):
            raise BadTable(name, lines.fault(index, "opens a quotation that it does not close."))
    frame = pd.read_csv(
        io.StringIO("\n".join(lines.rows.values())),
        sep=SPACES if lines.separator == SPACES else lines.separator[-1],
        names=range(width),
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
        low_memory=False,
    )
    if len(frame) < len(lines.rows):
        raise BadTable(name, "has quotation marks that join its rows. Take them out.")
    codes, distinct = pd.factorize(np.append("", frame.to_numpy()))
    texts = [text.strip().strip("\"'").strip() for text in distinct]
    numbers = _with_decimal_points(texts, lines.separator)
    kinds = np.array([classify_cell(text) for text in numbers])
    codes = np.where(kinds[codes] == CellKind.EMPTY, 0, codes)[1:].reshape(frame.shape)
    if not codes.any():
        raise BadTable(name, lines.fault(0, "is not a row of numbers."))
    values = np.array([parse_number(text) for text in numbers], float)
    return _Cells(codes, np.array(texts, object), kinds, values)


def _with_decimal_points(texts: list[str], separator: str) -> list[str]:
    """Take the commas out of numbers.

    A quoted one before three digits groups thousands if there are points, and else may.
    """
    commas = {
        t for t in texts if "," in t and (COMMA_NUMBER.fullmatch(t) or _THOUSANDS.fullmatch(t))
    }
    are_thousands = separator == "," and all(map(_THOUSANDS.fullmatch, commas))
    has_points = any("." in text and parse_number(text) is not None for text in texts)
    if are_thousands != has_points:
        return texts
    return [t.replace(",", "" if are_thousands else ".") if t in commas else t for t in texts]


def _spread(cells: _Cells, labels: list[str], name: str) -> tuple[Numbers, list[str]]:
    """Give each quantity a column, where each row is one reading: time, name, value and unit."""
    codes, value = cells.codes, [*map(str.lower, labels), "value"].index("value")
    if not (0 < value < len(labels) and _NAMES_A_READING.fullmatch(labels[value - 1])):
        return codes, labels
    names = cells.texts[codes[:, value - 1]]
    if value + 1 < len(labels) and CellKind.NUMBER not in cells.kinds[codes[:, value + 1]]:
        names = names + " [" + cells.texts[codes[:, value + 1]] + "]"
    which, distinct = pd.factorize(names)
    limits.check_memory(32 * len(which) * len(distinct), name)
    readings = codes[:, [value]] * (which[:, None] == range(len(distinct)))
    return np.c_[codes[:, : value - 1], readings], [*labels[: value - 1], *distinct]


def _column(cells: _Cells, codes: Numbers, label: str, separator: str) -> tuple[Array, Column]:
    """Return a column with NaN for what is no number, but for an empty end or a column of words."""
    counts = np.bincount(cells.kinds[codes], minlength=len(CellKind))
    length, values = len(np.trim_zeros(codes, "b")), cells.values[codes]
    words = counts[CellKind.DATE] + counts[CellKind.WORDS] * (separator != SPACES)
    if counts[CellKind.TIME] > counts[CellKind.NUMBER] + counts[CellKind.WORDS]:
        values, column = _seconds(cells.texts[codes], label), Column("Time (s)", length, True)
    elif not length or (words > counts[CellKind.GARBLED] and not counts[CellKind.NUMBER]):
        column = Column(label, 0, is_text=True)
    else:
        column = Column(label, length)
    values[column.length :] = 0
    return values, column


def _seconds(stamps: Numbers, label: str) -> Array:
    """Read times of day across midnight. Those with a date start on the second day.

    A date only tells that the day has changed, so its language and its order do not matter.
    """
    parts = pd.Series(stamps).str.extract(rf"(?P<date>.*?){CLOCK}", flags=re.I)
    fraction = ("0." + parts["fraction"].dropna()).astype(float).reindex(parts.index, fill_value=0)
    first, second, third = (parts[each].astype(float) for each in ("first", "second", "third"))
    first = first.mask(parts["noon"].notna(), first % 12 + 12 * parts["noon"].isin([*"pP"]))
    if third.notna().any():
        period, seconds = _DAY, _HOUR * first + 60 * second + third
    elif fraction.any() or re.search("m:s", label, re.I):
        period, seconds = _HOUR, 60 * first + second
    else:  # 09:15 may be hours or minutes
        return np.full(len(stamps), np.nan)
    dates = parts["date"].dropna().str.replace(r"[^1-9]", "", regex=True)
    is_new_date = (dates != dates.shift(fill_value="")).reindex(parts.index, fill_value=False)
    days = (is_new_date | (seconds.ffill().diff() < -period / 2)).cumsum()
    return np.array(seconds + fraction + period * days, float)


def _fault(cell: str, column: int) -> str:
    if not cell:
        return f"has nothing in column {column}. Fill it in, and use one separator throughout."
    if COMMA_NUMBER.fullmatch(cell):
        return "leaves decimal points and commas mixed, or groups thousands. Use points alone."
    if classify_cell(cell) == CellKind.TIME:
        return f"has a time in doubt in column {column}. Write hours, minutes and seconds."
    return f"is not a row of numbers: column {column} has {cell[:20]!r}."
