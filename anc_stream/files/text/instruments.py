"""Read the tables of measuring programs and instruments, whose headers state the timing."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from anc_stream.errors import AncError
from anc_stream.files import axes
from anc_stream.files.axes import NOT_SPECTRUM, first_sample
from anc_stream.files.rates import likely_rates, rate_from_printed_interval
from anc_stream.files.text.cells import HEAD, NUMBER, is_numbers, parse_number, words_of
from anc_stream.files.text.tables import lines_of, read_table
from anc_stream.files.variables import Variable, as_variable
from anc_stream.limits import LOWEST_RATE

_REW_FIELD = re.compile(
    r"^[ \t\"]*(\S+)[ \t]*//[ \t]*"
    r"(Peak value|Peak index|Response length|Sample interval|Start time|Data offset)\b.*",
    re.M | re.I,
)
REW = re.compile(r"^[ \t\"]*\S+[ \t]*//[ \t]*Sample interval\b", re.M | re.I)
LABVIEW = re.compile(r"\*\*\*End_of_Header\*\*\*")
_Fields = dict[str, list[dict[int, str]]]  # by name, each segment's cells by their column
OSCILLOSCOPE = re.compile(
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


def read_rew(text: str, name: str) -> dict[str, Variable]:
    """Read Room EQ Wizard's "Export impulse response as text"."""
    matches = list(_REW_FIELD.finditer(text, 0, HEAD))
    printed = {match[2].lower(): match[1].replace(",", ".") for match in matches}
    fields = {key: v for key, cell in printed.items() if (v := parse_number(cell)) is not None}
    if len(fields) < len(printed) or fields["sample interval"] <= 0:
        raise AncError(f"{name} is an export of REW whose header is damaged. Export it again.")
    end = matches[-1].end()
    table = read_table(_REW_FIELD.sub("", text[:end]) + text[end:], name)
    if table.width > 1 or table.frames != fields.get("response length", table.frames):
        raise AncError(
            f"{name} is an export of REW that holds {table.size:,} samples, where its header says "
            f"{fields.get('response length', table.frames):,.0f}. Export it again."
        )
    samples, peak = table.read(), fields.get("peak value", 1)
    if peak and abs(np.abs(samples).max() - 1) < 1e-6 and "not normalised" not in text[:end]:
        samples = samples * abs(peak)
    rate = rate_from_printed_interval(printed["sample interval"])
    # Its titles give a sweep's range and the like, which say nothing of the samples.
    rates, start = (("its sample interval", rate),), fields.get("start time", 0) * rate
    variable = as_variable(samples, is_signals=True, rates=rates, start=start)
    return {"": replace(variable, refusal=table.columns[0].fault, warnings=table.warnings)}


def read_labview(text: str, name: str) -> dict[str, Variable]:
    """Read a LabVIEW measurement file, .lvm."""
    fields, rows = _labview_parts(text, name)
    table = read_table("\n".join(rows), name, is_sheet=True, is_upright=True)
    counts = Counter[int]()
    for segment in fields.get("Samples", ()):
        counts.update({place: int(cell) for place, cell in segment.items() if cell.isdecimal()})

    def values(field: str, segments: slice = slice(None)) -> set[str]:
        """Return a header field's values for the channels that are not empty."""
        cells = (pair for segment in fields.get(field, [])[segments] for pair in segment.items())
        return {cell.replace(",", ".") for place, cell in cells if counts.get(place, 1)}

    refusal = table.refusal
    if "Frequency" in values("X_Dimension"):
        refusal = NOT_SPECTRUM
    elif axes.NOT_LEVELS in map(axes.refusal_by_label, values("Y_Unit_Label")):
        refusal = axes.NOT_LEVELS
    warnings = list(table.warnings)
    if table.frames < (stated := max(counts.values(), default=0)):
        warnings.append(f"{name} is cut short: it has {table.frames:,} of its {stated:,} samples.")
    has_times = table.columns[0].label == "X_Value"
    rates = _labview_rates(values("Delta_X"), table if has_times else None, name)
    if len(rates) > 1:
        listed = " or ".join(f"{rate:g}" for rate in rates)
        warnings.append(f"{name} rounds its Delta_X too far to tell its rate: {listed} Hz.")
    table = replace(table, rates=(), refusal=refusal)
    if len(rates) == 1 and (rate := rates[0]) >= LOWEST_RATE:
        starts = [first_sample(parse_number(cell) or 0, rate) for cell in values("X0", slice(1))]
        if starts and max(starts) - min(starts) > 0.5:
            warnings.append(
                f"The channels of {name} have different X0, but are read as starting together."
            )
        start = 0 if has_times else min(starts, default=0)
        table = replace(table, rates=(("Delta_X", rate),), start=start)
    return {"": replace(table, warnings=tuple(warnings))}


def _labview_parts(text: str, name: str) -> tuple[_Fields, list[str]]:
    """Return the headers, and a row for each line, so that errors give the file's line numbers."""
    separator = "," if re.search(r"^Separator\W+Comma", text, re.M) else "\t"
    fields: _Fields = {}
    labels: list[str] = []
    rows, in_header, comment = [], True, None
    for line in lines_of(text):
        key, *values = cells = line.split(separator)
        if key == "X_Value":
            if labels and cells != labels:
                raise AncError(f"{name} holds segments of different channels. Save one to a file.")
            is_first, labels, in_header = not labels, cells, False
            comment = labels.index("Comment") if "Comment" in labels else None
            rows.append("\t".join(cells[:comment]) if is_first else "")
        elif key in ("Channels", "Notes", "Test_Name", "***Start_Special***") or in_header:
            filled = {place: cell.strip() for place, cell in enumerate(values) if cell.strip()}
            fields.setdefault(key, []).append(filled)
            in_header = key != "***End_Special***" or not labels
            rows.append("")
        else:
            rows.append("\t".join(cells[:comment]))
    if not labels:
        raise AncError(f"{name} is a LabVIEW file with no X_Value line. Save it with its headers.")
    return fields, rows


def _labview_rates(intervals: set[str], with_times: Variable | None, name: str) -> list[float]:
    """List the rates that it could have. Delta_X has six decimals, so times tell more."""
    possible = {tuple(likely_rates(cell)) for cell in intervals if (parse_number(cell) or 0) > 0}
    if len(possible) > 1:
        raise AncError(f"{name} holds channels at several rates. Save one to a file.")
    if with_times:
        times = with_times.read()[: with_times.columns[0].length, 0]
        axis = axes.recognise_axis("X_Value", times, is_first=True)
        rate = axis.rate if axis else None
        if rate and all(abs(1 / rate - float(cell)) <= 6e-7 for cell in intervals):
            return [rate]
    return list(next(iter(possible), ()))


def read_oscilloscope(text: str, name: str) -> dict[str, Variable]:
    """Read an oscilloscope's CSV, whose settings stand above the samples or beside them.

    The settings become comments, so that errors have the file's line numbers.
    """
    mark = OSCILLOSCOPE.search(text, 0, HEAD)
    if mark and mark[1] != ",":  # a spreadsheet has saved it again
        text = text.replace(",", ".").replace(mark[1], ",")
    if _IN_HERTZ.search(text, 0, HEAD):
        raise AncError(f"{name} {NOT_SPECTRUM}")
    if text.lstrip('"').startswith("Record Length") and _BESIDE.match(text):
        return {"": _beside_settings(text, name)}
    lines = text[:HEAD].split("\n")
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
    end = re.search(rf"^{_ONLY_A_TIME}+\Z", body[-HEAD:], re.M)
    body = body[len(skipped) : len(body) - (len(end[0]) if end else 0)]
    settings = [*lines[:count], *[""] * skipped.count("\n")]
    if not (has_units or first.lower() == "time"):
        return {"": _below_settings(settings, [first, *channels], body, name)}
    # The settings may give the converter's rate, where the file holds only some of its samples.
    return {"": replace(_below_settings(settings, ["Time (s)", *channels], body, name), rates=())}


def _below_settings(settings: list[str], labels: list[str], body: str, name: str) -> Variable:
    """Read the body as a table, whose labels take the last line of the settings."""
    comments = "".join(f"# {line}\n" for line in [*settings[:-1], ",".join(labels)])
    return read_table(comments + body, name, is_upright=True)


def _beside_settings(text: str, name: str) -> Variable:
    table = read_table(_BESIDE.sub("", text), name)
    labels = ["Time (s)", *re.findall(r"^\"?Source\"?,([^,]*)", text[:HEAD], re.M), ""]
    pairs = zip(table.columns, labels, strict=False)
    return replace(table, columns=tuple(replace(column, label=label) for column, label in pairs))


def _counted_rows(settings: list[str], header: str, units: str, body: str, name: str) -> Variable:
    """Read Rigol's rows, perhaps numbered under X, whose units end with the start and interval."""
    start, interval = map(str.strip, f",{units}".split(",")[-2:])
    if (seconds := parse_number(start)) is None or not (parse_number(interval) or 0) > 0:
        raise AncError(f"{name} is an oscilloscope's export that lacks its Start and Increment.")
    labels = header.split(",")[:-2]
    is_numbered = labels[:1] in (["X"], [""]) or units.startswith("Sequence")
    table = _below_settings(settings, ["Index", *labels[1:]] if is_numbered else labels, body, name)
    rate = rate_from_printed_interval(interval)
    first = first_sample(seconds + is_numbered * table.read()[0, 0] / rate, rate)
    return replace(table, rates=(("its Increment", rate),), start=first)
