"""TIFF files that ImageJ, ITK and VTK read with their pixel size."""

import math
from pathlib import Path
from typing import Any

import tifffile

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.export.levels import Levels
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.save.image import imagej_unit
from napari_doublemodel.save.seal import BLANK_SEAL, MARK

MOST_LISTED_BYTES = 3.9e9
"""TIFF's offsets end at 4 GB. Beyond that, ImageJ lists only the first slice, and the others simply follow it."""
# TIFF's fractions of 32 bits cannot hold more pixels for each centimetre than a pixel of this size has.
_LEAST_PIXEL_MM = 1e-8


def _tags(result: Reconstruction, levels: Levels, *, in_mm: bool) -> dict[str, Any]:
    """TIFF itself knows only inches and centimetres, and ITK reads no other unit. ImageJ reads any."""
    scale, unit = imagej_unit(result.placement.voxel[1], result.placement.unit)
    resolution_unit = "NONE"
    if result.placement.unit == "mm" and result.placement.voxel[1] > _LEAST_PIXEL_MM and not in_mm:
        scale = 0.1
        unit = "cm"
        resolution_unit = "CENTIMETER"
    depth, height, width = (scale * size for size in result.placement.voxel)
    black, white = ((value - levels.intercept) / levels.slope for value in levels.display)
    metadata = {"spacing": depth, "unit": unit, "min": black, "max": white, "Info": methods_paragraph(result)}
    # ImageJ counts its origin in voxels, backward from the first.
    metadata |= {
        f"{axis}origin": -at / size
        for axis, at, size in zip("zyx", result.placement.origin, result.placement.voxel, strict=True)
    }
    if levels.bits < 32:
        metadata |= {"cf": 0, "c0": levels.intercept, "c1": levels.slope, "vunit": levels.unit}  # a straight line
    return {
        "photometric": "minisblack",
        "software": MARK,
        "imagej": True,
        "resolution": (1 / width, 1 / height),
        "resolutionunit": resolution_unit,
        "metadata": metadata,
    }


def begin_tiff_stack(path: Path, result: Reconstruction, levels: Levels, *, in_mm: bool = False) -> int:
    """Write all but the voxels. Returns where in the file those begin, one slice after the other."""
    tags = _tags(result, levels, in_mm=in_mm)
    tags["metadata"]["axes"] = "ZYX"
    tags["software"] = BLANK_SEAL
    is_large = math.prod(result.shape) * levels.dtype.itemsize > MOST_LISTED_BYTES
    place = tifffile.imwrite(
        path, shape=result.shape, dtype=levels.dtype, byteorder="<", truncate=is_large, returnoffset=True, **tags
    )
    assert place is not None
    return place[0]


def write_tiff_slice(path: Path, result: Reconstruction, levels: Levels, stored: Array) -> None:
    """One slice as a file of its own."""
    tifffile.imwrite(path, stored, **_tags(result, levels, in_mm=False))
