"""Read lists in brackets, as in C, MATLAB, Python, JSON and NumPy's output, and FPGA tables."""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import AncError
from anc_stream.files.rates import rates_in_titles, states_rate
from anc_stream.files.text import titles
from anc_stream.files.text.cells import HASH_COMMENT, NUMBER, is_numbers, parse_number
from anc_stream.files.text.titles import NOT_DECIMAL
from anc_stream.files.variables import Column, Variable, as_variable, refused

_COMMENT = re.compile(
    r'"[^"\n]*"'  # a string, which may hold comment signs
    r"|/\*.*?\*/|^[ \t]*%\{.*?%\}"
    rf"|(?://|%|{HASH_COMMENT}(?![ \t]*(?:define|if|el[is]e?f?|endif|include)(?:n?def)?\b))[^\n]*",
    re.S | re.M,
)
_OPENING = re.compile(
    r"[=:]\s*(?P<assigned>[\[{])(?!\s*(?:[\[{]\s*)*\"[^\"\n]*\"\s*:)"
    r"|(?P<bare>[\[{])(?=[\s\[{]*(?:[-+]?\.?\d|np\.))"
)
_SUBSCRIPT = re.compile(r"\[[\w\s+*-]*\]")
_WRAPPER = r"(?:(?:\w+\.)*(?:array|asarray|Array|tensor|single|double|float\d*)\(\s*)?"
_DECLARATION = re.compile(
    r"(?P<name>[A-Za-z_][\w.]*)\"?\s*(?P<sizes>(?:\[[^\[\]]*\]\s*)*)"
    rf"(?:PROGMEM|__attribute__\s*\(\(.*\)\))?\s*[=:]?\s*{_WRAPPER}$"
)
_ARITHMETIC_BEFORE = re.compile(r"(?:[-+*/^]|\w\(|[-+*/]=)\s*$")
_ENDING = re.compile(r"(?P<transposed>\.?')?(?:\s*,\s*\w+=[\w.'\"]+)*[ \t)]*(?P<end>[;,}\]\n]|$)")
_SCALAR = re.compile(
    rf"(?:#\s*define\s+(?P<macro>\w+)\s+\(?|(?P<name>[A-Za-z_][\w.]*)\"?\s*[=:]\s*)"
    rf"(?P<value>{NUMBER})[fFuUlL]*\)?[ \t]*(?:[;,}}]|$)",
    re.M,
)
_WRAPPED_SCALAR = re.compile(rf"(=)([ \t]*\n\s*)({NUMBER}[fFuUlL]*[ \t]*;)")
_ASSIGNMENT = re.compile(r"(?<![\w.])([A-Za-z_][\w.]*)(?:\([^()]*\))?\s*[-+*/]?=(?!=)")
_FRAGMENT = re.compile(rf"(?:\s*{NUMBER}[fF]\s*(?:,|\Z))+\s*")
FPGA = re.compile(r"^\s*(?!address)\w*radix\s*=\s*(\w+)\s*;", re.M | re.I)
_FPGA_VECTOR = re.compile(r"(?:coefdata|memory_initialization_vector)\s*=([^;]*);", re.I)
_CAST = re.compile(r"\(\s*(?:const\s+)?[A-Za-z_]\w*\s*\)")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int)\d+\(([^()]*)\)")
_SUFFIXED = re.compile(rf"\(?({NUMBER})[fFlLuU]{{0,3}}\)?")
_HEXADECIMAL = re.compile(r"(-?0[xX][\da-fA-F]+)[uUlL]*")
_TOKEN = re.compile(r"[\[\]{},;\n]|[^\s\[\]{},;]+")


_Span = tuple[int, int]  # of a list, from its opening bracket to just after its closing one


def _without_comments(text: str) -> str:
    """Blank the comments, and keep each list in its place and each scalar on its name's line."""

    def blank(match: re.Match[str]) -> str:
        return match[0] if match[0].startswith('"') else re.sub(r"[^\n]", " ", match[0])

    return _WRAPPED_SCALAR.sub(r"\1\3\2", _COMMENT.sub(blank, text))


def _spans(code: str) -> Iterator[_Span]:
    """Yield the span of each list. One that is never closed ends past the text."""
    position = 0
    while opening := _OPENING.search(code, position):
        start = opening.end() - 1 if opening["bare"] else opening.start("assigned")
        follows_name = re.search(r"[\w\])] ?$", code[max(start - 2, 0) : start])
        if follows_name and (subscript := _SUBSCRIPT.match(code, start)):
            position = subscript.end()
            continue
        depth, position = 0, len(code) + 1
        for bracket in re.compile(r"[\[\]{}]").finditer(code, start):
            depth += 1 if bracket[0] in "[{" else -1
            if depth == 0:
                position = bracket.end()
                break
        yield start, position


def _outside(code: str, spans: list[_Span]) -> str:
    """Return the code with each list shrunk to its brackets and its line ends."""
    parts, position = [], 0
    for start, end in spans:
        parts += [code[position:start], "[]", "\n" * code.count("\n", start, end)]
        position = end
    return "".join([*parts, code[position:]])


def holds_lists(text: str) -> bool:
    """Tell code from a table with brackets in its titles, which has numbers outside them."""
    head = _without_comments(text[: 1 << 16])
    if _FRAGMENT.fullmatch(head.rpartition(",")[0]):
        return True
    spans = list(_spans(head))
    return bool(spans) and not any(map(is_numbers, _outside(head, spans).split("\n")))


def read_lists(text: str, name: str) -> dict[str, Variable]:
    code = _without_comments(text)
    if _FRAGMENT.fullmatch(code):  # a file to #include between braces
        code = f"{{{code}}}"
    spans = list(_spans(code))
    outside = _outside(code, spans)
    for number, line in enumerate(outside.split("\n"), 1):
        if is_numbers(line):
            raise AncError(f"{name} has numbers outside its brackets, on line {number}.")
    scalars = {
        match["macro"] or match["name"]: float(match["value"].lower().replace("d", "e"))
        for match in _SCALAR.finditer(outside)
    }
    variables = {key: as_variable(np.array(value)) for key, value in scalars.items()}
    lists: dict[str, Variable] = {}
    prose = [line.strip("#%/* ") for line in _outside(text, spans).split("\n")]
    rates = () if any(map(states_rate, scalars)) else rates_in_titles(prose)
    assignments = Counter(_ASSIGNMENT.findall(outside))
    for index, (start, end) in enumerate(spans, 1):
        key, variable = _declared_list(code, start, end, scalars, name.lower().endswith(".m"))
        key = key or ("" if len(spans) == 1 else f"list{index}")
        if key and (key in lists or assignments[key] > 1):
            reason = "is set more than once. Keep only its final value."
            variable = refused(reason, may_be_wanted=True)
        if not variable.refusal and variable.size > 1:
            variable = replace(variable, rates=rates)
            if len(spans) == 1:
                refusal = titles.stated_refusal(prose, variable.read().reshape(-1, 1))
                variable = replace(variable, refusal=refusal)
        lists[key] = variable
    return variables | lists


def _declared_list(
    code: str, start: int, end: int, scalars: dict[str, float], is_m_file: bool
) -> tuple[str, Variable]:
    """Return a list's name, if any, and its numbers, if the statement around it changes nothing."""
    before = re.split(r"[;}\]]\s*\n|;", code[max(start - 300, 0) : start])[-1].rstrip()
    before = before.removesuffix("...").rstrip()
    statement = before.rpartition("\n")[2]
    declaration = _DECLARATION.search(statement)
    plain = re.sub(f"{_WRAPPER}$", "", statement)
    assigned = re.search(r"([A-Za-z_][\w.]*)\s*[-+*/]?=[^=]*$", statement)
    is_named = declaration and (declaration["sizes"] or re.search(r"[=:]\s*$", plain))
    key = declaration["name"] if declaration and is_named else assigned[1] if assigned else ""
    ending = _ENDING.match(code, end) if end <= len(code) else None
    try:
        if end > len(code):
            raise _BadList("has no closing bracket. Is the file cut short?")
        is_on_same_line = "\n" not in code[code.rfind(statement, 0, start) : start]
        if ending is None or (_ARITHMETIC_BEFORE.search(plain) and (assigned or is_on_same_line)):
            raise _BadList("is part of a calculation. Save its result as plain numbers.")
        bits = re.search(r"(?<!u)(?:int|\bq)(7|8|15|16|31|32)_[tT]|\b(short)", statement)
        width = 8 * math.ceil(int(bits[1] or 16) / 8) if bits else None
        numbers, is_doubtful = _parse_list(
            code[start:end],
            is_matlab=code[start] == "[" and (bool(key) or ending["end"] == ";"),
            commas_end_rows=is_m_file
            or (ending["end"] == ";" and len(statement.split("=")[0].split()) == 1),
            signed_bits=None if "unsigned" in statement else width,
        )
        if declaration and declaration["sizes"]:
            numbers = _as_declared(numbers, declaration["sizes"], scalars)
    except _BadList as error:
        digits = len(re.findall(NUMBER, code[start:end].split('"')[0]))
        return key, refused(str(error), may_be_wanted=digits > 1)
    if is_doubtful:
        rows = numbers if len(numbers) >= numbers.shape[1] else numbers.T
        return key, as_variable(rows, columns=(Column("", len(rows)),) * rows.shape[1])
    return key, as_variable(numbers.T if ending["transposed"] else numbers)


def _as_declared(numbers: Array, sizes: str, scalars: dict[str, float]) -> Array:
    """Shape a list as declared. C fills a short one with zeros, but it may have lost a line."""
    words = [word.strip() for word in re.findall(r"\[([^\]]*)\]", sizes)]
    shape = [int(word) if word.isdecimal() else int(scalars.get(word, -1)) for word in words]
    if numbers.size == 1 or (-1 in shape and numbers.ndim == len(shape)):
        return numbers
    try:
        return numbers.reshape(shape)
    except ValueError:
        reason = f"is declared as {sizes.strip()}, but lists {numbers.size} numbers."
        raise _BadList(reason) from None


def read_fpga(text: str, name: str) -> dict[str, Variable]:
    if FPGA.findall(text)[0].lower() not in ("10", "dec"):
        raise AncError(f"{name} {NOT_DECIMAL}")
    vectors = _FPGA_VECTOR.findall(re.sub(r"^\s*;\s*[^\W\d].*", "", text, flags=re.M))
    words = vectors[0].replace(",", " ").split() if len(vectors) == 1 else []
    numbers = [parse_number(word) for word in words]
    if not numbers or None in numbers:
        raise AncError(
            f"{name} is an FPGA table with no single, plain list of coefficients. "
            "Save one number per line."
        )
    return {"": as_variable(np.array(numbers))}


class _BadList(Exception):
    """A list cannot be read. The message goes on from the list's name."""


def _parse_list(
    text: str, *, is_matlab: bool, commas_end_rows: bool, signed_bits: int | None
) -> tuple[Array, bool]:
    """Return the array, and whether it is a matrix that could as well be one list, wrapped.

    Hexadecimal numbers are taken only with the `signed_bits` that their type states.
    In MATLAB a line ends a row even after a comma, where other languages go on.
    """

    text = _NUMPY_SCALAR.sub(r"\1", _CAST.sub("", text)).replace("\\\n", " ")
    is_summary = len(re.findall(NUMBER, text)) == 6 and re.match(r"\W*(?:\S+\s+){3}\.\.\.", text)
    if is_matlab and not is_summary:
        text = re.sub(r"\.\.\.[ \t]*\n", " ", text)
    if "..." in text:
        raise _BadList(
            "was shortened in printing, with '...'. Save it with savetxt or writematrix."
        )
    if re.search(r"[,;]\s*,|[\[{]\s*,", text):
        raise _BadList("has an empty place in its list. Write a zero as 0.")
    tokens = _TOKEN.findall(text)
    values = {
        token: _value(token, signed_bits)
        for token in dict.fromkeys(tokens)
        if token not in "[]{},;\n"
    }
    if any(token in "[{" for token in tokens[1:]):
        return _nested(tokens, values), False
    rows: list[list[float]] = [[]]
    commas_end_rows = commas_end_rows or ";" in tokens
    for previous, token in itertools.pairwise(tokens[:-1]):
        if token in values:
            rows[-1].append(values[token])
        elif token == ";" or (token == "\n" and is_matlab and (previous != "," or commas_end_rows)):
            rows.append([])
    rows = [row for row in rows if row]
    is_rectangular = len(set(map(len, rows))) == 1
    if ";" in tokens and not is_rectangular:
        raise _BadList("has rows of different lengths.")
    if is_rectangular and min(len(rows), len(rows[0])) > 1:
        return np.array(rows), ";" not in tokens
    _check_commas(tokens, values)
    return np.array([value for row in rows for value in row]), False


def _value(token: str, signed_bits: int | None) -> float:
    if hexadecimal := _HEXADECIMAL.fullmatch(token):
        whole = int(hexadecimal[1], 16)
        if signed_bits is None or whole >> signed_bits > 0:
            raise _BadList(NOT_DECIMAL)
        return whole - (1 << signed_bits) if whole >> (signed_bits - 1) > 0 else whole
    if re.fullmatch(r"-?0\d+", token):  # octal to C, or what followed a decimal comma
        raise _BadList(NOT_DECIMAL)
    match = _SUFFIXED.fullmatch(token)
    if match is None or (value := parse_number(match[1])) is None:
        raise _BadList(f"has {token[:30]!r} among its numbers. Only plain, real numbers are read.")
    return value


def _check_commas(tokens: list[str], values: dict[str, float]) -> None:
    """Refuse commas between only some of the whole numbers on a line, which may be decimal ones."""
    pairs = itertools.pairwise(tokens)
    has_spaces = any(first in values and second in values for first, second in pairs)
    if has_spaces and "," in tokens and not any("." in token for token in values):
        raise _BadList("could hold decimal commas. Use decimal points.")


def _nested(tokens: list[str], values: dict[str, float]) -> Array:
    parts = []
    for token in tokens:
        if token in values:
            parts.append(f"{values[token]!r},".replace("inf", "Infinity"))
        elif token in "[]{}":
            parts.append("[" if token in "[{" else "],")
    try:
        return np.array(json.loads("".join(parts).replace(",]", "]")[:-1]), float)
    except (ValueError, RecursionError):
        raise _BadList("has rows of different lengths.") from None
