"""Nikon's .xtekct."""

from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import read_angles
from napari_doublemodel.read.keyed_text import KeyedText
from napari_doublemodel.read.scanners.base import ScannerFile, ignored
from napari_doublemodel.scan.orientation import Flips

# An axis that leans less is a misalignment, which only blurs.
_LAMINOGRAPHY_DEG = 3.0


def _angles(text: KeyedText, count: int) -> tuple[F64 | None, tuple[str, ...], tuple[str, ...]]:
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


def read(text: KeyedText) -> ScannerFile:
    """What it says. Refuses laminography."""
    if abs(tilt_deg := text.optional("ObjectTilt") or 0) >= _LAMINOGRAPHY_DEG:
        raise InputError(
            f"{text.path.name} is a laminography scan: its axis leans toward the source (ObjectTilt={tilt_deg:g}). "
            "Only an axis at right angles to the beam can be reconstructed. Use the scanner's own software."
        )
    angles, notes, warnings = _angles(text, text.count("Projections"))
    more: dict[str, Any] = {"white_level": text.optional("WhiteLevel"), "likely_reversed": True}
    more |= {"angles": angles, "angle_unit": "deg", "stored_as": Flips(mirrored=True)}
    across = text.in_use(
        "DetectorOffsetX", "ObjectOffsetX", "CentreOfRotationTop", "CentreOfRotationBottom", "ObjectRoll"
    )
    notes += ignored(across, "The axis is found from the data, and in 3D its tilt too.")
    warnings += ignored(
        text.in_use("DetectorOffsetY", "ObjectOffsetY"), "Type the row that is level with the source (--central-row)."
    )
    warnings += ignored(text.in_use("ObjectTilt"), "An axis that leans toward the source is not corrected.")
    notes += ignored(
        text.in_use("CoefX4", "CoefX3", "CoefX2", "CoefX0") + text.in_use("CoefX1", "Scale", idle=1),
        "The scanner's correction for beam hardening is not applied, so the values differ from its own (--hardening).",
    )
    notes += ignored(text.in_use("Scattering"), "Scatter is not corrected.")
    notes += ignored(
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
