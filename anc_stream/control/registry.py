"""Name the algorithms, with their parameters and abilities. Nothing here imports NumPy."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from anc_stream.errors import unknown
from anc_stream.options.validation import Number

Algorithm: TypeAlias = str | os.PathLike[str] | Callable[..., Any]


@dataclass(frozen=True)
class Rule:
    """A `Rule` declares an algorithm, and what it can do.

    A step rule's `module` has `State`, `choose_step` and, if it has anything to reset, `restart`.
    """

    module: str
    summary: str
    steps: tuple[float, ...]  # the paper's, for white noise
    parameters: Mapping[str, Number] = field(default_factory=dict)
    any_step_count: bool = False
    safeguarded_steps: tuple[float, ...] = ()  # if they differ
    coupled: bool = True
    lanes: bool = True  # false for a rule that branches on a signal with `if`
    learner: str = "anc_stream.control.descent"  # the module; see `control.learner`
    lacks: tuple[str, ...] = ()  # the options that mean nothing to it
    refusal: str = "{algo} has no --{flag}."  # of one of those, which may be given by {name} too
    takes_orders: bool = True
    is_per_sample: bool = True  # or else it stops to solve, and no chip or sound card can wait
    forms_own_error: bool = False  # so it is called with e as it is, and nothing else is done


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
    ),
    "sliding-sss": Rule(f"{_OWN}.sliding", "two candidates that slide down", (0.6,), _SLIDING),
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
    lacks=("textbook", "steps", "robust_weight", "decorrelate", "whiten"),
    refusal="{algo} is not in the paper, and has no {name} setting.",
    takes_orders=False,
    is_per_sample=False,
)
SOLVERS = {BLOCK_LS: BLOCK_LS_RULE}  # which have no r- form

_OF_OURS = (
    *("steps", "robust_weight", "decorrelate", "whiten", "equalise"),
    *("estimate_error", "online", "online_taps"),
)
CUSTOM_RULE = Rule(
    "anc_stream.control.custom_rule",
    "an update function or a Controller class of your own",
    (),
    lanes=False,
    learner="anc_stream.control.custom_rule",
    lacks=(*_OF_OURS, "weighting", "textbook"),
    refusal="{algo} runs as it is written. Drop --{flag}.",
    forms_own_error=True,
)
_TUNE_RULE = replace(
    CUSTOM_RULE,
    lacks=(*_OF_OURS, "textbook", "params", "initial_weights", "freeze_after", "leak"),
    refusal="A tune is fixed. Drop --{flag}.",
    takes_orders=False,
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
    return [*(f"{prefix}{name}" for name in RULES for prefix in ("", "r-")), *SOLVERS]


def is_code(algo: str) -> bool:
    """Tell whether it is a user's file, or NAME() for an object that was given in Python."""
    return algo.lower().endswith((".py", "()"))


def is_tune(algo: str) -> bool:
    return algo == GIVEN_TUNE or algo.lower().endswith(".json")


def is_custom(algo: str) -> bool:
    """Tell whether it comes from the user, and so runs as it is."""
    return is_code(algo) or is_tune(algo)


def short_algo(algo: str) -> str:
    """Return the name as tables and results have it: a user's file without its folder."""
    return re.split(r"[/\\]", algo)[-1]


def find_rule(algo: str) -> Rule:
    if is_custom(algo):
        return _TUNE_RULE if is_tune(algo) else CUSTOM_RULE
    if algo not in algorithm_names():
        raise unknown("algorithm", algo, [*algorithm_names(), "FILE.py"])
    if algo in RULES:
        rule = RULES[algo]
        refusal = rule.refusal if rule.lacks else "{algo} has no robust weight. Use r-{algo}."
        return replace(rule, lacks=("robust_weight", *rule.lacks), refusal=refusal)
    return SOLVERS.get(algo) or RULES[algo.removeprefix("r-")]


def accepts(algo: str, options: Iterable[str]) -> bool:
    """Tell whether an algorithm can run with all these options, such as "textbook" or "orders"."""
    rule = find_rule(algo)
    return not any(o in rule.lacks or (o == "orders" and not rule.takes_orders) for o in options)
