"""`design`: fixed filters that work on many plants."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.errors import UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import split_keywords
from anc_stream.jobs.settings import Settings
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.options.declaring import options_among, with_help_of, without_none
from anc_stream.options.validation import build
from anc_stream.pipeline import Progress, no_progress
from anc_stream.sinks.showing import Shown
from anc_stream.sinks.summary import input_title
from anc_stream.sinks.tune_files import tune_fields, tune_text
from anc_stream.streams.plant import Plant
from anc_stream.tools.design import wording as words
from anc_stream.tools.design.brief import USUAL_PLANTS, Brief, Opened
from anc_stream.tools.design.evaluation import Study, make_study
from anc_stream.tools.design.figures import PlantFigures
from anc_stream.tools.design.settings import TuneSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plants = File | Plant | Iterable[File | Plant]


@dataclass(frozen=True, kw_only=True, eq=False)
class TuneDesign(Shown):
    """The outcome of `design`. Printing it gives the command's summary.

    Attributes
    ----------
    tune
        As in its file: the ``rate``, and ``feedforward`` and ``feedback`` as SciPy's second-order
        sections. `process` takes it as its `tune`.
    level_db, a_weighted_db
        In the mean over the plants, against control off.
    plants
        Each has its ``name``, those two levels, its ``left_out_db`` with a design that has not seen
        it, and its loop's ``margins``: ``boost_db``, ``gain_margin_db``, ``phase_margin_degrees``
        and ``delay_margin_ms``.
    """

    tune: dict[str, Any] = field(repr=False)
    level_db: float
    a_weighted_db: float
    plants: list[PlantFigures] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]
    _study: Study = field(repr=False)
    _brief: Brief = field(repr=False)

    def __str__(self) -> str:
        settings = self._brief.settings
        paragraphs = [words.as_text(self._study, settings.weighting, settings.latency)]
        if not self._brief.has_own_plants:
            note = f"These are the synthetic {USUAL_PLANTS}. Give your own plants with --plant."
            paragraphs.append(note)
        for tune in self.outputs[:1]:
            lines = [f"Wrote {tune}, for `process --tune` and `export`."]
            lines += [f"To listen, open {page} in a browser." for page in self.outputs[1:]]
            paragraphs.append("\n".join(lines))
        return "\n\n".join(paragraphs)

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        own = {"outputs": list(map(str, self.outputs)), "warnings": self.warnings}
        return words.as_json(self._study) | own

    def plot(self) -> Figure:
        """The change by frequency, with its spread over the plants."""
        from anc_stream.tools.design.page import attenuation

        return attenuation(self._study)


def _listed(plants: Plants | None) -> list[File | Plant]:
    if plants is None:
        return []
    is_one = isinstance(plants, str | os.PathLike) or not isinstance(plants, Iterable)
    return [plants] if is_one else list(plants)  # type: ignore[list-item,arg-type]


def make_brief(source: Any, options: Mapping[str, Any]) -> Brief:
    filters = options_among(options, TuneSettings)
    others = {k: v for k, v in options.items() if k not in (*filters, "plant", "stable_on")}
    named, in_memory = split_keywords({"input": source, **others})
    settings = build(Settings, named)
    return Brief(
        settings=settings,
        filters=build(TuneSettings, filters),
        source=in_memory.get("source", settings.input),
        disturbance=in_memory.get("disturbance", settings.disturbance),
        plants=_listed(options.get("plant")),
        stable_on=_listed(options.get("stable_on")),
    )


def _record(brief: Brief, study: Study) -> dict[str, Any]:
    """How the tune was made, for whoever finds it later."""
    settings, scored = brief.settings, len(study.scored)
    return without_none(
        {
            "input": input_title(settings.input),
            "disturbance": settings.disturbance and input_title(settings.disturbance),
            "plants": " ".join(each.name for each in study.scored),
            "stable_on": " ".join(each.name for each in study.plants[scored:]) or None,
            "plant_rate": study.problem.grid.rate,
            "latency": settings.latency,
            "weighting": settings.weighting,
            "max_boost": brief.filters.max_boost,
            "max_gain": brief.filters.max_gain,
            "level_db": round(study.mean_db("level_db") or 0, 2),
        }
    )


def design_brief(
    brief: Brief,
    output: File | None,
    report: bool,
    force: bool,
    progress: Progress = no_progress,
    command: str = "",
) -> TuneDesign:
    if report and output is None:
        raise UsageError("A report is written beside the output, so give an output too.")
    if output is not None and Path(output).suffix.lower() != ".json":
        raise UsageError(
            f"A tune is JSON, so end -o {output} in .json. `export` has other formats."
        )
    opened, settings = Opened(brief), brief.settings
    with Outputs(force=force, inputs=opened.inputs) as outputs:
        file = outputs.claim_sole(output, "tune", "design")
        page = (
            outputs.claim(file.path.with_suffix(".html"), "page", "design")
            if file and report
            else None
        )
        with one_blas_thread():
            study = make_study(opened.pose_problem(), brief.filters, progress)
        warnings = opened.warnings + words.warnings_of(study)
        if file:
            file.write(tune_text(study.tune, _record(brief, study)).encode())
        if page:
            from anc_stream.tools.design.page import write_design

            write_design(
                page,
                study,
                opened.excerpt,
                title=input_title(settings.input),
                weighting=settings.weighting,
                latency=settings.latency,
                warnings=warnings,
                command=command,
            )
    return TuneDesign(
        tune=tune_fields(study.tune),
        level_db=study.mean_db("level_db") or 0.0,
        a_weighted_db=study.mean_db("a_weighted_db") or 0.0,
        plants=study.plants,
        outputs=[each.path for each in outputs.claimed],
        warnings=warnings,
        _study=study,
        _brief=brief,
    )


@with_help_of(TuneSettings)
def design(
    source: File | ArrayLike,
    *,
    plant: Plants | None = None,
    stable_on: Plants | None = None,
    topology: Literal["feedforward", "feedback", "hybrid"] = "feedforward",
    sections: int | None = None,
    taps: int | None = None,
    max_boost: float = 6.0,
    max_gain: float = 30.0,
    filter_rate: int | None = None,
    chip: str | None = None,
    output: File | None = None,
    report: bool = False,
    force: bool = False,
    weighting: str | None = None,
    latency: float = 0.0,
    primary: File | None = None,
    secondary: File | None = None,
    reference_path: File | None = None,
    feedback_path: File | None = None,
    plant_rate: int | None = None,
    disturbance: File | ArrayLike | None = None,
    rate: int | None = None,
    seconds: float | None = None,
    channels: Sequence[int] | None = None,
    seed: int = 0,
    background: float | None = None,
    spib_dir: File | None = None,
) -> TuneDesign:
    """Design fixed filters that make a noise quieter on every plant, within hard limits.

    The options that are not listed here are those of `process`.

    Parameters
    ----------
    plant
        One or a list of plants, plant files, folders and patterns. By default a synthetic earbud
        in eight ears.
    stable_on
        Likewise, plants that count for stability only, such as an earbud that is held shut.
    output
        The tune's ``.json`` file. Without one, nothing is written.
    report
        Also write a page beside it.

    Examples
    --------
    >>> fits = [Plant([0, 0, gain], [0, 1], rate=8000) for gain in (0.4, 0.5)]
    >>> round(design("white", plant=fits, sections=1).level_db)
    -19
    """
    options = {
        k: v for k, v in locals().items() if k not in ("source", "output", "report", "force")
    }
    return design_brief(make_brief(source, options), output, report, force)
