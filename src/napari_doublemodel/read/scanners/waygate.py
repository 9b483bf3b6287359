"""Waygate's .pca, once GE Phoenix's. Its keys are known only from arithmetic on real files."""

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import read_angles
from napari_doublemodel.read.keyed_text import KeyedText
from napari_doublemodel.read.others import helical
from napari_doublemodel.read.scanners.base import ScannerFile, ignored

JOIN_ADVICE = "Reconstruct each part as a volume. Then join them on the command line, with 'doublemodel join'."


def _measured_angles(text: KeyedText, count: int) -> tuple[F64 | None, tuple[str, ...]]:
    """From the .pcj or the .pcp of the same name, with a note."""
    beside = {path.name.lower(): path for path in text.path.parent.iterdir()}
    notes: tuple[str, ...] = ()
    for file in filter(None, (beside.get(f"{text.path.stem}{suffix}".lower()) for suffix in (".pcj", ".pcp"))):
        try:
            angles = read_angles(file)[0]
        except InputError as error:
            notes += (f"{file.name} was not used. {error}",)
            continue
        if angles.size in (count, count + 1) and np.ptp(angles) > 0:
            angles = np.unwrap(angles, period=360)
            # Its list may lack the last image, which follows a step after the others.
            angles = np.append(angles, 2 * angles[-1] - angles[-2])[: count + 1]
            return angles, (*notes, f"The angles are from {file.name}.")
        notes += (f"{file.name} was not used: its {angles.size} angles are not those of {count} views.",)
    return None, notes


def _of_multiscan(multiscan: KeyedText) -> tuple[str, ...]:
    if not multiscan.optional("Active"):
        return ()
    apart = f", {distance_mm:.4g} mm apart" if (distance_mm := multiscan.optional("Dist")) else ""
    return (
        f"This is one part of a multiscan of {multiscan.text('NrScans') or 'several'} parts{apart}, so it shows only "
        f"some of the sample. {JOIN_ADVICE}",
    )


def read(text: KeyedText) -> ScannerFile:
    """What it says. Keys come again in other sections, with other meanings."""
    if text.within("Helixscan").optional("Active"):
        raise helical(text.path, "[Helixscan] Active=1")
    geometry, scan, image = map(text.within, ("Geometry", "CT", "Image"))
    origin_mm = geometry.number("FOD")
    detector_mm = geometry.number("FDD")
    if origin_mm <= 0:
        raise InputError(f"In {text.path.name}, FOD is {origin_mm:g}. It must be the source's distance from the axis.")
    count = scan.count("NumberImages")  # one more image follows, which repeats the first
    angles, notes = _measured_angles(text, count)
    more = {"angles": angles, "angle_unit": "deg", "likely_reversed": False, "white_level": image.optional("FreeRay")}
    notes += ignored(
        geometry.in_use("CalibValue", "DetectorRot", "Tilt"),
        "Their units are not confirmed, so the axis is found from the data, and in 3D its tilt too.",
    )
    if text.within("DetectorShift").optional("Enable"):
        notes += ("The detector was shifted between views. The scanner seems to shift the images back by itself.",)
    return ScannerFile(
        "Waygate",
        text.path.stem,
        count,
        1,
        (0.0, scan.number("RotationSector") / count),
        # The voxel size includes any binning, whose own keys are not confirmed.
        geometry.number("VoxelSizeX") * detector_mm / origin_mm,
        (origin_mm, detector_mm),
        image.optional("DimX"),
        more=more,
        notes=notes,
        warnings=_of_multiscan(text.within("Multiscan")),
    )
