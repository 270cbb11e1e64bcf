"""Describe what a controller is built from, with every default settled."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.control import registry
from anc_stream.control.settings import ControlSettings, is_whitened, parameters, robust_weight
from anc_stream.control.thresholds import ORDER_STEPS, Thresholds
from anc_stream.dsp.partitioned import head_taps
from anc_stream.dsp.powers import power_of_two_above
from anc_stream.dsp.responses import energy_point, in_series
from anc_stream.errors import Unsuited, UsageError

if TYPE_CHECKING:
    from anc_stream.control.custom.loading import Custom
    from anc_stream.control.tunes.tune import Tune
    from anc_stream.dsp.equaliser import Equaliser

Settings = TypeVar("Settings", bound=ControlSettings)

DEFAULT_ESTIMATE_ERROR = 0.1
WHOLE = 1 - 1e-6  # of a filter's energy
_ONLINE_SECONDS, _LEAST_ONLINE_TAPS = 0.064, 512


@dataclass(frozen=True)
class Aim:
    """An `Aim` tells a controller how to work out what listeners hear. See `control.remote`."""

    secondary: Array  # to the real microphones
    observation: Array  # (listeners, microphones, taps), from the noise at those


@dataclass(frozen=True)
class PathEstimates:
    """A `PathEstimates` holds what a controller takes the paths to be."""

    secondary: Array  # (microphones, loudspeakers, taps); zeros if it has no idea
    is_exact: bool  # unless the settings doubt it
    feedback: Array | None = None  # (sensors, loudspeakers, taps), if there may be any
    is_feedback_exact: bool = True
    measured_error: float | None = None  # of `secondary`, once it is learnt while running
    aim: Aim | None = None  # with one, `secondary` leads to the listeners, and is as late as it


@dataclass(frozen=True)
class ControllerSpec:
    """It holds all that a controller is built from. The true paths are not in it."""

    settings: ControlSettings
    rule: registry.Rule
    rate: int
    sensors: int  # the reference microphones that one controller uses
    taps: int  # that are learnt, in each filter
    steps: tuple[float, ...]  # largest first
    params: dict[str, float]
    belief: PathEstimates
    custom: Custom | None = None
    equaliser: Equaliser | None = None
    seed: int = 0
    tuning: Thresholds = field(default_factory=Thresholds)
    embedded: bool = False  # for firmware, which has little memory and no FFT for long paths
    is_direct: bool = False  # likewise no FFT, for a sound card

    @property
    def safeguarded(self) -> bool:
        return not (self.settings.textbook or self.custom)

    @property
    def is_hosted(self) -> bool:
        """A user's `Controller` class runs in place of ours."""
        return self.custom is not None and self.custom.is_class

    @property
    def tune(self) -> Tune | None:
        """This tune runs in place of any algorithm."""
        return self.custom.code if self.custom and self.settings.tune else None

    @property
    def has_weights(self) -> bool:
        return self.custom is None or self.custom.is_update

    @property
    def estimate(self) -> Array:
        return self.belief.secondary

    @property
    def estimate_error(self) -> float:
        measured = self.belief.measured_error
        return self.stated_error if measured is None else measured

    @property
    def stated_error(self) -> float:
        if self.settings.estimate_error is not None:
            return self.settings.estimate_error
        return 0.0 if self.belief.is_exact else DEFAULT_ESTIMATE_ERROR

    @property
    def feedback_estimate(self) -> Array | None:
        return self.belief.feedback if self.sensors else None

    @property
    def online(self) -> bool:
        return self.safeguarded and (self.settings.online or not self.estimate.any())

    @property
    def online_taps(self) -> int:
        """It can learn a path of up to so many taps."""
        if self.settings.online_taps:
            return self.settings.online_taps
        given = energy_point(self.estimate, 0.9999) + 1
        least = max(round(_ONLINE_SECONDS * self.rate), self.taps, given, _LEAST_ONLINE_TAPS)
        return min(power_of_two_above(least), limits.ONLINE_TAPS)

    @property
    def microphones(self) -> int:
        return int(self.estimate.shape[0])

    @property
    def real_microphones(self) -> int:
        """With an aim, `microphones` are the listeners, which it only estimates."""
        return len(self.belief.aim.secondary) if self.belief.aim else self.microphones

    @property
    def remote_taps(self) -> int:
        """The longest filter that an aim needs has so many taps."""
        if (aim := self.belief.aim) is None:
            return 0
        return max(len(paths.T) for paths in (aim.secondary, aim.observation, self.estimate))

    @property
    def loudspeakers(self) -> int:
        return int(self.estimate.shape[1])

    @property
    def is_penalised(self) -> bool:
        """There is an effort penalty."""
        return self.online or self.stated_error > 0

    @property
    def outputs(self) -> int:
        """The effort penalty is the error at one more microphone inside each loudspeaker."""
        return self.microphones + (self.loudspeakers if self.is_penalised else 0)

    @property
    def fed_back(self) -> int:
        """So many error microphones' rebuilt disturbances serve as references."""
        return 0 if self.settings.topology == "feedforward" else self.microphones

    @property
    def orders(self) -> tuple[float, ...]:
        """With any, its one sensor gives the engine's speed."""
        return self.settings.orders or ()

    @property
    def references(self) -> int:
        """Each loudspeaker has so many filters: the sensors', and then those fed back."""
        return 2 * len(self.orders) or self.sensors + self.fed_back

    @property
    def closed(self) -> bool:
        """A reference can depend on what was played."""
        return bool(self.fed_back) or self.feedback_estimate is not None

    @property
    def coupled(self) -> bool:
        return max(self.microphones, self.real_microphones, self.loudspeakers, self.sensors) > 1

    def weights_shape(self, controllers: int) -> tuple[int, ...]:
        """Return the shape of the weights as users see them, but for their taps."""
        if self.coupled:
            return self.loudspeakers, self.references
        return (controllers, self.references) if self.references > 1 else (controllers,)

    @property
    def longest_filter(self) -> int:
        """A whole filter from x to y has died away after so many taps."""
        return self.taps + (self.equaliser.response.shape[-1] - 1 if self.equaliser else 0)

    def whole_filters(self, weights: Array, *, is_cut: bool = True) -> Array:
        """Turn (controllers, loudspeakers, references, taps) into the filters as users see them."""
        if self.equaliser:
            weights = self.equaliser.after(weights)
            if is_cut:
                weights = weights[..., : max(energy_point(weights, WHOLE) + 1, self.taps)]
        return np.array(weights.reshape(*self.weights_shape(len(weights)), -1))

    def after_equaliser(self, paths: Array) -> Array:
        """Return (microphones, loudspeakers, taps) paths as the learnt weights meet them."""
        return in_series(paths, self.equaliser.response) if self.equaliser else paths

    @property
    def size(self) -> int:
        """One controller has so many weights."""
        return self.loudspeakers * self.references * self.taps

    @property
    def is_doubted(self) -> bool:
        return not self.belief.is_exact or self.stated_error > 0

    @property
    def freeze_frame(self) -> float:
        """The weights are fixed from this frame on."""
        seconds = self.settings.freeze_after
        return math.inf if seconds is None else round(seconds * self.rate)

    @property
    def whitened(self) -> bool:
        return is_whitened(self.settings)

    @property
    def path_gain(self) -> float:
        """This is the mean ‖ŝ‖² of the paths, or 1 while nothing is known of them."""
        return float(np.mean(np.sum(self.estimate**2, axis=-1))) or 1.0

    def head_of(self, paths: Array) -> Array:
        """Return the taps that the loop takes directly. `control.tails` adds the rest."""
        is_whole = self.embedded or self.is_direct
        return paths if is_whole else paths[..., : head_taps(paths.shape[-1])]

    def settle(self, settings: Settings) -> Settings:
        """Fill in the values that would give this controller whatever the defaults become."""
        return replace(
            settings,
            taps=settings.taps if self.tune else self.taps,
            equalise=self.equaliser is not None,
            steps=self.steps or None,
            params=self.params,
            whiten=self.whitened,
            robust_weight=robust_weight(self.settings),
            estimate_error=self.stated_error if self.safeguarded and self.is_doubted else None,
            online=self.online,
            online_taps=self.online_taps if self.online else None,
        )


def settle_spec(
    settings: ControlSettings,
    belief: PathEstimates,
    custom: Custom | None,
    *,
    rate: int,
    sensors: int,
) -> ControllerSpec:
    """Check the settings against the paths. Without `taps` in them, those are yet to be chosen."""
    rule = registry.find_rule(settings.algo)
    if settings.tune and custom is None:
        raise UsageError("A tune brings its own rate and topology, so give it to `process`.")
    assert settings.is_custom == (custom is not None)
    if settings.orders:
        if not rule.takes_orders or (custom and not custom.is_update):
            raise Unsuited(f"{settings.algo_name} does not work with --orders. Use a step rule.")
        if not belief.secondary.any():
            raise Unsuited("Engine orders need a secondary estimate. Measure one with `identify`.")
        sensors = 1
    is_coupled = max(*belief.secondary.shape[:2], sensors) > 1
    if settings.tune:
        belief = replace(belief, feedback=None)
    elif custom:
        _check_custom(custom, settings, belief)
    elif is_coupled and (settings.decorrelate or not rule.coupled):
        culprit = "Decorrelation" if settings.decorrelate else settings.algo
        raise Unsuited(
            f"{culprit} has no coupled form, for several references, loudspeakers or microphones. "
            "Use r-sss or block-ls."
        )
    elif settings.textbook and not belief.secondary.any():
        raise Unsuited("The paper needs a secondary estimate. Give one, or drop --textbook.")
    if settings.online_taps and not settings.online and belief.secondary.any():
        raise UsageError("--online-taps is the length that --online learns. Add --online.")
    steps = rule.steps if settings.textbook else rule.safeguarded_steps or rule.steps
    if settings.orders:
        steps = tuple({float(np.clip(step, *ORDER_STEPS)) for step in steps})
    return ControllerSpec(
        settings=settings,
        rule=rule,
        rate=rate,
        sensors=0 if settings.topology == "feedback" else sensors,
        taps=settings.taps or 1,
        steps=tuple(sorted(settings.steps or steps, reverse=True)),
        params=custom.fill_parameters(settings.params) if custom else parameters(settings),
        belief=belief,
        custom=custom,
    )


def _check_custom(custom: Custom, settings: ControlSettings, belief: PathEstimates) -> None:
    if custom.is_class:
        if settings.leak or settings.freeze_after is not None:
            raise UsageError(f"{custom.name} keeps its own weights, so they cannot leak or freeze.")
    elif belief.secondary.shape[:2] != (1, 1):
        raise Unsuited(
            f"An update, such as {custom.name}, serves one loudspeaker and one error microphone. "
            "For this plant, write a Controller class."
        )
    elif not belief.secondary.any():
        raise Unsuited(
            f"An update, such as {custom.name}, needs a secondary estimate. "
            "To learn the path, write a Controller class."
        )


@dataclass(frozen=True)
class Variant:
    """A `Variant` holds the choices that are fixed at compile time."""

    learner: str
    rule: str
    weight: str | None
    safeguarded: bool
    online: bool
    closed: bool
    decorrelated: bool
    whitened: bool
    equalised: bool
    embedded: bool
    coupled: bool
    hybrid: bool
    forms_own_error: bool
    aimed: bool
    has_orders: bool
    lanes: int

    @classmethod
    def of(cls, spec: ControllerSpec, lanes: int = 1) -> Variant:
        return cls(
            learner=spec.rule.learner,
            rule=spec.rule.module,
            weight=robust_weight(spec.settings),
            safeguarded=spec.safeguarded,
            online=spec.online,
            closed=spec.closed,
            decorrelated=spec.settings.decorrelate,
            whitened=spec.whitened,
            equalised=spec.equaliser is not None,
            embedded=spec.embedded,
            coupled=spec.coupled,
            hybrid=bool(spec.sensors and spec.fed_back),
            forms_own_error=spec.rule.forms_own_error,
            aimed=spec.belief.aim is not None,
            has_orders=bool(spec.orders),
            lanes=lanes,
        )
