"""Spell names, numbers, comments and long lines as a C compiler and its reader want them."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

import numpy as np

from anc_stream.errors import AncError
from anc_stream.kernels.front.tree import Scalar

_COLUMNS = 100

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept
    const const_cast consteval constexpr constinit continue decltype default delete do double
    dynamic_cast else enum explicit export extern false float for friend goto if inline int long
    mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public
    register reinterpret_cast requires restrict return short signed sizeof static static_assert
    static_cast struct switch template this thread_local throw true try typedef typeid typename
    typeof union unsigned using virtual void volatile while xor xor_eq int32_t linux unix
    fpclassify isfinite isinf isnan isnormal signbit errno
"""
_MATH = """
    acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh drem erf erfc exp exp2 exp10
    expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb infinity j0 j1 jn ldexp
    lgamma log log10 log1p log2 logb modf nan pow remainder rint round scalb significand sin sincos
    sinh sqrt tan tanh tgamma trunc y0 y1 yn
"""
_OTHERS = "abs bcopy bzero div ffs index main memcpy memset rindex signal"
KEYWORDS = frozenset(_KEYWORDS.split())
LIBRARY_NAMES = frozenset(
    [name + suffix for name in _MATH.split() for suffix in ("", "f", "l")] + _OTHERS.split()
)

_SYMBOLS = {
    "d̂": "d_hat",
    "f̂": "f_hat",
    "ŝ": "s_hat",
    "ê": "e_hat",
    "⁻¹": "^-1",
    "²": "^2",
    "ᵀ·": "^T*",
    "ᵀ": "^T*",
    "∗": "*",
    "·": "*",
    "⊙": ".*",
    "−": "-",
    "–": "-",
    "×": "x",
    "‖": "||",
    "Σ": "sum of",
    "←": "<-",
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "…": "...",
    "λ": "lambda",
    "`": "",
}
# A clause on how the simulator vectorises or compiles it
_OF_THE_SIMULATOR = re.compile(r"(; |(?<=[.\n])|^)[^.;\n]*\b(packs?|lanes?|numba)\b[^.;\n]*\.?")


def in_ascii(text: str) -> str:
    """Spell text in ASCII, since many a firmware's editor shows nothing else."""

    def spelt(character: re.Match[str]) -> str:
        name = unicodedata.name(character[0], "")
        plain = unicodedata.normalize("NFKD", character[0]).encode("ascii", "ignore").decode()
        return name.split()[-1].lower() if name.startswith("GREEK") else plain

    for symbol, letters in _SYMBOLS.items():
        text = text.replace(symbol, letters)
    return re.sub(r"[^\n -~]", spelt, text)


def identifier(name: str) -> str:
    plain = re.sub(r"\W", "_", in_ascii(name)).strip("_")
    return plain if plain[:1].isalpha() else f"value{plain}"


def unused_name(choices: Iterable[str], taken: set[str]) -> str:
    """Take the first name that is free, or else the last with a number."""
    names = list(choices)
    names += [f"{names[-1]}_{count}" for count in range(2, len(taken) + 3)]
    taken.add(name := next(each for each in names if each not in taken))
    return name


def comment(text: str, indent: str = "") -> list[str]:
    """Write a comment, with no trigraph or last backslash, which would swallow the next line."""
    text = re.sub(r"\?(?=\?)", "? ", in_ascii(_OF_THE_SIMULATOR.sub("", text)).replace("\\", "/"))
    lines: list[str] = []
    for paragraph in filter(None, text.split("\n\n")):
        lines += [f"{indent}//"] * bool(lines)
        for item in re.split(r"\n(?=- )", paragraph):
            wrapped = textwrap.wrap(item, _COLUMNS - len(indent) - 3, break_on_hyphens=False)
            lines += [f"{indent}// {line.strip()}" for line in wrapped]
    return lines


def with_remark(lines: list[str], remark: str) -> list[str]:
    """Put the remark beside the first line if it fits, or else above."""
    indent = lines[0][: len(lines[0]) - len(lines[0].lstrip())]
    written = comment(remark, indent)
    if len(written) == 1 and len(joined := f"{lines[0]}  {written[0].lstrip()}") <= _COLUMNS:
        return [joined, *lines[1:]]
    return [*written, *lines]


def wrapped(line: str, indent: str) -> list[str]:
    """Break a line after commas and before operators, as far outside the brackets as it can be."""
    if len(indent + line) <= _COLUMNS:
        return [indent + line]
    lines, margin = [], indent
    while len(margin + line) > _COLUMNS:
        breaks = [
            (sum(map(before.count, "([")) - sum(map(before.count, ")]")), rank, -found.start())
            for rank, gap in enumerate(
                (
                    r"(?<=,) ",
                    r" (?=[?:] )",
                    r" (?=\|\|)",
                    r" (?=&&)",
                    r" (?=[<>+-]=? )",
                    r" (?=[*/] )",
                )
            )
            for found in re.finditer(gap, line[: _COLUMNS - len(margin) + 1])
            if len(before := line[: found.start()]) > 20
        ]
        if not breaks:
            break
        at = -min(breaks)[2]
        lines.append(margin + line[:at])
        line, margin = line[at + 1 :], indent + 8 * " "
    return [*lines, margin + line]


def number(value: Scalar, is_float: bool) -> str:
    """Write a number with the fewest digits that give it back."""
    if not isinstance(value, float):
        if abs(value) >= 2**31:
            raise AncError(f"The controller counts to {value:,}, which is too far for 32 bits.")
        return str(int(value))
    if not math.isfinite(value):
        infinity = "INFINITY" if is_float else "HUGE_VAL"
        return {math.inf: infinity, -math.inf: f"-{infinity}"}.get(value, "NAN")
    if not is_float:
        return repr(float(value))
    least, most = map(float, (np.finfo(np.float32).tiny, np.finfo(np.float32).max))
    if value and not least <= abs(value) <= most:
        raise AncError(
            f"The controller needs the number {value:.3g}, which a float cannot hold. "
            "Use --precision double."
        )
    return f"{np.float32(value)!s}f".replace("e-0", "e-")


def sample(value: float, is_float: bool) -> str:
    """Write a sample, as 0 if it is too small for a float."""
    is_lost = is_float and abs(value) < np.finfo(np.float32).tiny
    return number(0.0 if is_lost else float(value), is_float)


def constant_array(
    name: str, kind: str, size: str, values: Iterable[float], is_float: bool
) -> list[str]:
    text = ", ".join(sample(each, is_float) for each in values)
    rows = textwrap.wrap(text, _COLUMNS - 4, break_on_hyphens=False)
    return [f"static const {kind} {name}[{size}] = {{", *(f"    {row}" for row in rows), "};"]
