"""A projector with the preconditioner that makes the solver fast."""

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.projectors import Projector
from napari_doublemodel.scan.geometry import Geometry, Grid, column_mm, shares_rad

# The mean of a view is weighted as this cosine would be; a ramp from zero would never fit it.
_LEAST_COSINE = 0.7
# Neighbouring views stop overlapping where cycles times their angle reach one over this, and the ramp levels off.
_OVERLAP = 2.5
_LEAST_RAMP = 1e-6
# A low guess at the filtered operator's squared norm, for each column that the grid spans. The solver raises it.
_NORM_PER_COLUMN = 4.5


def data_weight(geometry: Geometry, grid: Grid) -> float:
    """About how many rays cross a pixel: the scale against which alpha is large or small."""
    return geometry.shape[0] * grid.pixel_mm / column_mm(geometry)


class System:
    """A in grid pixels, and the ramp filter for the cosines of its views."""

    def __init__(self, projector: Projector, threads: int = 1) -> None:
        self.projector = projector
        self.threads = threads
        geometry = projector.geometry
        grid = projector.grid
        self.weight = data_weight(geometry, grid)
        columns = geometry.shape[1]
        cycles = (
            np.maximum(np.arange(columns), _LEAST_COSINE)
            / 2
            * grid.size
            * grid.pixel_mm
            / (columns * column_mm(geometry))
        )
        ramp = np.minimum(1, _OVERLAP * cycles * shares_rad(geometry.angles_deg)[:, None])
        self.ramp: F32 = np.maximum(ramp[..., None] if grid.heights else ramp, _LEAST_RAMP).astype(np.float32)
        self.norm_guess = _NORM_PER_COLUMN * grid.size * grid.pixel_mm / column_mm(geometry)
