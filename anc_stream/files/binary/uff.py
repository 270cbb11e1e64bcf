"""Read the Universal File Format's data set 58, as text or binary, into m1, m2 and so on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyuff import UFF

from anc_stream import limits
from anc_stream.errors import AncError
from anc_stream.files.axes import NOT_SPECTRUM, first_sample
from anc_stream.files.rates import rate_from_interval
from anc_stream.files.units import unit_size
from anc_stream.files.variables import Column, Variable, as_variable, refused

_FUNCTION = 58
_GENERAL, _TIME_RESPONSE, _FREQUENCY_RESPONSE, _TRANSMISSIBILITY = 0, 1, 4, 5
_UNKNOWN_AXIS, _GENERAL_AXIS, _TIME_AXIS, _FREQUENCY_AXIS = 0, 1, 17, 18


def read(path: Path) -> dict[str, Variable]:
    """Read the functions. Time signals that go together are also the columns of one table."""
    limits.check_bytes(path, path.stat().st_size, limits.WHOLE_BYTES, "UFF")
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4096, 0))
        if not file.read().rstrip(b"\0\x1a \r\n").endswith(b"    -1"):
            raise EOFError("it is cut short")
    uff = UFF(str(path))
    sets = [uff.read_sets(int(n)) for n in np.flatnonzero(uff.get_set_types() == _FUNCTION)]
    if not sets:
        raise AncError(f"{path} is a UFF file with no data set 58, which is what holds signals.")
    variables = {f"m{number}": _function(each) for number, each in enumerate(sets, 1)}
    first, *others = variables.values()
    kinds = {(each.shape, each.rates, each.start, each.is_signals) for each in variables.values()}
    if not others or len(kinds) > 1 or not first.is_signals:
        return variables
    columns = tuple(Column(each["id1"], first.frames) for each in sets)
    numbers = np.hstack([each.read() for each in variables.values()])
    table = replace(first, shape=numbers.shape, read=lambda: numbers, columns=columns)
    return {"": table} | {name: replace(each, is_alias=True) for name, each in variables.items()}


def _function(found: dict[str, Any]) -> Variable:
    count, kind, axis = found["num_pts"], found["func_type"], found["abscissa_spec_data_type"]
    places, values = found["x"][:count], found["data"][:count]
    unit = found["abscissa_axis_units_lab"].strip("()[] ")
    unit = "" if unit.lower() in ("none", "time", "frequency") else unit
    # Twice as many are doubles under a header that says floats.
    if (stored := len(found["data"])) < count or stored == 2 * count > 12:
        reason = f"holds {stored:,} values, where its header says {count:,}. Export it again."
        return refused(reason, may_be_wanted=True)
    if np.iscomplexobj(values) and kind in (_GENERAL, _FREQUENCY_RESPONSE, _TRANSMISSIBILITY):
        return _table({f"frequency ({unit})": places, "real": values.real, "imag": values.imag})
    is_in_time = axis in (_UNKNOWN_AXIS, _GENERAL_AXIS, _TIME_AXIS)
    if np.iscomplexobj(values) or kind not in (_GENERAL, _TIME_RESPONSE) or not is_in_time:
        return refused(NOT_SPECTRUM if axis == _FREQUENCY_AXIS else "is no time signal.")
    if not (seconds := unit_size(unit or "s", "time")):
        return refused(f"is against {unit!r}, which is no known unit of time.", may_be_wanted=True)
    if not found["abscissa_spacing"] or not (interval := seconds * found["abscissa_inc"]) > 0:
        return _table({"time (s)": seconds * places, "value": values})
    rate = rate_from_interval(interval, 5e-6 * interval)  # it has six digits
    start = first_sample(seconds * found["abscissa_min"], rate)
    return as_variable(
        values[:, None], is_signals=True, rates=(("its abscissa", rate),), start=start
    )


def _table(columns: dict[str, Any]) -> Variable:
    numbers = np.column_stack([*columns.values()])
    return as_variable(numbers, columns=tuple(Column(label, len(numbers)) for label in columns))
