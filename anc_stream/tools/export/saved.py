"""Find the controller of a saved run: its spec, and the weights that it starts from."""

import ast
import hashlib
import linecache
import shlex
from dataclasses import dataclass, replace
from importlib.util import decode_source
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.acoustics.loop.sizing import make_spec
from anc_stream.arrays import Array
from anc_stream.control.custom import load_algorithm
from anc_stream.control.custom.loading import Custom, load_source
from anc_stream.control.registry import Algorithm, is_custom, short_algo
from anc_stream.control.settings import ControlSettings
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.start import starting_weights, taps_behind
from anc_stream.errors import AncError, UsageError, file_errors
from anc_stream.options.declaring import options_among
from anc_stream.options.validation import build
from anc_stream.streams.plant import with_paths
from anc_stream.streams.record import Run
from anc_stream.tools.export.c.custom.rule import refusal
from anc_stream.tools.export.c.custom.vetting import first_doubtful
from anc_stream.version import VERSION

_FROZEN_INSTEAD = "Export the filter that it has learnt, with --frozen"
_OF_A_FIXED_FILTER = ("topology", "taps", "limit", "estimate_error")


@dataclass(frozen=True)
class SavedController:
    spec: ControllerSpec
    weights: Array  # (1, loudspeakers, references, taps)
    is_trained: bool
    warnings: list[str]


def saved_controller(
    saved: Run, *, trained: bool, frozen: bool, algo: Algorithm | None
) -> SavedController:
    if saved.settings.aim and (not frozen or _is_closed(saved)):
        raise UsageError(
            "A run with --aim listeners cannot be exported as it adapts. "
            f"{_FROZEN_INSTEAD}, if the plant has no acoustic feedback."
        )
    stored = options_among(vars(saved.settings), ControlSettings)
    weights = saved.weights
    if not weights.size:
        raise UsageError(
            f"{short_algo(stored['algo'])} is a Controller class, which is free Python and keeps "
            "its own weights. Only an `update` function can be exported."
        )
    freeze, trained = stored.get("freeze_after"), trained or frozen
    if freeze is not None and round(freeze * saved.rate) < (saved.frames if trained else 1):
        frozen = True
    if stored.get("orders") and (frozen or trained):
        raise UsageError(
            "An order's weights hold only for one speed and one angle of the shaft, so they cannot "
            "be exported trained or frozen. They take a tenth of a second to learn."
        )
    plant, custom = saved.plant, None
    if frozen:
        stored = _fixed_filter(stored, is_closed=_is_closed(saved))
        if saved.learnt:
            plant = with_paths(plant, secondary_estimate=saved.learnt.paths[0])
        if not _is_closed(saved):  # then nothing reads it
            plant = with_paths(plant, secondary_estimate=None)
    elif is_custom(stored.get("algo", "")):
        custom = _users_code(saved, algo)
        stored["algo"] = custom.algo
    elif algo is not None:
        raise UsageError(f"--algo is for a run of your own code, and this is {stored['algo']}.")
    settings = build(ControlSettings, stored)
    fed_back = plant.microphones * (settings.topology != "feedforward")
    sensors = weights.shape[1] - fed_back if plant.coupled else 1
    spec = make_spec(settings, custom, plant, saved.rate, max(sensors, 1))
    if frozen and saved.settings.equalise:
        spec = _with_runs_equaliser(spec, saved)
    _check_it_can_be_exported(spec, saved)
    controllers = 1 if spec.coupled else len(weights)
    whole = weights if trained or frozen else saved.initial_weights
    start = starting_weights(spec, controllers, whole)
    warnings = _warnings(saved, spec, start, trained)
    return SavedController(spec, start[:1], trained, warnings)


def _with_runs_equaliser(spec: ControllerSpec, saved: Run) -> ControllerSpec:
    """Split a fixed filter as the run did, which is far cheaper to play than the whole one."""
    stored = saved.settings
    settings = ControlSettings(topology=stored.topology, estimate_error=stored.estimate_error)
    ran = make_spec(settings, None, saved.plant, saved.rate, max(spec.sensors, 1))
    split = replace(spec, equaliser=ran.equaliser)
    # With an aim, the run's equaliser was another one, of paths that it did not store.
    if taps_behind(split, saved.weights) <= spec.taps:
        return split
    return replace(spec, taps=saved.weights.shape[-1])


def _is_closed(saved: Run) -> bool:
    plant = saved.plant
    has_echo = plant.feedback_path is not None or plant.feedback_estimate is not None
    return has_echo or saved.settings.topology != "feedforward"


def _fixed_filter(stored: dict[str, Any], *, is_closed: bool) -> dict[str, Any]:
    """Return the settings of a fixed filter, for which safeguards only catch a howl."""
    kept = {name: stored[name] for name in _OF_A_FIXED_FILTER if name in stored}
    is_guarded = is_closed and not (stored.get("textbook") or is_custom(stored.get("algo", "")))
    if not is_guarded:
        kept.pop("estimate_error", None)
    return kept | {"algo": "fxnlms", "textbook": not is_guarded, "freeze_after": 0.0}


def _check_it_can_be_exported(spec: ControllerSpec, saved: Run) -> None:
    if spec.online and spec.freeze_frame == 0:
        raise AncError(f"{saved.path} has no secondary estimate, which a closed loop needs.")
    if spec.online:
        raise UsageError(
            "A run that learns its secondary path (--online) cannot be exported, since that takes "
            f"FFTs. {_FROZEN_INSTEAD}. Or run it with an estimate and without --online, and let "
            "anc_calibrate learn the path on the device."
        )
    if not spec.rule.is_per_sample:
        raise UsageError(
            f"{spec.settings.algo} cannot be exported, since it solves for all its weights at "
            f"once, which no interrupt has time for. {_FROZEN_INSTEAD}. Or run r-sss with "
            f"--initial-weights {shlex.quote(str(saved.path))}, and export that."
        )


def _users_code(saved: Run, algo: Algorithm | None) -> Custom:
    """Load the run's `update`. Unless `algo` names it, it must do nothing but arithmetic."""
    name = saved.settings.algo
    if algo is not None:
        custom = load_algorithm(algo)[1]
        if custom is None or custom.is_class:
            raise UsageError(f"--algo must be the `update` that the run used: {short_algo(name)}.")
        return custom
    if name.endswith("()"):
        raise UsageError(
            f"The algorithm was {name}, given in Python. Give it again, as algo or --algo FILE.py. "
            f"Or e{_FROZEN_INSTEAD[1:]}."
        )
    beside = saved.path.with_name(short_algo(name))
    path = Path(name) if Path(name).is_file() or not beside.is_file() else beside
    with file_errors("read", path):
        source = path.read_bytes() if path.is_file() or not path.exists() else b""
    trust = f"add --algo {shlex.quote(str(path))}"
    if f"sha256:{hashlib.sha256(source).hexdigest()}" != saved.algo_digest:
        raise UsageError(f"{path} is not the code that it was in the run. To export it, {trust}")
    try:  # The bytes are vetted, since they are what will be compiled.
        tree, lines = ast.parse(source), decode_source(source).splitlines(keepends=True)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not Python that this version can read: {error}.") from None
    if doubtful := first_doubtful(tree):
        linecache.cache[str(path)] = (0, None, lines, str(path))
        remedy = f"If `update` does not depend on it and you trust the file, {trust}"
        raise refusal("is more than plain arithmetic", str(path), doubtful.lineno, remedy)
    return load_source(str(path.absolute()), source)


def _warnings(saved: Run, spec: ControllerSpec, start: Array, trained: bool) -> list[str]:
    found = []
    if spec.custom and spec.custom.digest != saved.algo_digest:
        found.append(f"{spec.custom.name} is not the code that it was in the saved run.")
    if spec.safeguarded and saved.version != VERSION:
        found.append(
            f"The run is from version {saved.version}, and the export has the safeguards of "
            f"{VERSION}. To see what they do, repeat it: "
            f"anc-stream run {shlex.quote(str(saved.path))}"
        )
    if not spec.safeguarded and (spec.closed or spec.freeze_frame > 0):
        remedy = "" if spec.settings.limit else " It has no --limit either."
        found.append(f"This controller has no safeguards, so nothing stops a howl.{remedy}")
    if len(start) > 1 and np.ptp(start, axis=0).any():
        found.append(
            f"The run has {len(start)} separate channels, and these are the weights of the first. "
            "For another's, run it with --channels."
        )
    if spec.freeze_frame == 0 and not start.any():
        found.append("The filter is fixed and all zeros, so it plays nothing.")
    if trained and (settled := saved.levels.total_db) > 0:
        found.append(f"These weights come from a run that was {settled:.1f} dB louder for them.")
    if trained and saved.changes:
        found.append(
            "The plant changed in the run. The weights suit its last paths, and the estimate its "
            "first."
        )
    if fault := saved.settings.fault:
        found.append(f"The run's fault, {fault}, is no part of the export or of its self-test.")
    return found
