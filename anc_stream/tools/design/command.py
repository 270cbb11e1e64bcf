"""`design` finds fixed filters that work on many plants."""

from collections.abc import Mapping
from typing import Any

from anc_stream.errors import UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import split_keywords
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.options.declaring import options_among, without_none
from anc_stream.options.keywords import listed, takes
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.sinks.naming import input_stem
from anc_stream.sinks.setup import input_title
from anc_stream.sinks.tune_files import tune_fields, tune_text
from anc_stream.tools.design.brief import Brief, DesignInputs
from anc_stream.tools.design.evaluation import Evaluation, evaluated_design
from anc_stream.tools.design.result import TuneDesign, design_warnings
from anc_stream.tools.design.settings import DesignOptions, TuneSettings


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
        plants=listed(options.get("plant")),
        stable_on=listed(options.get("stable_on")),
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


@takes(DesignOptions)
def design(call: DesignOptions) -> TuneDesign:
    """Design fixed filters that make a noise quieter on every plant, within hard limits.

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
    brief = make_brief(
        call.source, call.shared | {"plant": call.plant, "stable_on": call.stable_on}
    )
    output = call.path(lambda: f"{input_stem(brief.source)}.tune.json")
    if output is not None and output.suffix.lower() != ".json":
        raise UsageError(
            f"A tune is JSON, so end -o {output} in .json. `export` has other formats."
        )
    page_path = call.page_beside(output)
    opened = DesignInputs(brief)
    with Outputs(force=call.force, inputs=opened.inputs) as outputs:
        file = outputs.claim_sole(output, "tune", "design")
        page = page_path and outputs.claim(page_path, "page", "design")
        with one_blas_thread():
            study = evaluated_design(brief, opened.pose_problem(), call.progress)
        warnings = opened.warnings + design_warnings(study)
        if file:
            file.write(tune_text(study.tune, _record(study)).encode())
        if page:
            from anc_stream.tools.design.page import write_design

            write_design(page, study, opened.excerpt, warnings, call.command_line)
    return TuneDesign(
        tune=tune_fields(study.tune),
        level_db=study.mean_db("level_db") or 0.0,
        a_weighted_db=study.mean_db("a_weighted_db") or 0.0,
        plants=study.plants,
        outputs=[each.path for each in outputs.claimed],
        warnings=warnings,
        _study=study,
    )
