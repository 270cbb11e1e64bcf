"""`live` controls a noise on a sound card."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from anc_stream.acoustics.loading import File
from anc_stream.errors import AncError, UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.options.declaring import options_among, with_help_of
from anc_stream.tools.card.settings import DeviceName
from anc_stream.tools.live.diagnostics import read_live
from anc_stream.tools.live.result import Live as Live
from anc_stream.tools.live.session import Watcher, run_live
from anc_stream.tools.live.settings import LiveSettings, live_settings


def control_live(
    settings: LiveSettings, output: File | None, report: bool, force: bool, watch: Watcher
) -> Live:
    file = None if output is None else Path(output)
    if report and file is None:
        raise UsageError("A report is written beside the output, so give an output too.")
    if file and not file.name:
        raise UsageError(f"-o {file} is a folder. Give a file name that ends in .wav or .flac.")
    with Outputs(force=force) as pages:
        page = pages.claim(file.with_suffix(".html"), "page") if file and report else None
        run = run_live(settings, file, force, watch)
        if run.failure:
            kept = f" What was heard until then is in {run.outputs[0]}." if file else ""
            raise AncError(run.failure + kept)
        if page:
            from anc_stream.tools.live.page import write_live_page

            write_live_page(page, *read_live(run.outputs[-1]), run.outputs[0])
            run = replace(run, outputs=[*run.outputs, page.path])
    return run


@with_help_of(
    LiveSettings, ("seconds", "rate", "plant_rate", "limit", "topology", "rpm", "algo", "textbook")
)
def live(
    device: DeviceName | None = None,
    *,
    seconds: float | None = None,
    output: File | None = None,
    report: bool = False,
    force: bool = False,
    loudspeaker_channels: Sequence[int] = (1,),
    error_channels: Sequence[int] = (1,),
    reference_channels: Sequence[int] | None = None,
    rate: int | None = None,
    plant_rate: int | None = None,
    limit: float = 0.25,
    algo: str = "r-sss",
    textbook: bool = False,
    topology: Literal["feedforward", "feedback", "hybrid"] | None = None,
    taps: int | None = None,
    steps: Sequence[float] | None = None,
    robust_weight: Literal["mcc", "ehcf"] | None = None,
    whiten: bool | None = None,
    weighting: str | None = None,
    params: Mapping[str, float] | None = None,
    estimate_error: float | None = None,
    leak: float = 0.0,
    orders: Sequence[float] | None = None,
    rpm: float | None = None,
    pulses: float | None = None,
) -> Live:
    """Calibrate on a sound card, control the noise there, and measure how much quieter it got.

    It plays noise, and may get loud. Never try it on headphones that someone is wearing.

    Parameters
    ----------
    seconds
        Of control, after the calibration. Without, it runs until a ``KeyboardInterrupt``.
    output
        What the error microphones heard, with the diagnostics beside it.
    rate, plant_rate
        The card's, and the controller's. By default its own, and about 4,000 Hz.
    limit
        The output's peak, where full scale is 1.
    algo, textbook
        One of our step rules. It always has its safeguards, so `textbook` is refused.
    topology
        By default feedforward with `reference_channels` or `orders`, and else feedback.
    rpm
        A constant speed for `orders`. With `pulses` instead, the reference is a tachometer.

    Raises
    ------
    AncError
        Also if the card fails in mid-run. What was heard until then is kept, in ``.partial`` files.
    """
    settings = live_settings(options_among(locals(), LiveSettings))
    return control_live(settings, output, report, force, lambda status: None)
