"""A projector with the preconditioner that makes the solver fast.

AᵀA blurs by 1 / |frequency|, so plain iterations are slow on fine detail. A ramp filter along the detector undoes that,
as in filtered back-projection. It is diagonal in the discrete cosine transform (DCT) of each view.
"""

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.projectors import Projector
from napari_doublemodel.scan.angles import angular_weights_rad
from napari_doublemodel.scan.geometry import Geometry, column_mm
from napari_doublemodel.scan.grid import Grid

# The mean of a view is weighted as this cosine would be; a ramp from zero would never fit it.
_LEAST_COSINE = 0.7
# Neighbouring views stop overlapping where cycles times their angle reach one over this, and the ramp levels off.
_OVERLAP = 2.5
_LEAST_RAMP = 1e-6
# A low guess at the filtered operator's squared norm, for each column that the grid spans. The solver raises it.
_NORM_PER_COLUMN = 4.5


def rays_per_pixel(geometry: Geometry, grid: Grid) -> float:
    """About how many rays cross a pixel: the scale against which alpha is large or small."""
    return geometry.shape[0] * grid.pixel_mm / column_mm(geometry)


class System:
    """A projector, and the ramp filter for the DCT of its views."""

    def __init__(self, projector: Projector, threads: int = 1) -> None:
        self.projector = projector
        self.threads = threads
        geometry = projector.geometry
        grid = projector.grid
        self.rays_per_pixel = rays_per_pixel(geometry, grid)
        self.squared_norm_guess = _NORM_PER_COLUMN * grid.size * grid.pixel_mm / column_mm(geometry)

        n_columns = geometry.shape[1]
        cycles_per_detector = np.maximum(np.arange(n_columns), _LEAST_COSINE) / 2
        cycles_per_grid = cycles_per_detector * grid.size * grid.pixel_mm / (n_columns * column_mm(geometry))
        ramp = np.clip(_OVERLAP * cycles_per_grid * angular_weights_rad(geometry.angles_deg)[:, None], _LEAST_RAMP, 1)
        row_axes = tuple(range(2, len(grid.shape)))
        self.ramp: F32 = np.expand_dims(ramp, row_axes).astype(np.float32)
        """It multiplies data of the grid's `data_shape`."""
