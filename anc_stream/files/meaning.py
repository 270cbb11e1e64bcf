"""Tell a container's signals from the axes and levels beside them."""

import re

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files import axes
from anc_stream.files.axes import Axis
from anc_stream.files.rates import states_rate
from anc_stream.files.variables import Container, Variable, decoding, own_name, scope_of

NOT_AN_AXIS = "counts the time, the samples or the frequency, and is no signal."

_WHOLE_NUMBERS = 1 << 20
_INSPECTED_COLUMNS = 64
_RESPONSE_NAME = re.compile(r"h|(?i:[spbw](?![a-z])|ir|rir|imp|tap|sec|pri)")


def first_rows(container: Container, name: str) -> Array:
    """Return a matrix's first columns: all rows, unless it is large and can be read in pieces."""
    variable = container.variables[name]
    with decoding(container.path):
        if variable.stream and variable.size > _WHOLE_NUMBERS:
            rows = next(variable.stream(range(min(variable.width, _INSPECTED_COLUMNS))))
        else:
            rows = variable.as_columns(variable.read())[:, :_INSPECTED_COLUMNS]
    return np.asarray(rows, float)


def axis_columns(container: Container, name: str) -> dict[int, Axis]:
    """Return the columns of a matrix that count something, by their index."""
    variable = container.variables[name]
    is_table = variable.is_matrix and (variable.width > 1 or variable.columns)
    if variable.is_signals or not is_table:
        return {}
    found = {}
    for index, values in enumerate(first_rows(container, name).T):
        column = variable.columns[index] if variable.columns else None
        values = values[: column.length] if column else values
        if axis := axes.recognise_axis(column.label if column else "", values, is_first=index == 0):
            found[index] = axis
    if len(found) < variable.width or 0 not in found:
        return found
    # Where every column rises, that alone makes none of them an axis.
    labels = [column.label for column in variable.columns]
    is_named = labels and axes.names_an_axis(labels[0])
    # A lone column called "tap" may be a short path that rises.
    return {0: found[0]} if is_named and (len(labels) > 1 or found[0].kind != "index") else {}


def column_refusals(container: Container, name: str) -> dict[int, str]:
    """Return why columns of a matrix are no signal, by their index."""
    variable, counting = container.variables[name], axis_columns(container, name)
    reasons = dict.fromkeys(counting, NOT_AN_AXIS)
    for index, column in enumerate(variable.columns):
        if column.is_text:
            reasons.setdefault(index, "holds words or times, or nothing, and is no signal.")
        elif reason := axes.refusal_by_label(column.label):
            reasons[index] = reason
        elif index in rate_columns(variable):
            reasons[index] = "states the rate, and is no signal."
    others = [index for index in range(variable.width) if index not in counting]
    if any(axis.kind == "frequency" for axis in counting.values()):
        reasons |= dict.fromkeys(others, axes.NOT_SPECTRUM)
    elif [axis.kind for axis in counting.values()] == ["unitless"]:
        # Hertz and microseconds look alike, but only a spectrum's values keep to one sign,
        # or are complex parts.
        rows = first_rows(container, name)
        if rows[-1, min(counting)] >= 100:
            spectra = [i for i in others[: rows.shape[1] - 1] if _keeps_its_sign(rows[:, i])]
            is_spectrum = spectra or axes.are_complex_parts(rows)
            reasons |= dict.fromkeys(others if is_spectrum else (), axes.NOT_SPECTRUM)
    return reasons


def rate_columns(variable: Variable) -> dict[int, float]:
    """Return the value of each column of a table that is named for a rate, and is constant."""
    found = {}
    for index, column in enumerate(variable.columns):
        if variable.width > 1 and column.length and states_rate(column.label):
            values = variable.read()[: column.length, index]
            if (values == values[0]).all():
                found[index] = float(values[0])
    return found


def signal_columns(container: Container, name: str) -> list[int]:
    """Return the columns that need no pick. A lone number beside longer columns is not one."""
    variable, reasons = container.variables[name], column_refusals(container, name)
    lengths = enumerate(variable.lengths(range(variable.width)))
    return [i for i, length in lengths if i not in reasons and (length > 1 or variable.frames == 1)]


def axis_beside(container: Container, name: str) -> dict[str, Axis]:
    """Return the vectors of its own length, such as t or f, that a variable's samples go with."""
    frames = container.variables[name].frames
    found = {
        other: _as_axis(container, other)
        for other, variable in container.variables.items()
        if other != name and variable.size == frames and scope_of(other) == scope_of(name)
    }
    return {other: axis for other, axis in found.items() if axis}


def refusal_of(container: Container, name: str) -> str | None:
    """Return why a whole variable is no signal."""
    variable = container.variables[name]
    if variable.refusal or variable.is_signals or variable.columns or variable.size < 2:
        return variable.refusal
    if not variable.is_matrix:
        return None
    if _as_axis(container, name):
        return NOT_AN_AXIS
    if reason := axes.refusal_by_label(own_name(name)):
        # A name alone proves little, so the values must lean to one side, as levels do.
        values = first_rows(container, name)
        if reason != axes.NOT_LEVELS or not abs(values.mean()) < 0.3 * values.std():
            return reason
    kinds = {axis.kind for axis in axis_beside(container, name).values()}
    if "frequency" in kinds:
        could_be_response = len(kinds) > 1 or _RESPONSE_NAME.match(own_name(name))
        if not could_be_response or _keeps_its_sign(first_rows(container, name)):
            return axes.NOT_SPECTRUM
    return None


def _as_axis(container: Container, name: str) -> Axis | None:
    variable, label = container.variables[name], own_name(name)
    if variable.refusal or variable.is_signals or variable.width > 1 or variable.size < 4:
        return None
    if not axes.names_an_axis(label) or len(container.variables) == 1:
        return None
    return axes.recognise_axis(label, first_rows(container, name)[:, 0], is_first=True)


def _keeps_its_sign(values: Array) -> bool:
    return bool(np.mean(values > 0) > 0.95 or np.mean(values < 0) > 0.95)
