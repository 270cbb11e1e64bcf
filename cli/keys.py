"""Read single keys from the terminal, without waiting for them."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


def _pressed() -> str:
    """Return the next key, or an empty string."""
    if sys.platform == "win32":
        import msvcrt

        return msvcrt.getwch() if msvcrt.kbhit() else ""
    import select

    return os.read(0, 1).decode("latin-1") if select.select([0], [], [], 0)[0] else ""


def _is_in_the_foreground() -> bool:
    """Tell whether the terminal may be touched, for which a background job would be stopped."""
    try:
        return os.isatty(0) and (sys.platform == "win32" or os.tcgetpgrp(0) == os.getpgrp())
    except OSError:  # it is a terminal, but does not control this process
        return True


@contextmanager
def keyboard() -> Iterator[Callable[[], str] | None]:
    """Give a function that polls for a key, or None if there is no terminal."""
    if not (is_present := _is_in_the_foreground()) or sys.platform == "win32":
        yield _pressed if is_present else None
        return
    import termios
    import tty

    before = termios.tcgetattr(0)
    try:
        tty.setcbreak(0)
        yield _pressed
    finally:
        with suppress(termios.error):  # the terminal may be gone
            termios.tcsetattr(0, termios.TCSAFLUSH, before)
