"""Declare and check the settings that describe a controller."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta

from anc_stream import limits
from anc_stream.control import registry
from anc_stream.dsp.weighting_names import plain_weighting
from anc_stream.errors import UsageError, counted
from anc_stream.options.declaring import Given, OptionGroup, option, option_group
from anc_stream.options.keywords import File
from anc_stream.options.validation import fill_parameters

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_WeightName = Literal["mcc", "ehcf"]
Topology = Literal["feedforward", "feedback", "hybrid"]
_Step = Annotated[float, Meta(gt=0, le=100)]
_Order = Annotated[float, Meta(gt=0, le=10_000)]
Orders = Annotated[tuple[_Order, ...], Meta(min_length=1, max_length=limits.ORDERS)]
OF_OUR_ALGORITHMS = tuple(name for name in registry.CUSTOM_RULE.lacks if name != "textbook")


@option_group
class ControlSettings(OptionGroup):
    algo: Given[str, "registry.Algorithm"] = option(
        "r-sss", "Controller", "NAME|FILE.py", "One of `anc-stream list algorithms`, or your own."
    )
    tune: Given[str | None, "File | Mapping[str, Any]"] = option(
        None,
        "Controller",
        "TUNE.json",
        "Run the fixed filters that `design` wrote, in place of an algorithm.",
        names_file=True,
    )
    textbook: bool = option(
        False, "Controller", None, "The printed algorithm, without safeguards.", negatable=True
    )
    topology: Topology = option(
        "feedforward",
        "Controller",
        "feedforward|feedback|hybrid",
        "What it hears: the reference, the error microphone, or both.",
    )
    taps: Annotated[int, Meta(ge=1, le=limits.TAPS)] | None = option(
        None, "Controller", "N", "The taps that each filter learns.", unset="to suit the plant"
    )
    equalise: bool | None = option(
        None,
        "Controller",
        None,
        "Play through a fixed filter that undoes the secondary path's gain.",
        unset="unless --taps is given",
        negatable=True,
    )
    steps: Given[
        Annotated[tuple[_Step, ...], Meta(max_length=limits.STEPS)] | None, "Sequence[float]"
    ] = option(None, "Controller", "MU,MU", "The step sizes.", unset="the algorithm's own")
    robust_weight: _WeightName | None = option(
        None, "Controller", "mcc|ehcf", "How the r- algorithms discount impulses.", unset="mcc"
    )
    decorrelate: bool = option(
        False, "Controller", None, "Adaptive decorrelation, for coloured noise.", negatable=True
    )
    whiten: bool | None = option(
        None,
        "Controller",
        None,
        "Whiten the update by a lattice, for coloured noise.",
        unset="with safeguards",
        negatable=True,
    )
    weighting: str | None = option(
        None,
        "Controller",
        "a|c|LOW-HIGH",
        "Minimise the A- or C-weighted level, or that of a band in Hz.",
        unset="none",
    )
    orders: Given[Orders | None, "Sequence[float]"] = option(
        None, "Engine", "2,4,6", "Cancel these multiples of the shaft's speed."
    )
    params: Given[dict[str, float], "Mapping[str, float] | None"] = option(
        {}, "Controller", "NAME=VALUE", "Any other parameter; see `anc-stream list`."
    )
    estimate_error: Annotated[float, Meta(ge=0, le=10)] | None = option(
        None,
        "Controller",
        "SHARE",
        "How far off the estimates may be.",
        unset="0.1 if one is given",
    )
    online: bool = option(
        False,
        "Controller",
        None,
        "Learn the secondary path while running, by adding faint noise.",
        negatable=True,
    )
    online_taps: Annotated[int, Meta(ge=1, le=limits.ONLINE_TAPS)] | None = option(
        None, "Controller", "N", "The longest path that it can learn.", unset="64 ms, or --taps"
    )
    initial_weights: Given[str | None, "File | ArrayLike"] = option(
        None,
        "Controller",
        "FILE",
        "Start from saved weights, or from a run's .h5.",
        names_file=True,
    )
    freeze_after: Annotated[float, Meta(ge=0, le=limits.SECONDS)] | None = option(
        None, "Controller", "S", "Stop adapting after this time; 0 never adapts."
    )
    leak: Annotated[float, Meta(ge=0, lt=1)] = option(
        0.0, "Controller", "SHARE", "The share of the weights that is lost at each sample."
    )
    limit: Annotated[float, Meta(gt=0)] | None = option(
        None, "Plant", "PEAK", "Clip the loudspeaker signal at ±PEAK."
    )
    trace_every: Annotated[int, Meta(ge=1, le=1_000_000_000)] = option(
        100, "Results", "N", "Frames between rows of the diagnostics; 1 keeps every sample."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._name_the_tune()
        rule = registry.find_rule(self.algo)
        object.__setattr__(self, "weighting", plain_weighting(self.weighting))
        for name in rule.lacks:
            is_given = getattr(self, name) or (name == "freeze_after" and self.freeze_after == 0)
            # A user's code has no safeguards anyway, so --textbook does it no harm.
            if is_given and not (name == "textbook" and registry.is_code(self.algo)):
                flag = name.replace("_", "-")
                raise UsageError(rule.refusal.format(algo=self.algo_name, name=name, flag=flag))
        if rule.steps and self.steps is not None:
            wanted, given = len(rule.steps), len(self.steps)
            if given == 0 or (given != wanted and not rule.any_step_count):
                raise UsageError(f"{self.algo} takes {counted(wanted, 'step')}, not {given}.")
        if self.whiten and (self.textbook or self.decorrelate):
            rival = "--textbook" if self.textbook else "--decorrelate"
            raise UsageError(f"--whiten cannot be combined with {rival}. Drop one of the two.")
        if self.decorrelate and self.topology == "hybrid":
            raise UsageError("Decorrelation serves one filter, and hybrid control has two.")
        for name in ("online", "weighting", "equalise"):
            if self.textbook and getattr(self, name):
                raise UsageError(f"The paper has no --{name}. Drop it, or drop --textbook.")
        if self.textbook and self.estimate_error:
            raise UsageError("estimate_error sets a safeguard, and textbook mode has none.")
        if self.orders:
            self._check_orders(self.orders)
        parameters(self)

    def _check_orders(self, orders: tuple[float, ...]) -> None:
        if len(set(orders)) < len(orders):
            raise UsageError("--orders has an order twice.")
        unfit = {
            "taps": self.taps not in (None, 1),
            "topology": self.topology != "feedforward",
            **{
                name: getattr(self, name)
                for name in ("whiten", "decorrelate", "online", "equalise")
            },
        }
        for name in filter(unfit.get, unfit):
            raise UsageError(f"--{name} does not go with --orders, which has two weights an order.")

    def _name_the_tune(self) -> None:
        """Make a tune the algorithm, under whichever option it was given."""
        if self.tune is not None and not registry.is_tune(self.tune):
            raise UsageError(f"--tune takes a .json file, as `design` writes, and not {self.tune}.")
        if self.tune and self.algo != ControlSettings.algo and not registry.is_tune(self.algo):
            raise UsageError("Give either --tune or --algo. `compare` takes both.")
        if self.tune or registry.is_tune(self.algo):
            for name in ("algo", "tune"):
                object.__setattr__(self, name, self.tune or self.algo)

    @property
    def is_custom(self) -> bool:
        return registry.is_custom(self.algo)

    @property
    def algo_name(self) -> str:
        return registry.short_algo(self.algo)


def lacked_options(algo: str) -> tuple[str, ...]:
    """Return the options that mean nothing to this algorithm."""
    return registry.find_rule(algo).lacks


def is_whitened(settings: ControlSettings) -> bool:
    if settings.whiten is not None:
        return settings.whiten
    is_default = not (settings.textbook or settings.decorrelate or settings.orders)
    return is_default and "whiten" not in lacked_options(settings.algo)


def can_take_equaliser(settings: ControlSettings) -> bool:
    """Tell whether it has safeguards, filters, and a secondary estimate that stays as it is."""
    return not (settings.textbook or settings.is_custom or settings.orders or settings.online)


def wants_equaliser(settings: ControlSettings) -> bool:
    is_plain = settings.taps or settings.initial_weights
    is_wanted = not is_plain if settings.equalise is None else settings.equalise
    return is_wanted and can_take_equaliser(settings)


def robust_weight(settings: ControlSettings) -> _WeightName | None:
    is_robust = settings.algo.startswith("r-") and not settings.is_custom
    return (settings.robust_weight or "mcc") if is_robust else None


def parameters(settings: ControlSettings) -> dict[str, float]:
    """Return the parameters of the rule, the robust weight and the options, with defaults."""
    if settings.is_custom:  # only its code knows them, which may not be loaded
        return dict(settings.params)
    declared = dict(registry.find_rule(settings.algo).parameters)
    if (weight := robust_weight(settings)) is not None:
        declared |= registry.ROBUST_WEIGHTS[weight]
    if settings.decorrelate:
        declared |= registry.DECORRELATION
    return fill_parameters(settings.algo, declared, settings.params)
