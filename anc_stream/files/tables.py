"""Columns of numbers from text, as spreadsheets, MATLAB and Fortran write them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import AncError

_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([-+]?\d+))?|([-+]?\d*\.\d+)([-+]\d{3})", re.ASCII
)
_COMMA_NUMBER = r"[-+]?\d+(?:,\d+)?(?:[eEdD][-+]?\d+)?"
# Spreadsheets write their errors, such as #N/A, with the comment sign.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?])|(?<![\d])%|//|^\s*[!*]|^\s*;\s*[^\W\d]).*")
# A last column of words
_NOTE = re.compile(r"(?<=[\d\"])[,;\t] *\"?(?!nan|inf)[^\W\d][^,;\t]*$", re.I)
_UNITS = re.compile(r"(?:[\s,;\"-]|[(\[][^)\]]*[)\]]|\b(?:[mμu]?s|samples?|m?V|Pa|units?)\b)+")
_GARBLED = re.compile(
    r"[-+]?(?:nan|inf\w*|n/?a|[\d.,]*\d[\d.,eEdD+-]*\S{0,2})|#\S+|[-+.\d]+[ij]", re.I
)
_RATE = re.compile(
    r"\b(?:fs|sr|(?:sampl\w*[ _-]?)?rate|sampl\w*[ _]frequency)\b"
    r"\s*(?:[(\[](k?)hz[)\]])?[\s:=,;\"]*"
    r"(\d+(?:\.\d+)?(?:e\+?\d)?)\s*(k?)(?:hz)?[\s,;\".)]*$",
    re.I,
)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None})


@dataclass(frozen=True)
class Table:
    series: list[Array]  # the columns or, if the table is wider than long, the rows
    names: list[str]  # from the header, if there is one for each series
    rate: float | None  # if the title or a comment states one


def _number(cell: str) -> float | None:
    if (match := _NUMBER.fullmatch(cell)) is None:
        return None
    return float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")


def _is_data(line: str) -> bool:
    cells = [cell for cell in re.split(r"[\s,;|\"']+", line) if cell]
    return bool(cells) and all(_number(cell) is not None for cell in cells)


def _delimiter(rows: list[str], header: str, name: str) -> str:
    """A pattern. Where it is not a comma, any comma is a decimal one."""
    text = "\n".join(rows)
    for delimiter in ";|":
        if delimiter in text and not re.search(r"\.\d*(?:[eEdD][-+]?\d+)?,.*;$", text, re.M):
            return re.escape(delimiter)
    spaces = "\t" if any("\t" in row.strip() for row in rows) else r"\s+"
    if "," not in text:
        return spaces
    words = [word.strip("\"'") for word in text.split()]
    if not all(re.fullmatch(_COMMA_NUMBER, word) for word in words):
        return ","
    # Every word reads as one number with a decimal comma. Two whole numbers would look the same.
    two_columns = len(words) == len(rows) and all("," in word for word in words)
    quoted = re.search(r"\"[-+]?\d+,\d", text)
    telling = re.search(r",0\d|-0,|,\d+[eEdD]", text) or all(w.startswith("0,") for w in words)
    if two_columns and len(rows) == 1:
        raise AncError(f"{name}: {rows[0]!r} could be one number or two. Use a decimal point.")
    return (
        ","
        if two_columns and not quoted and (not telling or re.fullmatch(r"[^,\s]+,[^,\s]+", header))
        else spaces
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == r"\s+":
        line = line.strip()
    quoted_or_plain = rf'"[^"]*"|{delimiter}'
    cells, start = [], 0
    for match in re.finditer(quoted_or_plain, line):
        if not match[0].startswith('"'):
            cells.append(line[start : match.start()])
            start = match.end()
    cells = [cell.strip().strip("\"'").strip() for cell in [*cells, line[start:]]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(text: str, name: str) -> tuple[list[str], dict[int, str]]:
    """The lines above the numbers, and the numbers' lines by line number."""
    preamble: list[str] = []
    rows: dict[int, str] = {}
    lines = unicodedata.normalize("NFKC", text).translate(_SPELLINGS).split("\n")
    last = [line for line in lines if line.strip()][-3:]
    has_notes = len(last) == 3 and all(_NOTE.search(line) for line in last)
    for number, raw in enumerate(lines, 1):
        line = re.sub(r"^\s*(?:\w+\s*=\s*)?[\[{]|[\]}];?\s*$", "", _COMMENT.sub("", raw))
        line = _NOTE.sub("", line) if has_notes else line
        filled = [cell for cell in re.split(r"[\s,;|\"']+", line) if cell]
        if _is_data(line):
            rows[number] = line.rstrip()
        elif filled and (rows or _looks_like_numbers(filled, bool(preamble))):
            raise AncError(f"{name}, line {number}: {raw.strip()[:60]!r} is not a row of numbers.")
        elif not rows and raw.strip(' \t,;"'):
            preamble.append(raw.strip().lstrip("#%!/* "))
    if not rows:
        raise AncError(f"{name} holds no rows of numbers. Save one tap per line.")
    return preamble, rows


def _looks_like_numbers(cells: list[str], under_header: bool) -> bool:
    """A damaged first row must not pass for a title, or every tap would shift."""
    fractions = sum(_number(cell) is not None and "." in cell for cell in cells)
    is_date = re.fullmatch(r"\d{1,4}([-./])\d\d?\1\d{2,4}", cells[0])
    garbled = all(_number(c) is not None or _GARBLED.fullmatch(c) for c in cells)
    starts_so = _number(cells[0]) is not None or (under_header and len(cells) <= fractions + 1)
    return not is_date and (garbled or (starts_so and 0 < len(cells) <= 2 * fractions))


def _stated_rate(preamble: list[str]) -> float | None:
    for line in preamble:
        if len(line) < 500 and (match := _RATE.search(line)):
            rate = float(match[2]) * (1000 if match[1] or match[3] else 1)
            # "48" or "16,000" cut at its comma is no rate.
            return rate if rate >= 100 else None
    return None


def parse_table(text: str, name: str) -> Table:
    preamble, rows = _split(text, name)
    # Under the names there may be a row of units.
    titles = [line for line in preamble if not _UNITS.fullmatch(line)]
    header = titles[-1] if titles else ""
    delimiter = _delimiter(list(rows.values()), header, name)
    table = {number: _cells(row, delimiter) for number, row in rows.items()}
    if delimiter != "," and any("," in row for row in rows.values()):
        for number, row in rows.items():
            if "." in row:
                raise AncError(
                    f"{name}, line {number}: decimal points and commas are mixed. Use one kind."
                )
        table = {number: [c.replace(",", ".") for c in cells] for number, cells in table.items()}
    margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in table.values())
    width = max(map(len, table.values()))
    across = width - margin > len(table)
    series: list[list[float]] = [[] for _ in range(len(table) if across else width - margin)]
    for index, (number, cells) in enumerate(table.items()):
        for column, cell in enumerate(cells[margin:]):
            own, position = (series[index], column) if across else (series[column], index)
            if not cell:
                continue
            value = _number(cell)
            if value is None or len(own) != position:
                raise AncError(
                    f"{name}, line {number}: {rows[number].strip()[:60]!r} does not line up with "
                    "the other rows. Fill in empty cells, and use one separator throughout."
                )
            own.append(value)
    names = [] if across else _cells(header, delimiter)[margin:width]
    kept = [i for i, values in enumerate(series) if values]
    if len(kept) == 1:
        _check_first(series[kept[0]], name)
    named = len(names) == len(series) and len(set(names)) == len(names)
    return Table(
        [np.array(series[i]) for i in kept],
        [names[i] for i in kept] if named else [],
        _stated_rate(preamble),
    )


def _check_first(values: list[float], name: str) -> None:
    """Some formats open with the number of taps or the rate, which would pass for a tap."""
    first, rest = values[0], np.abs(values[1:])
    if len(rest) < 2 or not first.is_integer() or (rest == np.round(rest)).all():
        return
    if first > 2 * rest.max() and (first == len(rest) or first > max(999, 100 * rest.max())):
        raise AncError(
            f"{name} starts with {first:g}, which looks like a count or a rate rather than a tap. "
            "Delete it, or put # before it."
        )
