"""Give a plant as a design sees it: by frequency, with the noise, and at the filters' rate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from anc_stream.acoustics.latency import in_closed_loop, latency_frames, with_latency
from anc_stream.acoustics.loading import assemble
from anc_stream.acoustics.margins import FrequencyGrid, Responses, loop_gain, routes_of
from anc_stream.arrays import Array, ComplexArray
from anc_stream.control.tunes.tune import Role, roles_of
from anc_stream.dsp.path_resampling import PASSBAND
from anc_stream.settings import Settings
from anc_stream.streams.plant import Plant, provenance
from anc_stream.tools.design.noise import NoiseSpectra
from anc_stream.tools.design.settings import STABLE_ON_EXTRA_DB


@dataclass(frozen=True, eq=False)
class EarFit:
    """An `EarFit` is the plant of one wearer, or of one direction of the noise."""

    name: str
    is_scored: bool  # or else it counts for stability only
    extra_boost_db: float  # that it is allowed
    roles: tuple[Role, ...]
    plant: Plant  # at the plants' rate
    looped: Plant  # whose paths from the loudspeaker count. Its rate is no higher than the filters'
    delay: float  # in seconds, on top of those paths
    warnings: tuple[str, ...]
    whole: Plant | None = None  # `looped` with its first taps, if those were faint

    @property
    def loop_paths(self) -> dict[Role, Array]:
        return routes_of(self.looped, self.roles)

    @property
    def with_first_taps(self) -> EarFit | None:
        """A faint first tap may be a real part of the path, so the limits must hold with it too."""
        if self.whole is None:
            return None
        return replace(self, is_scored=False, looped=self.whole, whole=None)

    def _from_loudspeaker(self, taps: Array, grid: FrequencyGrid) -> ComplexArray:
        response = grid.of_path(taps, self.looped.rate or grid.rate)
        if self.delay:
            response *= np.exp(-2j * np.pi * self.delay * grid.frequency)
        return response

    def routes(self, grid: FrequencyGrid) -> dict[Role, ComplexArray]:
        return {role: self._from_loudspeaker(taps, grid) for role, taps in self.loop_paths.items()}

    def low_routes(self, step: float, count: int) -> dict[Role, ComplexArray]:
        """Return the routes at the first multiples of `step` Hz, which may be finer than a grid."""
        from scipy.signal import zoom_fft

        late = np.exp(-2j * np.pi * self.delay * step * np.arange(count))
        return {
            role: late * zoom_fft(taps.ravel(), step * count, count, fs=self.looped.rate or 1)
            for role, taps in self.loop_paths.items()
        }

    def primary(self, grid: FrequencyGrid, noise: NoiseSpectra) -> ComplexArray:
        if noise.primary is not None:
            return noise.primary
        assert self.plant.primary is not None
        return grid.of_path(self.plant.primary, grid.rate)

    def reach(self, grid: FrequencyGrid) -> ComplexArray:
        """Return S·R, the response from the noise to the ear by way of a W of 1."""
        reach = self._from_loudspeaker(self.looped.secondary, grid)
        if self.plant.reference_path is not None:
            reach *= grid.of_path(self.plant.reference_path, grid.rate)
        return reach

    def is_in_phase(self, grid: FrequencyGrid) -> NDArray[np.bool_]:
        """Tell where y can cancel. Near half the rate of slower filters, it only adds."""
        rate = self.looped.rate or grid.rate
        return grid.frequency <= (PASSBAND * rate if rate < grid.rate else rate)

    def transfers(
        self, grid: FrequencyGrid, filters: Responses
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return the responses to the residual, from the disturbance and from the input."""
        routes, forward = self.routes(grid), filters.get("feedforward", 0)
        closing = np.ones(len(grid.frequency)) / (1 + loop_gain(routes, filters))
        echo = routes.get("feedforward", 0) * forward
        return (1 + echo) * closing, -self.reach(grid) * forward * closing

    def powers(self, grid: FrequencyGrid, noise: NoiseSpectra, filters: Responses) -> Array:
        """Return the power at the error microphone with control off and on, as (2, bins)."""
        primary, (passed, added) = self.primary(grid, noise), self.transfers(grid, filters)
        off = np.abs(primary) ** 2 * noise.power + noise.unexplained
        apart = np.abs(passed * primary) ** 2 + np.abs(added) ** 2
        on = noise.power * np.where(
            self.is_in_phase(grid), np.abs(passed * primary + added) ** 2, apart
        )
        return np.array([off, on + np.abs(passed) ** 2 * noise.unexplained])


def make_fit(
    name: str, plant: Plant, settings: Settings, rate: int, filter_rate: int, *, is_scored: bool
) -> EarFit:
    """Close the loop as `process --tune` does. Faster filters need no resampled paths."""
    roles = roles_of(settings.topology)
    back = plant.feedback_path if "feedforward" in roles else None
    own = Plant(None, plant.secondary, feedback_path=back, rate=rate)
    looped = assemble(own, {}, path_rate := min(rate, filter_rate)).plant
    frames = latency_frames(settings.latency, filter_rate)
    shift = frames * path_rate // filter_rate
    looped, whole = with_latency(looped, shift, path_rate), None
    warnings = [text for text in provenance(looped).warnings if text.endswith("off.")]
    if filter_rate <= rate:
        closed, dropped = in_closed_loop(looped, has_feedback_filter="feedback" in roles)
        has_first_taps = any(path[..., 0].any() for path in routes_of(looped, roles).values())
        looped, whole = closed, looped if has_first_taps and not dropped else None
        warnings += dropped
    delay = frames / filter_rate - shift / path_rate
    extra_db = 0.0 if is_scored else STABLE_ON_EXTRA_DB
    return EarFit(name, is_scored, extra_db, roles, plant, looped, delay, tuple(warnings), whole)
