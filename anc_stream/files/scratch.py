"""Hold temporary files and folders under locks, so that the next run can delete a killed run's."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from anc_stream.errors import file_errors

_PREFIX = "anc-stream-scratch-"


def _remove_unless_held(entry: Path) -> None:
    with contextlib.suppress(OSError):
        if remove_if_abandoned(entry.with_suffix(".lock")) and not entry.suffix:
            shutil.rmtree(entry, ignore_errors=True)


def sweep_scratch() -> None:
    with contextlib.suppress(OSError):
        for entry in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            _remove_unless_held(entry)


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a private folder, beside a lock that shows it to be in use."""
    sweep_scratch()
    with contextlib.ExitStack() as stack:
        with file_errors("write", tempfile.gettempdir()):
            lock = None
            while lock is None:  # Another run's sweep may take it before it is held.
                folder = Path(tempfile.gettempdir(), _PREFIX + uuid.uuid4().hex)
                lock = create_locked(folder.with_suffix(".lock"))
            stack.callback(_remove_unless_held, folder.with_suffix(".lock"))
            stack.enter_context(lock)
            folder.mkdir(0o700)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder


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
