"""The `anc-stream` command: its subcommands, and how errors and signals become an exit status."""

from __future__ import annotations

import gc
import io
import itertools
import os
import shlex
import sys
from collections.abc import Sequence

import click

from anc_stream import interrupts
from anc_stream.errors import AncError, UsageError, advice_for
from anc_stream.version import VERSION

from . import (
    batch,
    compare,
    design,
    explain,
    export,
    fetch,
    identify,
    listing,
    live,
    process,
    report,
    reproduce,
    run,
    score,
    stress,
)

_BY_JOB = {
    "Simulate": (process, explain, compare, stress, report),
    "Measure and listen, on a real rig": (identify, live),
    "Build it": (design, export),
    "Many runs": (score, batch, run, reproduce),
    "Look up": (listing, fetch),
}


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for job, modules in _BY_JOB.items():
            rows = [(f"{m.command.name:{width}}", m.command.short_help) for m in modules]
            with formatter.section(job):
                formatter.write_dl(rows)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, message="anc-stream %(version)s")
def commands() -> None:
    """Simulate active noise control: how much quieter could this noise get, and how would it sound?

    \b
    Examples:
      anc-stream process factory --plant duct --report
      anc-stream process --help
    """


for _module in itertools.chain(*_BY_JOB.values()):
    commands.add_command(_module.command)


def _fail(message: str, status: int) -> int:
    click.echo(f"Error: {message}", err=True)
    return status


def invoke(arguments: Sequence[str] | None = None) -> int:
    typed = shlex.join(["anc-stream", *(sys.argv[1:] if arguments is None else arguments)])
    status = 0
    with interrupts.handling_signals():
        try:
            # On Windows, click would expand even a quoted pattern, which `batch` must see whole.
            status = commands.main(
                arguments, "anc-stream", standalone_mode=False, windows_expand_args=False, obj=typed
            )
            status = status or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            status = 2
        except click.UsageError as error:
            path = error.ctx.command_path if error.ctx else "anc-stream"
            status = _fail(f"{error.format_message()} See `{path} --help`.", 2)
        except BaseException as error:
            if interrupts.received():
                click.echo("Interrupted.", err=True)
            elif isinstance(error, AncError):
                status = _fail(str(error), 2 if isinstance(error, UsageError) else 1)
            elif isinstance(error, MemoryError):
                status = _fail("Out of memory. Use fewer taps, channels or jobs.", 1)
            elif isinstance(error, OSError):
                status = _fail(f"{error}. {advice_for(error, 'read')}".rstrip(), 1)
            else:
                raise
        return 128 + interrupts.received() if interrupts.received() else status


def main() -> None:
    # Only least squares uses BLAS, on one thread. Starting its thread pools would be wasted time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for text in (sys.stdout, sys.stderr):
        if isinstance(text, io.TextIOWrapper):
            text.reconfigure(errors="backslashreplace")
    # Importing and compiling make objects by the million, and few of them are ever garbage.
    gc.set_threshold(100_000)
    interrupts.start_watchdog()
    status = invoke()
    gc.freeze()  # spares the collections at exit
    sys.exit(status)
