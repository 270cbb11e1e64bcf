"""Numbers as programs and spreadsheets print them, and the separators between them."""

from __future__ import annotations

import re

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
# Spreadsheets write their errors, such as #N/A, with the comment sign.
HASH_COMMENT = r"#(?!N/A|[A-Z/0]+[!?])"
SPACES = r"\s+"

_PLAIN = re.compile(NUMBER, re.ASCII)
_FORTRAN = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})", re.ASCII)  # a long exponent loses its letter
_COMMA_NUMBER = r"[-+]?\d+(?:,\d+)?(?:[eEdD][-+]?\d+)?"
_ANY_SEPARATOR = re.compile(r"[\s,;|\"']+")


def parse_number(cell: str) -> float | None:
    if _PLAIN.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    match = _FORTRAN.fullmatch(cell)
    return float(f"{match[1]}e{match[2]}") if match else None


def words_of(line: str) -> list[str]:
    """Split at whatever could be a separator."""
    return [word for word in _ANY_SEPARATOR.split(line) if word]


def is_numbers(line: str) -> bool:
    words = words_of(line)
    return bool(words) and all(parse_number(word) is not None for word in words)


def find_separator(rows: list[str], header: str) -> str:
    """As a pattern. Where it is not a comma, any comma is a decimal one."""
    text = "\n".join(rows)
    for separator in ";|":
        if separator in text and not re.search(r"\.\d*(?:[eEdD][-+]?\d+)?,.*;$", text, re.M):
            return re.escape(separator)
    spaces = "\t" if any("\t" in row.strip() for row in rows) else SPACES
    if "," not in text:
        return spaces
    words = [word.strip("\"'") for word in text.split()]
    if not all(re.fullmatch(_COMMA_NUMBER, word) for word in words):
        return ","
    # Every word reads as one number with a decimal comma. Two whole numbers would look the same.
    could_be_pairs = len(words) == len(rows) and all("," in word for word in words)
    if not could_be_pairs or re.search(r"\"[-+]?\d+,\d", text):
        return spaces
    are_fractions = re.search(r",0\d|-0,|,\d+[eEdD]", text) or all(w[:2] == "0," for w in words)
    names_two = re.fullmatch(r"[^,\s]+,[^,\s]+", header)
    return spaces if are_fractions and not names_two else ","


def split_cells(line: str, separator: str) -> list[str]:
    """Without quotes, and without the empty cells at its end."""
    if separator == SPACES:
        line = line.strip()
    cells, start = [], 0
    for match in re.finditer(rf'"[^"]*"|{separator}', line):
        if not match[0].startswith('"'):
            cells.append(line[start : match.start()])
            start = match.end()
    cells = [cell.strip().strip("\"'").strip() for cell in [*cells, line[start:]]]
    while cells and not cells[-1]:
        cells.pop()
    return cells
