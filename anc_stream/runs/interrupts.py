"""Turn Ctrl-C and SIGTERM into an early, orderly end of the stream."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

Item = TypeVar("Item")


class Interrupted(BaseException):
    """Not a KeyboardInterrupt, which click would turn into status 1."""


@dataclass
class _State:
    signal: int = 0
    deferring: bool = False


_state = _State()


def _handle(number: int, frame: FrameType | None) -> None:
    first, _state.signal = not _state.signal, _state.signal or number
    if first and not _state.deferring:
        raise Interrupted


def received() -> int:
    """The number of the signal that has come, or 0."""
    return _state.signal


@contextmanager
def handling_signals() -> Iterator[None]:
    """For the command line. A library must leave its caller's handlers alone."""
    _state.signal, _state.deferring = 0, False
    before = {number: signal.signal(number, _handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[None]:
    """Only `next_unless_interrupted` then acts on a signal, so no file is caught half written."""
    _state.deferring = True
    try:
        yield
    finally:
        _state.deferring = False


def next_unless_interrupted(items: Iterator[Item]) -> Item | None:
    """None at the end, or once a signal has come.

    `items` may be stopped anywhere, even while it waits on a pipe, so it must write nothing.
    """
    deferring = _state.deferring
    try:
        _state.deferring = False
        item = None if _state.signal else next(items, None)
        _state.deferring = deferring
    except BaseException:
        _state.deferring = deferring
        # A C extension may have wrapped `Interrupted` in an error of its own.
        if not _state.signal:
            raise
        return None
    return item
