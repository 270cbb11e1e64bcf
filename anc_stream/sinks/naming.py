"""Name the files of a run."""

import re
from collections.abc import Sequence
from pathlib import Path

from anc_stream.acoustics.listeners import why_unscored
from anc_stream.errors import UsageError
from anc_stream.sinks.audio import SIGNALS
from anc_stream.sources.spec import parse
from anc_stream.streams.stream import Stream


def input_stem(name: object) -> str:
    """Return what the names of an input's results start with."""
    if not isinstance(name, str):
        return "array"
    spec = parse(name)
    if spec.file is not None:
        return file.stem if isinstance(file := spec.file.on_disk, Path) else "stdin"
    return re.sub(r"\W", "-", spec.noise or f"spib-{spec.spib}")


def saved_as(signal: str) -> str:
    """Return the word by which `--save` asks for a signal."""
    return "listeners" if signal.startswith("listener") else signal


def output_paths(output: Path, save: Sequence[str]) -> dict[str, Path]:
    """Return the files that go with this residual, by what they hold."""
    paths: dict[str, Path] = {
        name: output.with_suffix(infix + output.suffix)
        for name, infix in SIGNALS.items()
        if saved_as(name) in ("residual", *save)
    }
    learnt = {n: output.with_suffix(f".{n}.npz") for n in ("weights", "estimate") if n in save}
    return paths | {"diagnostics": output.with_suffix(".h5")} | learnt


def check_saved(stream: Stream, save: Sequence[str]) -> None:
    """Refuse to save what the run does not have."""
    if "estimate" in save and not stream.spec.online:
        raise UsageError("Only a run with --online has an estimate to save.")
    if "weights" in save and not stream.spec.has_weights:
        kind = "A tune" if stream.spec.tune else "A Controller class"
        raise UsageError(f"{kind} keeps its own weights, so there are none to save.")
    if "listeners" in save and not stream.listeners:
        raise UsageError(f"There are no listeners to save. {why_unscored(stream)}")
