"""Define a recording of any format, whose samples are read a piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import AncError, file_errors

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Recording:
    name: str
    rate: int
    channels: int
    frames: int | None  # None if it is known only at the end
    decode: Callable[[Warn], Iterator[Array]]

    def __post_init__(self) -> None:
        if self.channels > limits.CHANNELS or self.rate > limits.RATE:
            raise AncError(
                f"{self.name} has {self.channels:,} channels at {self.rate:,} Hz, "
                f"and the limits are {limits.CHANNELS:,} channels and {limits.RATE:,} Hz."
            )

    def pieces(self, warn: Warn) -> Iterator[Array]:
        """Yield the samples from the start, as (frames, channels)."""
        with file_errors("read", self.name):
            yield from self.decode(warn)


def cut_short(name: str, seconds: float) -> str:
    return f"{name} is cut short: it ends after {seconds:.3f} s, before its header says it should."


@dataclass
class Part:
    spans: list[tuple[int, int]] = field(default_factory=list)  # of bytes; none for the whole file
    frames: int | None = None  # if the decoder cannot be trusted to know
    slack: int = 0  # by which the decoder may fall short of them with nothing lost
    least_bytes: int = 0  # to pad it to, for a decoder that guesses the length from the size
    has_holes: bool = False
    is_cut: bool = False

    def extend(self, start: int, end: int) -> None:
        if self.spans and self.spans[-1][1] == start:
            start = self.spans.pop()[0]
        self.spans.append((start, end))
