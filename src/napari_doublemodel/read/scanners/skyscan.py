"""Bruker SkyScan's .log."""

import re

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.keyed_text import KeyedText
from napari_doublemodel.read.scanners.base import ScannerFile, ignored
from napari_doublemodel.read.text import read_lines, to_number

_LEAST_DRIFT_PX = 0.25
_DRIFT_FILE = re.compile(r"(.*?)_+(ts|2dtransform)\.csv")


def _thermal_drift(text: KeyedText) -> tuple[str, ...]:
    """The scanner lists each view's drift. It does not say which way it counts, so the data are to show that."""
    starts = {start.lower().rstrip("_") for start in (text.text("Filename Prefix"), text.path.stem)}
    files = (
        path
        for path in sorted(text.path.parent.iterdir())
        if (named := _DRIFT_FILE.fullmatch(path.name.lower())) and named[1] in starts
    )
    file = next(files, None)
    if file is None:
        return ()
    columns = slice(1, 3) if file.name.lower().endswith("_ts.csv") else slice(2, 4)
    try:
        rows = [
            [to_number(cell) for cell in re.split(r";|\t|,(?!.*[;\t])", line)[columns]] for line in read_lines(file)
        ]
    except InputError as error:
        return (f"The thermal drift is not known. {error}",)
    moves = np.array([row for row in rows if len(row) == 2 and None not in row], float)
    if moves.size and (drift_px := np.ptp(moves, axis=0).max()) < _LEAST_DRIFT_PX:
        return ()
    size = f" of {drift_px:.2g} px" if moves.size else ""
    return (f"{file.name} records a thermal drift{size}, which is not applied. Aligning the views finds it (--align).",)


def _joined_columns(text: KeyedText) -> float | None:
    """Some models count the columns of one camera position, and others those of all together."""
    n_positions = text.optional("Number Of Horizontal Offset Positions") or 1
    if n_positions < 2 or (columns := text.optional("Number of Columns")) is None:
        return None
    return n_positions * columns - (n_positions - 1) * (text.optional("Horizontal Overlap (pixel)") or 0)


def _height_mm(text: KeyedText) -> float | None:
    heights = (text.text(key).removesuffix("mm") for key in ("Scanning position", "Vertical Object Position (mm)"))
    return next((height for height in map(to_number, heights) if height is not None), None)


def read(text: KeyedText) -> ScannerFile:
    """What it says."""
    origin_mm = text.number("Object to Source (mm)")
    detector_mm = text.number("Camera to Source (mm)")
    binning = re.match(r"\d+", text.text("Camera binning"))
    pitch_um = (text.optional("Camera Pixel Size (um)") or 0) * (int(binning[0]) if binning else 1)
    if (image_um := text.optional("Image Pixel Size (um)")) and origin_mm > 0:
        # The image pixel always includes binning and any optics, but is given to fewer digits.
        projected_um = image_um * detector_mm / origin_mm
        pitch_um = pitch_um if abs(pitch_um - projected_um) < 0.01 * projected_um else projected_um
    is_undrifted = "TS modified at" in text
    undrifted = (
        "The log says 'TS modified', which seems to mean that the scanner has already corrected the thermal drift in "
        "the images. So it is not applied again. If edges are doubled, align the views (--align).",
    )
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
        notes=ignored(
            text.in_use("Image Rotation", "Postalignment", "Camera Offset")
            + text.in_use("CameraXYRatio", "Camera X/Y Ratio", idle=1),
            "The axis is found from the data, and in 3D its tilt too; pixels are taken to be square.",
        )
        + (undrifted if is_undrifted else ()),
        warnings=() if is_undrifted else _thermal_drift(text),
        joined_bins=_joined_columns(text),
        n_parts=round(text.optional("Number of connected scans") or 1),
        height_mm=_height_mm(text),
    )
