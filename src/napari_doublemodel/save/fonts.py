"""Fonts for the user's own text in a figure. Matplotlib's default font has no Chinese or Japanese."""

from contextlib import suppress

from matplotlib import font_manager


def _letters_of(path: str) -> set[str]:
    with suppress(OSError, RuntimeError):  # a font that cannot be read, or has only bitmaps
        return set(map(chr, font_manager.get_font(path).get_charmap()))
    return set()


def printable(text: str) -> tuple[str, list[str]]:
    """The text, and the font families that draw it. A letter that no font of this computer has becomes a box."""
    default = font_manager.findfont(font_manager.FontProperties())
    families = [font_manager.get_font(default).family_name]
    missing = set(text) - _letters_of(default)
    for font in font_manager.fontManager.ttflist:
        is_plain = font.style == "normal" and font.weight == 400 and "last resort" not in font.name.lower()
        if missing and is_plain and (found := missing & _letters_of(font.fname)):
            families.append(font.name)
            missing -= found
    return "".join("\N{WHITE SQUARE}" if letter in missing else letter for letter in text), families
