"""Sort the lines of a table into its titles, its rows and its comments."""

import itertools
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from anc_stream import limits
from anc_stream.errors import AncError
from anc_stream.files.axes import names_an_axis
from anc_stream.files.text import titles
from anc_stream.files.text.cells import (
    HASH_COMMENT,
    SPACES,
    VALUES,
    CellKind,
    classify_cell,
    find_separator,
    is_numbers,
    parse_number,
    split_cells,
    usual_separator,
    words_of,
)

_COMMENT = re.compile(
    r'(?P<cell>(?<=[,;\t])(?:"[^"]*"|%(?=[,;\t]|$)))'
    rf"|(?:{HASH_COMMENT}|(?<!\d)%|//|^\s*[!*]|^\s*;(?:\s+[^\W\d]|[^\W\d][^;]*$)).*"
)
_LAST_ROWS = 20  # that show what a row is like
_WHOLE = re.compile(r"[-+]?\d+")
_AS_PYTHON_PRINTS = re.compile(r"[1-9](?:\.?\d){15}|\d\.0$")
SAMPLED_ROWS = 2000


class BadTable(AncError):
    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{name} {reason}")
        self.reason = reason


@dataclass
class Lines:
    """These are a table's lines by their kind. The keys are their numbers, from 1."""

    titles: list[str] = field(default_factory=list)  # comments too
    uncommented: dict[int, str] = field(default_factory=dict)  # of the titles
    rows: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)  # comments among and after the rows
    separator: str = SPACES
    warnings: list[str] = field(default_factory=list)

    def fault(self, row: int, fault: str) -> str:
        """Word what is wrong with a row, which is counted from 0."""
        return at_line(*next(itertools.islice(self.rows.items(), row, None)), fault)

    def warn_of_empty_columns(self, filled: Collection[int], name: str) -> None:
        """Warn of the header's names that have nothing under them. `filled` counts from 0."""
        header = split_cells(titles.header_rows(self.titles)[0], self.separator)
        names = [label for i, label in enumerate(header) if label and i not in filled]
        empty = ", ".join(repr(label) for label in names if not names_an_axis(label))
        if empty and self.separator != SPACES and len(header) > len(filled):
            self.warnings.append(f"{name} has nothing under {empty}, which was left out.")

    def labels(self, width: int, margin: int, is_upright: bool) -> list[str] | None:
        """Return a label for each column after the `margin`, or None if the series are the rows."""
        labels = titles.column_labels(self.titles, self.separator, width, margin)
        rows = len(self.rows)
        if width > rows and not (is_upright or titles.name_series(labels, rows)):
            return None
        return labels or [""] * width


def at_line(number: int, line: str, fault: str) -> str:
    return f"has {' '.join(line.split())[:60]!r} on line {number}, which {fault}"


def sort_lines(text: str, name: str, *, is_sheet: bool = False) -> Lines:
    if len(text) > limits.TEXT_BYTES:
        raise BadTable(
            name,
            f"is over {limits.TEXT_BYTES >> 20} MiB, the limit unless it has nothing but full rows "
            "of numbers under its header. Save it as WAV, .npy or .mat.",
        )
    everything, lines = text.split("\n"), Lines()
    bare = {n: _COMMENT.sub(r"\g<cell>", line) for n, line in enumerate(everything, 1)}
    filled = {n: line for n, line in bare.items() if words_of(line) or line.strip() == '""'}
    numbered = (line for line in reversed(filled.values()) if re.search(r"\d", line))
    last = list(itertools.islice(numbered, _LAST_ROWS))
    usual = "\t" if is_sheet else usual_separator(last)
    first, headers = _first_row(filled, last, usual), set()
    for (number, line), whole in zip(bare.items(), everything, strict=True):
        comment = whole[len(line) :].strip().lstrip("#%!/*; ")
        if number in filled and number < first:
            lines.uncommented[number] = line.rstrip()
            lines.titles.append(whole.rstrip())
            headers.add(line)
        elif line in headers:  # a logger has restarted, which need not spoil every column
            lines.rows[number] = words_of(line)[0]
        elif number in filled:
            lines.rows[number] = line.rstrip(" ")
        if comment and lines.rows:
            lines.remarks[number] = comment
        elif comment and number not in filled:
            lines.titles.append(comment)
    plain = [row.rstrip() for row in lines.rows.values() if is_numbers(row)]
    header = next((line for line in reversed(lines.titles) if not titles.is_units(line)), "")
    is_plain = not is_sheet and 2 * len(plain) > len(lines.rows)
    lines.separator = find_separator(plain, header) if is_plain else usual
    opening = list(itertools.islice(lines.rows.values(), SAMPLED_ROWS))
    verdict = _is_pandas_header(opening, is_sheet) if opening else "no"
    if lines.uncommented and verdict != "surely":  # it has a header of its own
        return lines
    if verdict in ("surely", "likely"):
        del lines.rows[min(lines.rows)]
    if verdict == "likely":
        lines.warnings.append(
            f"The first row of {name}, {', '.join(words_of(opening[0])[:4])}, was left out as the "
            "header that pandas writes. If it is data, put a row of names above it."
        )
    elif verdict == "maybe":
        lines.warnings.append(lone_zero_warning(name))
    return lines


def _first_row(filled: dict[int, str], last: list[str], separator: str) -> float:
    """Find the first line of numbers, or the first whose values start where the `last` lines' do.

    The line below must be alike or, once a header has come, the last line.
    """

    def kinds(line: str) -> list[CellKind]:
        return [
            classify_cell(cell.replace(",", ".")) for cell in split_cells(line[:1000], separator)
        ]

    start = min(
        (i for row in last for i, kind in enumerate(kinds(row)) if kind in VALUES), default=0
    )

    def first_value(cells: list[CellKind]) -> CellKind:
        return cells[start] if start < len(cells) else CellKind.WORDS

    has_header = False
    for (number, line), (_, below) in itertools.pairwise([*filled.items(), (0, "")]):
        if is_numbers(line) or line.strip() == '""':
            return number
        own, others = kinds(line), [below, *last[:1]] if has_header else [below]
        starts = [{first_value(own), first_value(kinds(other))} for other in others]
        are_alike = any(
            len(s - {CellKind.MISSING}) < 2 and s <= {*VALUES, CellKind.MISSING} for s in starts
        )
        is_prose = len(own) < 2 or (separator == SPACES and max(own) >= CellKind.WORDS)
        # One value after a word is a setting, such as "Gain,2".
        if are_alike and not is_prose and sum(kind in VALUES for kind in own) > bool(start):
            return number
        has_header = has_header or titles.are_names(split_cells(line[:1000], separator))
    return math.inf


def _is_pandas_header(
    rows: list[str], is_sheet: bool
) -> Literal["surely", "likely", "maybe", "no"]:
    """Tell whether the first row is the 0, 1 and so on that pandas puts over unnamed columns."""
    separator = next((each for each in ";\t" if each in rows[0]), ",")
    first, *others = (
        [cell.strip(' "').replace(",", ".") for cell in row.split(separator) if cell]
        for row in rows
    )
    if len(others) < 2 or first != [str(index) for index in range(len(first))]:
        return "no"
    if rows[0][0] in ",;\t":  # over an index, which has no name
        is_indexed = [row[0] for row in others] == [str(index) for index in range(len(others))]
        return "surely" if is_indexed and len(others[0]) == len(first) + 1 else "no"
    if any(len(row) != len(first) for row in others):
        return "no"
    if len(first) > 1 and np.diff([0, *(parse_number(row[0]) or 0 for row in others)]).min() > 0:
        return "no"  # The first column counts on from that 0, as times do.
    cells = [cell for row in others for cell in row]
    are_floats = not is_sheet and not any(map(_WHOLE.fullmatch, cells))
    # pandas prints a float as 0.0, where its header has 0.
    if are_floats and any(cell.lstrip("-").removesuffix(".0") in first for cell in cells):
        return "surely"
    if len(first) > 1:
        return "likely"
    return "maybe" if are_floats and any(map(_AS_PYTHON_PRINTS.search, cells)) else "no"


def lone_zero_warning(name: str) -> str:
    return (
        f"{name} starts with a 0, which was read as a sample. If it is the header that pandas "
        "writes, save it with header=False."
    )
