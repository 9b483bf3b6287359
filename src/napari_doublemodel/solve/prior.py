"""Everything in the objective but the data and alpha."""

from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import Mask
from napari_doublemodel.scan.geometry import Geometry, Grid, field_of
from napari_doublemodel.solve.bounds import UNBOUNDED, Bounds
from napari_doublemodel.solve.regularizers.base import Regularizer
from napari_doublemodel.solve.system import data_weight


@dataclass(frozen=True, eq=False)
class Prior:
    regularizer: Regularizer
    nonnegative: bool
    attenuation: float
    """The image's typical value."""
    ceiling: float | None = None
    support: Mask | None = None
    """On the grid that is shown."""
    weighted: bool = False
    stripes: float = 0.0
    """These two make the `DataTerm`."""
    views_each: float = 1.0
    """The scan's views that each of the solver's stands for."""
    faint: float = 0.02
    """The error of an image whose root mean square is less than this share of `attenuation` is judged against that."""

    def bounds(self, grid: Grid) -> Bounds:
        inside = field_of(grid)
        if self.support is not None:
            inside = inside & np.pad(self.support, grid.margin, "edge")
        ceiling = UNBOUNDED if self.ceiling is None else min(self.ceiling / self.attenuation, UNBOUNDED)
        return Bounds(0.0 if self.nonnegative else -UNBOUNDED, ceiling, inside.astype(np.float32))


def alpha_unit(geometry: Geometry, grid: Grid, prior: Prior) -> float:
    """The alpha, in the user's units, whose relative alpha is 1."""
    scale = prior.attenuation ** (2 - prior.regularizer.degree)
    return float(prior.views_each * data_weight(geometry, grid) * grid.pixel_mm**2 * scale)
