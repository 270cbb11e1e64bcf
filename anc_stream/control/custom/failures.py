"""Errors in a user's code, told in the user's own lines."""

from __future__ import annotations

import linecache
import re
import traceback
from pathlib import Path

from anc_stream.errors import CodeError

_OURS = str(Path(__file__).parents[2])
_PLACE = re.compile(r'File "(.+?)", line (\d+)')
_UNSUPPORTED = re.compile(
    r"^(Use of unsupported|Unknown attribute|Untyped global|Cannot unify|NameError).*|(?<=>>> ).*",
    re.M,
)


def raised(what: str, error: BaseException) -> CodeError:
    """With its traceback, less our own calls."""
    told = traceback.TracebackException.from_exception(error)
    told.stack[:] = [each for each in told.stack if not each.filename.startswith((_OURS, "<entry"))]
    return CodeError(f"{what}.\n{''.join(told.format()).rstrip()}")


def uncompiled(name: str, error: Exception, home: str) -> CodeError:
    """The gist of numba's page. `home` is the file of the user's function."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    message = f"{name} cannot be compiled."
    places = [(file, int(line)) for file, line in _PLACE.findall(text)]
    places += [(home, int(line)) for line in re.findall(r"Raised from .*?, line (\d+)", text)]
    for file, line in places:
        if Path(file).name == Path(home).name:
            source = linecache.getline(home, line).strip()
            message = f"{name} cannot be compiled at line {line}:\n    {source}"
            break
    if found := _UNSUPPORTED.search(text):
        cause = found[0] if found[1] else f"There is no {found[0]}"
    else:
        lines = [line for line in text.splitlines() if line and not line.startswith("Failed in")]
        cause = lines[0] if lines else type(error).__name__
    cause = re.sub(r" of type Module\(<module ('.*?').*", r" of \1", cause)[:200].rstrip(". ")
    return CodeError(
        f"{message}\n{cause}.\nAn update takes the NumPy that numba knows. "
        "For any other Python, write a Controller class."
    )
