"""`design` finds fixed filters that work on many plants."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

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
from anc_stream.sinks.summary import input_title
from anc_stream.sinks.tune_files import tune_fields, tune_text
from anc_stream.streams.plant import Plant
from anc_stream.tools.design.brief import Brief, DesignInputs
from anc_stream.tools.design.evaluation import Evaluation, evaluated_design
from anc_stream.tools.design.result import TuneDesign as TuneDesign
from anc_stream.tools.design.result import design_warnings
from anc_stream.tools.design.settings import TuneSettings

Plants = File | Plant | Iterable[File | Plant]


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


def _record(study: Evaluation) -> dict[str, Any]:
    """Say how the tune was made, for whoever finds it later."""
    brief, settings = study.brief, study.brief.settings
    return without_none(
        {
            "input": input_title(settings.input),
            "disturbance": settings.disturbance and input_title(settings.disturbance),
            "plants": " ".join(each.name for each in study.scored),
            "stable_on": " ".join(each.name for each in study.handled) or None,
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
    opened = DesignInputs(brief)
    with Outputs(force=force, inputs=opened.inputs) as outputs:
        file, page = outputs.claim_sole(output, "tune", "design"), None
        if file and report:
            page = outputs.claim(file.path.with_suffix(".html"), "page", "design")
        with one_blas_thread():
            study = evaluated_design(brief, opened.pose_problem(), progress)
        warnings = opened.warnings + design_warnings(study)
        if file:
            file.write(tune_text(study.tune, _record(study)).encode())
        if page:
            from anc_stream.tools.design.page import write_design

            write_design(page, study, opened.excerpt, warnings, command)
    return TuneDesign(
        tune=tune_fields(study.tune),
        level_db=study.mean_db("level_db") or 0.0,
        a_weighted_db=study.mean_db("a_weighted_db") or 0.0,
        plants=study.plants,
        outputs=[each.path for each in outputs.claimed],
        warnings=warnings,
        _study=study,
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
