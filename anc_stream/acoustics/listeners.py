"""Work out what the listeners hear: points that are scored, and that no controller hears."""

from collections.abc import Iterator
from dataclasses import replace

from anc_stream.acoustics.changes import changing_filter
from anc_stream.acoustics.faults import FaultyLoudspeakers
from anc_stream.streams.stream import Block, Stream, extend


def why_unscored(stream: Stream) -> str:
    if stream.plant is None or not stream.plant.listeners:
        return "The plant has no listeners. Give it listener_primary and listener_secondary."
    if stream.setup.is_recorded or stream.plant.primary is None:
        return "The listeners cannot be scored, since the disturbance was not recorded there."
    return "The listeners are scored for one channel at a time. Pick one with --channels."


def with_listeners(stream: Stream) -> Stream:
    """Attach what the listeners hear with control on."""
    if stream.plant is None or not stream.plant.listeners:
        return stream
    if not (listeners := stream.listeners):
        return extend(stream, warnings=[why_unscored(stream)])

    def blocks() -> Iterator[Block]:
        through_paths = changing_filter(stream, lambda plant: plant.listener_secondary, 1)
        emit = FaultyLoudspeakers(stream.setup.fault, stream.rate)
        for block in stream:
            heard = block.listener_disturbance - through_paths(emit(block.antinoise))
            yield replace(block, listener_residual=heard)

    return extend(stream, blocks, widths={"listener_residual": listeners})
