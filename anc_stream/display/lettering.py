"""Find fonts for a user's labels, which may be in any script."""

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def _lacking(letters: set[str], font_file: str) -> set[str]:
    try:
        font = font_manager.get_font(font_file)
    except (OSError, RuntimeError):
        return letters
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


@functools.cache
def _installed_fonts() -> list[font_manager.FontEntry]:
    """Return the fonts, with those newer than matplotlib's list and without its font of boxes."""
    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError):
            manager.addfont(file)
    fonts = [f for f in manager.ttflist if f.style == "normal" and not f.name.startswith("Last")]
    return sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name))


@functools.cache
def _fallbacks(text: str) -> tuple[list[str], str]:
    """Return the families that have what the usual font lacks, and the letters that none has."""
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = _lacking({letter for letter in text if not letter.isspace()}, usual)
    families: list[str] = []
    for font in _installed_fonts() if missing else ():
        if missing and (left := _lacking(missing, font.fname)) != missing:
            missing, families = left, [*families, font.name]
    return families, "".join(sorted(missing))


def find_fonts(figure: Figure) -> list[str]:
    """Give each text a font that has its letters. Returns a warning, if some have none."""
    missing = ""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            families, lacking = _fallbacks(text.get_text())
            text.set_fontfamily([*text.get_fontfamily(), *families])
            missing += lacking
    if not missing:
        return []
    return [
        f"No installed font has the letters {''.join(dict.fromkeys(missing))[:20]}, so the plot "
        "shows boxes. Install one that has, such as a Noto Sans."
    ]
