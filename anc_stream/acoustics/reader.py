"""Read a plant's paths, and bring them to one rate."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.dsp.path_resampling import PASSBAND, resample_paths
from anc_stream.errors import AncError, UsageError
from anc_stream.files.binary.pcm import PcmFormat, open_pcm
from anc_stream.files.containers import open_container
from anc_stream.files.variables import Container
from anc_stream.streams.room import Room

if TYPE_CHECKING:
    from anc_stream.acoustics.models import StoredPath
    from anc_stream.acoustics.path_files import PathForm
_LARGEST_RATIO = 200


@dataclass
class Reader:
    """A `Reader` keeps the files that the paths came from, their rates, and what is in doubt."""

    plant_rate: int | None = None  # that paths at other rates are resampled to
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    room: Room | None = None  # that the paths were made from
    _rates: dict[str, int] = field(default_factory=dict)
    _opened: dict[tuple[Path, PcmFormat | None], Container] = field(default_factory=dict)
    _without_rate: list[str] = field(default_factory=list)

    def open(self, file: Path, layout: PcmFormat | None = None) -> Container:
        if (key := (file, layout)) not in self._opened:
            # Only the latest is kept, since a text's numbers stay in memory with it.
            self._opened = {key: open_pcm(file, layout) if layout else open_container(file)}
            self.files.append(file)
        return self._opened[key]

    def path(self, text: str, role: str, form: PathForm = "path") -> StoredPath:
        """Read what a name such as FILE:VARIABLE:taps=256 means, at its own rate."""
        from anc_stream.acoustics.path_files import read_named

        return read_named(text, self.open, role, form, self.plant_rate)

    def as_stored(self, text: str, role: str) -> StoredPath:
        """Read an array whose axes the caller knows."""
        return self.path(text, role, "stored")

    def at_plant_rate(self, taps: Array, old: int | None, name: str) -> Array:
        """Note the rate that the taps state, if any, and resample them to the plant's."""
        if old is None:
            self._without_rate.append(name)
            return taps
        self.note_rate(name, old)
        if (new := self.plant_rate or old) == old:
            return taps
        if not 1 / _LARGEST_RATIO <= new / old <= _LARGEST_RATIO:
            raise UsageError(f"Cannot resample {name} from {old} Hz to {new} Hz. Check both rates.")
        limits.check_memory(64 * taps.size * new / old, f"Resampling {name}")
        resampled = resample_paths(taps, old, new)
        warning = f"{name} was resampled from {old} Hz to {new} Hz."
        if new > old:
            warning += f" It passes nothing true above {PASSBAND * old:,.0f} Hz."
        if resampled.error > 0.02:
            warning += (
                f" Its delay is too short for that rate, which leaves its response "
                f"{resampled.error:.0%} off."
            )
        self.warnings.append(warning)
        return resampled.taps

    def note_rate(self, name: str, rate: int) -> None:
        self._rates.setdefault(name, rate)

    @property
    def highest_rate(self) -> int:
        return max(self._rates.values(), default=0)

    def settle_rate(self) -> int | None:
        """Return the rate that all the paths are at, once they have been read."""
        stated = {rate: name for name, rate in reversed(self._rates.items())}
        if self.plant_rate is None and len(stated) > 1:
            listed = ", ".join(f"{rate} Hz in {name}" for rate, name in sorted(stated.items()))
            raise AncError(
                f"The paths' rates disagree: {listed}. "
                f"Add --plant-rate {min(stated)} to resample them to one rate."
            )
        if self.plant_rate and self._without_rate and set(stated) - {self.plant_rate}:
            self.warnings.append(
                f"{self._without_rate[0]} states no rate, so it is taken to be at "
                f"{self.plant_rate} Hz already, and was not resampled."
            )
        return self.plant_rate or next(iter(stated), None)
