"""`identify --device`: measure the paths on a sound card, and perhaps record the noise."""

from __future__ import annotations

import contextlib
import logging
from pathlib import Path

import numpy as np

from anc_stream.errors import UsageError
from anc_stream.files.audio_writers import encode, open_writer
from anc_stream.files.outputs import Outputs
from anc_stream.tools.card import portaudio
from anc_stream.tools.card.card import Card, rate_ratio
from anc_stream.tools.card.settings import CardSettings
from anc_stream.tools.identify import calibration
from anc_stream.tools.identify.tasks import measure_on_card
from anc_stream.tools.identify.wording import Estimates

log = logging.getLogger(__name__)

_NOISE_SECONDS, _BITS = 10, 32


def identify_on_card(
    settings: CardSettings, taps: int | None, outputs: Outputs, file: Path | None
) -> tuple[str, Estimates, list[Path]]:
    """The card's name, its paths, and the recordings of the disturbance and the reference."""
    if settings.save and file is None:
        raise UsageError("The noise is saved beside the output, so give an output too.")
    device, microphones = (
        portaudio.find_device(settings, settings.rate),
        len(settings.error_channels),
    )
    parts = {
        "disturbance": range(microphones),
        "reference": range(microphones, len(settings.inputs)),
    }
    claimed = [
        (outputs.claim(file.with_suffix(f".{name}.wav"), "audio", "card"), columns)
        for name, columns in parts.items()
        if file and settings.save and columns
    ]
    ratio = rate_ratio(device.rate, settings.plant_rate or device.rate)
    with Card(device, settings, ratio, settings.limit) as card, contextlib.ExitStack() as files:
        estimates = measure_on_card(card, settings.seconds or calibration.USUAL_SECONDS, taps)
        writers = [
            (open_writer(output, card.rate, len(columns), _BITS, outputs.run_id), columns)
            for output, columns in claimed
        ]
        for writer, _ in writers:
            files.callback(writer.close)
        if writers:
            log.info("Recording the noise, with the loudspeakers silent.")
            card.skip_to_now()
            for _ in range(round(settings.seconds or _NOISE_SECONDS)):
                heard = card.take(card.rate).slow
                for writer, columns in writers:
                    writer.write(encode(np.ascontiguousarray(heard[:, columns]), _BITS)[0])
    return device.name, estimates, [output.path for output, _ in claimed]
