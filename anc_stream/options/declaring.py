"""How an option is declared: once, as a field of a settings class, with its help and limits.

The command line's flags, the keys of recipes and the help of Python's keywords all follow from
those fields.
"""

from __future__ import annotations

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal, ParamSpec, TypeVar

from msgspec import Meta

from anc_stream import limits

Section = Literal["Input", "Plant", "Controller", "Results"]
Rate = Annotated[int, Meta(ge=1, le=limits.RATE)]
Variance = Annotated[float, Meta(ge=0, le=1e24)]

Default = TypeVar("Default")
Returned = TypeVar("Returned")
Parameters = ParamSpec("Parameters")


@dataclass(frozen=True)
class Option:
    section: Section
    metavar: str | None
    help: str
    names_file: bool
    negatable: bool
    repeatable: bool


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """The base of every settings class. `validation.build` makes checked ones."""

    def __post_init__(self) -> None:
        """For checks that involve several options. An override calls this first."""


def option(
    default: Default,
    section: Section,
    metavar: str | None,
    meaning: str,
    *,
    unset: str = "",
    names_file: bool = False,
    negatable: bool = False,
    repeatable: bool = False,
) -> Default:
    """A field whose annotation gives its type and limits.

    `unset` says what happens without the option, where the default itself does not. A file that
    it `names` is found from the folder of a recipe. A `negatable` switch also has a --no- form.
    A `repeatable` list is given by repeating the flag, and not with commas.
    """
    if not unset and isinstance(default, str | float | int) and not isinstance(default, bool):
        unset = default if isinstance(default, str) else f"{default:g}"
    text = f"{meaning} [{unset}]" if unset else meaning
    metadata = {"option": Option(section, metavar, text, names_file, negatable, repeatable)}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)  # type: ignore[return-value]
    return field(default=default, metadata=metadata)


def declared_options(group: type[OptionGroup]) -> dict[str, Option]:
    return {each.name: each.metadata["option"] for each in fields(group) if each.metadata}


def without_none(values: Mapping[str, Any]) -> dict[str, Any]:
    """A flag or a keyword that is None was not given."""
    return {name: value for name, value in values.items() if value is not None}


def implemented_by(
    implementation: Callable[..., Returned], group: type[OptionGroup], without: tuple[str, ...] = ()
) -> Callable[[Callable[Parameters, Returned]], Callable[Parameters, Returned]]:
    """For a public function whose keywords are options of `group`.

    The decorated function is only the typed signature and its docstring, which gains the options'
    help. `implementation` gets the arguments that the caller gave, and takes them as `**options`.
    The help of those `without` would not be true of it.
    """

    def decorate(public: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
        @functools.wraps(public)
        def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
            public(*arguments, **keywords)  # so that Python itself refuses a wrong call
            return implementation(*arguments, **keywords)

        keywords = inspect.signature(public).parameters
        own = inspect.getdoc(public) or ""
        lines = ["", "", "Other Parameters", "----------------"]
        for name, declared in declared_options(group).items():
            if name in keywords and name not in without:
                lines += [name, textwrap.indent(textwrap.fill(declared.help, 90), "    ")]
        call.__doc__ = own + "\n".join(lines)
        return call

    return decorate
