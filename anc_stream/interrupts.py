"""Turn Ctrl-C and SIGTERM into an early, orderly end of the stream."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from anc_stream.stream import Block, Stream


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
    """Within this, only `interruptible` acts on a signal, so no file is caught half written."""
    _state.deferring = True
    try:
        yield
    finally:
        _state.deferring = False


def interruptible(stream: Stream) -> Stream:
    """Upstream may be stopped anywhere, even while it waits on a pipe. It must write nothing."""
    from anc_stream.stream import branch  # not at the top, where it would slow `--help` down

    result = branch(stream)

    def blocks() -> Iterator[Block]:
        upstream, deferring, block = iter(stream), _state.deferring, None
        while not _state.signal:
            previous = block
            try:
                _state.deferring = False
                block = next(upstream, None)
                _state.deferring = deferring
            except BaseException:
                # A C extension may have wrapped `Interrupted` in an error of its own.
                _state.deferring = deferring
                if not _state.signal or previous is None:
                    raise
                break
            if block is None:
                if not _state.signal:
                    return
                block = previous
                break
            yield block
        if block is None:
            raise Interrupted
        result._facts.attributes["complete"] = False
        done = (block.start + len(block)) / stream.rate
        result._facts.warn(
            f"Interrupted after {done:.2f} s of audio, which the .partial files keep."
        )

    return replace(result, blocks=blocks)
