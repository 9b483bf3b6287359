"""How bright an object's dense parts are, from a filtered back-projection."""

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import Geometry, select_views
from napari_doublemodel.scan.grid import field_of_view, make_grid
from napari_doublemodel.solve.fbp import fbp

_MOST_PX = 256
_MOST_VIEWS = 360
# This share of the object's mass lies in pixels that are darker than its bright end. So neither the air around it nor
# a small piece of metal decides that.
_SHARE_OF_MASS = 0.75


def bright_attenuation(sinogram: F32, geometry: Geometry) -> float:
    """Per unit length. It does not depend on the grid, so a zoom gets the same value as the whole."""
    views = spread_views(len(sinogram), _MOST_VIEWS)
    grid = make_grid(geometry, min(_MOST_PX, geometry.shape[1]))
    image = gaussian_filter(fbp(sinogram[views], select_views(geometry, views), grid), 0.7)
    values = np.sort(np.abs(image[field_of_view(geometry, grid)]))
    mass = np.cumsum(values, dtype=np.float64)
    return float(values[np.searchsorted(mass, _SHARE_OF_MASS * mass[-1])])
