"""`stress`: how loud a controller gets when things go wrong."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.control.custom.loading import Algorithm
from anc_stream.errors import UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.files.scratch import scratch_folder
from anc_stream.jobs.job import Job, job_from_keywords
from anc_stream.jobs.keywords import RunOptions, check_keywords
from anc_stream.jobs.tunes import GivenTune
from anc_stream.meters.bursts import LOUD_BURST_DB
from anc_stream.pipeline import Progress, no_progress
from anc_stream.sinks import summary
from anc_stream.sinks.showing import Shown
from anc_stream.sinks.tables import table_text
from anc_stream.tools.study.stress import page
from anc_stream.tools.study.stress.running import FaultOutcome, Ordeal, put_under_stress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Stress(Shown):
    """The outcome of `stress`. Printing it gives the command's table.

    Attributes
    ----------
    passed
        Whether no run failed.
    faults
        The run with no fault, and then one for each. Each has its ``fault``, its ``description``
        and ``start_seconds``, its ``verdict`` (pass, fail or skipped), its ``worst_db`` at
        ``worst_seconds``, its ``end_db`` over the last quarter of the time with sound, and its
        ``recovery_seconds``, which is None if it had not recovered. One that was skipped or
        overflowed has only a ``reason``.
    """

    passed: bool
    allow_db: float
    faults: list[FaultOutcome]
    outputs: list[Path]
    warnings: list[str]
    _ordeal: Ordeal = field(repr=False)

    def __str__(self) -> str:
        explained = [
            textwrap.fill(text, 100, initial_indent=f"  {name:11}", subsequent_indent=" " * 13)
            for name, text in page.explanations(self.faults).items()
        ]
        paragraphs = [
            "\n".join(self._setup_lines()),
            table_text(page.table(self.faults), left=2),
            "\n".join(explained),
            textwrap.fill(page.TERMS, 100),
            f"{page.headline(self.faults, self.allow_db)}.",
            *(f"To listen, open {path} in a browser." for path in self.outputs),
        ]
        return "\n\n".join(filter(None, paragraphs))

    def _setup_lines(self) -> list[str]:
        usual = self._ordeal.usual
        return summary.setup_lines(usual) if usual else []

    def plot(self) -> Figure:
        """Each run's level against time."""
        return page.levels_figure(self._ordeal)


def as_json(result: Stress) -> dict[str, Any]:
    return {
        "passed": result.passed,
        "allow_db": result.allow_db,
        "faults": [vars(each) for each in result.faults],
        "outputs": list(map(str, result.outputs)),
        "warnings": result.warnings,
    }


def stress_job(
    job: Job,
    allow: float,
    output: File | None,
    force: bool,
    progress: Progress = no_progress,
    command: str = "",
) -> Stress:
    if isinstance(allow, bool) or not isinstance(allow, Real) or not math.isfinite(allow):
        raise UsageError(f"allow must be a number of dB, not {allow!r}.")
    with (
        Outputs(force=force, inputs=job.inputs) as outputs,
        scratch_folder() as scratch,
    ):
        claimed = outputs.claim_sole(output, "page", "stress")
        ordeal = put_under_stress(job, float(allow), scratch, progress)
        if claimed:
            page.write_stress(claimed, ordeal, command)
    return Stress(
        passed=all(each.verdict != "fail" for each in ordeal.outcomes),
        allow_db=ordeal.allow_db,
        faults=ordeal.outcomes,
        outputs=[claimed.path] if claimed else [],
        warnings=ordeal.warnings,
        _ordeal=ordeal,
    )


def stress(
    source: File | ArrayLike,
    *,
    algo: Algorithm = "r-sss",
    tune: GivenTune | None = None,
    allow: float = LOUD_BURST_DB,
    output: File | None = None,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> Stress:
    """Run a controller with each fault in turn, and find how loud it gets.

    Parameters
    ----------
    source, algo, tune, **options
        As for `process`, but it takes 12 `seconds` by default. With a `fault`, it tries only that.
    allow
        A run fails if its worst 100 ms are more dB than this over control off, or it overflows.
    output
        A page to hear them all.

    Examples
    --------
    >>> stress("white", seconds=3, fault="turned", allow=12).passed
    True
    >>> stress("white", seconds=3, fault="turned", allow=12, textbook=True).passed
    False
    """
    check_keywords(options, RunOptions, "algo", "allow")
    job = job_from_keywords(source, {**options, "algo": algo, "tune": tune})
    return stress_job(job, allow, output, force)
