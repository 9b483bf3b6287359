"""What regularization has removed: the part of the data that the image does not explain, seen as an image."""

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.fbp import fbp

# Without this blur, the finest noise would hide faint shapes.
_BLUR_PX = 1.0


def removed_image(residual: F32, geometry: Geometry, grid: Grid) -> F32:
    """FBP(y - A x), for the residual [view, column]. It is an attenuation, like the image x."""
    return np.asarray(gaussian_filter(fbp(residual, geometry, grid), _BLUR_PX), np.float32)


def removed_limit(removed: F32) -> float:
    """It is shown from minus this to this."""
    return 1.25 * float(np.percentile(np.abs(removed), 99.8)) or 1.0
