"""Select a variable's picked columns, with the rate and the timing that their file gives them."""

from collections.abc import Collection
from dataclasses import dataclass

from anc_stream.arrays import check_rate
from anc_stream.errors import AncError
from anc_stream.files import meaning, units
from anc_stream.files.axes import Axis, names_a_time, names_an_axis
from anc_stream.files.picks import Pick
from anc_stream.files.rates import Statement, is_rate_name, rate_in_variable, states_rate
from anc_stream.files.variables import Container, Numbers, Variable, scope_of
from anc_stream.limits import LOWEST_RATE

_AXIS_ORDER = ("time", "unitless", "index", "frequency")


@dataclass(frozen=True)
class Series:
    """A `Series` holds the picked columns of a variable, which are known to be signals."""

    container: Container
    key: str
    columns: tuple[int, ...]  # empty for an array with more than two axes
    rate: int | None
    axis: Axis | None  # that its rows are counted by
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.container.full_name(self.key)

    @property
    def variable(self) -> Variable:
        return self.container.variables[self.key]

    def load(self) -> Numbers:
        """Return the numbers as (frames, columns), or with more axes in their own shape."""
        whole, variable = self.container.load(self.key), self.variable
        if not self.columns:
            return whole
        return variable.as_columns(whole)[: max(variable.lengths(self.columns)), self.columns]


def load_whole(container: Container, variable: Variable, name: str) -> Numbers:
    """Return the numbers in the variable's own shape, or refuse them if they are no signal."""
    if variable.refusal:
        raise AncError(f"{name} {variable.refusal}")
    check_cells(variable, range(variable.width), name)
    return container.load(
        next(key for key, each in container.variables.items() if each is variable)
    )


def check_cells(variable: Variable, used: Collection[int], name: str) -> None:
    """Refuse a table with a gap in these columns or in an axis, or with a damaged row."""
    for index, column in enumerate(variable.columns):
        if column.fault and (index in used or column.is_garbled or names_an_axis(column.label)):
            raise AncError(f"{name} {column.fault}")


def select(container: Container, pick: Pick) -> Series:
    """Return the picked columns with their rate and timing, or refuse what is no signal."""
    key = pick.variable
    variable, name = container.variables[key], container.full_name(key)
    if reason := meaning.refusal_of(container, key):
        raise AncError(f"{name} {reason}")
    if not variable.size:
        raise AncError(f"{name} holds no numbers.")
    if not variable.is_matrix:
        rate, warnings = stated_rate(container, key)
        return Series(container, key, (), rate, None, (*variable.warnings, *warnings))
    columns = pick.columns or tuple(meaning.signal_columns(container, key))
    check_cells(variable, columns, name)
    reasons = meaning.column_refusals(container, key)
    # If none is left, the last column's reason says more than the axis's.
    for index in columns or sorted(reasons, key=lambda i: reasons[i] == meaning.NOT_AN_AXIS):
        if index in reasons:
            raise AncError(f"Column {index + 1} of {name} {reasons[index]}")
    if not columns:
        raise AncError(f"{name} holds no column of samples.")
    counting = {f"column {i + 1}": a for i, a in meaning.axis_columns(container, key).items()}
    counting = counting or meaning.axis_beside(container, key)
    ranked = sorted(counting.items(), key=lambda item: _AXIS_ORDER.index(item[1].kind))
    place, axis = ranked[0] if ranked and ranked[0][1].kind != "frequency" else ("", None)
    from_axis = ((f"the times in {place}", axis.rate),) if axis and axis.rate else ()
    rate, warnings = stated_rate(container, key, from_axis)
    if axis and axis.kind == "unitless" and rate is None:
        if names_a_time(axis.label):
            units.scale_of(axis.label, "time", name)  # refuses an unknown unit
        warnings.append(
            f"In {name}, {place} rises by {axis.step:g} a row but has no unit, "
            "so it gives no rate. Check that it is a time."
        )
    return Series(container, key, columns, rate, axis, (*variable.warnings, *warnings))


def stated_rate(
    container: Container, name: str, from_axis: tuple[Statement, ...] = ()
) -> tuple[int | None, list[str]]:
    """Return the rate of a variable, and the doubts about it."""
    variable, path = container.variables[name], container.path
    in_columns = [
        (variable.columns[index].label, rate_in_variable(variable.columns[index].label, value))
        for index, value in meaning.rate_columns(variable).items()
    ]
    near, far = _rates_around(container, name)
    own = [*variable.rates, *in_columns, *near, *from_axis]
    statements = [(words, rate) for words, rate in own if rate is not None]
    if not statements and len({rate for _, rate in far}) > 1:
        listed = ", ".join(f"{rate:g} Hz in {words}" for words, rate in far[:4])
        return None, [f"{path} states several rates ({listed}), but none for {name}."]
    if not (statements := statements or far):
        return None, []
    words, rate = statements[0][0], check_rate(f"The rate in {path}", statements[0][1])
    warnings = [
        f"{path} states {rate} Hz in {words}, which is used, but {other:g} Hz in {other_words}."
        for other_words, other in statements[1:]
        if not abs(other - rate) <= 2e-3 * rate
    ]
    if rate < LOWEST_RATE:
        warnings.append(f"{path} states a rate of only {rate} Hz, in {words}. Check its unit.")
    return rate, warnings[:2]


def _rates_around(container: Container, name: str) -> tuple[list[Statement], list[Statement]]:
    """Return the rates in the innermost group around a variable that has any, and the others."""
    inside = [*scope_of(name), name.replace("/", ".").rpartition(".")[2]]
    by_depth: dict[int, list[Statement]] = {}
    names = [other for other in container.variables if other != name and states_rate(other)]
    for other in sorted(names, key=lambda other: not is_rate_name(other)):
        variable, scope = container.variables[other], scope_of(other)
        if variable.size != 1 or variable.refusal:
            continue
        rate = rate_in_variable(other, float(container.load(other).item()))
        if rate is not None:
            depth = len(scope) if scope == inside[: len(scope)] else -1
            by_depth.setdefault(depth, []).append((other, rate))
    far = by_depth.pop(-1, [])
    return by_depth[max(by_depth)] if by_depth else [], far
