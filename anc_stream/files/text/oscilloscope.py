"""Oscilloscopes' CSV, whose settings stand above the samples or beside them."""

from __future__ import annotations

import re
from dataclasses import replace

from anc_stream.errors import AncError
from anc_stream.files.axes import NOT_SPECTRUM, first_sample
from anc_stream.files.rates import rate_from_printed_interval
from anc_stream.files.text.cells import NUMBER, is_numbers, parse_number, words_of
from anc_stream.files.text.tables import read_table
from anc_stream.files.variables import Variable

_HEAD = 1 << 14
_TELLTALE = re.compile(
    r"(?:^\"?(?:Record Length|x-axis|LECROY\w*|(?:Second|Sequence|Counter)(?=\W+Volt))"
    r"|Start(?=\W+Increment))[ \"]*([,;\t])",
    re.I | re.M,
)
# Older Tektronix models put the settings in the first three columns of the first rows.
_BESIDE = re.compile(
    rf"^(?:\"[^\"\n]*\"|[^,\n]*),[^,\n]*,[^,\n]*,(?= *{NUMBER}, *{NUMBER},? *$)", re.M
)
_SECONDS = re.compile(r"(?:Second|s)\b", re.I)
_IN_HERTZ = re.compile(r"^(?:Horizontal Units?,)?\W*(?:Hertz|Hz)\b", re.I | re.M)
_ONLY_A_TIME = rf"(?:{NUMBER},[, ]*\n)"


def recognises(text: str) -> bool:
    return bool(_TELLTALE.search(text, 0, _HEAD))


def read(text: str, name: str) -> dict[str, Variable]:
    """The settings become comments, so that errors have the file's line numbers."""
    telltale = _TELLTALE.search(text, 0, _HEAD)
    if telltale and telltale[1] != ",":  # a spreadsheet has saved it again
        text = text.replace(",", ".").replace(telltale[1], ",")
    if _IN_HERTZ.search(text, 0, _HEAD):
        raise AncError(f"{name} {NOT_SPECTRUM}")
    if text.lstrip('"').startswith("Record Length") and _BESIDE.match(text):
        return {"": _beside_settings(text, name)}
    lines = text[:_HEAD].split("\n")
    count = next((index for index, line in enumerate(lines) if is_numbers(line)), 0)
    above = [line.replace('"', "").rstrip(", ") for line in lines[:count] if words_of(line)]
    if not above:
        return {"": read_table(text, name)}
    body = text[sum(len(line) + 1 for line in lines[:count]) :].rstrip() + "\n"
    if len(above) > 1 and re.search(r"start\W+increment$", above[-2], re.I):
        return {"": _counted_rows(lines[:count], above[-2], above[-1], body, name)}
    has_units = len(above) > 1 and _SECONDS.match(above[-1])
    first, *others = map(str.strip, above[-2 if has_units else -1].split(","))
    channels = [f"CH{label}" if label.isdecimal() else label for label in others]
    # Some models give the times of the whole screen, but no values at its edges.
    skipped = re.findall(rf"\A{_ONLY_A_TIME}*", body)[0]
    end = re.search(rf"^{_ONLY_A_TIME}+\Z", body[-_HEAD:], re.M)
    body = body[len(skipped) : len(body) - (len(end[0]) if end else 0)]
    settings = [*lines[:count], *[""] * skipped.count("\n")]
    if not (has_units or first.lower() == "time"):
        return {"": _table(settings, [first, *channels], body, name)}
    # The settings may give the converter's rate, where the file holds only some of its samples.
    return {"": replace(_table(settings, ["Time (s)", *channels], body, name), rates=())}


def _table(settings: list[str], labels: list[str], body: str, name: str) -> Variable:
    """The labels take the last line of the settings."""
    comments = "".join(f"# {line}\n" for line in [*settings[:-1], ",".join(labels)])
    return read_table(comments + body, name, is_upright=True)


def _beside_settings(text: str, name: str) -> Variable:
    table = read_table(_BESIDE.sub("", text), name)
    labels = ["Time (s)", *re.findall(r"^\"?Source\"?,([^,]*)", text[:_HEAD], re.M), ""]
    pairs = zip(table.columns, labels, strict=False)
    return replace(table, columns=tuple(replace(column, label=label) for column, label in pairs))


def _counted_rows(settings: list[str], header: str, units: str, body: str, name: str) -> Variable:
    """Rigol's units end with the start and the interval. Its rows may be numbered, under X."""
    start, interval = map(str.strip, f",{units}".split(",")[-2:])
    if (seconds := parse_number(start)) is None or not (parse_number(interval) or 0) > 0:
        raise AncError(f"{name} is an oscilloscope's export that lacks its Start and Increment.")
    labels = header.split(",")[:-2]
    is_numbered = labels[:1] in (["X"], [""]) or units.startswith("Sequence")
    table = _table(settings, ["Index", *labels[1:]] if is_numbered else labels, body, name)
    rate = rate_from_printed_interval(interval)
    first = first_sample(seconds + is_numbered * table.read()[0, 0] / rate, rate)
    return replace(table, rates=(("its Increment", rate),), start=first)
