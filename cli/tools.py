"""These commands each call the function of the same name."""

from typing import Any

import click

import anc_stream
from anc_stream.display.showing import Shown
from anc_stream.tools.design.settings import DesignOptions
from anc_stream.tools.explain.settings import ExplainOptions
from anc_stream.tools.export.settings import ExportOptions
from anc_stream.tools.identify.settings import IdentifyOptions

from .declaring import command


@command(ExplainOptions, "Explaining", common="plant secondary disturbance latency report")
@click.argument("source", metavar="INPUT")
def explain(**flags: Any) -> Shown:
    """Find what limits the reduction: the references, the latency, or the filter's length.

    It gives what any linear filter could cancel, what a long causal one could through the secondary
    path, and what the chosen taps could. Each is scored on samples that it was not fitted to.

    \b
    Examples:
      anc-stream explain noise.wav --plant duct --taps 128
      anc-stream explain both.wav:1 --disturbance both.wav:2 --secondary secondary.npz --report
    """
    return anc_stream.explain(**flags)


@command(IdentifyOptions, "Identifying", common="device played recorded output report")
def identify(**flags: Any) -> Shown:
    """Estimate the secondary path, on a sound card, from your own measurement or in a simulation.

    With --device it plays noise, as quietly as it can, and records. Do not wear the headphones.

    With --plant, Eriksson's method is simulated: the loudspeakers play white noise while the
    primary noise runs. If that plant has a feedback path, it is estimated too.

    \b
    Examples:
      anc-stream identify --device USB --save disturbance --report
      anc-stream identify --played noise.wav --recorded mic.wav -o secondary.npz --report
      anc-stream identify --played rig.mat:noise --recorded rig.mat:mics:2 --rate 8000
      anc-stream identify --played noise.wav --recorded mics.wav:2 --reference mics.wav:1
      anc-stream identify --plant duct -o estimate.npz
      anc-stream process noise.wav --plant duct --secondary-estimate estimate.npz
    """
    return anc_stream.identify(**flags)


@command(
    DesignOptions,
    "Designing",
    common="plant stable_on topology sections chip output report",
    milestones=True,
)
@click.argument("source", metavar="NOISE")
def design(**flags: Any) -> Shown:
    """Design fixed filters that make a noise quieter on every plant: fits, people or directions.

    The limits on boost and gain are hard, and hold after rounding. `process --tune` simulates the
    result, and `export` writes it for a chip.

    \b
    Examples:
      anc-stream design pink --topology hybrid --report
      anc-stream design noise.wav --plant ears/ --stable-on handled/ --topology hybrid -o tune.json
      anc-stream design noise.wav --plant 'fits/*.mat' --topology feedback --chip bes2300
    """
    return anc_stream.design(**flags)


@command(ExportOptions, "Exporting")
@click.argument("source", metavar="RUN.h5|TUNE.json")
def export(**flags: Any) -> Shown:
    """Write the controller that a run simulated as C99, or a tune's biquads for a chip or a tool.

    A controller comes with a self-test and a README. The loudspeaker must get −y.

    \b
    Examples:
      anc-stream export noise.r-sss.h5 --to c -o firmware
      anc-stream export noise.block-ls.h5 --to c --frozen --prefix left -o firmware
      anc-stream export tune.json --to bes2300 --filter feedback -o feedback.inc
    """
    return anc_stream.export(**flags)
