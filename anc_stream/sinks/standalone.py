"""A sink for a chain built by hand, which publishes its own file when the stream ends."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from anc_stream.files.outputs import Outputs
from anc_stream.streams.stream import Block, Stream, Warnings, declare, find_result, input_files


@dataclass(frozen=True)
class _RunId:
    """Shared by a chain's sinks, so that a report knows that their files belong together."""

    value: str


def standalone_sink(
    stream: Stream, force: bool, sink: Callable[[Stream, Outputs], Stream]
) -> Stream:
    run_id = find_result(stream, _RunId) or _RunId(uuid.uuid4().hex)
    warnings = Warnings()

    def blocks() -> Iterator[Block]:
        with Outputs(force=force, inputs=input_files(stream)) as outputs:
            outputs.run_id = run_id.value
            writing = sink(stream, outputs)
            yield from writing
        for message in writing.warnings:
            warnings.add(message)

    return declare(replace(stream, blocks=blocks), run_id, warnings)
