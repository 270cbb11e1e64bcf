"""The algorithms by name, with their parameters. Nothing here imports NumPy."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from anc_stream.errors import unknown
from anc_stream.options.validation import Number


@dataclass(frozen=True)
class Rule:
    """An algorithm. A step rule's `module` has `State`, `choose_step` and `restart`."""

    module: str
    summary: str
    steps: tuple[float, ...]  # the paper's, for white noise
    parameters: Mapping[str, Number] = field(default_factory=dict)
    any_step_count: bool = False
    safeguarded_steps: tuple[float, ...] = ()  # if they differ
    assumes_white: bool = False  # then it is whitened by default
    coupled: bool = True
    lanes: bool = True  # false for a rule that branches on a signal with `if`
    learner: str = "anc_stream.control.descent"  # the module; see `control.learner`


_TREND = {
    "forgetting": Number(0.8, 0, 0.999999, "λ, of the error power"),
    "rho": Number(1.0, 1e-12, 1e12, "ρ, the trends' first value"),
}
_VSS1 = {
    "alpha": Number(0.97, 0, 1, "α, the step's memory"),
    "gamma": Number(0.055, 0, 1e6, "γ, the gain on e²"),
}
_VSS2 = {"gamma": Number(1.0, 0.01, 10, "γ, the exponent of |e|")}
_CC = {"mix_step": Number(25.0, 0, 1e6, "μa, the step of the mixing parameter")}
_SLIDING = _TREND | {
    "ratio": Number(0.7, 0.01, 0.99, "the smaller candidate over the larger"),
    "patience": Number(1.0, 0, 1e4, "wins in a row before sliding down, in filter lengths"),
    "floor": Number(0.0625, 1e-6, 1, "the smallest step over the first"),
}

_OWN = "anc_stream.control.rules"
RULES = {
    "fxnlms": Rule(f"{_OWN}.fixed", "one fixed step", (0.15,)),
    "sss": Rule(
        f"{_OWN}.switched",
        "switched step size",
        (0.6, 0.3, 0.15, 0.075),
        _TREND,
        any_step_count=True,
        safeguarded_steps=(0.7, 0.3, 0.12, 0.05),
        assumes_white=True,
    ),
    "sliding-sss": Rule(
        f"{_OWN}.sliding", "two candidates that slide down", (0.6,), _SLIDING, assumes_white=True
    ),
    "vss1": Rule(f"{_OWN}.vss1", "the step follows the error power", (0.6, 0.075), _VSS1),
    "vss2": Rule(f"{_OWN}.vss2", "the step is an arctangent of the error", (0.6,), _VSS2),
    "cc": Rule(
        f"{_OWN}.convex", "a mix of a fast and a slow filter", (0.6, 0.075), _CC, coupled=False
    ),
}

BLOCK_LS = "block-ls"
GIVEN_TUNE = "tune"  # the name of one that was given in Python
USUALLY_COMPARED = ("fxnlms", "sss", "r-sss", BLOCK_LS)
BLOCK_LS_RULE = Rule(
    "anc_stream.control.least_squares",
    "block least squares, for coloured noise",
    (),
    {
        "memory": Number(3.0, 0.01, 1e6, "seconds over which old data fades"),
        "hop": Number(
            2048, 64, 65_536, "frames between solutions; more for long filters", whole=True
        ),
    },
    lanes=False,
    learner="anc_stream.control.least_squares",
)

CUSTOM_RULE = Rule(
    "anc_stream.control.custom_rule",
    "an update function or a Controller class of your own",
    (),
    lanes=False,
    learner="anc_stream.control.custom_rule",
)

_WIDTH = {
    "kernel_width": Number(1.0, 1e-12, 1e12, "σ; with safeguards, a factor on the running one")
}
ROBUST_WEIGHTS: dict[str, Mapping[str, Number]] = {
    "mcc": _WIDTH,
    "ehcf": _WIDTH | {"eta": Number(1.0, 1e-6, 1e6, "η"), "theta": Number(2.0, 0.1, 10, "θ")},
}
DECORRELATION = {
    "order": Number(10, 1, 1024, "K, the predictor's length", whole=True),
    "predictor_step": Number(0.001, 0, 1, "μa, the predictor's step"),
}


def algorithm_names() -> list[str]:
    return [*(f"{prefix}{name}" for name in RULES for prefix in ("", "r-")), BLOCK_LS]


def is_code(algo: str) -> bool:
    """A user's file, or NAME() for a function or class that was given in Python."""
    return algo.lower().endswith((".py", "()"))


def is_tune(algo: str) -> bool:
    return algo == GIVEN_TUNE or algo.lower().endswith(".json")


def is_custom(algo: str) -> bool:
    """It comes from the user, and runs as it is."""
    return is_code(algo) or is_tune(algo)


def short_algo(algo: str) -> str:
    """As tables and the names of results have it: a user's file without its folder."""
    return re.split(r"[/\\]", algo)[-1]


def find_rule(algo: str) -> Rule:
    if is_custom(algo):
        return CUSTOM_RULE
    if algo not in algorithm_names():
        raise unknown("algorithm", algo, [*algorithm_names(), "FILE.py"])
    return BLOCK_LS_RULE if algo == BLOCK_LS else RULES[algo.removeprefix("r-")]
