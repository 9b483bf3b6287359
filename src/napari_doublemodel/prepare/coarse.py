"""Small, quick reconstructions, for the checks and for what `auto` has to estimate."""

import math
from dataclasses import replace

from scipy.ndimage import gaussian_filter1d

from napari_doublemodel.base.arrays import F32, Array, Mask, norm
from napari_doublemodel.prepare.angles import at_most
from napari_doublemodel.prepare.centre import bin_columns
from napari_doublemodel.prepare.measures import noise_sigma, typical_attenuation
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import Geometry, Grid, make_grid, solved_grid, some_views, unbinned
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.solve.solver import Solver, iterate
from napari_doublemodel.solve.system import System

# The test of consistency: its most columns and views, its iterations, and a relative alpha too small to add misfit.
_COLUMNS, _VIEWS, _ITERATIONS, _SLIGHT_ALPHA = 40, 60, 18, 0.003
# The same for a sharp image, which needs an alpha that keeps it from fitting a wrong geometry.
_SHARP_COLUMNS, _SHARP_VIEWS, _SHARP_ALPHA = 96, 120, 0.05


def thinned(sinogram: Array, geometry: Geometry, columns: int, views: int) -> tuple[F32, Geometry]:
    """At most about so many columns and views."""
    kept = at_most(len(sinogram), views)
    geometry = replace(unbinned(some_views(geometry, kept)), binning=max(1, round(sinogram.shape[1] / columns)))
    return bin_columns(sinogram[kept], geometry.binning), geometry


def quick_solve(
    sinogram: F32,
    geometry: Geometry,
    grid: Grid,
    alpha: float,
    iterations: int,
    support: Mask | None = None,
    stripes: float = 0.0,
    after: Solver | None = None,
) -> Solver:
    """TV at a relative `alpha`. It goes on from `after`, which solved nearly the same data."""
    grid = solved_grid(geometry, grid)
    if after is None:
        prior = Prior(
            REGULARIZERS["tv"], True, typical_attenuation(sinogram, geometry), support=support, stripes=stripes
        )
        solver = Solver(System(make_projector("numba", geometry, grid)), sinogram, prior)
    else:
        solver = Solver(after.system, sinogram, after.prior)
    solver.start(alpha * alpha_unit(geometry, grid, solver.prior), None if after is None else after.state)
    for _ in range(iterations):
        iterate([solver])
    return solver


def inconsistency(sinogram: Array, geometry: Geometry, stripes: float = 0.0) -> float:
    """The share of the blurred data that no image explains, beyond what noise leaves.

    Blurring hides square pixels, and leaves more rays than unknowns even where the views are few.
    """
    data, coarse = thinned(sinogram, geometry, min(_COLUMNS, max(16, len(sinogram))), _VIEWS)
    data = gaussian_filter1d(data, 1.0, axis=1, mode="nearest")
    if not data.max() > 0:
        return 0.0
    # A little wider than the field, as the blur is.
    grid = make_grid(coarse)
    misfit = quick_solve(
        data, coarse, replace(grid, size=grid.size + 4), _SLIGHT_ALPHA, _ITERATIONS, stripes=stripes
    ).misfit
    noise = noise_sigma(sinogram) ** 2 * data.size / (coarse.binning * 2 * math.sqrt(math.pi))
    return math.sqrt(max(0.0, misfit**2 - 1.5 * noise)) / norm(data)


def sharp_misfit(sinogram: Array, geometry: Geometry) -> float:
    """For ranking geometries that differ too little for `inconsistency`. It includes the noise."""
    data, coarse = thinned(sinogram, geometry, _SHARP_COLUMNS, _SHARP_VIEWS)
    return quick_solve(data, coarse, make_grid(coarse), _SHARP_ALPHA, _ITERATIONS).misfit
