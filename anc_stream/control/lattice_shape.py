"""Choose how many lines and taps the `lattice`'s predictors span, and how often they are fitted."""

from anc_stream.control import thresholds
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.powers import power_of_two_below


class LatticeShape:
    def __init__(self, spec: ControllerSpec) -> None:
        filters, taps = spec.loudspeakers * spec.references, spec.taps
        # The lines that are whitened jointly: all filters if that is affordable, or else those of
        # one loudspeaker, or each by itself.
        sizes = filters, spec.references, 1
        self.group = group = next(size for size in sizes if size <= thresholds.LARGEST_GROUP)
        usual = thresholds.EDGE if group <= 2 else thresholds.EDGE // 2
        # Long filters resolve finer detail of the spectrum, and so must the predictors. Their
        # work grows with the square of the group, and is held to about that of the filters.
        wanted = min(taps * group // thresholds.WEIGHTS_PER_EDGE, taps // (4 * group))
        longer = power_of_two_below(min(max(wanted, 1), thresholds.LONGEST_EDGE))
        self.edge = min(taps, longer if longer >= thresholds.LONG_EDGE else usual)  # taps on a line
        self.is_long = self.edge > thresholds.EDGE
        # Frames in which new directions are drafted, and by which the lines must be longer
        self.reach = max(thresholds.EDGE, self.edge)
        self.period = thresholds.PERIOD_PER_EDGE * self.reach  # between fits, in whole chunks
