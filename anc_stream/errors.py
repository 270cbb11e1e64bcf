"""The exceptions, and help with wording them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class AncError(Exception):
    """A run failed. The message names the file, the cause and the remedy."""


class UsageError(AncError, ValueError):
    """An option, argument or recipe value is wrong."""


class Overflow(AncError):
    """A controller diverged beyond what audio can hold. Users know it as an `AncError`."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> UsageError:
    """The error for a mistyped name, with the likeliest right one."""
    known = list(choices)
    close = difflib.get_close_matches(name.lower(), known, n=1)
    message = f"Unknown {kind} {name!r}."
    if close:
        message += f" Did you mean {close[0]!r}?"
    if not known:
        message += " There are none."
    elif not close or len(known) <= 16:
        message += f" The choices are {', '.join(known)}."
    return UsageError(message)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def file_errors(action: str, path: object) -> Iterator[None]:
    """Turn the operating system's complaints about `path` into our own error."""
    try:
        yield
    except OSError as error:
        if action == "write":
            remedy = "Check the folder, its permissions and its free space."
        else:
            remedy = "Check the name and its permissions."
        raise AncError(f"Cannot {action} {path}: {error.strerror or error}. {remedy}") from error
