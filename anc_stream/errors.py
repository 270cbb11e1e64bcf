"""Define the exceptions, and help to word them."""

import difflib
import errno
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class AncError(Exception):
    """A run failed. The message names the file, the cause and the remedy."""


class UsageError(AncError, ValueError):
    """An option, argument or recipe value is wrong."""


class Overflow(AncError):
    """A controller diverged beyond what audio can hold. Users know it as an `AncError`."""


class Unsuited(UsageError):
    """The algorithm has no form for this plant."""


class CodeError(AncError):
    """A user's algorithm raised an exception, or broke its contract."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> UsageError:
    """Return the error for a mistyped name, with the likeliest right one."""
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


def advice_for(error: OSError, action: str) -> str:
    """Return a sentence on what to check, or "" if the error's kind suggests nothing."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Check the disk's free space."
    if isinstance(error, PermissionError) or error.errno == errno.EROFS:
        held = ", and that no other program has it open" if sys.platform == "win32" else ""
        return f"Check its permissions{held}."
    if isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError):
        return "Check the folder." if action == "write" else "Check the name."
    return ""


@contextmanager
def file_errors(action: str, path: object) -> Iterator[None]:
    """Turn the operating system's complaints about `path` into our own error."""
    try:
        yield
    except OSError as error:
        message = f"Cannot {action} {path}: {error.strerror or error}. {advice_for(error, action)}"
        raise AncError(message.rstrip()) from error
