"""A sink for a chain built by hand, which publishes its own file when the stream ends."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace

from anc_stream.files.outputs import Outputs
from anc_stream.stream import Block, Stream, branch


def standalone(stream: Stream, force: bool, sink: Callable[[Stream, Outputs], Stream]) -> Stream:
    """A sink for a chain built by hand, which publishes its own file when the stream ends."""
    result = branch(stream)
    run_id = result._facts.attributes.setdefault("run_id", uuid.uuid4().hex)

    def blocks() -> Iterator[Block]:
        with Outputs(force=force, inputs=stream._facts.files) as outputs:
            outputs.run_id = run_id
            writing = sink(stream, outputs)
            yield from writing
        result._facts.warnings.update(writing._facts.warnings)

    return replace(result, blocks=blocks)
