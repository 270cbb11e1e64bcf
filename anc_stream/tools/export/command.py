"""`export` writes a saved run's controller as C, or a tune for a chip or a tool."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.control.registry import is_tune
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.tune import ROLES, Tune
from anc_stream.display.showing import Shown
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.files.outputs import Outputs, make_folder, sweep
from anc_stream.files.seals import BLANK_SEAL, digest_of
from anc_stream.options.keywords import File, takes
from anc_stream.sinks.diagnostics.reading import read_run
from anc_stream.sinks.tune_files import parse_tune, read_tune
from anc_stream.streams.record import Run
from anc_stream.tools.export.c.cost import CYCLES_PER_INSTRUCTION, count_work
from anc_stream.tools.export.c.firmware import Firmware, bound, make_firmware
from anc_stream.tools.export.c.folder import (
    FILES,
    Contents,
    describe_controller,
    file_name,
    render_files,
)
from anc_stream.tools.export.c.replay import Replay, replay_of
from anc_stream.tools.export.saved import saved_controller
from anc_stream.tools.export.settings import ExportOptions
from anc_stream.tools.export.tunes import writing
from anc_stream.tools.export.tunes.conversion import Converted, convert

_HEADERS_OF_C = ("math", "string", "stdint", "stdio", "io", "fcntl", "plant")
_FAST_MHZ = 200


@dataclass(frozen=True, kw_only=True)
class Export(Shown):
    """An `Export` tells what `export` wrote, as `outputs`, and what that needs.

    The first three are of a run's controller, and None for a tune.

    Attributes
    ----------
    ram_bytes
        The size of ``anc_state``, and of any arrays that a user's ``update`` keeps on the stack.
    multiply_adds
        For each frame, in the mean.
    clock_mhz
        An estimate of what a Cortex-M4 needs for the costliest frame, at the run's rate.
    rounding_error
        The most that the format's numbers have changed a tune's response, as a share.
    fixed_point
        Where the format's arithmetic is known, each filter's ``largest_input_dbfs`` and
        ``rounding_noise_dbfs``.
    """

    description: str
    ram_bytes: int | None = None
    multiply_adds: int | None = None
    clock_mhz: float | None = None
    rounding_error: float | None = None
    fixed_point: dict[str, dict[str, float]] = field(default_factory=dict)
    outputs: list[Path]
    warnings: list[str]
    _figures: list[str]
    _closing: str

    def __str__(self) -> str:
        figures = (f"  {line}" for line in self._figures)
        return "\n".join([self.description, *figures, self._closing])


@takes(ExportOptions)
def export(call: ExportOptions) -> Export:
    """Write a run's controller as C99, or a tune for a chip or a tool.

    Parameters
    ----------
    source
        The ``.h5`` file that `process` wrote, or a tune.
    output
        The folder to write a controller into, with a README, a self-test and a host program.
        Or the file to write a tune to.
    algo
        The run's own ``update``, if it was given in Python, or if its file holds more than plain
        arithmetic.
    """
    _check_options(call.to, call.precision, call.prefix)
    if call.filter not in (None, *ROLES):
        raise unknown("filter", str(call.filter), ROLES)
    found, inputs = _read_source(call.source)
    if isinstance(found, Tune):
        if call.trained or call.frozen or call.algo or call.precision != "float":
            raise UsageError("--precision, --trained, --frozen and --algo are not for a tune.")
        return _export_tune(convert(found, call.to, call.filter, call.invert), call, inputs)
    if call.to != "c" or call.filter or call.invert:
        raise UsageError(
            "A run's controller exports only --to c, with no --filter or --invert. "
            "For biquads, make a tune with `anc-stream design`."
        )
    return _export_run(found, call)


def _read_source(source: File | Mapping[str, Any]) -> tuple[Tune | Run, list[Path]]:
    """Read a tune or a run, and return it with its files. A run of a tune stands for that tune."""
    if isinstance(source, Mapping):
        return parse_tune(source, "The tune"), []
    if is_tune(str(path := Path(source))):
        return read_tune(path), [path]
    saved = read_run(path)
    return saved.tune or saved, [path]


def _export_tune(converted: Converted, call: ExportOptions, inputs: list[Path]) -> Export:
    output = Path(call.output)
    text = writing.tune_as_text(converted.tune, call.prefix, call.invert).encode()
    # A format without comments has no seal, so it replaces only the same text.
    digests = [] if BLANK_SEAL.encode() in text else [digest_of(io.BytesIO(text))]
    with Outputs(force=call.force, inputs=inputs) as outputs:
        sweep(output.parent)
        outputs.claim(output, "export", "tune", digests=digests).write(text)
    rounding = f"Rounding changes the response by at most {100 * converted.change:.2g}%."
    figures = [rounding if converted.change > 1e-9 else "The format holds it exactly."]
    figures += [f"In {role}, {found}." for role, found in converted.fixed_point.items()]
    return Export(
        description=writing.describe_export(converted.tune),
        rounding_error=converted.change,
        fixed_point={role: vars(found) for role, found in converted.fixed_point.items()},
        outputs=[output],
        warnings=converted.warnings,
        _figures=figures,
        _closing=f"{writing.polarity(call.invert)}\nWrote {output}.",
    )


def _export_run(saved: Run, call: ExportOptions) -> Export:
    controller = saved_controller(saved, trained=call.trained, frozen=call.frozen, algo=call.algo)
    folder, precision, prefix = Path(call.output), call.precision, call.prefix
    spec = controller.spec
    firmware = make_firmware(spec, controller.weights, prefix, precision == "float")
    cost = count_work(firmware)
    clock_mhz = cost.most_instructions * CYCLES_PER_INSTRUCTION * spec.rate / 1e6
    stack = f", and {firmware.stack_bytes:,} on the stack" * bool(firmware.stack_bytes)
    figures = [
        f"RAM            {firmware.listing.state_bytes:,} bytes in {precision}{stack}",
        f"Multiply-adds  {cost.multiplies:,} for each sample",
        f"Cortex-M4      about {_rounded(clock_mhz)} MHz, as an estimate: up to "
        f"{_rounded(cost.most_instructions)} instructions in a sample",
        f"               ({_rounded(cost.instructions)} in the mean), at {CYCLES_PER_INSTRUCTION} "
        "cycles each and with no wait states",
    ]
    replay = replay_of(saved, spec, controller.weights)
    _check_levels(firmware, replay)
    description = describe_controller(spec, controller.is_trained)
    warnings = [*controller.warnings, *_warnings(firmware, replay, clock_mhz)]
    files = render_files(Contents(firmware, saved.plant, replay, description, figures))
    make_folder(folder)
    sweep(folder)
    with Outputs(force=call.force, inputs=[saved.path]) as outputs:
        for name, text in files.items():
            outputs.claim(folder / name, "export", "controller").write(text.encode())
    return Export(
        description=description,
        ram_bytes=firmware.listing.state_bytes + firmware.stack_bytes,
        multiply_adds=int(cost.multiplies),
        clock_mhz=float(f"{clock_mhz:.2g}"),
        outputs=[folder / file_name(name, prefix) for name in FILES],
        warnings=warnings,
        _figures=figures,
        _closing="The loudspeaker must get −y. To build it and test it, see "
        f"{folder / file_name(FILES[-1], prefix)}.",
    )


def _check_options(to: str, precision: str, prefix: str) -> None:
    if to not in CHIPS:
        raise unknown("format", str(to), CHIPS)
    if precision not in ("float", "double"):
        raise unknown("precision", str(precision), ["float", "double"])
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", prefix) or len(prefix) > 32:
        raise UsageError(
            f"The prefix {prefix!r} is not a short name in lower case, such as left or cabin_2."
        )
    if prefix in _HEADERS_OF_C:
        raise UsageError(f"The prefix {prefix!r} is taken by what the code includes. Use another.")


def _rounded(value: float) -> str:
    """Write a number with the two digits that an estimate deserves."""
    return f"{float(f'{value:.2g}'):,g}" if value < 1e5 else f"{float(f'{value:.2g}'):,.0f}"


def _check_levels(firmware: Firmware, replay: Replay) -> None:
    inputs = np.hstack([replay.reference, replay.disturbance])
    for samples, name in ((inputs, "LARGEST_INPUT"), (replay.antinoise, "LARGEST_OUTPUT")):
        if (peak := np.abs(samples).max()) > (most := bound(name, firmware.is_float)):
            raise AncError(
                f"The run's samples reach {peak:.3g}, and the export takes those over {most:.3g} "
                "for faults. Scale them down, or use --precision double."
            )


def _warnings(firmware: Firmware, replay: Replay, clock_mhz: float) -> list[str]:
    spec, found = firmware.spec, []
    if not replay.is_from_run:
        found.append(
            "The self-test replays a test signal, since the run's input is gone or opens with "
            "nothing to control."
        )
    if clock_mhz > _FAST_MHZ:
        remedy = "Fewer --taps, shorter paths or a lower --plant-rate need less."
        if not firmware.is_float:
            remedy = "It has no hardware for doubles: use --precision float."
        found.append(f"Few Cortex-M4s run that fast. {remedy}")
    leak = spec.settings.leak
    if firmware.is_float and abs(1 - float(np.float32(1 - leak)) - leak) > 0.1 * leak:
        found.append(f"A leak of {leak:g} is too fine for a float, which rounds much of it away.")
    if spec.safeguarded and spec.freeze_frame > 0 and not spec.stated_error:
        found.append(
            "The run took its estimate to be exact, and a device's never is. With --estimate-error "
            "0.1 it would start gently, and keep its output down where the estimate is wrong."
        )
    return found
