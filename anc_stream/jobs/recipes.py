"""A recipe holds settings as TOML. With `trials` or `[[variant]]`, it is an experiment."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from anc_stream import limits
from anc_stream.control.registry import is_code, is_tune, short_algo
from anc_stream.control.settings import OF_OUR_ALGORITHMS, lacked_options
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.files import versions
from anc_stream.files.text.decoding import read_toml
from anc_stream.options.validation import build, field_names
from anc_stream.settings import Settings, with_absolute_paths

_OF_ALGORITHM = ("steps", "params", "robust_weight", "whiten")


@dataclass
class _Head:
    title: str = ""
    trials: Annotated[int, Meta(ge=1, le=limits.TRIALS)] | None = None
    variant: (
        Annotated[list[dict[str, Any]], Meta(min_length=1, max_length=limits.VARIANTS)] | None
    ) = None


@dataclass(frozen=True)
class Recipe:
    path: Path
    title: str
    trials: int | None  # None unless it is an experiment
    variants: dict[str, Settings]  # by label; a single run has one

    @property
    def settings(self) -> Settings:
        return next(iter(self.variants.values()))


def builtin_recipes() -> dict[str, Path]:
    folder = Path(str(resources.files("anc_stream.pipelines").joinpath("__init__.py"))).parent
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def merge_settings(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes. Parameters add to the base's, but another algorithm inherits none of them."""
    values = dict(base)
    if "algo" in base and changes.get("algo", base["algo"]) != base["algo"]:
        values = {name: value for name, value in base.items() if name not in _OF_ALGORITHM}
    if algo := changes.get("tune") or changes.get("algo"):
        unused = ["tune", *(OF_OUR_ALGORITHMS if is_code(str(algo)) else ())]
        if is_tune(str(algo)):
            unused += [*lacked_options(str(algo)), "algo", "topology", "taps"]
        values = {name: value for name, value in values.items() if name not in unused}
    if changes.get("textbook") or changes.get("decorrelate"):
        values.pop("whiten", None)  # a saved run has its default filled in
    if changes.get("textbook") or changes.get("orders"):
        values.pop("equalise", None)
    if changes.get("online") is False:
        values.pop("online_taps", None)
    if isinstance(values.get("params"), dict) and isinstance(changes.get("params"), dict):
        return {**values, **changes, "params": values["params"] | changes["params"]}
    return {**values, **changes}


def admit_algorithms(stored: Sequence[dict[str, Any]], named: Sequence[str]) -> dict[str, str]:
    """Put each algorithm that the user `named` in place of `stored` code of the same name.

    Returns the change that any other makes: it takes the place of all.
    """
    change = {}
    for algo in named:
        twins = [each for each in stored if short_algo(str(each.get("algo"))) == short_algo(algo)]
        if not (twins and is_code(algo)):
            change = {"algo": algo}
        for each in [each for each in twins if each["algo"] == algo] or twins:
            each["algo"] = algo
    return change


def load_recipe(
    name: str, changes: Mapping[str, Any] | None = None, algos: Sequence[str] = ()
) -> Recipe:
    """Load a file or a built-in recipe. `changes` win over it, and may include `trials`."""
    if os.path.exists(name):
        path = Path(name)
    elif name in builtin_recipes():
        path = builtin_recipes()[name]
    elif Path(name).suffix or os.sep in name:
        raise AncError(
            f"Cannot find {name}. Check the name; `anc-stream list` shows the built-in recipes."
        )
    else:
        raise unknown("recipe", name, builtin_recipes())
    table = read_toml(path)
    versions.check_version(path, table.pop("format_version", 1), versions.RECIPE)
    try:
        return _recipe(path, table, dict(changes or {}), algos)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def _recipe(
    path: Path, table: dict[str, Any], changes: dict[str, Any], algos: Sequence[str]
) -> Recipe:
    own = field_names(_Head)
    for key in table:
        if key not in (*own, *field_names(Settings)):
            raise unknown("key", key, [*own, *field_names(Settings)])
    if "trials" in changes:
        table["trials"] = changes.pop("trials")
    head = build(_Head, {key: table.pop(key) for key in own if key in table})
    labels, stored = [], []
    for entry in head.variant or [{}]:
        for key in entry:
            if key not in ("label", *field_names(Settings)):
                raise unknown("key of a variant", key, ["label", *field_names(Settings)])
        labels.append(entry.pop("label", None))
        stored.append(with_absolute_paths(merge_settings(table, entry), path.absolute().parent))
    changes |= admit_algorithms(stored, algos)
    variants: dict[str, Settings] = {}
    for label, values in zip(labels, stored, strict=True):
        settings = build(Settings, merge_settings(values, changes))
        label = str(label or settings.algo_name)
        if label in variants:
            raise UsageError(f"Two variants are called {label!r}. Give each a label of its own.")
        variants[label] = settings
    trials = head.trials or (1 if head.variant else None)
    return Recipe(path, head.title or path.stem, trials, variants)
