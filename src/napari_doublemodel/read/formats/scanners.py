"""What scanners write beside their projections: FIPS text, Nikon .xtekct and SkyScan .log."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.keyed_text import KeyedText


@dataclass(frozen=True)
class ScannerFile:
    scanner: str
    prefix: str
    count: int
    first_number: int
    steps_deg: tuple[float, float]
    pitch_mm: float
    distances_mm: tuple[float, float]
    """From the source to the axis and to the detector."""
    n_bins: float | None = None
    folder: str = ""
    more: dict[str, Any] = field(default_factory=dict)
    """Further fields of the `RawScan`."""

    def __str__(self) -> str:
        return (
            f"{self.scanner} metadata: {self.count} views from {self.steps_deg[0]:g}° in steps of "
            f"{self.steps_deg[1]:g}°, source-origin {self.distances_mm[0]:g} mm, source-detector "
            f"{self.distances_mm[1]:g} mm, pitch {self.pitch_mm:g} mm."
        )


def _fips(text: KeyedText) -> ScannerFile:
    return ScannerFile(
        "FIPS",
        text.text("ProjectName"),
        text.count("NumberImages"),
        1,
        (text.number("AngleFirst"), text.number("AngleInterval")),
        text.length_mm("PixelSize", "PixelSizeUnit"),
        (
            text.length_mm("DistanceSourceOrigin", "DistanceUnit"),
            text.length_mm("DistanceSourceDetector", "DistanceUnit"),
        ),
        more={"air_in_corner": True},
    )


def _nikon(text: KeyedText) -> ScannerFile:
    more: dict[str, Any] = {"white_level": text.optional("WhiteLevel"), "likely_reversed": True}
    if "DetectorPixelSizeY" in text:
        more["row_pitch_mm"] = text.length_mm("DetectorPixelSizeY", "Units")
    return ScannerFile(
        "Nikon",
        text.text("Name"),
        text.count("Projections"),
        1,
        (text.optional("InitialAngle") or 0.0, text.number("AngularStep")),
        text.length_mm("DetectorPixelSizeX", "Units"),
        (text.length_mm("SrcToObject", "Units"), text.length_mm("SrcToDetector", "Units")),
        text.optional("DetectorPixelsX"),
        text.text("InputFolderName").replace("\\", "/"),
        more,
    )


def _skyscan(text: KeyedText) -> ScannerFile:
    origin_mm, detector_mm = text.number("Object to Source (mm)"), text.number("Camera to Source (mm)")
    binning = re.match(r"\d+", text.text("Camera binning"))
    pitch_um = (text.optional("Camera Pixel Size (um)") or 0) * (int(binning[0]) if binning else 1)
    if (image_um := text.optional("Image Pixel Size (um)")) and origin_mm > 0:
        # The image pixel always includes binning and any optics, but is given to fewer digits.
        projected_um = image_um * detector_mm / origin_mm
        pitch_um = pitch_um if abs(pitch_um - projected_um) < 0.01 * projected_um else projected_um
    return ScannerFile(
        "SkyScan",
        text.text("Filename Prefix"),
        text.count("Number of Files"),
        0,
        (0.0, text.number("Rotation Step (deg)")),
        (pitch_um or text.number("Camera Pixel Size (um)")) / 1000,
        (origin_mm, detector_mm),
        text.optional("Number of Columns"),
        more={"central_row": text.optional("Optical Axis (line)"), "likely_reversed": False},
    )


_SCANNERS: dict[tuple[str, ...], Callable[[KeyedText], ScannerFile]] = {
    ("DistanceSourceOrigin", "AngleInterval"): _fips,
    ("SrcToObject", "AngularStep"): _nikon,
    ("Object to Source (mm)", "Rotation Step (deg)"): _skyscan,
}
SUFFIXES = (".txt", ".xtekct", ".log")


def _parser(text: KeyedText) -> Callable[[KeyedText], ScannerFile] | None:
    return next((parse for keys, parse in _SCANNERS.items() if any(key in text for key in keys)), None)


def is_scanner_file(path: Path) -> bool:
    try:
        return path.suffix.lower() in SUFFIXES and _parser(KeyedText(path)) is not None
    except (InputError, OSError):
        return False


def read_scanner_file(path: Path) -> ScannerFile:
    text = KeyedText(path)
    if (parse := _parser(text)) is None:
        raise InputError(
            f"{path.name} is not FIPS, Nikon or SkyScan metadata: it has no source distance or angle step. "
            "Open the folder of projections instead, and type the geometry."
        )
    return parse(text)
