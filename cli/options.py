"""The options that several commands share. An option that is not given stays None."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from anc_stream.sources.spec import assignments
from anc_stream.validation import given

Decorated = TypeVar("Decorated", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)


class _Several(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "list"

    def __init__(self, kind: type, noun: str) -> None:
        self._kind, self._noun = kind, noun

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return [self._kind(item.strip()) for item in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not {self._noun} with commas between them.", param, ctx)


_FLAG: dict[str, Any] = {"is_flag": True, "default": None}
_SWITCH: dict[str, Any] = {"default": None}

# By section of the help: flag, metavar, how to read it, and what it means.
_SECTIONS: dict[str, list[tuple[str, str | None, Any, str]]] = {
    "Input": [
        ("--seconds", "S", float, "How much to process. A synthetic source gives 10 s."),
        (
            "--channels",
            "N,N",
            _Several(int, "whole numbers"),
            "The input's channels to use, counted from 1.",
        ),
        ("--seed", "N", int, "Of synthetic sources and added noise. [0]"),
        ("--rate", "HZ", int, "Of a synthetic source. [the plant's, or 16000]"),
        ("--background", "VARIANCE", float, "Add white noise to the input."),
        (
            "--spib-dir",
            "DIR",
            str,
            "Where SPIB recordings are kept. [$ANC_STREAM_SPIB_DIR, or the cache]",
        ),
    ],
    "Plant": [
        ("--plant", "NAME|FILE", str, "Built in (see `anc-stream list`), or a file. [paper]"),
        ("--primary", "FILE[:VAR]", str, "The path from the noise to the error microphone."),
        ("--secondary", "FILE[:VAR]", str, "The path from the loudspeaker to it."),
        (
            "--secondary-estimate",
            "FILE[:VAR]",
            str,
            "What the controller believes that is. [the truth]",
        ),
        (
            "--plant-rate",
            "HZ",
            int,
            "The paths' rate; the input is resampled to it. [as stored, or the input's]",
        ),
        (
            "--disturbance",
            "FILE",
            str,
            "A recording at the error microphones, in place of the primary path.",
        ),
        ("--measurement-noise", "VARIANCE", float, "Add white noise at the error microphones."),
        ("--limit", "PEAK", float, "Clip the loudspeaker signal at ±PEAK."),
    ],
    "Controller": [
        ("--algo", "NAME", str, "r-sss, block-ls, fxnlms and more; see `anc-stream list`. [r-sss]"),
        ("--textbook/--no-textbook", None, _SWITCH, "The printed algorithm, without safeguards."),
        ("--taps", "N", int, "The filter's length. [to suit the plant]"),
        ("--steps", "MU,MU", _Several(float, "numbers"), "The step sizes. [the algorithm's own]"),
        ("--robust-weight", "mcc|ehcf", str, "Of the r- algorithms. [mcc]"),
        (
            "--decorrelate/--no-decorrelate",
            None,
            _SWITCH,
            "Adaptive decorrelation, for coloured noise.",
        ),
        (
            "--param",
            "NAME=VALUE",
            {"multiple": True},
            "Any other parameter; see `anc-stream list`. Repeatable.",
        ),
        (
            "--estimate-error",
            "SHARE",
            float,
            "How far off the estimate may be. [0.1 if one is given]",
        ),
        ("--initial-weights", "FILE", str, "Start from saved weights, or from a run's .h5."),
        ("--freeze-after", "S", float, "Stop adapting after this time; 0 never adapts."),
        ("--leak", "SHARE", float, "Of the weights, lost at each sample. [0]"),
    ],
    "Results": [
        (
            "--save",
            "WHAT,WHAT",
            _Several(str, "names"),
            "Also write reference, disturbance, antinoise or weights.",
        ),
        ("--encoding", "float|pcm16|pcm24", str, "Of the audio. [float; pcm24 for FLAC]"),
        ("--optimum", None, _FLAG, "Also find how much the best fixed filter reaches."),
        (
            "--trace-every",
            "N",
            int,
            "Frames between rows of the diagnostics; 1 keeps every sample. [100]",
        ),
        ("--anr-forgetting", "BETA", float, "Of the averaged noise reduction. [0.999]"),
        ("--block-size", "N", int, "Changes memory and speed, never a sample of the result."),
    ],
}
_SECTION_OF = {row[0].split("/")[0]: section for section, rows in _SECTIONS.items() for row in rows}


class Command(click.Command):
    """Lists the shared options in sections, after the command's own."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Options", *_SECTIONS)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[_SECTION_OF.get(parameter.opts[0], "Options")].append(record)
        for name, records in sections.items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records, col_max=28)


def settings_options(
    *, only: Sequence[str] = (), without: Sequence[str] = ()
) -> Callable[[Decorated], Decorated]:
    def decorate(function: Decorated) -> Decorated:
        for flag, metavar, kind, meaning in reversed(
            [row for rows in _SECTIONS.values() for row in rows]
        ):
            if flag not in without and (not only or flag in only):
                extra = kind if isinstance(kind, dict) else {"type": kind}
                function = click.option(flag, metavar=metavar, help=meaning, **extra)(function)
        return function

    return decorate


def changes(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, as settings."""
    params = assignments(flags.get("param", ()), "In --param")
    return given({**flags, "params": params or None}, "param")


def output_option(metavar: str, meaning: str, **extra: Any) -> Callable[[Decorated], Decorated]:
    return click.option("-o", "--output", type=PATH, metavar=metavar, help=meaning, **extra)


force_option = click.option(
    "--force", is_flag=True, help="Replace files that anc-stream did not write. Never an input."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
)
report_option = click.option(
    "--report", is_flag=True, help="Also write OUT.html, to listen and look."
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Workers. [one per core]"
)
trials_option = click.option(
    "--trials", type=int, metavar="N", help="In place of the recipe's number of trials."
)


def algos_option(default: str) -> Callable[[Decorated], Decorated]:
    return click.option(
        "--algo",
        "algos",
        metavar="NAME",
        multiple=True,
        help=f"Repeat it for each algorithm. [{default}]",
        callback=lambda context, option, names: tuple(dict.fromkeys(names)),
    )
