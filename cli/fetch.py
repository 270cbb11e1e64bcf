"""This command downloads recordings."""

import click

from anc_stream.sources.opening import SourceOptions
from anc_stream.sources.spec import spib_name

from . import console
from .declaring import flag

BASE_URL = "https://spib.linse.ufsc.br/data/noise/"


@click.command(params=[flag(SourceOptions, "spib_dir")])
@click.argument("recordings", metavar="spib:NAME...", nargs=-1, required=True)
@click.option(
    "--base-url",
    metavar="URL",
    default=BASE_URL,
    envvar="ANC_STREAM_SPIB_URL",
    show_default=True,
    help="Where NAME.mat or NAME.wav is served; also $ANC_STREAM_SPIB_URL.",
)
@click.option(
    "--timeout",
    metavar="S",
    type=click.FloatRange(0, 3600, min_open=True),
    default=30.0,
    help="Give up when the server is silent for this long. [30]",
)
def fetch(recordings: tuple[str, ...], spib_dir: str | None, base_url: str, timeout: float) -> None:
    """Download recordings of the Signal Processing Information Base, to use as spib:NAME.

    No other command uses the network, unless you give `batch` a cluster.

    \b
    Example:
      anc-stream fetch spib:factory1
    """
    names = [spib_name(recording) for recording in recordings]
    from anc_stream.sources.download import download

    for name in names:
        with console.working(f"Fetching {name}", milestones=True) as progress:
            path = download(name, spib_dir, base_url, timeout, progress)
        click.echo(f"spib:{name} is in {path}")
