"""Make a command from the class that declares its Python function's options."""

import functools
from collections.abc import Callable
from dataclasses import MISSING, fields
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import click

from anc_stream.display.showing import Shown
from anc_stream.errors import AncError
from anc_stream.options.declaring import Section
from anc_stream.options.keywords import Call
from anc_stream.sources.spec import assignments

from . import console

_NUMBERS = {"int": int, "float": float, "bool": bool}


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


class _Sectioned(click.Command):
    """This command's help has the common options, then its others, then the shared in sections."""

    def __init__(self, *arguments: Any, sections: dict[str, str], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._sections = sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        own = "More options" if "Common options" in self._sections.values() else "Options"
        order = list(self._sections)
        flags = sorted(
            (each for each in self.get_params(ctx) if isinstance(each, click.Option)),
            key=lambda each: order.index(each.name) if each.name in order else len(order),
        )
        for title in ("Common options", own, *get_args(Section)):
            members = (each for each in flags if self._sections.get(each.name or "", own) == title)
            if records := list(filter(None, (each.get_help_record(ctx) for each in members))):
                with formatter.section(title):
                    formatter.write_dl(records, col_max=28)


def _value_type(annotation: Any) -> Any:
    """Return a type without its None and its limits, which are checked as settings are built."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = get_args(annotation)[0]
    return str if get_origin(annotation) is Literal else annotation


def _flag_type(group: type[Call], name: str) -> Any:
    """Return what a flag holds. A command's own is text, unless Python takes only a number."""
    if group.options()[name].section:
        owner = next(
            each for each in group.__mro__ if name in vars(each).get("__annotations__", ())
        )
        return _value_type(get_type_hints(owner)[name])
    annotation = next(each.type for each in fields(group) if each.name == name)
    text = (
        annotation
        if isinstance(annotation, str)
        else getattr(_value_type(annotation), "__name__", "")
    )
    return _NUMBERS.get(text.removesuffix(" | None"), str)


def flag(group: type[Call], name: str) -> click.Option:
    """Return an option's flag, whose value is None unless it is given."""
    declared, kind = group.options()[name], _flag_type(group, name)
    spelling = f"--{name.replace('_', '-')}"
    make = functools.partial(click.Option, metavar=declared.metavar, help=declared.help)
    if kind is bool:
        spelling += f"/--no-{spelling[2:]}" * declared.negatable
        return make([spelling], is_flag=True, default=None)
    if declared.repeatable or get_origin(kind) is dict:
        single = spelling.removesuffix("s")

        def gather(context: click.Context, option: click.Parameter, items: tuple[str, ...]) -> Any:
            return (
                list(items) if declared.repeatable else assignments(items, f"In {single}")
            ) or None

        text = f"{declared.help} Repeatable."
        return make([single, name], multiple=True, help=text, callback=gather)
    if get_origin(kind) is tuple:
        kind = _Several(_value_type(get_args(kind)[0]))
    is_required = any(each.name == name and each.default is MISSING for each in fields(group))
    return make([*["-o"] * (name == "output"), spelling], type=kind, required=is_required)


def command(
    group: type[Call],
    doing: str | None,
    *,
    common: str = "",
    milestones: bool = False,
    json: bool = True,
) -> Callable[[Callable[..., Shown]], click.Command]:
    """Make a command of a function that takes the flags as keywords, and returns the result.

    The progress bar says what it is `doing`, and without that there is none.
    """

    def decorate(function: Callable[..., Shown]) -> click.Command:
        @functools.wraps(function)
        def run(as_json: bool = False, **flags: Any) -> int:
            typed = click.get_current_context().obj
            try:
                with console.working(doing, milestones=milestones) as progress:
                    result = function(**flags, progress=progress, command_line=typed)
            except AncError as error:
                if partial := getattr(error, "result", None):
                    console.show(partial, as_json)
                raise
            console.show(result, as_json)
            return result.exit_status

        flags = [flag(group, name) for name in group.options()]
        as_json = click.Option(
            ["--json", "as_json"], is_flag=True, help="Print the result as JSON."
        )
        sections = dict.fromkeys(common.split(), "Common options")
        for name, each in group.options().items():
            sections.setdefault(name, each.section or ("More options" if common else "Options"))
        params = [*flags, *[as_json] * json]
        return click.command(cls=_Sectioned, params=params, sections=sections)(run)

    return decorate
