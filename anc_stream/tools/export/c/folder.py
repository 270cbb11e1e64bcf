"""Render the files of an export as text."""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2

from anc_stream.arrays import Array
from anc_stream.control.core import CHUNK
from anc_stream.control.settings import ControlSettings
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import GLANCE, TICK
from anc_stream.display.wording import capitalised
from anc_stream.errors import counted
from anc_stream.files.seals import BLANK_STAMP
from anc_stream.kernels.c import spelling
from anc_stream.kernels.c.listing import with_prefix
from anc_stream.sinks.setup import describe_filters
from anc_stream.streams.plant import Plant
from anc_stream.tools.export.c import interface
from anc_stream.tools.export.c.firmware import Firmware, bound
from anc_stream.tools.export.c.replay import Replay, feedback_paths

FILES = ("anc.h", "anc.c", "anc_plant.h", "anc_selftest.c", "anc_filter.c", "README.md")
# Of the error in the self-test's antinoise, as a share of its power
_TOLERANCE_IN_DOUBLE, _TOLERANCE_IN_FLOAT = 1e-12, 1e-4


@dataclass(frozen=True)
class Contents:
    """`Contents` holds all that the templates show."""

    firmware: Firmware
    plant: Plant
    replay: Replay
    description: str
    figures: list[str]


def file_name(template: str, prefix: str) -> str:
    return prefix + template.removeprefix("anc") if template.startswith("anc") else template


def describe_controller(spec: ControllerSpec, is_trained: bool) -> str:
    settings = spec.settings
    if spec.freeze_frame == 0:
        what = "A fixed filter" + " with howl detection" * spec.safeguarded
    else:
        how = "as written" if spec.custom else "safeguarded" if spec.safeguarded else "textbook"
        what = f"{settings.algo_name} ({how}{', trained' * is_trained})"
    filters = ControlSettings(taps=spec.taps, equalise=bool(spec.equaliser), orders=settings.orders)
    shape = [f"{describe_filters(filters, None)} at {spec.rate:,} Hz"]
    if spec.coupled:
        shape += [counted(spec.sensors, "reference")] * bool(spec.sensors and not spec.orders)
        shape += [counted(spec.loudspeakers, "loudspeaker")]
        shape += [counted(spec.microphones, "error microphone")]
    shape += [f"a limit of {settings.limit:g}"] if settings.limit else []
    freezes = (
        f" It stops adapting after {settings.freeze_after:g} s." if settings.freeze_after else ""
    )
    return f"{what} for {settings.topology} control: {', '.join(shape)}.{freezes}"


def _table(firmware: Firmware, name: str, values: Array, kind: str | None = None) -> str:
    """Write an array of the controller's own type, unless another `kind` is given."""
    is_float = kind == "float" or firmware.is_float
    kind = kind or f"{firmware.prefix}_real"
    return "\n".join(
        spelling.constant_array(name, kind, str(values.size), values.ravel(), is_float)
    )


def _context(contents: Contents) -> dict[str, Any]:
    firmware, spec = contents.firmware, contents.firmware.spec
    has_echo = interface.cancels_echo(firmware.parts)
    feedback_taps = firmware.parts["loops"].count("feedback_length") if has_echo else 0
    taps = spec.microphones * spec.estimate.shape[-1] + spec.sensors * feedback_taps
    return vars(contents) | {
        "design": spec,
        "listing": firmware.listing,
        "prefix": firmware.prefix,
        "precision": "float" if firmware.is_float else "double",
        "mark": capitalised(BLANK_STAMP),
        "comment": lambda text: "\n".join(spelling.comment(text)),
        "table": functools.partial(_table, firmware),
        "calibrates": interface.uses_estimate(spec),
        "modes": {n: getattr(interface, n) for n in ("CONTROLLING", "CALIBRATING", "STOPPED")},
        "secondary_taps": spec.estimate.shape[-1],
        "feedback_taps": feedback_taps,
        "estimate_size": spec.loudspeakers * taps,
        "periods": f"{GLANCE}, {TICK} and {CHUNK}",
        "feedback": feedback_paths(contents.plant, spec),
        "tolerance": _TOLERANCE_IN_FLOAT if firmware.is_float else _TOLERANCE_IN_DOUBLE,
        "largest": bound("LARGEST_INPUT", firmware.is_float),
    }


def render_files(contents: Contents) -> dict[str, str]:
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    prefix, context, files = contents.firmware.prefix, _context(contents), {}
    for name in FILES:
        template = (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")
        text = environment.from_string(with_prefix(template, prefix)).render(context)
        files[file_name(name, prefix)] = text
    return files
