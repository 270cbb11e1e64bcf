"""Write the commands that repeat a run. They work from any folder, and replace no other run."""

import shlex
from dataclasses import replace
from pathlib import Path

from anc_stream.acoustics.builtin import is_papers
from anc_stream.control.registry import GIVEN_TUNE, is_code
from anc_stream.control.settings import is_whitened, parameters
from anc_stream.files.names import is_pipe
from anc_stream.options.declaring import declared_options
from anc_stream.settings import Settings
from anc_stream.streams.record import Run

_LAST_WITH_NEGATED_FEEDBACK = "0.3"


def process_command(settings: Settings, output: Path) -> str:
    """Return the `process` command for these settings."""
    words = ["anc-stream", "process", settings.input or "INPUT", "--algo", settings.algo]
    if settings.tune:
        del words[-2:]
    defaults = vars(Settings()) | {"robust_weight": "mcc", "equalise": False}
    defaults["whiten"] = is_whitened(replace(settings, whiten=None))
    for name, value in vars(settings).items():
        flag = f"--{name.replace('_', '-')}"
        if name in ("input", "algo", "params") or value in (None, defaults[name]):
            continue
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-"))
        elif declared_options(Settings)[name].repeatable:
            words += [word for item in value for word in (flag, item)]
        elif isinstance(value, tuple):
            words += [flag, ",".join(map(str, value))]
        else:
            words += [flag, str(value)]
    usual = parameters(replace(settings, params={}))
    for name, value in settings.params.items():
        if value != usual.get(name):
            words += ["--param", f"{name}={value!r}"]
    return shlex.join([*words, "-o", str(output.absolute())])


def is_all_in_its_settings(run: Run) -> bool:
    """Tell whether flags can say all that it ran with, which Python may have given as objects."""
    settings, plant = run.settings, run.plant
    given = {*run.digests, *(["initial_weights"] * (run.initial_weights is not None))}
    # A feedback path's file was read with the other sign then.
    is_negated = plant.feedback_path is not None and run.version[:3] <= _LAST_WITH_NEGATED_FEEDBACK
    return (
        bool(settings.plant or settings.primary or settings.secondary or is_papers(plant))
        and all(
            getattr(settings, name, None) and not is_pipe(getattr(settings, name)) for name in given
        )
        and not (settings.algo.endswith("()") or settings.tune == GIVEN_TUNE)
        and len(settings.plant_at) == len(run.changes)
        and not is_negated
    )


def repeating_commands(run: Run) -> list[str]:
    """Return those that can repeat a saved run: `run`, and perhaps `process`."""
    if run.own_stages or run.settings.algo.endswith("()"):
        return []
    again, output = (
        ["anc-stream", "run", str(run.path.absolute())],
        run.path.with_suffix(".again.wav"),
    )
    again += ["--algo", run.settings.algo] * is_code(run.settings.algo)
    commands = [shlex.join([*again, "-o", str(output.absolute())])]
    return commands + [process_command(run.settings, output)] * is_all_in_its_settings(run)
