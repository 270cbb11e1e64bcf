"""Progress and messages go to stderr, and results to stdout."""

import json
import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout

import click

from anc_stream.display.showing import Shown
from anc_stream.options.keywords import Progress


class _Notices(logging.Handler):
    """This handler says each thing once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            print(message, file=sys.stderr, flush=True)


@contextmanager
def working(label: str | None, *, milestones: bool = False) -> Iterator[Progress]:
    """Show notices and, on a terminal, a bar. Elsewhere, `milestones` prints every tenth.

    What a user's algorithm prints goes to stderr, so that it cannot spoil the results.
    """
    log, handler = logging.getLogger("anc_stream"), _Notices()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with redirect_stdout(sys.stderr), _showing_work(label, milestones) as progress:
            yield progress
    finally:
        log.removeHandler(handler)


@contextmanager
def _showing_work(label: str | None, milestones: bool) -> Iterator[Progress]:
    # A bar would draw over a debugger's prompt.
    if not (label and sys.stderr.isatty()) or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        yield _milestones(label) if label and milestones else lambda done, total: None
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


def _milestones(label: str) -> Progress:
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


def show(result: Shown, as_json: bool = False) -> None:
    """Print its warnings, and then its summary or its JSON."""
    warn(result.warnings)
    click.echo(json.dumps(result.to_dict()) if as_json else str(result))
