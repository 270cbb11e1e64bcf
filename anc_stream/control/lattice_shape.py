"""How many lines and taps the predictors of the `lattice` span, and how often they are fitted."""

from __future__ import annotations

from dataclasses import dataclass

from anc_stream.control import thresholds
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.powers import power_of_two_below


@dataclass(frozen=True)
class Shape:
    group: int  # the lines that are whitened jointly
    edge: int  # the taps of a predictor, on each line

    @classmethod
    def of(cls, spec: ControllerSpec) -> Shape:
        filters, taps = spec.loudspeakers * spec.references, spec.taps
        # All filters if that is affordable, or else those of one loudspeaker, or each by itself.
        sizes = filters, spec.references, 1
        group = next(size for size in sizes if size <= thresholds.LARGEST_GROUP)
        usual = thresholds.EDGE if group <= 2 else thresholds.EDGE // 2
        # Long filters resolve finer detail of the spectrum, and so must the predictors. Their
        # work grows with the square of the group, and is held to about that of the filters.
        wanted = min(taps * group // thresholds.WEIGHTS_PER_EDGE, taps // (4 * group))
        longer = power_of_two_below(min(max(wanted, 1), thresholds.LONGEST_EDGE))
        return cls(group, min(taps, longer if longer >= thresholds.LONG_EDGE else usual))

    @property
    def is_long(self) -> bool:
        return self.edge > thresholds.EDGE

    @property
    def reach(self) -> int:
        """Frames in which new directions are drafted, and by which the lines must be longer."""
        return max(thresholds.EDGE, self.edge)

    @property
    def period(self) -> int:
        """Frames between two fits: whole chunks, which are enough for lags this long."""
        return thresholds.PERIOD_PER_EDGE * self.reach
