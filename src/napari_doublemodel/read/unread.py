"""Settings that are not read, since no real file has confirmed what they mean. Each is named, with what to type."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from napari_doublemodel.read.series import SUFFIXES

_FLAGS = "(--source-origin, --source-detector, --pitch, --angles)"
_HEAD_BYTES = 2**18
# For a file's name or else its content: whose it is, and where it has the distances, the pitch and the angles.
_KNOWN = (
    (r"acquisition settings xre.*\.txt", "", "Tescan XRE", "SOD, SDD, the detector's pixel size, and the angles"),
    (r"(scan|data) settings.*\.txt", "", "FleX-ray or Tescan", "SOD, SDD, the binned pixel size, and the angles"),
    (r".*\.nsipro", "", "North Star", "the distances that source and reference give, pitch, and angleStep"),
    (r"scanparameter\.xml", "", "Yxlon", "Fod and Fdd, each times PixelPitch, that pitch, and the angles"),
    (r".*\.xml", "<conebeam", "RX Solutions", "sod, sdd, the detector's pixel size, and the angles"),
    (r".*\.(pcr|pcj|pcp)", "", "Waygate", "FOD, FDD and the pitch from the scan's .pca, which is missing"),
    (r".*\.rtf", "north star", "North Star", "the source to object, the source to detector, the pitch, and the angles"),
)
_LIKE_SETTINGS = re.compile(r".*(setting|param|geometr|technique|acquisition).*\.(txt|xml|ini|cfg|csv|json|toml|ya?ml)")
_SHEET_VALUES = {
    "source to object": r"Source to object:\W*([\d.]+ \[\w+\])",
    "source to detector": r"Source to detector:\W*([\d.]+ \[\w+\])",
    "pixel pitch": r"Pixel pitch:\s*(\[[\d. x]+\] \w+)",
}


def _head(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        return file.read(_HEAD_BYTES).decode("latin-1")
    return ""


def _from_technique_sheet(path: Path) -> str:
    """Its numbers have their units, but it gives no arc, and the images may have been binned since."""
    plain = re.sub(r"\\[a-z]+-?\d* ?|[{}\\]", "", _head(path))
    found = ((name, re.search(pattern, plain)) for name, pattern in _SHEET_VALUES.items())
    values = [f"{name} {re.sub(r'[][]', '', match[1])}" for name, match in found if match]
    return f" It says: {', '.join(values)}." if values else ""


def unread_settings(path: Path) -> str:
    """A sentence on a file that looks like a scanner's settings, and otherwise nothing."""
    name = path.name.lower()
    for pattern, content, scanner, values in _KNOWN:
        if re.fullmatch(pattern, name) and (not content or content in _head(path).lower()):
            said = _from_technique_sheet(path) if name.endswith(".rtf") else ""
            return f"{path.name} holds settings of a {scanner} scanner, and is not read.{said} Type {values} {_FLAGS}."
    if _LIKE_SETTINGS.fullmatch(name) and "format_version" not in _head(path):
        return f"{path.name} looks like the scanner's settings, and is not read. Type the geometry from it {_FLAGS}."
    return ""


def unread_settings_in(*folders: Path) -> Iterator[str]:
    """Likewise for all the files in some folders."""
    for folder in dict.fromkeys(folders):
        files = (
            path
            for path in sorted(folder.iterdir())
            if not path.name.startswith(".") and path.suffix.lower() not in SUFFIXES
        )
        yield from filter(None, map(unread_settings, files))
