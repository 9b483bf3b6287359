"""Everything in the objective but the data and alpha."""

from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import Mask
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.bounds import UNBOUNDED, Bounds
from napari_doublemodel.solve.material import Material
from napari_doublemodel.solve.regularizers.base import Regularizer
from napari_doublemodel.solve.system import rays_per_pixel


@dataclass(frozen=True, eq=False)
class Prior:
    """What is assumed of the image and of the data's errors."""

    regularizer: Regularizer
    nonnegative: bool
    attenuation: float
    """The image's typical value, per unit length. The solver counts in units of it."""
    max_attenuation: float | None = None
    support: Mask | None = None
    """[y, x] on the grid, with or without its margin. The image is zero elsewhere."""
    weighted: bool = False
    """Whether rays count by their numbers of photons."""
    typical_count: float | None = None
    """The count that gets the full weight. Without it, the solver's own data decide."""
    stripes: float = 0.0
    """The spread of the detector pixels' unknown offsets, over that of the noise."""
    views_each: float = 1.0
    """The scan's views that each of the solver's stands for."""
    material: Material | None = None
    """Where the sample is one material. Its attenuation is then both the `attenuation` and the `max_attenuation`."""
    starts_from_blobs: bool = False
    """For one material: the second twin looks for its shape from another start than the first."""
    norm_floor: float = 0.02
    """The least root mean square, as a share of `attenuation`, that an image's error is judged against."""

    def bounds(self, grid: Grid) -> Bounds:
        """The constraints on this grid, in the solver's units."""
        inside = grid.solved_pixels()
        if self.support is not None:
            inside = inside & np.pad(self.support, (grid.size - len(self.support)) // 2, "edge")
        lower = 0.0 if self.nonnegative else -UNBOUNDED
        upper = UNBOUNDED if self.max_attenuation is None else min(self.max_attenuation / self.attenuation, UNBOUNDED)
        return Bounds(lower, upper, inside.astype(np.float32))


def alpha_unit(geometry: Geometry, grid: Grid, prior: Prior) -> float:
    """The alpha, in the user's units, at which the *relative* alpha is 1.

    A relative alpha has no unit, and has about the same effect on every scan.
    """
    scale = prior.attenuation ** (2 - prior.regularizer.degree)
    return float(prior.views_each * rays_per_pixel(geometry, grid) * grid.pixel_mm**2 * scale)
