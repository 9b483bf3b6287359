"""One slice as a TIFF whose pixel size Fiji and ImageJ read."""

from pathlib import Path

import tifffile

from napari_doublemodel.result.reconstruction import Reconstruction


def imagej_unit(pixel_size: float, unit: str) -> tuple[float, str]:
    """The factor to the unit that a TIFF is to state, and ImageJ's name for that."""
    if unit == "px":
        return 1.0, "pixel"
    if pixel_size < 1e-5:  # TIFF's 32-bit fractions cannot hold the resolution of nanometre pixels per mm
        return 1e3, "um"
    return 1.0, unit


def write_image(path: Path, image: Reconstruction) -> None:
    """With the values as they are."""
    pixel_size = image.placement.voxel[1]
    scale, name = imagej_unit(pixel_size, image.placement.unit)
    resolution = (1 / (scale * pixel_size),) * 2
    tifffile.imwrite(path, image.read(0), imagej=True, resolution=resolution, metadata={"unit": name})
