"""Every meter has this form."""

from collections.abc import Iterator

from anc_stream.streams.record import Reading, Run
from anc_stream.streams.stream import Block, Stream


class Meter:
    """A meter is made afresh for each pass over a stream from `cancel`."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream

    def push(self, block: Block) -> Block | None:
        """Take the next block. Return it anew only to attach a signal."""
        return None

    def finish(self, run: Run, last: Block) -> Iterator[Reading | str]:
        """Yield its readings and its warnings. The run has those of the meters before it."""
        yield from ()
