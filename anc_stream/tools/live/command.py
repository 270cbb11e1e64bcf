"""`live` controls a noise on a sound card."""

from dataclasses import replace

from anc_stream.errors import AncError
from anc_stream.files.outputs import Outputs
from anc_stream.options.keywords import takes
from anc_stream.tools.live.diagnostics import read_live
from anc_stream.tools.live.result import Live
from anc_stream.tools.live.session import run_live
from anc_stream.tools.live.settings import LiveOptions, live_settings


@takes(LiveOptions)
def live(call: LiveOptions) -> Live:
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
    settings, file = live_settings(call.shared), call.path(lambda: "live.wav")
    page_path = call.page_beside(file)
    with Outputs(force=call.force) as pages:
        page = page_path and pages.claim(page_path, "page")
        run = run_live(settings, file, call.force, call.watch or (lambda status: None))
        if run.failure:
            kept = f" What was heard until then is in {run.outputs[0]}." if file else ""
            raise AncError(run.failure + kept)
        if page:
            from anc_stream.tools.live.page import write_live_page

            write_live_page(page, *read_live(run.outputs[-1]), run.outputs[0])
            run = replace(run, outputs=[*run.outputs, page.path])
    return run
