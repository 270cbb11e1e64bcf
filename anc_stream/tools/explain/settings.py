"""Declare the options of `explain`."""

from anc_stream.options.declaring import declared_options, option, option_group
from anc_stream.options.keywords import File, Reporting
from anc_stream.settings import OnNoise

_OF_THE_WORLD = [k for k, v in declared_options(OnNoise).items() if v.section in ("Input", "Plant")]


@option_group
class ExplainOptions(Reporting, OnNoise):
    only = (*_OF_THE_WORLD, "topology", "taps", "equalise", "weighting", "block_size")
    lacks = ("limit", "fault", "fault_at")  # The bounds are those of linear filters.
    report: bool = option(False, None, None, "Also write a page with plots.")
    output: File | None = option(
        None, None, "PAGE.html", "The report's page; implies --report.", unset="STEM.explain.html"
    )
