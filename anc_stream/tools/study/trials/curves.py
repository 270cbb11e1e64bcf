"""Average the ANR and the step of one variant over its trials."""

import itertools
from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings

EARLY_FRAME = 499  # sample 500, where convergence is compared
SEGMENTS = 24
EARLY_AND_STEADY = (
    "Early is after 500 samples, and shows how fast it converges. The steady state is the mean\n"
    "over the run's final sixth. After ± comes the standard error over the trials."
)


@dataclass(frozen=True)
class Curve:
    """One variant. The first five arrays have a row per `frame`, the others a row per trial."""

    label: str
    settings: ControlSettings
    rate: int
    frame: np.typing.NDArray[np.int64]
    anr_db: Array  # the mean over trials
    anr_error_db: Array  # its standard error; NaN for one trial
    step_size: Array  # the mean
    first_step_size: Array  # of the first trial alone
    early_db: Array  # the ANR at the row nearest to `EARLY_FRAME`
    segment_db: Array  # the mean ANR in each of `SEGMENTS` equal parts of the time with sound
    segment_step: Array  # and the mean step
    algo_digest: str | None = None  # of a user's algorithm

    @property
    def steady_db(self) -> Array:
        """This is each trial's mean over the last sixth."""
        result: Array = self.segment_db[:, -SEGMENTS // 6 :].mean(axis=1)
        return result


def _segments(rows: Array) -> Array:
    """Turn (rows, trials) into (trials, SEGMENTS). With too few rows, segments share one."""
    edges = np.arange(SEGMENTS + 1) * len(rows) // SEGMENTS
    return np.array([rows[a : max(b, a + 1)].mean(axis=0) for a, b in itertools.pairwise(edges)]).T


@dataclass(frozen=True)
class TrialGroup:
    """A group has trials side by side."""

    frame: np.typing.NDArray[np.int64]
    anr_db: Array  # (rows, trials)
    step_size: Array


class Averager:
    """An `Averager` keeps sums over the trials, and of each trial only a few numbers."""

    def __init__(
        self, label: str, settings: ControlSettings, rate: int, digest: str | None
    ) -> None:
        self._names = label, settings, rate
        self._digest = digest
        self._per_trial: list[tuple[Array, Array, Array]] = []

    def add(self, trials: TrialGroup) -> None:
        levels, steps = trials.anr_db, trials.step_size
        if not self._per_trial:
            self._frame, self._first_step = trials.frame, steps[:, 0]
            self._sums = np.zeros((3, len(trials.frame)))
        self._sums += [levels.sum(axis=1), (levels**2).sum(axis=1), steps.sum(axis=1)]
        has_sound = ~np.isnan(levels).all(axis=1)
        levels, steps, frame = levels[has_sound], steps[has_sound], trials.frame[has_sound]
        start = frame[0] - trials.frame[0]
        early = levels[np.abs(frame - start - EARLY_FRAME).argmin()].copy()
        self._per_trial.append((early, _segments(levels), _segments(steps)))

    def curve(self) -> Curve:
        early, segment_db, segment_step = map(np.concatenate, zip(*self._per_trial, strict=True))
        trials = len(early)
        mean, square, step = self._sums / trials
        degrees_of_freedom = trials - 1 if trials > 1 else np.nan
        return Curve(
            *self._names,
            algo_digest=self._digest,
            frame=self._frame,
            anr_db=mean,
            anr_error_db=np.sqrt(np.maximum(square - mean**2, 0) / degrees_of_freedom),
            step_size=step,
            first_step_size=self._first_step,
            early_db=early,
            segment_db=segment_db,
            segment_step=segment_step,
        )
