"""Each of the paper's claims has a criterion that does not depend on how the run turns out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from anc_stream.arrays import Array
from anc_stream.tools.study.statistics import standard_error
from anc_stream.tools.study.trials.curves import SEGMENTS, Curve

MARGIN_DB = 0.5
_SIXTH = SEGMENTS // 6


def _over(segments: Array, part: slice) -> Array:
    """Return a sample for each trial. A single trial gives one per segment, for want of better."""
    result: Array = segments[:, part].mean(axis=1) if len(segments) > 1 else segments[0, part]
    return result


_MEASURES: dict[str, Callable[[Curve], Array]] = {
    "after 500 samples": lambda curve: curve.early_db,
    "over the first sixth": lambda curve: _over(curve.segment_db, slice(_SIXTH)),
    "in the steady state": lambda curve: _over(curve.segment_db, slice(-_SIXTH, None)),
    "over the whole run": lambda curve: _over(curve.segment_db, slice(None)),
}
EARLY, START, STEADY, WHOLE = _MEASURES

# Each takes the mean of the paired differences, and its standard error.
_TESTS: dict[str, Callable[[float, float], bool]] = {
    "lower by over 2 standard errors": lambda mean, error: mean < -2 * error,
    f"at most {MARGIN_DB} dB higher": lambda mean, error: mean <= MARGIN_DB,
    f"within {2 * MARGIN_DB:g} dB": lambda mean, error: abs(mean) <= 2 * MARGIN_DB,
}
AHEAD, AS_GOOD, SIMILAR = _TESTS


@dataclass(frozen=True)
class Verdict:
    criterion: str
    measured: str
    holds: bool


@dataclass(frozen=True)
class LevelClaim:
    """This claim sets the ANR of the curve `subject` against that of each of `others`."""

    figure: int
    claim: str
    measure: str
    test: str
    subject: str
    others: Sequence[str]

    def judge(self, curves: Mapping[str, Curve]) -> Verdict:
        measure = _MEASURES[self.measure]
        own = measure(curves[self.subject])
        gaps = {label: own - measure(curves[label]) for label in self.others}
        stats = {label: (float(gap.mean()), standard_error(gap)) for label, gap in gaps.items()}
        listed = "; ".join(
            f"{mean:+.2f} ± {error:.2f} against {label}" for label, (mean, error) in stats.items()
        )
        return Verdict(
            f"ANR {self.measure} {self.test}",
            f"{self.subject}: {own.mean():.1f} dB; {listed}",
            all(_TESTS[self.test](*pair) for pair in stats.values()),
        )


@dataclass(frozen=True)
class StepClaim:
    """This claim compares the mean step of `subject` in two of the run's 24 segments."""

    figure: int
    claim: str
    subject: str
    before: int = 0
    after: int = SEGMENTS - 1
    must_fall: bool = True

    def judge(self, curves: Mapping[str, Curve]) -> Verdict:
        steps = curves[self.subject].segment_step
        rise = steps[:, self.after] - steps[:, self.before]
        mean, error = float(rise.mean()), standard_error(rise)
        test = AHEAD if self.must_fall else "not higher by over 2 standard errors"
        return Verdict(
            f"mean step in segment {self.after + 1} of {SEGMENTS} against segment "
            f"{self.before + 1} {test}",
            f"{steps[:, self.before].mean():.3f}, then {steps[:, self.after].mean():.3f}: "
            f"{mean:+.3f} ± {error:.3f}",
            mean < -2 * error if self.must_fall else mean <= 2 * error + 1e-12,
        )


def _best_of_both(
    figure: int, name: str, prefix: str, large: float, small: float, early: str = EARLY
) -> list[LevelClaim]:
    fixed = [f"{prefix}FxNLMS, μ = {step}" for step in (large, small)]
    return [
        LevelClaim(
            figure, f"{name} converges as fast as the large step", early, AS_GOOD, name, fixed[:1]
        ),
        LevelClaim(
            figure, f"{name} ends as low as the small step", STEADY, AS_GOOD, name, fixed[1:]
        ),
    ]


def _rivals(prefix: str = "", suffix: str = "") -> list[str]:
    return [f"{prefix}{name}{suffix}" for name in ("VSS1", "VSS2", "CC")]


_LARGE, _SMALL = "FxNLMS, μ = 0.6", "FxNLMS, μ = 0.075"
_RHOS = ["ρ = 0.1", "ρ = 10", "ρ = 100"]
CLAIMS: list[LevelClaim | StepClaim] = [
    LevelClaim(
        2, "ρ from 0.1 to 100 has little effect on convergence", EARLY, SIMILAR, "ρ = 1", _RHOS
    ),
    LevelClaim(
        2,
        "ρ from 0.1 to 100 has little effect on the steady state",
        STEADY,
        SIMILAR,
        "ρ = 1",
        _RHOS,
    ),
    LevelClaim(3, "A large step converges faster", EARLY, AHEAD, _LARGE, [_SMALL]),
    LevelClaim(3, "A small step ends lower", STEADY, AHEAD, _SMALL, [_LARGE]),
    *_best_of_both(3, "SSS", "", 0.6, 0.075),
    StepClaim(4, "The step falls as SSS converges", "SSS"),
    LevelClaim(5, "All four end at a similar level", STEADY, SIMILAR, "SSS", _rivals()),
    LevelClaim(5, "VSS1 and VSS2 converge about equally fast", EARLY, SIMILAR, "VSS1", ["VSS2"]),
    LevelClaim(5, "CC converges faster than both", EARLY, AHEAD, "CC", ["VSS1", "VSS2"]),
    LevelClaim(5, "SSS converges faster than CC", EARLY, AHEAD, "SSS", ["CC"]),
    LevelClaim(5, "SSS converges fastest", EARLY, AHEAD, "SSS", _rivals()),
    LevelClaim(6, "SSS converges fastest with an imperfect ŝ", EARLY, AHEAD, "SSS", _rivals()),
    LevelClaim(7, "SSS is best on bursty noise", WHOLE, AHEAD, "SSS", _rivals()),
    StepClaim(8, "The burst does not raise the step", "SSS", 11, 12, must_fall=False),
    *_best_of_both(10, "AD-SSS", "AD-", 0.36, 0.045),
    StepClaim(11, "The step falls as AD-SSS converges", "AD-SSS"),
    LevelClaim(12, "AD makes SSS converge faster", EARLY, AHEAD, "AD-SSS", ["SSS"]),
    LevelClaim(
        12, "AD-SSS converges fastest of the AD forms", EARLY, AHEAD, "AD-SSS", _rivals("AD-")
    ),
    LevelClaim(13, "R-SSS ends lower than SSS on impulsive noise", STEADY, AHEAD, "R-SSS", ["SSS"]),
    *_best_of_both(13, "R-SSS", "R-", 0.6, 0.075),
    StepClaim(14, "The step falls as R-SSS converges", "R-SSS"),
    LevelClaim(
        15, "R-SSS is the best robust form at α = 1.4", WHOLE, AHEAD, "R-SSS", _rivals("R-")
    ),
    LevelClaim(16, "SSS is the best EHCF form", WHOLE, AHEAD, "SSS-EHCF", _rivals(suffix="-EHCF")),
    LevelClaim(16, "MCC converges faster than EHCF", EARLY, AHEAD, "R-SSS (MCC)", ["SSS-EHCF"]),
    LevelClaim(17, "R-SSS is as good as any at α = 1.2", WHOLE, AS_GOOD, "R-SSS", _rivals("R-")),
    *_best_of_both(19, "SSS", "", 0.4, 0.144, START),
    *_best_of_both(19, "R-SSS", "R-", 0.4, 0.144, START),
    LevelClaim(20, "SSS is best on factory noise", WHOLE, AHEAD, "SSS", _rivals()),
    LevelClaim(20, "R-SSS is best on factory noise", WHOLE, AHEAD, "R-SSS", _rivals("R-")),
    LevelClaim(22, "SSS converges fastest on hammering", START, AHEAD, "SSS", _rivals()),
]
