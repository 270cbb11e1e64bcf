"""Put a controller under stress, and sum the faults up."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from anc_stream.display.showing import Shown
from anc_stream.display.tables import table_text
from anc_stream.errors import UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.files.scratch import scratch_folder
from anc_stream.jobs.job import job_from_keywords
from anc_stream.options.keywords import takes
from anc_stream.sinks.naming import input_stem
from anc_stream.sinks.setup import setup_lines
from anc_stream.tools.study.options import StressOptions
from anc_stream.tools.study.stress import page
from anc_stream.tools.study.stress.running import FaultOutcome, StressTest, put_under_stress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Stress(Shown):
    """This is the outcome of `stress`. Printing it gives the command's table.

    Attributes
    ----------
    passed
        Whether no run failed.
    faults
        The run with no fault, and then one for each. Each has its ``fault``, its ``description``
        and ``start_seconds``, its ``verdict`` (pass, fail or skipped), its ``worst_db`` at
        ``worst_seconds``, its ``end_db`` over the last quarter of the time with sound, and its
        ``recovery_seconds``, which is None if it had not recovered. One that was skipped or
        overflowed has a ``reason`` in place of levels.
    """

    passed: bool
    allow_db: float
    faults: list[FaultOutcome]
    outputs: list[Path]
    warnings: list[str]
    _test: StressTest = field(repr=False)

    def __str__(self) -> str:
        explained = [
            textwrap.fill(text, 100, initial_indent=f"  {name:11}", subsequent_indent=" " * 13)
            for name, text in page.explanations(self.faults).items()
        ]
        paragraphs = [
            "\n".join(setup_lines(self._test.usual) if self._test.usual else ()),
            table_text(page.fault_table(self.faults), left=2),
            "\n".join(explained),
            textwrap.fill(page.TERMS, 100),
            f"{page.stress_headline(self.faults, self.allow_db)}.",
            *(f"To listen, open {path} in a browser." for path in self.outputs),
        ]
        return "\n\n".join(filter(None, paragraphs))

    @property
    def exit_status(self) -> int:
        return int(not self.passed)

    def plot(self) -> Figure:
        """Plot each run's level against time."""
        return page.levels_figure(self._test)


@takes(StressOptions)
def stress(call: StressOptions) -> Stress:
    """Run a controller with each fault in turn, and find how loud it gets.

    Parameters
    ----------
    source, algo, tune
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
    if isinstance(allow := call.allow, bool) or not (
        isinstance(allow, Real) and math.isfinite(allow)
    ):
        raise UsageError(f"allow must be a number of dB, not {allow!r}.")
    job = job_from_keywords(call.source, call.shared)
    output = call.path(lambda: f"{input_stem(job.source)}.stress.html")
    with Outputs(force=call.force, inputs=job.inputs) as outputs, scratch_folder() as scratch:
        claimed = outputs.claim_sole(output, "page", "stress")
        test = put_under_stress(job, float(allow), scratch, call.progress)
        warnings = list(test.warnings())
        if claimed:
            page.write_stress(claimed, test, warnings, call.command_line)
    return Stress(
        passed=all(each.verdict != "fail" for each in test.outcomes),
        allow_db=test.allow_db,
        faults=test.outcomes,
        outputs=[claimed.path] if claimed else [],
        warnings=warnings,
        _test=test,
    )
