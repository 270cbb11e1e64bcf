"""Turn Ctrl-C, SIGTERM and SIGHUP into an early, orderly end of the stream."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

Item = TypeVar("Item")

_GRACE_SECONDS = 5  # for a run to reach the end of its block
_HANGUP = getattr(signal, "SIGHUP", None)  # Windows has none.
_STOPPING = tuple(filter(None, (signal.SIGINT, signal.SIGTERM, _HANGUP)))
_STUCK = (
    f"\nInterrupted, and ended by force after {_GRACE_SECONDS} s. Earlier results are as they "
    "were. If the algorithm is your own, look in it for a loop that never ends.\n"
)


class Interrupted(BaseException):
    """A signal has come. This is no KeyboardInterrupt, which click would turn into status 1."""


@dataclass
class _State:
    signal: int = 0
    deferring: bool = False
    terminals: tuple[int, ...] = ()  # the descriptors that lead to one


_state = _State()


def _handle(number: int, frame: FrameType | None) -> None:
    if number == _HANGUP:  # A write to the terminal would now fail, and cost the run its files.
        with open(os.devnull, "wb") as nowhere:
            for descriptor in _state.terminals:
                os.dup2(nowhere.fileno(), descriptor)
    first, _state.signal = not _state.signal, _state.signal or number
    if first and not _state.deferring:
        raise Interrupted


def received() -> int:
    """Return the number of the signal that has come, or 0."""
    return _state.signal


@contextmanager
def handling_signals() -> Iterator[None]:
    """Handle signals for the command line. A library must leave its caller's handlers alone."""
    _state.signal, _state.deferring = 0, False
    _state.terminals = tuple(filter(os.isatty, (1, 2)))
    is_under_nohup = _HANGUP and signal.getsignal(_HANGUP) == signal.SIG_IGN
    numbers = [number for number in _STOPPING if not (is_under_nohup and number == _HANGUP)]
    before = {number: signal.signal(number, _handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def start_watchdog() -> None:
    """End the process if a signal does not. Only for a process that is the command line's own.

    Python's handlers wait for compiled code to return, which a user's endless loop never does.
    """
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while (number := listener.recv(1)[0]) not in _STOPPING:
            pass
        time.sleep(_GRACE_SECONDS)
        while _state.signal and _state.deferring:  # what was done is being saved
            time.sleep(_GRACE_SECONDS)
        with suppress(OSError):
            os.write(2, _STUCK.encode())
        os._exit(128 + number)

    threading.Thread(target=watch, name="anc-stream watchdog", daemon=True).start()


@contextmanager
def deferred() -> Iterator[None]:
    """Put off signals but within `at_once`, so that no file is caught half written."""
    _state.deferring = True
    try:
        yield
    finally:
        _state.deferring = False


@contextmanager
def at_once() -> Iterator[None]:
    """Let a signal stop work that writes nothing, within `deferred`."""
    deferring, _state.deferring = _state.deferring, False
    try:
        if _state.signal:
            raise Interrupted
        yield
    finally:
        _state.deferring = deferring


def until_received(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the items until a signal comes.

    They may be stopped anywhere, even while they wait on a pipe, so they must write nothing.
    """
    upstream = iter(items)
    while True:
        try:
            with at_once():
                item = next(upstream, None)
        except BaseException:
            # A C extension may have wrapped `Interrupted` in an error of its own.
            if not _state.signal:
                raise
            return
        if item is None:
            return
        yield item
