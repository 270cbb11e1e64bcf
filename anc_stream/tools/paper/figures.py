"""Draw the figures that only the paper has: a variant's steps, and the noise itself."""

import numpy as np
from matplotlib.figure import Figure

from anc_stream.arrays import Array
from anc_stream.display.style import frequency_axis, lowest_frequency, new_figure
from anc_stream.errors import counted
from anc_stream.tools.study.trials.curves import Curve
from anc_stream.tools.study.trials.plots import add_title


def steps_figure(title: str, curve: Curve, note: str = "") -> Figure:
    with new_figure(7.2, 3.6) as figure:
        add_title(figure, title, note)
        axes = figure.subplots()
        axes.step(curve.frame + 1, curve.first_step_size, where="mid", label="first trial")
        axes.plot(
            curve.frame + 1,
            curve.step_size,
            label=f"mean of {counted(len(curve.early_db), 'trial')}",
        )
        axes.set(xlabel="Sample", ylabel="Step size μ", xlim=(0, None), ylim=(0, None))
        axes.set_yticks([0, *(curve.settings.steps or ())])
        axes.legend(loc="upper right")
    return figure


def signal_figure(
    title: str, samples: Array, frequency: Array, density_db: Array, note: str = ""
) -> Figure:
    with new_figure(7.2, 5) as figure:
        add_title(figure, title, note)
        top, bottom = figure.subplots(2)
        top.plot(np.arange(len(samples)) / (2 * frequency[-1]), samples, linewidth=0.5)
        top.set(xlabel="Time (s)", ylabel="Amplitude")
        bottom.semilogx(frequency[1:], density_db[1:], linewidth=1)
        bottom.set(
            ylabel="Power density (dBFS/Hz)", xlim=(lowest_frequency(frequency[-1]), frequency[-1])
        )
        frequency_axis(bottom.xaxis, frequency[-1])
    return figure
