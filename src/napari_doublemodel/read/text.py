"""Text as people and scanners save it: any usual encoding, and numbers in any usual spelling."""

import codecs
import math
import re
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u03bc": "u", "\xb5": "u"}
    | dict.fromkeys("\ufeff\u200b\x1a")
    | dict.fromkeys("\u201c\u201d", '"')
    | {"\u2019": "'"}
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<sep>[., '])\d{3}((?P=sep)\d{3})*(?!(?P=sep))[.,]\d+", re.ASCII)
# One point or comma could as well mark decimals.
_GROUPED_WHOLE = re.compile(r"[-+]?[1-9]\d{0,2}(?![.,]\d{3}$)(?P<sep>[., '])\d{3}((?P=sep)\d{3})*", re.ASCII)
_MM_PER = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6, "micron": 1e-3, "angstrom": 1e-7}


def is_blank(path: Path) -> bool:
    """A failed copy leaves no bytes or zeros, and an editor leaves a byte-order mark or a line end."""
    return path.stat().st_size <= MAX_TEXT_BYTES and not path.read_bytes().strip(b"\0\t\n\r \xef\xbb\xbf\xfe\xff")


def require_content(path: Path) -> None:
    """Refuse a file that is blank."""
    if is_blank(path):
        raise InputError(f"{path.name} is empty. It may have been truncated when it was copied. Copy it again.")


def decode(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(f"{path.name} has {size / 1e6:.0f} MB, too much for a text file of its kind. Check the path.")
    require_content(path)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"{path.name} is not valid {encoding} text. Save it again as UTF-8.") from None
        # Keys and numbers are ASCII, which every legacy code page shares.
        return data.decode("cp1252", errors="replace")


def read_lines(path: Path, most_bytes: int = MAX_TEXT_BYTES, *, keep_tabs: bool = False) -> list[str]:
    """Its lines, stripped, with plain signs in place of typographic ones."""
    return [line.strip(" " if keep_tabs else None) for line in decode(path, most_bytes).translate(_PLAIN).splitlines()]


def to_number(text: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    text = text.strip().strip("\"'").strip()
    if grouped := _GROUPED.fullmatch(text) or _GROUPED_WHOLE.fullmatch(text):
        text = text.replace(grouped["sep"], "")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def mm_per(unit: str) -> float | None:
    """Millimetres in a unit of length, or None if it is not one."""
    name = unit.translate(_PLAIN).strip().lower()
    name = re.sub(r"met(er|re)s?$", "m", name).removesuffix("s")
    for prefix, letter in (("centi", "c"), ("milli", "m"), ("micro", "u"), ("nano", "n")):
        name = letter + "m" if name == prefix + "m" else name
    return _MM_PER.get(name)


def angle_unit(text: str) -> str | None:
    """Either "deg" or "rad", where a header or a unit attribute names one."""
    words = set(re.findall(r"[a-z]+|°", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    if words & {"rad", "rads", "radian", "radians"}:
        return "rad"
    return "deg" if words & {"deg", "degs", "degree", "degrees", "°"} else None
