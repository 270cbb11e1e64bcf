"""Parse numbers as programs and spreadsheets print them, and find the separators between them."""

import re
from enum import IntEnum

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
# Spreadsheets write their errors, such as #N/A, with the comment sign.
HASH_COMMENT = r"#(?!N/A|[A-Z/0]+[!?])"
SPACES = r"\s+"
COMMA_NUMBER = re.compile(r"[-+]?\d+(?:,\d+)?(?:[eEdD][-+]?\d+)?")
MISSING = re.compile(
    r"[-+]?(?:nan|inf(?:inity)?|∞|n/?a|none|null|missing|no ?data|err(?::\d+))|#\S+|-{1,3}|[?—]",
    re.I,
)
CLOCK = (
    r"(?<![\d:])(?P<first>\d{1,3}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?!\d)"
    r"(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?\s*(?:(?P<noon>[ap])\.? ?m)?"
)

_PLAIN = re.compile(NUMBER, re.ASCII)
_FORTRAN = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})", re.ASCII)  # a long exponent loses its letter
_DATE = re.compile(r"\d{1,4}([-./])\w+\.?\1\d{1,4}")
_ANY_SEPARATOR = re.compile(r"[\s,;|\"']+")
HEAD = 1 << 14  # characters at the start of a text, in which its format shows


class CellKind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    TIME = 2
    DATE = 3
    MISSING = 4  # a program's word for no number
    WORDS = 5
    GARBLED = 6


VALUES = (CellKind.NUMBER, CellKind.TIME, CellKind.DATE)


def classify_cell(cell: str) -> CellKind:
    if not cell or parse_number(cell) is not None:
        return CellKind.NUMBER if cell else CellKind.EMPTY
    if MISSING.fullmatch(cell):
        return CellKind.MISSING
    if ":" in cell and re.search(CLOCK, cell):
        return CellKind.TIME
    if _DATE.fullmatch(cell):
        return CellKind.DATE
    return CellKind.GARBLED if re.match(r"\W*\d", cell) else CellKind.WORDS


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
    return bool(words) and all(_PLAIN.fullmatch(word) or _FORTRAN.fullmatch(word) for word in words)


def find_separator(rows: list[str], header: str) -> str:
    """Return the separator as a pattern. Where it is not a comma, any comma is a decimal one."""
    text = "\n".join(rows)
    for separator in ";|":
        if separator in text and not re.search(r"\.\d*(?:[eEdD][-+]?\d+)?,.*;$", text, re.M):
            return re.escape(separator)
    spaces = "\t" if any("\t" in row.strip() for row in rows) else SPACES
    if "," not in text:
        return spaces
    words = [word.strip("\"'") for word in text.split()]
    if not all(map(COMMA_NUMBER.fullmatch, words)):
        return ","
    # Every word reads as one number with a decimal comma. Two whole numbers would look the same.
    could_be_pairs = len(words) == len(rows) and all("," in word for word in words)
    if not could_be_pairs or re.search(r"\"[-+]?\d+,\d", text):
        return spaces
    are_fractions = re.search(r",0\d|-0,|,\d+[eEdD]", text) or all(w[:2] == "0," for w in words)
    names_two = re.fullmatch(r"[^,\s]+,[^,\s]+", header)
    return spaces if are_fractions and not names_two else ","


def usual_separator(lines: list[str]) -> str:
    """Return the pattern that separates most of these lines, which may hold words."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    usual = (each for each in "\t;|," if 2 * sum(each in line for line in bare) >= len(bare))
    return next(usual, SPACES).replace("|", r"\|")


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line into cells, without quotes, and without the empty cells at its end."""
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
