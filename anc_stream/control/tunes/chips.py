"""List the chips and tools that run biquads, and what each can hold."""

from dataclasses import dataclass
from typing import Literal

from anc_stream.errors import unknown

WORD_BITS = 31  # of a coefficient in fixed point, besides its sign
_LARGEST_FLOAT = 3.4e38


@dataclass(frozen=True)
class Chip:
    meaning: str
    numbers: Literal["double", "float", "fixed"] = "double"
    integer_bits: int = 0  # in fixed point
    can_shift: bool = False  # whether a cascade may take more of those
    rate: int | None = None
    has_other_rates: bool = True
    most_sections: int | None = None
    sample_bits: int | None = None  # besides the sign, if its arithmetic is known

    @property
    def largest(self) -> float:
        """Every coefficient must be smaller than this."""
        if self.numbers != "fixed":
            return _LARGEST_FLOAT
        return 2.0 ** (WORD_BITS // 2 if self.can_shift else self.integer_bits)


CHIPS = {
    "c": Chip("a C header with its own loop, in float", "float"),
    "cmsis-f32": Chip("CMSIS-DSP's transposed direct form II, in float", "float"),
    "cmsis-q31": Chip("CMSIS-DSP's direct form I, in Q31", "fixed", can_shift=True, sample_bits=31),
    "bes2300": Chip(
        "BES2300 earbuds: 8 sections at 384 kHz, in Q27",
        "fixed",
        integer_bits=4,
        rate=384_000,
        has_other_rates=False,
        most_sections=8,
    ),
    "adau1860": Chip(
        "the ADAU1860 of OpenEarable 2: 5 sections at 192 kHz, in 5.27",
        "fixed",
        integer_bits=4,
        rate=192_000,
        has_other_rates=False,
        most_sections=5,
    ),
    "teensy": Chip(
        "the Teensy Audio Library: 44.1 kHz, Q2.30 and 16-bit samples",
        "fixed",
        integer_bits=1,
        rate=44_100,
        sample_bits=15,
    ),
    "minidsp": Chip("miniDSP's biquad files: 10 sections", most_sections=10),
    "camilladsp": Chip("CamillaDSP's YAML"),
    "equalizer-apo": Chip("Equalizer APO's configuration"),
    "sox": Chip("an effects file for SoX"),
}


def find_chip(name: str) -> Chip:
    if name not in CHIPS:
        raise unknown("chip", name, CHIPS)
    return CHIPS[name]
