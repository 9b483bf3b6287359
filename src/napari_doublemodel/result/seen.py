"""What the detector saw in every view. A cone narrows that toward a volume's ends."""

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.result.overlap import from_axis
from napari_doublemodel.result.reconstruction import Reconstruction


def radii_mm(voxels: Reconstruction) -> F32:
    """[y, x]: each voxel's distance from the rotation axis."""
    y, x = (places.astype(np.float32) for places in from_axis(voxels))
    return np.asarray(np.sqrt(np.square(y)[:, None] + np.square(x)))


def within_cone_mm(voxels: Reconstruction, z_mm: float, radii: F32) -> F32:
    """How far, along the axis, voxels at this height and these radii lie within what every view saw.

    A voxel comes within D - r of the source, where the cone is (D - r) / D as high as it is at the axis.
    """
    making = voxels.making
    if making is None or making.cone_z_mm is None or not making.geometry.source_origin_mm:
        return np.full(radii.shape, np.inf, np.float32)
    top, highest_source, lowest_source, bottom = making.cone_z_mm
    narrowing = 1 - radii / np.float32(making.geometry.source_origin_mm)
    below_top = z_mm - highest_source + (highest_source - top) * narrowing
    above_bottom = lowest_source + (bottom - lowest_source) * narrowing - z_mm
    return np.asarray(np.minimum(below_top, above_bottom), np.float32)
