"""What scanners write beside their projections: FIPS text, Nikon .xtekct and SkyScan .log."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import read_angles
from napari_doublemodel.read.formats.others import helical
from napari_doublemodel.read.keyed_text import KeyedText
from napari_doublemodel.read.text import read_lines, to_number
from napari_doublemodel.scan.orientation import Flips

_LEAST_DRIFT_PX = 0.25
# An axis that leans less is a misalignment, which only blurs.
_LAMINOGRAPHY_DEG = 3.0


@dataclass(frozen=True, eq=False)
class ScannerFile:
    """What a metadata file says. The projections are named `prefix` and a number, and may be in a subfolder."""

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
    optical_line: float | None = None
    """The source's height, in rows from the image's bottom edge."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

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
    )


def _ignored(fields: list[str], instead: str) -> tuple[str, ...]:
    return (f"Ignored: {', '.join(fields)}. {instead}",) if fields else ()


def _nikon_angles(text: KeyedText, count: int) -> tuple[F64 | None, tuple[str, ...], tuple[str, ...]]:
    """The measured angles if they are to be used, with notes and warnings."""
    beside = {path.name.lower(): path for path in text.path.parent.iterdir()}
    names = [start + end for end in (".ang", "_ctdata.txt") for start in (text.text("Name"), text.path.stem, "")]
    lists = [name for name in beside if name.endswith("ctdata.txt") and not name.startswith(".")]
    scans = [name for name in beside if name.endswith(".xtekct")]
    if len(lists) == len(scans) == 1:
        names += lists
    file = next((beside[name.lower()] for name in names if name.lower() in beside), None)
    asked = text.text("AngleFile_Use").lower() == "true"
    if file is None and asked:
        return None, (), ("AngleFile_Use is True, and there is no angle file; even steps are used.",)
    if file is None:
        return None, (), ()
    try:
        angles = read_angles(file)[0][:count]
    except InputError as error:
        if asked:
            raise
        return None, (f"{file.name} was not used. {error}",), ()
    if asked:
        return angles, (f"The angles are from {file.name}, as AngleFile_Use asks.",), ()
    step = abs(text.number("AngularStep"))
    apart = float(np.abs(np.abs(np.unwrap(angles, period=360) - angles[0]) - step * np.arange(angles.size)).max())
    warning = f"{file.name} differs from the even steps in use by up to {apart:.2g}°. To use it, give it as --angles."
    return None, (), (warning,) if apart > max(0.05, step / 10) else ()


def _nikon(text: KeyedText) -> ScannerFile:
    if abs(tilt_deg := text.optional("ObjectTilt") or 0) >= _LAMINOGRAPHY_DEG:
        raise InputError(
            f"{text.path.name} is a laminography scan: its axis leans toward the source (ObjectTilt={tilt_deg:g}). "
            "Only an axis at right angles to the beam can be reconstructed. Use the scanner's own software."
        )
    angles, notes, warnings = _nikon_angles(text, text.count("Projections"))
    more: dict[str, Any] = {"white_level": text.optional("WhiteLevel"), "likely_reversed": True}
    more |= {"angles": angles, "angle_unit": "deg", "stored_as": Flips(mirrored=True)}
    across = text.in_use(
        "DetectorOffsetX", "ObjectOffsetX", "CentreOfRotationTop", "CentreOfRotationBottom", "ObjectRoll"
    )
    notes += _ignored(across, "The axis is found from the data, and in 3D its tilt too.")
    warnings += _ignored(
        text.in_use("DetectorOffsetY", "ObjectOffsetY"), "Type the row that is level with the source (--central-row)."
    )
    warnings += _ignored(text.in_use("ObjectTilt"), "An axis that leans toward the source is not corrected.")
    notes += _ignored(
        text.in_use("CoefX4", "CoefX3", "CoefX2", "CoefX0") + text.in_use("CoefX1", "Scale", idle=1),
        "The scanner's correction for beam hardening is not applied, so the values differ from its own (--hardening).",
    )
    notes += _ignored(text.in_use("Scattering"), "Scatter is not corrected.")
    notes += _ignored(
        text.in_use("RegionStartX", "RegionStartY"), "The whole of each image is used (--columns, --rows)."
    )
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
        notes=notes,
        warnings=warnings,
    )


def _thermal_drift(text: KeyedText) -> tuple[str, ...]:
    """The scanner lists each view's drift. It does not say which way it counts, so the data are to show that."""
    names = {f"{start.lower().rstrip('_')}_ts.csv" for start in (text.text("Filename Prefix"), text.path.stem)}
    file = next(
        (path for path in text.path.parent.iterdir() if re.sub("_+(?=_ts)", "", path.name.lower()) in names), None
    )
    if file is None:
        return ()
    try:
        rows = [[to_number(cell) for cell in re.split(r";|\t|,(?!.*[;\t])", line)[1:3]] for line in read_lines(file)]
    except InputError as error:
        return (f"The thermal drift is not known. {error}",)
    moves = np.array([row for row in rows if len(row) == 2 and None not in row], float)
    if moves.size and (drift_px := np.ptp(moves, axis=0).max()) < _LEAST_DRIFT_PX:
        return ()
    size = f" of {drift_px:.2g} px" if moves.size else ""
    return (f"{file.name} records a thermal drift{size}, which is not applied. Aligning the views finds it (--align).",)


def _skyscan(text: KeyedText) -> ScannerFile:
    origin_mm = text.number("Object to Source (mm)")
    detector_mm = text.number("Camera to Source (mm)")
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
        more={"likely_reversed": False},
        # NRecon counts sections from the bottom, and crops each end in proportion to its distance from this line.
        optical_line=text.optional("Optical Axis (line)"),
        notes=_ignored(
            text.in_use("Image Rotation", "Postalignment", "Camera Offset")
            + text.in_use("CameraXYRatio", "Camera X/Y Ratio", idle=1),
            "The axis is found from the data, and in 3D its tilt too; pixels are taken to be square.",
        ),
        warnings=_thermal_drift(text),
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
    """Whether a file is metadata of a scanner that we know."""
    try:
        return path.suffix.lower() in SUFFIXES and _parser(KeyedText(path)) is not None
    except (InputError, OSError):
        return False


def read_scanner_file(path: Path) -> ScannerFile:
    """Parse it, or say why it cannot be used."""
    text = KeyedText(path)
    if (parse := _parser(text)) is None:
        raise InputError(
            f"{path.name} is not FIPS, Nikon or SkyScan metadata: it has no source distance or angle step. "
            "Open the folder of projections instead, and type the geometry."
        )
    if evidence := text.mention(r"helical|helix|spiral"):
        raise helical(path, evidence)
    return parse(text)
