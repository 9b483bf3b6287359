"""Small, sharp images, for what only the sample's look can tell."""

from dataclasses import replace

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.prepare.angles import at_most
from napari_doublemodel.prepare.evidence.noise import typical_attenuation
from napari_doublemodel.prepare.readings.binning import bin_columns
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import Geometry, Grid, solved_grid, some_views, unbinned
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.solve.solver import Solver, iterate
from napari_doublemodel.solve.system import System

SIZE = 120
"""Their columns, and their views."""


def thinned(sinogram: Array, geometry: Geometry, columns: int = SIZE, views: int = SIZE) -> tuple[F32, Geometry]:
    """At most about so many columns and views."""
    kept = at_most(len(sinogram), views)
    geometry = replace(unbinned(some_views(geometry, kept)), binning=max(1, round(sinogram.shape[1] / columns)))
    return bin_columns(sinogram[kept], geometry.binning), geometry


def quick_image(
    sinogram: F32, geometry: Geometry, grid: Grid, alpha: float, iterations: int, support: Mask | None
) -> F32:
    """TV at a relative `alpha`."""
    grid = solved_grid(geometry, grid)
    prior = Prior(REGULARIZERS["tv"], True, typical_attenuation(sinogram, geometry))
    solver = Solver(System(make_projector("numba", geometry, grid)), sinogram, replace(prior, support=support))
    solver.start(alpha * alpha_unit(geometry, grid, prior))
    for _ in range(iterations):
        iterate([solver])
    return solver.slices()[0]  # type: ignore[no-any-return]
