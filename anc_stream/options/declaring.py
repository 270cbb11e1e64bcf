"""An option is declared once, as a field of a settings class, with its type, limits and help.

The command line's flag, the recipe's key, the stored setting and Python's keyword all follow from
that field.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal, TypeVar, dataclass_transform

from msgspec import Meta

from anc_stream import limits

Section = Literal["Sound card", "Input", "Plant", "Controller", "Engine", "Filters", "Results"]
Rate = Annotated[int, Meta(ge=1, le=limits.RATE)]
Variance = Annotated[float, Meta(ge=0, le=1e24)]
Stored = TypeVar("Stored")
Also = TypeVar("Also")
Group = TypeVar("Group")

if TYPE_CHECKING:

    class Given(Generic[Stored, Also]):
        """An option of this type is stored as the first, and Python may also give the second."""

        def __get__(self, group: object, owner: object) -> Stored: ...
        def __set__(self, group: object, value: Stored | Also) -> None: ...

else:

    class Given:
        def __class_getitem__(cls, types):
            return Annotated[types]


@dataclass(frozen=True)
class Option:
    """An `Option` holds what a field's type does not tell. A command's own has no section."""

    section: Section | None
    metavar: str | None
    help: str
    names_file: bool = False  # which is then found from the folder of a recipe
    negatable: bool = False  # A switch then has a --no- form too.
    repeatable: bool = False  # A list is then given by repeating the flag, and not with commas.


@dataclass_transform(kw_only_default=True, field_specifiers=(field,))
def option_group(group: type[Group]) -> type[Group]:
    """Make a frozen settings class. Were mypy told that, it would forget what `Given` stores."""
    return dataclass(frozen=True, kw_only=True)(group)


@option_group
class OptionGroup:
    """Every settings class derives from this. `validation.build` makes checked instances."""

    def __post_init__(self) -> None:
        """Check what involves several options. An override calls this first."""


def option(
    default: Any,
    section: Section | None,
    metavar: str | None,
    meaning: str,
    *,
    unset: str = "",
    **traits: bool,
) -> Any:
    """Declare a field as an option, with any `traits` of an `Option`.

    `unset` says what happens without the option, where the default itself does not.
    """
    if not unset and isinstance(default, str | float | int) and not isinstance(default, bool):
        unset = default if isinstance(default, str) else f"{default:g}"
    text = f"{meaning} [{unset}]".lstrip() if unset else meaning
    metadata = {"option": Option(section, metavar, text, **traits)}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def declared_options(group: type[OptionGroup]) -> dict[str, Option]:
    return {each.name: each.metadata["option"] for each in fields(group) if each.metadata}


def without_none(values: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the flags or keywords that are None, which means that they were not given."""
    return {name: value for name, value in values.items() if value is not None}


def options_among(values: Mapping[str, Any], group: type[OptionGroup]) -> dict[str, Any]:
    """Pick the values that are given, and are options of the group."""
    return without_none({name: values.get(name) for name in declared_options(group)})
