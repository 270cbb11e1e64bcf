"""The plants and noises to score on: those that are built in, or the user's files and folders."""

import functools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.latency import latency_frames, with_latency
from anc_stream.acoustics.loading import assemble
from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError
from anc_stream.files.names import is_pipe, short_name
from anc_stream.meters.silence import SHORTEST_SILENCE
from anc_stream.options.keywords import File
from anc_stream.settings import Settings
from anc_stream.sources.opening import open_reference
from anc_stream.sources.settings import SourceSettings
from anc_stream.sources.spec import absolute_name, parse
from anc_stream.streams.plant import Plant, provenance
from anc_stream.streams.stream import Tap
from anc_stream.tools.study.corpus import Corpus, is_glob
from anc_stream.tools.study.score.suites import bare

_PLANTS = ("duct", "headphone", "cabin", "room")
_NOISES = (
    *("white", "coloured:pole=0.99", "alpha-stable", "bursty", "hammering", "factory"),
    "tones:frequency=60,harmonics=12",
)
_TONES = ("tones:frequency=440,harmonics=1", "tones:frequency=50,harmonics=9")
_RECORDED_SECONDS, _SYNTHETIC_SECONDS, _LEAST_SECONDS = 20.0, 8.0, 1
_LEAST_RATE = 2000


@dataclass(frozen=True)
class ScoredNoise:
    label: str
    name: str
    settings: SourceSettings


@dataclass(frozen=True)
class Pairing:
    plant_label: str
    plant: Plant
    noise: ScoredNoise

    @property
    def samples(self) -> Array:
        return _samples(self.noise, self.plant.rate)


@functools.lru_cache(maxsize=2)
def _samples(noise: ScoredNoise, rate: int | None) -> Array:
    stream = open_reference(noise.name, noise.settings, rate)
    frames = round((noise.settings.seconds or 0) * stream.rate)
    limits.check_memory(200 * min(frames, stream.frames or frames), f"Scoring {noise.label}")
    return Tap(stream).take(frames)[:, 0]


def _labels(names: Sequence[str]) -> list[str]:
    """Shorten the names, where that still tells them apart."""
    short = list(map(short_name, names))
    return [
        brief if short.count(brief) == 1 else name for name, brief in zip(names, short, strict=True)
    ]


class Material:
    """This holds the plants and noises.

    One that cannot be used is an error if the user named it, and a warning if a folder holds it.
    """

    def __init__(
        self, plants: Sequence[File | Plant], noises: Sequence[File], settings: Settings
    ) -> None:
        _samples.cache_clear()  # a file may have changed since the last scoring read it
        self._settings = settings
        self.warnings: list[str] = []
        self.files: list[Path | int] = []
        self._plants = list(self._find_plants(plants or _PLANTS))
        self._rates: dict[ScoredNoise, int] = {}
        self._noises = self._find_noises([os.fspath(name) for name in noises or _NOISES])
        self._tones = self._find_noises(_TONES)
        for noun, found, names in (
            ("plant", self._plants, plants),
            ("noise", self._noises, noises),
        ):
            if not found:
                where = ", ".join(map(str, names))
                raise AncError(
                    " ".join([f"There is no {noun} to use in {where}.", *self.warnings[:3]])
                )

    def _pass_over(self, error: AncError, is_named: bool) -> None:
        if is_named:
            raise error
        self.warnings.append(f"Passed over: {error}")

    def _find_plants(self, given: Sequence[File | Plant]) -> Iterator[tuple[str, Plant]]:
        found: dict[str, tuple[File | Plant, bool]] = {}
        for index, each in enumerate(given, 1):
            if isinstance(each, Plant):
                found[f"plant {index}"] = each, True
            elif os.path.isdir(each):
                files = sorted(file for file in Path(each).glob("[!.]*") if file.is_file())
                found |= {str(file): (file, False) for file in files}
            else:
                found[os.fspath(each)] = each, True
        for label, (each, is_named) in zip(_labels(list(found)), found.values(), strict=True):
            try:
                yield label, self._load_plant(label, each)
            except AncError as error:
                self._pass_over(error, is_named)

    def _load_plant(self, label: str, given: File | Plant) -> Plant:
        assembled = assemble(given, {}, self._settings.plant_rate)
        plant = assembled.plant
        if plant.primary is None:
            raise UsageError(f"{label} has no primary path, which every suite needs.")
        if (plant.rate or _LEAST_RATE) < _LEAST_RATE:
            raise UsageError(f"{label} is at {plant.rate} Hz, and the suites need {_LEAST_RATE}.")
        self.files += assembled.files
        self.warnings += provenance(plant).warnings
        if plant.secondary_estimate is not None or plant.feedback_path is not None:
            self.warnings.append(f"The suites set their own estimates and feedback for {label}.")
        if plant.rate is None:
            self.warnings.append(
                f"{label} has no rate, so it takes each noise's. See --plant-rate."
            )
        return plant

    def _find_noises(self, given: Sequence[str]) -> list[ScoredNoise]:
        found: dict[str, bool] = {}
        for name in given:
            if os.path.isdir(name) or is_glob(name):
                corpus = Corpus([name], Path(os.devnull))
                found |= dict.fromkeys(sorted(map(str, corpus)), False)
                self.warnings += corpus.unreadable
            else:
                found[absolute_name(name, Path.cwd())] = True
        noises = []
        for label, (name, is_named) in zip(_labels(list(found)), found.items(), strict=True):
            try:
                noises.append(self._load_noise(label, name))
            except AncError as error:
                self._pass_over(error, is_named)
        return noises

    def _load_noise(self, label: str, name: str) -> ScoredNoise:
        spec, settings = parse(name), self._settings
        if spec.file and is_pipe(name):
            raise UsageError("Each noise is read many times, so it cannot be a pipe.")
        own = SourceSettings(
            seconds=settings.seconds or (_SYNTHETIC_SECONDS if spec.noise else _RECORDED_SECONDS),
            channels=(1,),
            seed=settings.seed,
            rate=None if spec.noise else settings.rate,
            spib_dir=settings.spib_dir,
        )
        stream = open_reference(name, own)
        samples = Tap(stream).take(round((own.seconds or 0) * stream.rate))
        padding = len(samples) - len(np.trim_zeros(samples[:, 0], "b"))
        frames = len(samples) - padding * (padding >= SHORTEST_SILENCE * stream.rate)
        if frames < _LEAST_SECONDS * stream.rate:
            raise AncError(f"{label} has under {_LEAST_SECONDS} s of sound, too little to score.")
        if frames < len(samples):
            own = replace(own, seconds=frames / stream.rate)
        noise = ScoredNoise(label, name, own)
        self._rates[noise] = stream.rate
        self.files += [spec.file.on_disk] if spec.file else []
        self.warnings += stream.warnings
        return noise

    def pairings(self, suite: str) -> Iterator[Pairing]:
        for label, plant in self._plants:
            for noise in self._tones if suite == "tonal" else self._noises:
                if plant.coupled == (suite == "coupled"):
                    rate = plant.rate or max(self._rates[noise], _LEAST_RATE)
                    frames = latency_frames(self._settings.latency, rate)
                    yield Pairing(label, with_latency(bare(plant, rate), frames, rate), noise)
