"""Tell which format a text is in."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path

from anc_stream import limits
from anc_stream.errors import AncError
from anc_stream.files.text import code, display, fpga, labview, octave, oscilloscope, rew
from anc_stream.files.text.decoding import read_text
from anc_stream.files.text.tables import read_table
from anc_stream.files.variables import Variable

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None})
_BROKEN_CELL = re.compile(r'"(?<![^,;\t\n]")[^\W\d][^"\n]*(?:\n[^"\n\d][^"\n]*)+"(?![^,;\t\n])')


def read_numbers(path: Path) -> dict[str, Variable]:
    """A format that has no names for its numbers gives one variable, named ""."""
    text = read_text(path, limits.WHOLE_BYTES)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    for text_format in (octave, rew, labview, oscilloscope, fpga, code, display):
        if text_format.recognises(text):
            if text_format is code and len(text) > limits.TEXT_BYTES:
                raise AncError(f"{path} is over {limits.TEXT_BYTES >> 20} MiB, the limit for code.")
            variables: dict[str, Variable] = text_format.read(text, str(path))
            return variables
    return {"": read_table(_BROKEN_CELL.sub(_on_one_line, text), str(path))}


def _on_one_line(cell: re.Match[str]) -> str:
    return cell[0].replace("\n", " ")
