"""Tell of errors in a user's code, in the user's own lines."""

import linecache
import re
import traceback
from pathlib import Path
from types import CodeType

from anc_stream.errors import CodeError

_OURS = str(Path(__file__).parents[2])
_UNSUPPORTED = re.compile(
    r"^(Use of unsupported|Unknown attribute|Untyped global|Cannot unify|NameError).*|(?<=>>> ).*",
    re.M,
)


def code_error(what: str, error: BaseException) -> CodeError:
    """Return the error with its traceback, less our own calls."""
    told = traceback.TracebackException.from_exception(error)
    told.stack[:] = [each for each in told.stack if not each.filename.startswith((_OURS, "<entry"))]
    return CodeError(f"{what}.\n{''.join(told.format()).rstrip()}")


def _line_at_fault(text: str, home: str) -> int | None:
    if missing := re.search(r"name '(\w+)' is not defined", text):
        use = re.compile(rf"^[^#]*(?<![.\w]){missing[1]}\b")
        lines = enumerate(linecache.getlines(home), 1)
        return next((number for number, line in lines if use.search(line)), None)
    place = re.search(re.escape(Path(home).name) + r'(?:", line | \()(\d+)', text)
    return int(place[1]) if place else None


def _cause(text: str) -> str:
    if found := _UNSUPPORTED.search(text):
        cause = found[0] if found[1] else f"There is no {found[0]}"
    else:
        cause = next((line for line in text.splitlines() if line and "Failed in" not in line), "")
    cause = re.sub(r" of type Module\(<module ('.*?').*", r" of \1", cause)
    return re.sub(r" Raised from .*|, defined at .*", "", cause)[:200].rstrip(". ")


def uncompiled(name: str, error: Exception, code: CodeType) -> CodeError:
    """Return the gist of numba's page, for the user's function with this `code`."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    line = _line_at_fault(text, code.co_filename)
    where = f"at line {line}" if line else f"in the function from line {code.co_firstlineno}"
    source = linecache.getline(code.co_filename, line or code.co_firstlineno).strip()
    return CodeError(
        f"{name} cannot be compiled {where}:\n    {source}\n{_cause(text)}.\n"
        "An update takes the NumPy that numba knows. "
        "For any other Python, write a Controller class."
    )
