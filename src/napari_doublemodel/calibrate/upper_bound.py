"""An estimate of the densest material's attenuation, to bound the image with."""

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.calibrate.quick_image import QUICK_SIZE, quick_image, small_sinogram
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, resample_mask

# An object whose peak is within this factor of its main value is one material.
_ONE_MATERIAL = 1.15
# A short arc adds streaks to the peak.
_ONE_MATERIAL_ON_A_SHORT_ARC = 1.4
# A coarse image lowers the peaks of small things.
_HEADROOM = 1.25


def estimate_max_attenuation(sinogram: F32, geometry: Geometry, grid: Grid, support: Mask | None) -> float:
    """Per unit length, to three digits. `support` is on the grid."""
    size = min(QUICK_SIZE, grid.size)
    data, coarse = small_sinogram(sinogram, geometry, size)
    outline = None if support is None else resample_mask(support, size)
    image = quick_image(data, coarse, grid.resized(size), relative_alpha=0.1, iterations=60, support=outline)

    smooth = gaussian_filter(image, 1.5)
    solid = binary_erosion(smooth > 0.5 * np.percentile(smooth, 99.5), iterations=2)
    is_short = is_short_arc(geometry.angles_deg)
    bound = _HEADROOM * max(float(image.max()), 1e-30)
    if solid.any():
        main_value = float(np.percentile(smooth[solid], 70 if is_short else 90))
        if smooth.max() < main_value * (_ONE_MATERIAL_ON_A_SHORT_ARC if is_short else _ONE_MATERIAL):
            bound = main_value
    return float(f"{bound:.3g}")
