"""Coefficient and memory files of FPGA tools: Xilinx's .coe and Intel's .mif."""

from __future__ import annotations

import re

import numpy as np

from anc_stream.errors import AncError
from anc_stream.files.text.cells import parse_number
from anc_stream.files.text.titles import NOT_DECIMAL
from anc_stream.files.variables import Variable, held

_RADIX = re.compile(r"^\s*(?!address)\w*radix\s*=\s*(\w+)\s*;", re.M | re.I)
_VECTOR = re.compile(r"(?:coefdata|memory_initialization_vector)\s*=([^;]*);", re.I)


def recognises(text: str) -> bool:
    return bool(_RADIX.search(text, 0, 1 << 14))


def read(text: str, name: str) -> dict[str, Variable]:
    if _RADIX.findall(text)[0].lower() not in ("10", "dec"):
        raise AncError(f"{name} {NOT_DECIMAL}")
    vectors = _VECTOR.findall(re.sub(r"^\s*;\s*[^\W\d].*", "", text, flags=re.M))
    words = vectors[0].replace(",", " ").split() if len(vectors) == 1 else []
    numbers = [parse_number(word) for word in words]
    if not numbers or None in numbers:
        raise AncError(
            f"{name} is an FPGA table with no single, plain list of coefficients. "
            "Save one number per line."
        )
    return {"": held(np.array(numbers))}
