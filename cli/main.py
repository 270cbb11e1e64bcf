"""Find a subcommand, and turn its errors and signals into an exit status."""

from __future__ import annotations

import gc
import importlib
import io
import os
import shlex
import sys
from collections.abc import Sequence

import click

from anc_stream import interrupts
from anc_stream.errors import AncError, UsageError, advice_for, unknown
from anc_stream.version import VERSION

# Each command has its module, which is loaded only for it, and its line in the help.
_BY_JOB = {
    "Simulate": {
        "process": ("process", "Control one noise, and save the residual."),
        "explain": ("tools", "Say why it is not quieter."),
        "compare": ("studies", "Rank algorithms or settings on one noise."),
        "stress": ("studies", "Find how loud it gets after a fault."),
        "report": ("report", "Make a page to listen to and look at a run."),
    },
    "Measure and listen, on a real rig": {
        "identify": ("tools", "Estimate the paths from the loudspeakers."),
        "live": ("live", "Control a real noise, on a sound card."),
    },
    "Build it": {
        "design": ("tools", "Design biquads that work on many plants."),
        "export": ("tools", "Write a controller as C, or a tune for a chip."),
    },
    "Many runs": {
        "score": ("studies", "Rank algorithms on many plants and noises."),
        "batch": ("studies", "Process folders of recordings, resumably."),
        "run": ("studies", "Run a recipe, or repeat a saved run."),
        "reproduce": ("reproduce", "Redraw the paper's figures, and check its claims."),
    },
    "Look up": {
        "list": ("listing", "Show the algorithms, sources, plants and more."),
        "fetch": ("fetch", "Download an SPIB recording."),
    },
}
_MODULES = {name: module for job in _BY_JOB.values() for name, (module, _) in job.items()}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _MODULES:
            raise unknown("command", cmd_name, _MODULES)
        found = vars(importlib.import_module(f".{_MODULES[cmd_name]}", __package__)).values()
        return next(x for x in found if isinstance(x, click.Command) and x.name == cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _MODULES))
        for job, own in _BY_JOB.items():
            with formatter.section(job):
                formatter.write_dl([(f"{name:{width}}", text) for name, (_, text) in own.items()])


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
