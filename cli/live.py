"""Define the command `anc-stream live`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anc_stream.tools.card.settings import DeviceSettings
from anc_stream.tools.live.settings import OF_PROCESS, live_settings

from . import console, keys, options

if TYPE_CHECKING:
    from anc_stream.tools.live.session import Order, Status

_REWORDED = {
    "seconds": "Of control, after the calibration. [until q or Ctrl-C]",
    "rate": "The card's. [its own]",
    "plant_rate": "The controller's, which must go into the card's. [about 4000]",
    "limit": "The output's peak, where full scale is 1. [0.25]",
    "algo": "A step rule of `anc-stream list algorithms`. [r-sss]",
    "textbook": "Refused: a real loudspeaker always gets the safeguards.",
    "topology": "What it hears. [feedforward with a reference, and else feedback]",
    "taps": "Each filter's length. [256 to 512]",
    "estimate_error": "How far off the measured path may be. [as measured, and at least 0.1]",
    "rpm": "A constant speed, for --orders.",
    "pulses": "Or the reference channel is a tachometer, with so many in each turn.",
}
_ORDERS: dict[str, Order] = {" ": "switch", "q": "stop"}


class _Display:
    """It redraws one line on a terminal, and elsewhere prints one for each second."""

    def __init__(self, pressed: Callable[[], str] | None) -> None:
        self._pressed, self._second, self._has_drawn = pressed, -1, False

    def __call__(self, status: Status) -> Order:
        """Show the status and read a key. A terminal that is gone must not cost the recording."""
        with suppress(OSError):
            self._draw(status)
            return _ORDERS.get(self._pressed().lower()) if self._pressed else None
        return None

    def _draw(self, status: Status) -> None:
        if self._second < 0 and self._pressed:
            click.echo("Space switches control off and on, and q ends.", err=True)
        state = "on " if status.is_on else "off"
        line = f"{status.seconds:6.1f} s  control {state}  {status.level_db:6.1f} dBFS"
        line += "" if status.change_db is None else f"  {status.change_db:+z5.1f} dB"
        line += f"  dropouts: {status.dropouts}" * bool(status.dropouts)
        if sys.stderr.isatty():
            click.echo(f"\r{line}\x1b[K", nl=False, err=True)
            self._has_drawn = True
        elif int(status.seconds) > self._second:
            click.echo(line, err=True)
        self._second = int(status.seconds)

    def close(self) -> None:
        if self._has_drawn:
            with suppress(OSError):
                click.echo(err=True)


@click.command(
    "live",
    cls=options.Command,
    common="--device --seconds --reference-channels --output --report",
    short_help="Control a real noise, on a sound card.",
)
@options.output_option(
    "OUT.wav", "What the microphones heard, with OUT.h5 beside it. [live.wav]", default="live.wav"
)
@options.report_option
@options.json_option
@options.force_option
@options.settings_options(group=DeviceSettings)
@options.settings_options(only=OF_PROCESS, reworded=_REWORDED)
def command(output: Path, report: bool, as_json: bool, force: bool, **flags: Any) -> None:
    """Measure the path on a sound card, and then cancel what its microphone hears.

    An ordinary card's latency allows only tones and hum. It plays noise for a few seconds first,
    and may get loud: never try it on headphones that someone is wearing. It has been tested on a
    simulated card, and on no physical one.

    \b
    Examples:
      anc-stream list devices
      anc-stream live --device USB --seconds 20 --report
      anc-stream live --device USB --error-channels 1 --reference-channels 2
      anc-stream live --device USB --reference-channels 2 --pulses 2 --orders 7,14
    """
    settings = live_settings(flags)
    from anc_stream.tools.live import command as live_control

    with console.noticing(), keys.keyboard() as pressed, closing(_Display(pressed)) as display:
        done = live_control.control_live(settings, output, report, force, display)
    console.show(done, done.to_dict() if as_json else None)
