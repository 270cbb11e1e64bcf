"""Draw the bounds by frequency, for the page and for `Explanation.plot`."""

from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.display.style import GREY
from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.tools.pages import against_frequency, plotting


@plotting
def by_frequency(
    axes: Any, hertz: Array, spectra_db: Array, names: list[str], *, is_relative: bool
) -> None:
    frequency, (before, *bounds) = hertz[1:], spectra_db[:, 1:]
    is_faint = before < before.max() + FLOOR_DB
    if not is_relative:
        axes.plot(frequency, before, color=GREY, linestyle="-", label="control off")
    for name, left in zip(names, bounds, strict=True):
        level = np.maximum(left - before, FLOOR_DB)
        # Against next to no sound, a rise of any size says nothing.
        change = np.where(is_faint & (level > 0), np.nan, level)
        axes.plot(frequency, change if is_relative else before + level, label=name, lw=1.1)
    low, high = axes.get_ylim()
    axes.set_ylim((low, max(high, 1)) if is_relative else (max(low, before.max() - 110), high))
    axes.set_ylabel("Change (dB)" if is_relative else "Power density (dBFS/Hz)")
    against_frequency(axes, frequency[-1])
