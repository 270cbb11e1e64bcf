"""Tell what the value of `--weighting` means."""

import re

from anc_stream.errors import UsageError

_CURVES = ("a", "c")
_BAND = re.compile(r"(\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)")
_NARROWEST = 1.01


def plain_weighting(name: str | None) -> str | None:
    """Check a weighting's name, and return it in the form that is stored."""
    if name is None or (name := name.lower()) == "none":
        return None
    band_edges(name)
    return name


def band_edges(name: str) -> tuple[float, float] | None:
    """Return a band's edges in Hz, or None for a standard curve."""
    if name in _CURVES:
        return None
    if not (match := _BAND.fullmatch(name)):
        raise UsageError(f"--weighting is a, c or a band in Hz such as 100-1000, and not {name!r}.")
    low, high = map(float, match.groups())
    if high < max(_NARROWEST * low, 1):
        raise UsageError(f"--weighting {name} is no band: it must end above its start.")
    return low, high


def describe_weighting(name: str) -> str:
    return f"{name.upper()}-weighted" if name in _CURVES else f"weighted to {name} Hz"
