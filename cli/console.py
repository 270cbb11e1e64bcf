"""Progress and messages, which go to stderr, and results, which go to stdout."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click

from anc_stream.sinks.showing import Shown


class _Notices(logging.Handler):
    """Says each thing once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            print(message, file=sys.stderr, flush=True)


@contextmanager
def working(
    label: str, *, milestones: bool = False
) -> Iterator[Callable[[float, float | None], None]]:
    """Shows notices and, on a terminal, a bar. Elsewhere, `milestones` prints every tenth.

    What a user's algorithm prints goes to stderr, so that it cannot spoil the results.
    """
    with redirect_stdout(sys.stderr), noticing(), _showing_work(label, milestones) as progress:
        yield progress


@contextmanager
def noticing() -> Iterator[None]:
    log, handler = logging.getLogger("anc_stream"), _Notices()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def _showing_work(label: str, milestones: bool) -> Iterator[Callable[[float, float | None], None]]:
    # A bar would draw over a debugger's prompt.
    if not sys.stderr.isatty() or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        yield _milestones(label) if milestones else lambda done, total: None
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    terminal = console.Console(stderr=True)
    with progress.Progress(
        *columns, console=terminal, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _milestones(label: str) -> Callable[[float, float | None], None]:
    import time

    started, reached, first = time.monotonic(), 0, None

    def show(done: float, total: float | None) -> None:
        nonlocal reached, first
        first = done if first is None else first
        if total and (tenth := int(10 * done / total)) > reached and done > first:
            reached, left = tenth, (time.monotonic() - started) * (total - done) / (done - first)
            click.echo(f"{label}: {done / total:.0%}, about {left:.0f} s left", err=True)

    return show


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def show(result: Shown, facts: dict[str, Any] | None = None) -> None:
    """Its warnings, and then the `facts` as JSON, or else its summary."""
    warn(result.warnings)
    click.echo(str(result) if facts is None else json.dumps(facts))
