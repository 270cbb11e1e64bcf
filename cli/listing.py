"""This command lists what there is to choose from."""

from collections.abc import Mapping

import click

from anc_stream.acoustics.fault_kinds import FAULTS
from anc_stream.control import registry
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.display.tables import table_text
from anc_stream.options.validation import Number
from anc_stream.sources import spec
from anc_stream.tools.study.suite_names import SUITES


def _defaults(parameters: Mapping[str, Number]) -> str:
    return " ".join(f"{name}={number.default:g}" for name, number in parameters.items())


def _algorithms() -> list[list[str]]:
    rules = {f"{name}, r-{name}": rule for name, rule in registry.RULES.items()}
    rows = []
    for name, rule in (rules | registry.SOLVERS).items():
        steps = ",".join(f"{step:g}" for step in rule.safeguarded_steps or rule.steps)
        rows.append([name, f"{rule.summary}; --steps {steps}" if steps else rule.summary])
        rows += _parameters(rule.parameters)
    for name, parameters in registry.ROBUST_WEIGHTS.items():
        rows += [
            [f"--robust-weight {name}", "for the r- forms, which resist impulses"],
            *_parameters(parameters),
        ]
    rows += [["--decorrelate", "for any rule"], *_parameters(registry.DECORRELATION)]
    return [*rows, ["FILE.py", registry.CUSTOM_RULE.summary]]


def _parameters(parameters: Mapping[str, Number]) -> list[list[str]]:
    return [
        ["", f"  --param {name}={number.default:g}: {number.meaning}"]
        for name, number in parameters.items()
    ]


def _sources() -> list[list[str]]:
    rows = [
        [name, meaning + (f"; {_defaults(parameters)}" if parameters else "")]
        for name, (meaning, parameters) in spec.SOURCES.items()
    ]
    rows.append(
        ["", f"All of these take {_defaults(spec.COMMON)}, as in tones:frequency=50,gain=0.5"]
    )
    names = [", ".join(spec.SPIB_NAMES[start : start + 8]) for start in (0, 8)]
    return [
        *rows,
        ["spib:NAME", "a recording that `anc-stream fetch` downloads:"],
        *(["", line] for line in names),
    ]


def _plants() -> list[list[str]]:
    from anc_stream.acoustics.builtin import PLANTS
    from anc_stream.acoustics.earbuds import SETS

    sets = [[name, f"for `design`: {meaning}"] for name, (meaning, _) in SETS.items()]
    return [[name, meaning] for name, (meaning, _) in PLANTS.items()] + sets


def _chips() -> list[list[str]]:
    return [[name, chip.meaning] for name, chip in CHIPS.items()]


def _recipes() -> list[list[str]]:
    from anc_stream.files.text.decoding import read_toml
    from anc_stream.jobs.recipes import builtin_recipes

    return [[name, read_toml(path)["title"]] for name, path in builtin_recipes().items()]


def _suites() -> list[list[str]]:
    return [[name, condition] for name, condition in SUITES.items()]


def _faults() -> list[list[str]]:
    return [[name, kind.meaning] for name, kind in FAULTS.items()]


_KINDS = {
    "algorithms": _algorithms,
    "sources": _sources,
    "plants": _plants,
    "recipes": _recipes,
    "suites": _suites,
    "faults": _faults,
    "chips": _chips,
}


@click.command("list")
@click.argument("kind", required=False, type=click.Choice([*_KINDS, "devices"]))
def show_choices(kind: str | None) -> None:
    """Show the algorithms, sources, plants, recipes, suites, faults and chips.

    `list devices` shows the sound cards.
    """
    if kind == "devices":
        from anc_stream.tools.card.portaudio import device_table

        click.echo(f"Devices\n{table_text(device_table(), left=2)}")
        return
    for index, name in enumerate([kind] if kind else _KINDS):
        if index:
            click.echo()
        click.echo(name.capitalize())
        click.echo(table_text(_KINDS[name](), left=2))
