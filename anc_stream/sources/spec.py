"""Tell what an input's name means: a file, a pipe, a synthetic source or an SPIB recording."""

import difflib
import os
from dataclasses import dataclass, field
from pathlib import Path

from anc_stream import limits
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.files.names import STDIN, FileName, split_name
from anc_stream.options.validation import Number, fill_parameters

SPIB_NAMES = (
    "white", "pink", "hfchannel", "babble", "factory1", "factory2", "buccaneer1", "buccaneer2",
    "destroyerengine", "destroyerops", "f16", "leopard", "m109", "machinegun", "volvo",
)  # fmt: skip
HAMMERING_BACKGROUND = 0.001
_OWN_HAMMER = "hammering:file="

COMMON = {
    "gain": Number(1.0, 0, 1e12, "a factor on the signal"),
    "channels": Number(1, 1, limits.CHANNELS, "independent channels", whole=True),
}
SOURCES: dict[str, tuple[str, dict[str, Number]]] = {
    "white": ("Gaussian, with variance 1", {}),
    "coloured": (
        "white noise through 1/(1 − pole·z⁻¹)",
        {"pole": Number(0.9, -0.9999, 0.9999, "")},
    ),
    "pink": (
        "equal power in each octave above a corner, with RMS 0.1",
        {"corner": Number(50, 10, 1e4, "")},
    ),
    "bursty": (
        "white, with variance 1 and from halfway more",
        {"variance": Number(100, 0, 1e12, "")},
    ),
    "alpha-stable": (
        "impulsive, with Φ(t) = exp(−γ|t|^α)",
        {"alpha": Number(1.4, 0.5, 2, ""), "gamma": Number(0.1, 1e-12, 1e3, "")},
    ),
    "tones": (
        "a fundamental whose kth harmonic is k^−rolloff as strong",
        {
            "frequency": Number(100, 0.001, limits.RATE, ""),
            "harmonics": Number(5, 1, 200, "", whole=True),
            "rolloff": Number(1, 0, 10, ""),
        },
    ),
    "hammering": (
        "ringing blows, or file=PATH, over hiss of variance 0.001",
        {"period": Number(0.5, 0.01, 3600, "")},
    ),
    "factory": ("a stand-in for a factory floor", {}),
    "engine": (
        "four cylinders that run up, over road noise; it gives --orders its own speed",
        {"start": Number(1200, 0, 1e6, "rpm"), "end": Number(4200, 0, 1e6, "rpm")},
    ),
}


@dataclass(frozen=True)
class Spec:
    """A `Spec` names an input. Exactly one of `file`, `spib` and `noise` is set."""

    file: FileName | None = None
    spib: str | None = None
    noise: str | None = None
    params: dict[str, float] = field(default_factory=dict)
    background: float = 0.0


def spib_name(text: str) -> str:
    name = text.removeprefix("spib:")
    if name not in SPIB_NAMES:
        raise unknown("SPIB recording", name, SPIB_NAMES)
    return name


def parse(text: str) -> Spec:
    """Tell what a name means. An existing file wins over a source of the same name."""
    name, _, rest = text.partition(":")
    known = name in SOURCES or name == "spib"
    if text == STDIN or (os.path.lexists(text) and not (known and os.path.isdir(text))):
        return Spec(file=FileName(text))
    if not known and (file := split_name(text)):
        return Spec(file=file)
    if name == "spib":
        return Spec(spib=spib_name(rest))
    if not known:
        close = difflib.get_close_matches(name.lower(), SOURCES, n=1, cutoff=0.7)
        if close and "." not in name:
            raise UsageError(f"{text} is neither a file nor a source. Did you mean {close[0]!r}?")
        raise AncError(
            f"Cannot find {text}. Check the name; `anc-stream list` shows the built-in sources."
        )
    background = HAMMERING_BACKGROUND if name == "hammering" else 0.0
    if text.startswith(_OWN_HAMMER):
        own = text.removeprefix(_OWN_HAMMER)
        return Spec(file=split_name(own) or FileName(own), background=background)
    given = assignments(rest.split(",") if rest else [], f"In {text}")
    return Spec(
        noise=name,
        params=fill_parameters(name, SOURCES[name][1] | COMMON, given),
        background=background,
    )


def with_parameter(text: str, name: str, value: object) -> str:
    """Return a synthetic source's name with one parameter set."""
    noise, _, rest = text.partition(":")
    others = [item for item in rest.split(",") if item and item.partition("=")[0].strip() != name]
    return f"{noise}:{','.join([*others, f'{name}={value}'])}"


def assignments(items: list[str] | tuple[str, ...], place: str) -> dict[str, float]:
    values: dict[str, float] = {}
    for item in items:
        key, _, value = (part.strip() for part in item.partition("="))
        if key in values:
            raise UsageError(f"{place}, {key} is given twice.")
        try:
            values[key] = float(value)
        except ValueError:
            raise UsageError(f"{place}, {item!r} should be NAME=NUMBER.") from None
    return values


def absolute_name(text: str, folder: Path) -> str:
    """Return a name with its file, if it has one, made absolute from `folder`. A pick stays."""
    if text.startswith(_OWN_HAMMER):
        return _OWN_HAMMER + os.path.join(folder, text.removeprefix(_OWN_HAMMER))
    name = split_name(joined := os.path.join(folder, text))
    is_source = text.partition(":")[0] in (*SOURCES, "spib") and not os.path.isfile(joined)
    is_file = name is not None and os.path.isfile(name.file)
    return joined if is_file and not is_source and text != STDIN else text
