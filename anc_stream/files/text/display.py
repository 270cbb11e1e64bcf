"""Variables as MATLAB and Octave show them, copied from the command window."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from anc_stream.errors import AncError
from anc_stream.files.rates import rates_in_titles
from anc_stream.files.text.cells import NUMBER, parse_number
from anc_stream.files.variables import Variable, held

_NAME = re.compile(rf"([A-Za-z]\w*) =(?:\s+({NUMBER}))?")
_COLUMNS = re.compile(r"Columns? ([\d,]+)(?: (?:through|and) ([\d,]+))?:?")
_FACTOR = re.compile(rf"({NUMBER})\s+\*")
_IGNORED = re.compile(r"(?:>>|octave:\d+>|[#%]).*|\d+×\d+ \w+ (?:row|column|matrix).*|")
_TELLTALE = re.compile(
    rf"^ *(?:Columns \d+ (?:through|and) \d+:?|{NUMBER} +\*"
    r"|[A-Za-z]\w* =\s*\n *[-\d][-+\d.eE ]*) *$",
    re.M,
)


@dataclass
class _Shown:
    factor: float = 1
    groups: list[list[list[float]]] = field(default_factory=lambda: [[]])  # of columns, by rows
    width: int | None = None  # that the last heading promises

    @property
    def columns(self) -> int:
        return sum(len(rows[0]) for rows in self.groups if rows)


def recognises(text: str) -> bool:
    return bool(_TELLTALE.search(text, 0, 1 << 14))


def read(text: str, name: str) -> dict[str, Variable]:
    shown: dict[str, _Shown] = {}
    current, titles = _Shown(), []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        row = [parse_number(word) for word in line.split()]
        if (named := _NAME.fullmatch(line)) and named[1] not in shown:
            current = shown[named[1]] = _Shown()
            if named[2]:
                current.groups[0].append([parse_number(named[2]) or 0])
        elif (factor := _FACTOR.fullmatch(line)) and not current.columns:
            current.factor = parse_number(factor[1]) or 0
        elif (heading := _COLUMNS.fullmatch(line)) and _whole(heading[1]) == current.columns + 1:
            current.groups.append([])
            current.width = _whole(heading[2] or heading[1])
        elif row and None not in row:
            current.groups[-1].append([value or 0 for value in row])
            if not shown:
                shown["ans"] = current
        elif _IGNORED.fullmatch(line) or not (shown or re.match(r"[-+.\d]|Column", line)):
            titles.append(line)
        else:
            raise AncError(
                f"{name} is copied from MATLAB's or Octave's window, but has {line[:60]!r} on line "
                f"{number}, which does not fit there. Use save or writematrix."
            )
    rates = rates_in_titles(titles)
    return {key: held(_numbers(each, f"{name}:{key}"), rates=rates) for key, each in shown.items()}


def _whole(text: str) -> int:
    return int(text.replace(",", ""))


def _numbers(shown: _Shown, name: str) -> np.typing.NDArray[np.float64]:
    try:
        numbers = np.hstack([np.array(rows) for rows in shown.groups if rows])
    except ValueError:
        numbers = None
    if numbers is None or shown.width not in (None, shown.columns):
        raise AncError(f"{name} has lost some of its numbers in copying. Use save or writematrix.")
    return np.asarray(shown.factor * numbers)
