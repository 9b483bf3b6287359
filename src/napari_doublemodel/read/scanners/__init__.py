"""The settings that scanners write beside their projections. A new scanner gets a module, and a line in the table."""

from collections.abc import Callable
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.keyed_text import KeyedText
from napari_doublemodel.read.others import helical
from napari_doublemodel.read.scanners import fips, flexray, nikon, skyscan, waygate
from napari_doublemodel.read.scanners.base import ScannerFile
from napari_doublemodel.read.unread import unread_settings

# Any one of these keys tells the scanner.
_SCANNERS: dict[tuple[str, ...], Callable[[KeyedText], ScannerFile]] = {
    ("DistanceSourceOrigin", "AngleInterval"): fips.read,
    ("SrcToObject", "AngularStep"): nikon.read,
    ("Object to Source (mm)", "Rotation Step (deg)"): skyscan.read,
    ("Version-pca", "RotationSector"): waygate.read,
    ("DetPixSize unit",): flexray.read,
}
SUFFIXES = (".txt", ".xtekct", ".log", ".pca")
_MOST_CSV_BYTES = 2**16


def _parser(text: KeyedText) -> Callable[[KeyedText], ScannerFile] | None:
    return next((parse for keys, parse in _SCANNERS.items() if any(key in text for key in keys)), None)


def is_scanner_file(path: Path) -> bool:
    """Whether a file is metadata of a scanner that we know."""
    suffix = path.suffix.lower()
    try:
        may_be_one = suffix in SUFFIXES or (suffix == ".csv" and path.stat().st_size < _MOST_CSV_BYTES)
        return may_be_one and _parser(KeyedText(path)) is not None
    except (InputError, OSError):
        return False


def scanner_files_in(folder: Path) -> list[Path]:
    """By name."""
    return [path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and is_scanner_file(path)]


def read_scanner_file(path: Path) -> ScannerFile:
    """Parse it, or say why it cannot be used."""
    text = KeyedText(path)
    if (parse := _parser(text)) is None:
        raise InputError(
            unread_settings(path)
            or f"{path.name} is not FIPS, Nikon, SkyScan, Waygate or FleX-ray metadata: it has no source distance or "
            "angle step. Open the folder of projections instead, and type the geometry."
        )
    if evidence := text.mention(r"helical|helix|spiral"):
        raise helical(path, evidence)
    return parse(text)
