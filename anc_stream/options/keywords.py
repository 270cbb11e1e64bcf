"""A public function gets its signature, its help and its check of keywords from a settings class.

That class derives from `Call` and from the groups whose options it shares, and adds its own.
"""

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, Field, field, fields, replace
from pathlib import Path
from typing import Any, ClassVar, ParamSpec, TypeAlias, TypeVar

from anc_stream.errors import UsageError, unknown
from anc_stream.options.declaring import Option, OptionGroup, declared_options, option, option_group

File: TypeAlias = str | os.PathLike[str]
Progress = Callable[[float, float | None], None]  # done, and the total if it is known
Arguments = ParamSpec("Arguments")
Called = TypeVar("Called", bound="Call")
Returned = TypeVar("Returned")


class UnknownKeyword(UsageError, TypeError):
    """A function was given a keyword that it does not take."""


def no_progress(done: float, total: float | None) -> None:
    pass


@option_group
class Call(OptionGroup):
    """A `Call` holds a function's arguments as they were given. Settings are checked when built."""

    only: ClassVar[Collection[str]] = ()  # of the shared options, if it takes few
    lacks: ClassVar[Collection[str]] = ()
    reworded: ClassVar[Mapping[str, str]] = {}

    @classmethod
    @functools.cache
    def options(cls) -> dict[str, Option]:
        """Return the options that the function takes, which are the command's flags too."""
        return {
            name: replace(each, help=cls.reworded.get(name, each.help))
            for name, each in declared_options(cls).items()
            if name not in cls.lacks and (name in cls.only or not (cls.only and each.section))
        }

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of the values that the function takes."""
        return {name: value for name, value in values.items() if name in cls.options()}

    @property
    def shared(self) -> dict[str, Any]:
        """These are the options that were given, but for the function's own."""
        options = self.options()
        return {k: v for k, v in vars(self).items() if k in options and options[k].section}


@option_group
class Command(Call):
    """Every command takes these, and words its own `output`."""

    output: File | None = None
    force: bool = option(
        False, None, None, "Also replace edited results, and other files. Never an input."
    )
    progress: Progress = no_progress
    command_line: str = field(default="", repr=False)  # as the user typed it, for a page to show

    def path(self, usual: Callable[[], object] | None = None) -> Path | None:
        """Return the `output`. Without one, only the command line writes the `usual` file."""
        if self.output is None:
            return Path(str(usual())) if usual and self.command_line else None
        return Path(self.output)


@option_group
class Reporting(Command):
    report: bool = option(False, None, None, "Also write a page beside it, to listen and look.")

    def page(self, usual: Callable[[], object]) -> Path | None:
        """Return the `output` of a command whose only one is its report."""
        return Path(str(usual())) if self.report and self.output is None else self.path()

    def page_beside(self, output: Path | None) -> Path | None:
        """Return where the report goes, if it was asked for."""
        if output is None and self.report:
            raise UsageError("A report is written beside the output, so give an output too.")
        if output and not output.name:
            raise UsageError(f"-o {output} is a folder. Give a file name.")
        return output.with_suffix(".html") if output and self.report else None


def several(metavar: str, meaning: str, unset: str = "") -> Any:
    """Declare a command's own option, which can be given more than once."""
    return option(None, None, metavar, meaning, unset=unset, repeatable=True)


@option_group
class Parallel(Command):
    jobs: int | None = option(None, None, "N", "The number of workers.", unset="one per core")


def listed(given: Any) -> list[Any]:
    """Return what was given as one thing, as several or as None, in a list."""
    if hasattr(given, "__iter__") and not isinstance(given, str | Mapping):
        return list(given)
    return [] if given is None else [given]


def _parameter(each: Field[Any]) -> inspect.Parameter:
    kinds = inspect.Parameter
    default = None if each.default_factory is not MISSING else each.default
    text = each.type if isinstance(each.type, str) else inspect.formatannotation(each.type)
    for limits in (r"Annotated\[(\w+), msgspec.Meta\(.*?\)\]", r"Annotated\[(.*)\]"):
        text = re.sub(limits, r"\1", text.replace("typing.", ""))
    return inspect.Parameter(
        each.name,
        kinds.KEYWORD_ONLY if each.kw_only else kinds.POSITIONAL_OR_KEYWORD,
        default=kinds.empty if default is MISSING else default,
        annotation=re.sub(r", '([^']*)'$", r" | \1", text),
    )


def _with_help(docstring: str, options: Mapping[str, Option]) -> str:
    """Add the help of those options that the docstring does not describe."""
    described = " ".join(re.findall(r"^\w[\w, ]*$", docstring, re.M)).replace(",", "").split()
    lines = [
        f"{name}\n{textwrap.indent(textwrap.fill(each.help, 90), '    ')}"
        for name, each in options.items()
        if name not in described
    ]
    return "\n".join([docstring, "", "Other Parameters", "----------------", *lines])


def takes(
    declaration: Callable[Arguments, Called],
) -> Callable[[Callable[[Called], Returned]], Callable[Arguments, Returned]]:
    """Turn a function of one `Call` into a function of that class's fields."""
    group: Any = declaration
    left_out = {"input", *declared_options(group)} - group.options().keys()
    parameters = [_parameter(each) for each in fields(group) if each.name not in left_out]
    signature = inspect.Signature(sorted(parameters, key=lambda each: each.kind))

    required = [each.name for each in parameters if each.default is each.empty]
    hidden = [each.name for each in fields(group) if not each.repr]  # only the command gives them
    shown = [each for each in signature.parameters.values() if each.name not in hidden]

    def decorate(function: Callable[[Called], Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(function)
        def public(*positional: Any, **keywords: Any) -> Returned:
            for name in keywords.keys() - signature.parameters.keys():
                problem = f"{function.__name__}() got an unexpected keyword argument {name!r}"
                raise UnknownKeyword(f"{problem}. {unknown('keyword', name, signature.parameters)}")
            given = signature.bind(*positional, **keywords).arguments
            call = object.__new__(group)
            vars(call)["progress"] = no_progress  # On the class, it would become a method.
            vars(call).update({k: v for k, v in given.items() if v is not None or k in required})
            return function(call)

        returned = function.__annotations__["return"]
        vars(public)["__signature__"] = inspect.Signature(shown, return_annotation=returned)
        public.__doc__ = _with_help(inspect.getdoc(function) or "", group.options())
        return public

    return decorate
