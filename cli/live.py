"""Define the command `anc-stream live`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

import click

import anc_stream
from anc_stream.display.showing import Shown
from anc_stream.tools.live.settings import LiveOptions

from . import keys
from .declaring import command

if TYPE_CHECKING:
    from anc_stream.tools.live.session import Order, Status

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


@command(LiveOptions, None, common="device seconds reference_channels output report")
def live(**flags: Any) -> Shown:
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
    with keys.keyboard() as pressed, closing(_Display(pressed)) as display:
        return anc_stream.live(**flags, watch=display)
