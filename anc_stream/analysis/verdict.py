"""Tell the user when a run went wrong, and the likely cause."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from anc_stream.analysis.results import Levels
from anc_stream.control.design import Design
from anc_stream.errors import counted
from anc_stream.stream import Block, Stream, Warnings, declare, result_of
from anc_stream.trace import EventTotals

_NOTICEABLE_DB = 0.5
_DIVERGED_DB = 3.0
_SUSPECT = "The secondary-path estimate is the likely cause: check its sign, delay and gain."


def warn_of_failure(stream: Stream, design: Design, estimate_given: bool) -> Stream:
    """Comes after `measure_anr`."""
    warnings = Warnings()

    def blocks() -> Iterator[Block]:
        yield from stream
        levels, events = result_of(stream, Levels), result_of(stream, EventTotals)
        if failure := describe_failure(levels, events, design, estimate_given):
            warnings.add(failure)

    return declare(replace(stream, blocks=blocks), warnings)


def describe_failure(
    levels: Levels, events: EventTotals, design: Design, estimate_given: bool
) -> str | None:
    """Separate channels are runs of their own, so the worst of them counts."""
    if design.coupled:
        overall, final = levels.total_db, levels.total_anr_db
    else:
        overall, final = float(levels.overall_db.max()), float(levels.anr_db.max())
    if backoffs := int(events.of("backoff").max()):
        return (
            "Control made the noise louder, "
            f"so the controller backed off {counted(backoffs, 'time')}. {_SUSPECT}"
        )
    if design.settings.textbook and (overall > _NOTICEABLE_DB or final > _DIVERGED_DB):
        since = levels.first_louder_frame
        when = "" if since is None else f" at {since / design.rate:.3f} s"
        recovered = ", though it recovered" if final < 0 else ""
        change = f"{abs(overall):.1f} dB {'louder' if overall > 0 else 'quieter'}"
        remedy = _SUSPECT if estimate_given else "Drop --textbook, or use smaller --steps."
        return (
            f"{design.settings.algo} diverged{when}{recovered}, "
            f"and the whole run is {change}. {remedy}"
        )
    if overall > _NOTICEABLE_DB:
        remedy = (
            _SUSPECT if estimate_given else "Check that the reference predicts the disturbance."
        )
        return f"The residual is {overall:.1f} dB louder than the disturbance. {remedy}"
    return None
