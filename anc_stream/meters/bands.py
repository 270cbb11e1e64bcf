"""These readings hold a run's levels by band, weighted, and over the full band."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.display.showing import as_json
from anc_stream.display.wording import capitalised
from anc_stream.dsp.levels import change_db, describe_change, mean_db
from anc_stream.dsp.path_resampling import PASSBAND
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.streams.record import FULL_BAND, Measure, Reading, Run

FLATTERED_DB = 0.5  # by leaving out the noise above a lower rate
RESOLVED_DB = 120.0  # under the whole sound, as far as bands can be measured


@dataclass(frozen=True)
class Sound:
    """A `Sound` holds mean squares in dB against full scale, as ([bands,] microphones)."""

    disturbance_db: Array
    residual_db: Array
    reference_db: Array | None = None  # with control off, where the plant has a reference path

    @property
    def change_db(self) -> Array:
        return change_db(self.residual_db, self.disturbance_db)

    @property
    def mean(self) -> Sound:
        """This is the mean over the microphones."""
        return Sound(*(mean_db(levels) for levels in vars(self).values() if levels is not None))

    def attenuation_db(self) -> dict[str, Array]:
        """Return it as headphone makers do, with positive quieter, if there is a reference path."""
        if self.reference_db is None:
            return {}
        passive, active = -change_db(self.disturbance_db, self.reference_db), -self.change_db
        return {"passive": passive, "active": active, "total": passive + active}


@dataclass(frozen=True)
class Bands:
    unweighted: Sound
    a_weighted: Sound
    octave_hz: Array
    octave: Sound
    third_octave_hz: Array
    third_octave: Sound
    weighted: Sound | None = None  # as by the run's weighting

    @property
    def weighted_db(self) -> float | None:
        return float(self.weighted.mean.change_db) if self.weighted else None

    def is_measured(self, bands: Sound) -> NDArray[np.bool_]:
        """Tell in which bands the noise, over all microphones, is loud enough to have a level."""
        floor = self.unweighted.mean.disturbance_db - RESOLVED_DB
        return np.asarray(bands.mean.disturbance_db > floor)


def by_centre(centres: Array, levels: Array) -> dict[float, Array]:
    return dict(zip(map(float, centres), levels, strict=True))


def _every_figure(bands: Bands, full_scale: float | None) -> dict[str, Any]:
    """Return each figure unweighted, A-weighted and in bands, with a value for each microphone."""

    def figures(sound: Sound) -> dict[str, Array]:
        found = {"change_db": sound.change_db}
        for name, level in (("off", sound.disturbance_db), ("on", sound.residual_db)):
            found[f"{name}_dbfs"] = level
            if full_scale is not None:
                found[f"{name}_db_spl"] = level + full_scale
        attenuation = sound.attenuation_db().items()
        return found | {f"{kind}_attenuation_db": level for kind, level in attenuation}

    sounds = bands.unweighted, bands.a_weighted, bands.octave, bands.third_octave
    plain, a_weighted, octave, third_octave = map(figures, sounds)
    return {
        name: {
            "unweighted": plain[name],
            "a_weighted": a_weighted[name],
            "octave": by_centre(bands.octave_hz, octave[name]),
            "third_octave": by_centre(bands.third_octave_hz, third_octave[name]),
        }
        for name in plain
    }


@dataclass(frozen=True)
class BandLevels(Reading):
    group = "bands"
    overall: Bands
    settled: Bands | None = None  # None if the run ended early

    def figures(self, run: Run) -> dict[str, Any]:
        overall, settled = self.overall, self.settled
        return {
            "settled_a_weighted_db": settled and float(settled.a_weighted.mean.change_db),
            "weighted_db": overall.weighted_db,
            "settled_weighted_db": settled and settled.weighted_db,
            "third_octave_db": by_centre(overall.third_octave_hz, overall.third_octave.change_db),
            "settled_levels": settled and as_json(_every_figure(settled, run.settings.full_scale)),
        }

    def measures(self, run: Run) -> Iterator[Measure]:
        if run.settings.weighting and self.overall.weighted_db is not None:
            settled = self.settled.weighted_db if self.settled else None
            kind = describe_weighting(run.settings.weighting)
            yield Measure(kind, self.overall.weighted_db, np.float64(settled).item(), True)

    def lead_lines(self, run: Run) -> list[str]:
        for kind, overall, settled, _ in self.measures(run):
            text = f"{capitalised(kind)}, it is "
            text += f"{describe_change(settled)} once settled, and " * (not math.isnan(settled))
            text += f"{describe_change(overall)} overall"
            if (best := run.figures.get("optimum_db")) is not None:
                text += f"; the best fixed filter makes that {describe_change(best)}"
            return [*textwrap.wrap(f"{text}.", 100), "", "Unweighted:"]
        return []


@dataclass(frozen=True)
class FullBand(Reading):
    """A run at a lower rate than its disturbance has this, with what lies above as it was."""

    group = "full_band"
    left_out: float  # the share of the disturbance's power
    settled_db: float
    settled_a_weighted_db: float

    def _is_flattering(self, run: Run) -> bool:
        return self.settled_db - (run.levels.total_settled_db or 0) > FLATTERED_DB

    def figures(self, run: Run) -> dict[str, Any]:
        return {"full_band_db": self.settled_db}

    def measures(self, run: Run) -> Iterator[Measure]:
        """Offer the settled level for the whole run too, since only that is measured."""
        yield Measure(FULL_BAND, self.settled_db, self.settled_db, self._is_flattering(run))

    def notes(self, run: Run) -> Iterator[str]:
        plain, a_weighted = map(describe_change, (self.settled_db, self.settled_a_weighted_db))
        if self._is_flattering(run):
            yield (
                f"A run at {run.rate} Hz leaves out {100 * self.left_out:.2g}% of the noise's "
                f"power, from about {PASSBAND * run.rate:g} Hz up. With that counted, it is "
                f"{plain} once settled, and {a_weighted} A-weighted. "
                "The other figures are of the band that it keeps."
            )

    def lead_lines(self, run: Run) -> list[str]:
        lead = f"{capitalised(describe_change(self.settled_db))} {FULL_BAND}, once settled"
        return [line for note in self.notes(run) for line in (lead, *textwrap.wrap(note, 100), "")]
