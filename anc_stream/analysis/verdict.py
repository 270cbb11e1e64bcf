"""Tell the user when a run went wrong, and the likely cause."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from anc_stream.control.design import Design
from anc_stream.errors import counted
from anc_stream.stream import Block, Facts, Stream
from anc_stream.trace import EVENTS

_NOTICEABLE_DB = 0.5


def judged(stream: Stream, design: Design, estimate_given: bool) -> Stream:
    """Comes after `measure_anr`."""

    def blocks() -> Iterator[Block]:
        yield from stream
        if "events/total" in stream._facts.arrays:
            _judge(stream._facts, design, estimate_given)

    return replace(stream, blocks=blocks)


def _judge(facts: Facts, design: Design, estimate_given: bool) -> None:
    arrays = facts.arrays
    overall = float(arrays["summary/total_db" if design.coupled else "summary/overall_db"].max())
    final = float(arrays["summary/total_anr_db" if design.coupled else "summary/anr_db"].max())
    backoffs = int(arrays["events/total"][:, EVENTS.index("backoff")].max())
    suspect = "The secondary-path estimate is the likely cause: check its sign, delay and gain."
    if backoffs:
        facts.warn(
            "Control made the noise louder, so the controller backed off "
            f"{counted(backoffs, 'time')}. {suspect}"
        )
    elif design.settings.textbook and max(overall, final - 2.5) > _NOTICEABLE_DB:
        since = arrays.get("summary/first_louder_frame")
        when = "" if since is None else f" at {since / design.rate:.3f} s"
        recovered = ", though it recovered" if final < 0 else ""
        remedy = suspect if estimate_given else "Drop --textbook, or use smaller --steps."
        change = f"{abs(overall):.1f} dB {'louder' if overall > 0 else 'quieter'}"
        facts.warn(
            f"{design.settings.algo} diverged{when}{recovered}, and the whole run is {change}. "
            f"{remedy}"
        )
    elif overall > _NOTICEABLE_DB:
        remedy = suspect if estimate_given else "Check that the reference predicts the disturbance."
        facts.warn(f"The residual is {overall:.1f} dB louder than the disturbance. {remedy}")
