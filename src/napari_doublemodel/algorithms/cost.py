"""About how long the iterative solver takes on this computer.

The constants were set from the volumes of `benchmarks/dense.py`, `cone.py` and `volume.py`.
"""

import math
from timeit import repeat

import numpy as np

from napari_doublemodel.algorithms.base import Request
from napari_doublemodel.base.lanes import padded
from napari_doublemodel.choose.settings import is_one_material
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.scan.geometry import Geometry, select_views
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.shape import views_to_find_shape

# The iterations of one solve, with its coarse start.
_SOLVE_ITERATIONS = 26
# Those of both twins while alpha is chosen.
_CHOICE_ITERATIONS = 150
# The rest of an iteration takes about as long as projecting this many more views. As many are timed.
_REST_VIEWS = 60
# Preparing a ray takes about as long as projecting it through this many voxels.
_PREPARING_VOXELS = 1000
# One core of a usual laptop projects one voxel in one view, there and back, in this time.
_USUAL_VOXEL_S = 5e-10


def _view_s(request: Request, geometry: Geometry, grid: Grid) -> float:
    """The time to project one view of one slice, there and back, on one core."""
    n_views = geometry.shape[0]
    geometry = select_views(geometry, np.arange(0, n_views, math.ceil(n_views / _REST_VIEWS)))
    projector = make_projector(request.settings.backend, geometry, grid, stacked=True)
    # Either way the vectors are full: a slab pads its slices, and single slices go four at a time.
    n_images, n_slices = (1, padded(grid.shape[2])) if request.in_3d else (LANES, LANES)
    data = [np.ones(grid.data_shape(geometry), np.float32) for _ in range(n_images)]
    # The first pair may have to compile.
    pair_s = min(repeat(lambda: projector.forward(projector.back(data)), number=1, repeat=2))
    return pair_s / geometry.shape[0] / n_slices


def _seconds(request: Request, view_s: float, n_views: int, size: int, n_to_solve: int, n_to_choose_on: int) -> float:
    iterations = _SOLVE_ITERATIONS * n_to_solve + _CHOICE_ITERATIONS * n_to_choose_on
    preparing_s = view_s * request.geometry.plane.shape[0] * n_to_solve * _PREPARING_VOXELS / size
    solving_s = view_s * (n_views + _REST_VIEWS) * iterations
    if is_one_material(request.settings):
        # A single slice fills one of the projector's lanes, and pays for all.
        n_shapes = (n_to_solve + 2 * n_to_choose_on) * (1 if request.in_3d else LANES)
        solving_s += view_s * n_shapes * views_to_find_shape(n_views, size)
    return solving_s + preparing_s


def solving_seconds(request: Request, geometry: Geometry, grid: Grid, n_to_solve: int, n_to_choose_on: int) -> float:
    """For so many slices, with the margins of slabs. The geometry and the grid are timed."""
    view_s = _view_s(request, geometry, grid)
    return _seconds(request, view_s, geometry.shape[0], grid.size, n_to_solve, n_to_choose_on)


def usual_seconds(request: Request, n_views: int, size: int, n_to_solve: int, n_to_choose_on: int) -> float:
    """The same for a usual laptop, with nothing timed."""
    return _seconds(request, _USUAL_VOXEL_S * size**2, n_views, size, n_to_solve, n_to_choose_on)
