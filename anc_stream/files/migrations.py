"""Bring what an earlier release stored up to today's meaning, as the file is opened."""

from dataclasses import replace

from anc_stream.files import versions
from anc_stream.files.variables import Variable, base_name

FEEDBACK_ROLES = ("feedback_path", "feedback_estimate")


def _negated(variable: Variable) -> Variable:
    return replace(variable, read=lambda: -variable.read(), stream=None)


def migrated(variables: dict[str, Variable], version: int) -> dict[str, Variable]:
    """Return the variables of a file that anc-stream wrote in this format `version`.

    Before format 4, a stored plant's feedback was the negative of what is measured. An estimate
    with no path beside it is a measurement from `identify`, and is right as it is.
    """
    names = [name for name in variables if base_name(name) in FEEDBACK_ROLES]
    if version >= versions.WITH_MEASURED_SIGNS or "feedback_path" not in map(base_name, names):
        return variables
    return variables | {name: _negated(variables[name]) for name in names}
