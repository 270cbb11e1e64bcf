"""Declare and check the settings of a run on a sound card."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar

from anc_stream.control.registry import find_rule
from anc_stream.errors import UsageError
from anc_stream.options.declaring import declared_options, option, option_group, without_none
from anc_stream.options.keywords import File, Reporting
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.tools.card.settings import DeviceName, DeviceSettings, with_device_as_text

OF_PROCESS = (
    *("seconds", "rate", "plant_rate", "limit", "algo", "textbook", "topology", "taps", "steps"),
    *("robust_weight", "whiten", "equalise", "weighting", "params", "estimate_error", "leak"),
    *("orders", "rpm", "pulses"),
)


@option_group
class LiveSettings(DeviceSettings, Settings):
    """These are the settings of `live`. Of those of `process`, only `OF_PROCESS` count."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.textbook or self.is_custom:
            kind = "--textbook" if self.textbook else self.algo_name
            raise UsageError(f"A real loudspeaker needs the supervisor, and {kind} runs without.")
        if not find_rule(self.algo).is_per_sample:
            raise UsageError(
                f"{self.algo} stops to solve for all its weights, and a sound card cannot wait. "
                "Use r-sss."
            )
        if self.limit is not None and self.limit > 1:
            raise UsageError(f"A sound card's full scale is 1, so --limit {self.limit:g} is none.")
        if self.orders:
            self._check_speed()
        elif self.rpm is not None or self.pulses:
            raise UsageError("Say which multiples of that speed to cancel, as in --orders 2,4,6.")
        elif self.topology != "feedback" and not self.reference_channels:
            raise UsageError(f"{self.topology.capitalize()} control needs --reference-channels.")
        elif self.topology == "feedback" and self.reference_channels:
            raise UsageError("Feedback control has no use for --reference-channels.")

    def _check_speed(self) -> None:
        references = len(self.reference_channels or ())
        is_constant = isinstance(self.rpm, float) and not (references or self.pulses)
        if not (is_constant or (self.rpm is None and self.pulses and references == 1)):
            raise UsageError(
                "--orders needs the engine's speed: either --rpm NUMBER, or a tachometer on one "
                "of --reference-channels with --pulses N."
            )


def live_settings(given: Mapping[str, Any]) -> LiveSettings:
    options = without_none(given)
    is_fed_forward = options.get("reference_channels") or options.get("orders")
    options.setdefault("topology", "feedforward" if is_fed_forward else "feedback")
    return build(LiveSettings, with_device_as_text(options))


_DEVICE = {"option": declared_options(DeviceSettings)["device"]}


@option_group
class LiveOptions(Reporting, LiveSettings):
    only = (*declared_options(DeviceSettings), *OF_PROCESS)
    reworded: ClassVar = {
        "seconds": "Of control, after the calibration. [until q or Ctrl-C]",
        "rate": "The card's. [its own]",
        "plant_rate": "The controller's, which must go into the card's. [about 4000]",
        "limit": "The output's peak, where full scale is 1. [0.25]",
        "algo": "A step rule of `anc-stream list algorithms`. [r-sss]",
        "textbook": "Refused: a real loudspeaker always gets the safeguards.",
        "topology": "What it hears. [feedforward with a reference, and else feedback]",
        "taps": "The taps that each filter learns. [256 to 512]",
        "estimate_error": "How far off the measured path may be. [as measured, and at least 0.1]",
        "rpm": "A constant speed, for --orders.",
        "pulses": "Or the reference channel is a tachometer, with so many in each turn.",
    }
    device: DeviceName | None = field(default=None, kw_only=False, metadata=_DEVICE)  # type: ignore[assignment]
    output: File | None = option(
        None,
        None,
        "OUT.wav",
        "What the microphones heard, with OUT.h5 beside it.",
        unset="live.wav",
    )
    watch: Any = field(default=None, repr=False)  # a `Watcher`, which shows the status
