"""Temporary folders. Those of a run that was killed are deleted by the next run."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from anc_stream.errors import file_errors
from anc_stream.files.locks import create_locked, remove_if_abandoned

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
