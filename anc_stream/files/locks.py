"""Files that a process holds for as long as it lives, so that others can tell when it has died."""

from __future__ import annotations

import io
import os
import sys
from pathlib import Path


def _lock(descriptor: int) -> bool:
    if sys.platform == "win32":
        return True  # there, an open file cannot be deleted, which serves as the lock
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True


def _still_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def remove_if_abandoned(path: Path) -> bool:
    """Delete the file unless a living process holds it, and return whether it is gone."""
    try:
        if sys.platform == "win32" or path.is_symlink():
            path.unlink()
            return True
        with path.open("r+b") as file:
            if not _lock(file.fileno()):
                return False
            if _still_named(file.fileno(), path):
                path.unlink()
    except FileNotFoundError:
        pass
    except PermissionError:
        return False
    return True


def create_locked(path: Path) -> io.BufferedRandom | None:
    """Create and hold the file, or return None if another process holds one of that name."""
    for _ in range(10):
        try:
            file = path.open("x+b")
        except FileExistsError:
            if remove_if_abandoned(path):
                continue
            break
        # Another run may have swept it away between the two steps.
        if _lock(file.fileno()) and _still_named(file.fileno(), path):
            return file
        file.close()
    return None
