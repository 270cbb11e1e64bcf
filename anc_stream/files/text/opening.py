"""Tell which format a text is in."""

import re
import unicodedata
from pathlib import Path

from anc_stream import limits
from anc_stream.files.text import code, instruments, octave
from anc_stream.files.text.cells import HEAD
from anc_stream.files.text.decoding import read_text
from anc_stream.files.text.tables import read_table
from anc_stream.files.variables import Variable

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None})
_BROKEN_CELL = re.compile(r'"(?<![^,;\t\n]")[^\W\d][^"\n]*(?:\n[^"\n\d][^"\n]*)+"(?![^,;\t\n])')
_READERS = {
    octave.SAVED: octave.read_saved,
    instruments.REW: instruments.read_rew,
    instruments.LABVIEW: instruments.read_labview,
    instruments.OSCILLOSCOPE: instruments.read_oscilloscope,
    code.FPGA: code.read_fpga,
}


def read(path: Path) -> dict[str, Variable]:
    """Read a text in any format. One that has no names for its numbers gives one, named ""."""
    text, name = read_text(path, limits.WHOLE_BYTES), str(path)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    for signature, reader in _READERS.items():
        if signature.search(text, 0, HEAD):
            return reader(text, name)
    if code.holds_lists(text):
        limits.check_bytes(path, len(text), limits.TEXT_BYTES, "code")
        return code.read_lists(text, name)
    if octave.SHOWN.search(text, 0, HEAD):
        return octave.read_shown(text, name)
    return {"": read_table(_BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), text), name)}
