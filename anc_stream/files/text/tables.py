"""Read plain tables of numbers, which are taken only if every line is accounted for."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files.rates import rates_in_titles
from anc_stream.files.text import titles
from anc_stream.files.text.cells import SPACES, is_numbers, words_of
from anc_stream.files.text.lines import SAMPLED_ROWS, BadTable, Lines, at_line, sort_lines
from anc_stream.files.variables import Column, Variable, as_variable

_HEADER_FIELD = re.compile(
    r"length|rate|freq|interval|period|index|count|number of|order|start time|offset|\bfs\b", re.I
)
_ALTERNATE_LINES = re.compile(r"channels on alternate lines", re.I)  # as Audacity says
_POINTED = re.compile(r"(?<![\w.:])\d*\.\d+(?:[eE][-+]?\d+)?(?![\w.:])")  # and no date or time
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines, without making a list of them all."""
    return (match[0] for match in re.finditer(r"^.*$", text, re.M))


def read_table(
    text: str, name: str, *, is_sheet: bool = False, is_upright: bool = False
) -> Variable:
    """Read a table's columns or, if it is wider than long, its rows.

    A sheet has tabs between its cells. The series of a table that `is_upright` are always its
    columns.
    """
    is_long = text.count("\n") > 2 * SAMPLED_ROWS
    head = "\n".join(itertools.islice(lines_of(text), SAMPLED_ROWS)) if is_long else text
    lines, table = sort_lines(head, name, is_sheet=is_sheet), None

    if is_long and lines.rows and not lines.remarks:
        start = sum(len(line) + 1 for line in itertools.islice(lines_of(text), min(lines.rows) - 1))
        table = _plain_rows(text[start:].rstrip(), lines.separator)
    if is_long and table is None:
        lines = sort_lines(text, name, is_sheet=is_sheet)

    table, columns, is_across = _read_rows(lines, table, name, is_upright)
    _check_titles(lines, table, name)
    if table.shape[1] == 1 and not columns[0].fault:
        _check_first_values(lines, table[:, 0], name)
    if any(_ALTERNATE_LINES.search(title) for title in lines.titles):
        if table.shape[1] > 1 or len(table) % 2:
            fault = "has its channels on alternate lines, but they do not pair up."
            raise BadTable(name, f"{fault} Export them on the same line.")
        table = table.reshape(-1, 2)
        columns = [Column(side, len(table), fault=columns[0].fault) for side in ("left", "right")]
    if not (is_across or (is_sheet and is_upright)):  # LabVIEW's gaps are its segments' headers.
        lines.warnings += _gap_warnings(lines, name, is_sheet)
    doubt = None if is_sheet else _thousands_doubt(lines)
    if doubt and lines.separator == ";":  # which goes with decimal commas
        lines.warnings.append(f"{name} {doubt}")
    return as_variable(
        table,
        columns=tuple(columns),
        refusal=_radix_refusal(lines) or titles.stated_refusal(lines.titles, table),
        rates=rates_in_titles([*lines.titles, *lines.remarks.values()]),
        thousands_doubt=doubt,
        warnings=tuple(lines.warnings),
    )


def holds_numbers(text: str) -> bool:
    return bool(sort_lines(text, "").rows)


def _plain_rows(body: str, separator: str) -> Array | None:
    """Read full rows of numbers and nothing else, which needs no pandas, or return None."""
    if re.search(r"[^-+\d.,;eE \t\n]", body, re.ASCII):
        return None
    if separator != "," and "," in body:
        if "." in body:
            return None
        body = body.replace(",", ".")
    rows = (line.rstrip(",; \t") for line in lines_of(body))
    delimiter = None if separator == SPACES else separator[-1]
    try:
        table: Array = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if len(table) == body.count("\n") + 1 else None


def _read_rows(
    lines: Lines, table: Array | None, name: str, is_upright: bool
) -> tuple[Array, list[Column], bool]:
    """Return the series as columns, what each of them holds, and whether they were rows."""
    if not lines.rows:
        raise BadTable(name, "holds no rows of numbers. Save one number per line.")
    if len(lines.rows) == 1 and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", lines.rows[min(lines.rows)]):
        raise BadTable(name, lines.fault(0, "could be one number or two. Use a decimal point."))
    table = _plain_rows("\n".join(lines.rows.values()), lines.separator) if table is None else table
    if table is None:
        from anc_stream.files.text.frames import read_columns

        return read_columns(lines, name, is_upright)
    labels = lines.labels(table.shape[1], 0, is_upright or len(table) > len(lines.rows))
    if any(labels or ()):
        lines.warn_of_empty_columns(range(table.shape[1]), name)
    table = table if labels else table.T
    columns = [Column(label, len(table)) for label in labels or [""] * table.shape[1]]
    return table, columns, not labels


def _check_titles(lines: Lines, table: Array, name: str) -> None:
    for number, line in lines.uncommented.items():
        is_last, above = number == max(lines.uncommented), lines.uncommented.get(number - 1)
        if above and titles.is_units(line, above) and not any(map(is_numbers, words_of(line))):
            continue
        if titles.could_be_data(line, lines.separator, table, is_last=is_last):
            fault = "could be a damaged row. Mend it or, if it is a title, put # before it."
            raise BadTable(name, at_line(number, line, fault))


def _check_first_values(lines: Lines, values: Array, name: str) -> None:
    """Refuse an opening count of taps or a rate, which would pass for a tap."""
    fault = "looks like a count or a rate rather than a tap. Delete it, or put # before it."
    numbers = list(lines.rows)
    if numbers[-1] not in lines.remarks:
        for number in itertools.takewhile(lines.remarks.__contains__, numbers):
            if _HEADER_FIELD.search(remark := lines.remarks[number]):
                raise BadTable(name, at_line(number, f"{lines.rows[number]} ({remark})", fault))
    for count in range(1, min(5, len(values) - 1)):
        opening, rest = values[:count], np.abs(values[count:])
        if not opening[-1].is_integer() or (rest == np.rint(rest)).all():
            continue
        is_length = opening[-1] == len(rest) and opening[-1] > 2 * rest.max()
        if is_length or opening[-1] > max(999, 100 * rest.max()):
            raise BadTable(name, lines.fault(min(count, len(numbers)) - 1, fault))


def _thousands_doubt(lines: Lines) -> str | None:
    """Word the doubt about a table in which every number with a point is like 1.200."""
    rows = [_POINTED.findall(row) for row in itertools.islice(lines.rows.values(), SAMPLED_ROWS)]
    if not any(rows) or not all(_GROUPED.fullmatch(word) for row in rows for word in row):
        return None
    fault = "could group thousands with a point. If it does, save it without such points."
    return lines.fault(next(index for index, row in enumerate(rows) if row), fault)


def _radix_refusal(lines: Lines) -> str | None:
    """Refuse words of one width with zeros in front, even with no letter, as another radix."""
    words = [word for row in itertools.islice(lines.rows.values(), 500) for word in words_of(row)]
    if len(words) < 3 or len(set(map(len, words))) > 1 or len(words[0]) < 4:
        return None
    are_digits = all(re.fullmatch(r"[\dDEde]+", word) for word in words)
    return titles.NOT_DECIMAL if are_digits and any(w[0] == "0" for w in words) else None


def _gap_warnings(lines: Lines, name: str, is_sheet: bool) -> tuple[str, ...]:
    """Warn of a gap, which may be a lost value or lie between blocks. Even spacing is neither."""
    numbers = list(lines.rows)
    steps, header = np.diff(numbers), max(lines.uncommented, default=numbers[0])
    is_label = len(lines.uncommented.get(header, "").split()) == 1  # rather than a title
    if len(steps) and (is_sheet or is_label) and numbers[0] - header > steps.min():
        gap = numbers[0] - 1
    elif len(steps) and steps.min() < steps.max():
        gap = numbers[int(np.argmax(steps > steps.min()))] + 1
    else:
        return ()
    return (
        f"{name} has no numbers on line {gap}, and was read across that gap. "
        "Check that no value is missing there, and that no second signal starts.",
    )
