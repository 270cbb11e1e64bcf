"""Measure the paths on a sound card for `identify --device`, and perhaps record the noise."""

import contextlib
import logging
from pathlib import Path

from anc_stream.errors import UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.options.keywords import File
from anc_stream.tools.card import portaudio
from anc_stream.tools.card.card import Card, InputFiles, rate_ratio
from anc_stream.tools.card.settings import CardSettings
from anc_stream.tools.identify.calibration import calibrate
from anc_stream.tools.identify.tasks import Found, Task

log = logging.getLogger(__name__)

_NOISE_SECONDS = 10


def card_task(settings: CardSettings, taps: int | None, output: File | None) -> Task:
    if settings.save and output is None:
        raise UsageError("The noise is saved beside the output, so give an output too.")
    device, file = portaudio.find_device(settings, settings.rate), Path(output or "")
    ratio = rate_ratio(device.rate, settings.plant_rate or device.rate)
    names = ("disturbance", "reference") if settings.save else ()
    paths = [file.with_suffix(f".{name}.wav") for name in names]

    def run(outputs: Outputs) -> Found:
        noise = InputFiles(outputs, paths, settings, device.rate // ratio)
        with Card(device, settings, ratio, settings.limit) as card, contextlib.ExitStack() as files:
            estimates = calibrate(card, settings.seconds, taps)
            flags = ["--secondary", str(file)]
            flags += ["--feedback-path", str(file)] * estimates[-1].is_feedback
            if not paths:
                return estimates, flags
            log.info("Recording the noise, with the loudspeakers silent.")
            noise.open(files)
            card.skip_to_now()
            for _ in range(round(settings.seconds or _NOISE_SECONDS)):
                noise.write(card.take(card.rate).slow)
        if settings.reference_channels:
            return estimates, [str(paths[1]), "--disturbance", str(paths[0]), *flags]
        return estimates, [str(paths[0]), "--topology", "feedback", *flags]

    return Task(device.name, [], run, is_on_card=True)
