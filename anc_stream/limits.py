"""Set the sizes beyond which a run is refused before it allocates anything."""

from anc_stream.errors import AncError, UsageError

TAPS = 65_536
PATH_TAPS = 262_144
ONLINE_TAPS = 32_768
STEPS = 32
ORDERS = 64
SECTIONS = 32  # of a filter that is designed
DESIGNED_TAPS = 8_192
TUNE_SECTIONS = 256  # of a filter that is read
PLANTS = 1_000
CHANNELS = 1_024
RATE = 1_000_000
LOWEST_RATE = 100  # below it, a number without a unit is more likely kHz, or no rate at all
BLOCK_FRAMES = 16_777_216
TRIALS = 100_000
VARIANTS = 256
JOBS = 1_024
PLANT_CHANGES = 64
SECONDS = 10_000_000
MEMORY_BYTES = 1 << 30
ARRAY_NUMBERS = 1 << 24  # in one array of a path, plant or weights file
WHOLE_BYTES = 256 << 20  # of a recording in a format that cannot be read a piece at a time
TEXT_BYTES = 16 << 20  # of spreadsheets too, and of any text but a table of nothing but numbers
AMPLITUDE = 1e30


def check_memory(size: float, cause: str) -> None:
    if size > MEMORY_BYTES:
        raise UsageError(
            f"{cause} would need {size / 2**30:,.1f} GiB, and the limit is "
            f"{MEMORY_BYTES >> 30} GiB. Use fewer taps or channels, or shorter paths."
        )


def check_bytes(name: object, size: int, most: int, kind: str, remedy: str = "") -> None:
    """Refuse a file that is over the limit for its `kind`."""
    if size > most:
        raise AncError(f"{name} is over {most >> 20} MiB, the limit for {kind}. {remedy}".rstrip())
