"""Small, sharp images, for what only the sample's look can tell."""

from dataclasses import replace

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.preprocess.binning import bin_columns
from napari_doublemodel.preprocess.noise import typical_attenuation
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import Geometry, select_views, unbinned
from napari_doublemodel.scan.grid import Grid, with_margin
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.solve.solver import Solver, iterate
from napari_doublemodel.solve.system import System

QUICK_SIZE = 120
"""Their columns, and their views."""


def small_sinogram(
    sinogram: Array, geometry: Geometry, columns: int = QUICK_SIZE, views: int = QUICK_SIZE
) -> tuple[F32, Geometry]:
    """The sinogram binned and thinned to about so many columns and views at most, with its geometry."""
    kept = spread_views(len(sinogram), views)
    geometry = replace(unbinned(select_views(geometry, kept)), binning=max(1, round(sinogram.shape[1] / columns)))
    return bin_columns(sinogram[kept], geometry.binning), geometry


def quick_image(
    sinogram: F32, geometry: Geometry, grid: Grid, relative_alpha: float, iterations: int, support: Mask | None
) -> F32:
    """A rough TV reconstruction [y, x], in attenuation per unit length."""
    grid = with_margin(geometry, grid)
    prior = Prior(REGULARIZERS["tv"], True, typical_attenuation(sinogram, geometry), support=support)
    solver = Solver(System(make_projector("numba", geometry, grid)), sinogram, prior)
    solver.start(relative_alpha * alpha_unit(geometry, grid, prior))
    for _ in range(iterations):
        iterate([solver])
    image: F32 = solver.slices()[0]
    return image
