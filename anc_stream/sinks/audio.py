"""Write a run's signals as WAV or FLAC files, at their true level, and read them back."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, cast

from anc_stream.arrays import Array
from anc_stream.errors import AncError, counted, unknown
from anc_stream.files.audio_writers import encode, open_writer, sample_bits
from anc_stream.files.marks import stored_run_id
from anc_stream.files.names import FileName
from anc_stream.files.outputs import Output
from anc_stream.files.recordings import open_recording
from anc_stream.options.keywords import File
from anc_stream.settings import Encoding
from anc_stream.sinks.sink import with_sink
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block, Stream, Warnings, extend

Signal = Literal[
    "residual", "reference", "disturbance", "antinoise", "listener_residual", "listener_disturbance"
]
# Each has what it adds to the name of the residual's file.
SIGNALS: dict[Signal, str] = {
    "residual": "",
    "reference": ".reference",
    "disturbance": ".disturbance",
    "antinoise": ".antinoise",
    "listener_residual": ".listeners",
    "listener_disturbance": ".listeners-off",
}
BEYOND_FULL_SCALE = "beyond ±1"


def write_audio(
    stream: Stream,
    path: File,
    *,
    signal: Signal = "residual",
    encoding: Encoding | None = None,
    force: bool = False,
) -> Stream:
    """Write one signal as the blocks pass. The file appears once the stream has run to its end.

    If you leave the loop before that, what was done is kept in a ``.partial`` file.

    Parameters
    ----------
    path
        Ends in ``.wav`` or ``.flac``.
    encoding
        By default 32-bit float for WAV, and 24 bits for FLAC.
    force
        Also replace an edited result, or any other file. An input is never replaced.
    """
    if signal not in SIGNALS:
        raise unknown("signal", signal, SIGNALS)
    path, channels, warnings = Path(path), stream.width(signal), Warnings()
    bits = sample_bits(path, encoding, stream.rate, channels)

    @contextlib.contextmanager
    def sink(output: Output, stream: Stream) -> Iterator[Callable[[Block], None]]:
        writer = open_writer(output, stream.rate, channels, bits, stream.setup.run_id or "")
        beyond = 0

        def take(block: Block) -> None:
            nonlocal beyond
            encoded, count = encode(getattr(block, signal), bits)
            writer.write(encoded)
            beyond += count

        with contextlib.closing(writer):
            yield take
        if beyond:
            fate = (
                "The file holds them whole, but players will clip them: lower the gain to listen."
                if bits == 32
                else "They were clipped. A float WAV would keep them."
            )
            name, samples = signal.replace("_", " "), counted(beyond, "sample")
            warnings.add(f"The {name} has {samples} {BEYOND_FULL_SCALE}. {fate}")

    stream, stem = extend(stream, warnings=warnings), path.stem.removesuffix(SIGNALS[signal])
    return with_sink(stream, sink, path, ("audio", "run"), force=force, stem=stem)


def read_audio(path: Path) -> Iterator[Array]:
    """Yield the samples of a file that a run wrote, however large they got."""
    return open_recording(FileName(str(path)), None).pieces(lambda warning: None)


def saved_audio(run: Run, signal: str) -> Iterator[Array]:
    """Return one of a run's signals, from memory or from the file beside its diagnostics."""
    if signal in run.signals:
        return iter([run.signals[signal]])
    if not run.outputs:
        raise AncError("it was not kept.")
    infix = cast("dict[str, str]", SIGNALS)[signal]
    names = [run.path.with_suffix(infix + end) for end in (".wav", ".flac", ".WAV", ".FLAC")]
    for path in (present := [path for path in names if path.is_file()]):
        if stored_run_id(path) == run.run_id:
            return read_audio(path)
    if present:
        raise AncError(
            f"{present[0].name} is from another run than {run.path.name}, or was edited since."
        )
    raise AncError(f"{names[0].name} is not beside {run.path.name}.")
