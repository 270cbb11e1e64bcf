"""Every sink is a stage of this form, which writes one file as the blocks pass."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from anc_stream.files.outputs import Output, Outputs
from anc_stream.files.seals import Form
from anc_stream.streams.stream import Block, Stream, extend

# It is given the file and the stream before it, and completes the file as it is left.
Sink = Callable[[Output, Stream], AbstractContextManager[Callable[[Block], None]]]


def with_sink(
    stream: Stream,
    sink: Sink,
    path: Path,
    kind: tuple[Form, str],
    *,
    force: bool = False,
    stem: str | None = None,
) -> Stream:
    """Add a sink, whose file appears when the stream ends.

    If the stream has `outputs`, the file is claimed at once and published with those. Otherwise
    a stream that is left early gives a .partial file, after the `stem` that a run's files share.
    """
    stream = extend(stream, run_id=stream.setup.run_id or uuid.uuid4().hex)
    shared = stream.setup.outputs
    claimed = shared and shared.claim(path, *kind)

    def blocks() -> Iterator[Block]:
        with ExitStack() as stack:
            outputs = shared or stack.enter_context(Outputs(force=force, inputs=stream.setup.files))
            take = stack.enter_context(sink(claimed or outputs.claim(path, *kind), stream))
            has_begun = False
            try:
                for block in stream:
                    take(block)
                    has_begun = True
                    yield block
            except (GeneratorExit, KeyboardInterrupt):
                if has_begun and not shared:
                    outputs.mark_partial(stem or path.stem)
                    stack.close()
                raise

    return extend(stream, blocks)
