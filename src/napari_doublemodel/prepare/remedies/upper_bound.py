"""An estimate of the densest material's attenuation, to bound the image with."""

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.remedies.quick_image import SIZE, quick_image, thinned
from napari_doublemodel.scan.geometry import Geometry, Grid, arc_deg, resampled

# An object whose peak is within this factor of its main level is one material. A short arc adds streaks to the peak.
_ONE_MATERIAL = 1.15
_ONE_MATERIAL_ON_A_SHORT_ARC = 1.4
# A coarse image lowers the peaks of small things.
_HEADROOM = 1.25


def densest(sinogram: F32, geometry: Geometry, grid: Grid, support: Mask | None) -> float:
    size = min(SIZE, grid.size)
    data, coarse = thinned(sinogram, geometry, size)
    small = grid.resized(size)
    outline = None if support is None else resampled(support, size)
    image = quick_image(data, coarse, small, alpha=0.1, iterations=60, support=outline)
    smooth = gaussian_filter(image, 1.5)
    solid = binary_erosion(smooth > 0.5 * np.percentile(smooth, 99.5), iterations=2)
    short = arc_deg(geometry.angles_deg) < LEAST_ARC_DEG
    level = float(np.percentile(smooth[solid], 70 if short else 90)) if solid.any() else 0.0
    one = smooth.max() < level * (_ONE_MATERIAL_ON_A_SHORT_ARC if short else _ONE_MATERIAL)
    return float(f"{level if one else _HEADROOM * max(float(image.max()), 1e-30):.3g}")
