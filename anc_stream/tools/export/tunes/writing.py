"""Write a converted tune as the text of its format."""

import textwrap

import jinja2
import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.rounding import fraction_bits
from anc_stream.control.tunes.tune import WIRE, Tune
from anc_stream.display.wording import capitalised
from anc_stream.files.seals import BLANK_STAMP


def describe_export(tune: Tune) -> str:
    filters = " and ".join(tune.filters) + " filter" + "s" * (len(tune.filters) > 1)
    return f"The {filters} for {tune.chip}: {tune.size}, for a rate of {tune.rate} Hz only."


def polarity(is_inverted: bool) -> str:
    if is_inverted:
        return "This is inverted: it gives -y, which the loudspeaker must get as it is."
    return "The loudspeaker must get -y, and this gives y. Invert it, or export it with --invert."


def _decimal(value: float) -> str:
    """Write a number exactly, and with no exponent, which not every tool reads."""
    return np.format_float_positional(value + 0.0, trim="0")


def _single(value: float) -> str:
    return f"{np.format_float_scientific(np.float32(value + 0.0), trim='0', min_digits=8)}f"


def _negated(sections: Array) -> Array:
    """Return each section as b0, b1, b2, −a1 and −a2."""
    return np.hstack([sections[:, :3], -sections[:, 4:]])


def tune_as_text(tune: Tune, prefix: str, is_inverted: bool) -> str:
    """Write a tune in the format of its `chip`."""
    chip = CHIPS[tune.chip or ""]
    paragraphs = [
        polarity(is_inverted),
        describe_export(tune),
        "It has no safeguards, and suits only the paths that it was designed for, with their "
        "gains and their delay. Try it away from any ear first.",
    ]
    heading = [line for each in paragraphs for line in textwrap.wrap(each, 96)]
    role, sections = next(iter(tune.filters.items()))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(f"{tune.chip}.txt").render(
        heading=[*heading, capitalised(BLANK_STAMP)],
        prefix=prefix,
        rate=tune.rate,
        filters=tune.filters,
        role=role,
        sections=sections,
        decimal=_decimal,
        single=_single,
        negated=_negated,
        fraction_bits=lambda rows: fraction_bits(rows, chip),
        filled=lambda rows: np.r_[rows, np.tile(WIRE, ((chip.most_sections or 0) - len(rows), 1))],
    )
