"""The options that several commands share. An option that is not given stays None."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import click

from anc_stream import limits
from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import Option, OptionGroup, Section, declared_options
from anc_stream.sources.spec import assignments
from anc_stream.tools.card.settings import DeviceSettings
from anc_stream.tools.design.settings import TuneSettings

Decorated = TypeVar("Decorated", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)

_TYPES = get_type_hints(Settings) | get_type_hints(TuneSettings) | get_type_hints(DeviceSettings)


class _Several(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "list"

    def __init__(self, kind: type) -> None:
        self._kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return [self._kind(item.strip()) for item in value.split(",")]
        except ValueError:
            noun = "whole numbers" if self._kind is int else "numbers"
            self.fail(f"{value!r} is not {noun} with commas between them.", param, ctx)


class _SettingFlag(click.Option):
    def __init__(self, *arguments: Any, section: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.section = section


class Command(click.Command):
    """Lists the `common` options first, then the rest of its own, then the shared in sections."""

    def __init__(self, *arguments: Any, common: str = "", **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.common = common.split()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        parameters = self.get_params(ctx)
        flags = {each.opts[-1]: each for each in parameters if isinstance(each, click.Option)}
        sections = {"Common options": [flags.pop(flag) for flag in self.common]}
        own = "More options" if self.common else "Options"
        sections |= {name: [] for name in (own, *get_args(Section))}
        for each in flags.values():
            sections[each.section if isinstance(each, _SettingFlag) else own].append(each)
        for name, members in sections.items():
            if records := list(filter(None, (each.get_help_record(ctx) for each in members))):
                with formatter.section(name):
                    formatter.write_dl(records, col_max=28)


def _value_type(annotation: Any) -> Any:
    """Without its limits and its None. Limits are checked where settings are built."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = get_args(annotation)[0]
    return str if get_origin(annotation) is Literal else annotation


def _flag(name: str, declared: Option) -> Callable[[Decorated], Decorated]:
    flag, kind = name.replace("_", "-"), _value_type(_TYPES[name])
    add = functools.partial(
        click.option,
        cls=_SettingFlag,
        section=declared.section,
        metavar=declared.metavar,
        help=declared.help,
    )
    if kind is bool:
        spelling = f"--{flag}/--no-{flag}" if declared.negatable else f"--{flag}"
        return add(spelling, is_flag=True, default=None)
    if declared.repeatable:
        return add(
            f"--{flag}",
            multiple=True,
            help=f"{declared.help} Repeatable.",
            callback=lambda context, option, items: list(items) or None,
        )
    if get_origin(kind) is tuple:
        return add(f"--{flag}", type=_Several(_value_type(get_args(kind)[0])))
    if get_origin(kind) is dict:
        single = f"--{flag.removesuffix('s')}"
        return add(
            single,
            name,
            multiple=True,
            help=f"{declared.help} Repeatable.",
            callback=lambda context, option, items: assignments(items, f"In {single}") or None,
        )
    return add(f"--{flag}", type=kind)


def settings_options(
    *,
    group: type[OptionGroup] = Settings,
    only: Sequence[str] = (),
    without: Sequence[str] = (),
    reworded: Mapping[str, str] | None = None,
) -> Callable[[Decorated], Decorated]:
    """Add a flag for each option of a settings class."""

    def decorate(function: Decorated) -> Decorated:
        for name, declared in reversed(declared_options(group).items()):
            if name not in without and (not only or name in only):
                meaning = (reworded or {}).get(name, declared.help)
                function = _flag(name, replace(declared, help=meaning))(function)
        return function

    return decorate


def output_option(metavar: str, meaning: str, **extra: Any) -> Callable[[Decorated], Decorated]:
    return click.option("-o", "--output", type=PATH, metavar=metavar, help=meaning, **extra)


force_option = click.option(
    "--force", is_flag=True, help="Also replace edited results, and other files. Never an input."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
)
report_option = click.option(
    "--report", is_flag=True, help="Also write OUT.html, to listen and look."
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1, limits.JOBS), metavar="N", help="Workers. [one per core]"
)
trials_option = click.option(
    "--trials", type=int, metavar="N", help="In place of the recipe's number of trials."
)


def algos_option(meaning: str) -> Callable[[Decorated], Decorated]:
    return click.option("--algo", metavar="NAME|FILE.py", multiple=True, help=meaning)
