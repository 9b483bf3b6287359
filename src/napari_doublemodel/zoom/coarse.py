"""The whole object on a coarse grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array, Mask, Views, view_batches
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import Geometry, column_mm, unbinned
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.scan_geometry import span_of
from napari_doublemodel.solve.averaging import averaging_at_step, longest_step_deg
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.interpolation import binned_columns
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.solver import Solver, iterate
from napari_doublemodel.solve.system import System
from napari_doublemodel.zoom.resample import at_points, bilinear
from napari_doublemodel.zoom.zoom import Zoom

Guess = Callable[[Grid, F64], F32]
"""An earlier image of the whole object, on a grid whose slices are at these heights, in the zoom's slices."""

# The solve ends at this error, which is below the difference from the fine image, or else after so many iterations.
_ERROR = 0.008
_MOST_ITERATIONS = 150
_LEAST_COLUMNS = 16


def coarse_geometry(zoom: Zoom) -> Geometry:
    """The scan with its columns binned to about the coarse pixels' width."""
    geometry = zoom.geometry
    binning = min(round(zoom.factor * zoom.whole.pixel_mm / column_mm(geometry)), geometry.shape[1] // _LEAST_COLUMNS)
    return replace(unbinned(geometry), binning=max(1, binning))


def coarse_height(height: float | Array, whole: Grid, factor: int) -> F64:
    """A fine row or slice as a coarse one. Coarse row 0 begins with the slab's first row."""
    return np.asarray((np.subtract(height, whole.along_axis.rows.start) + 0.5) / factor - 0.5)


def coarse_grid(whole: Grid, factor: int) -> Grid:
    """The slice or the slab with cubic voxels that are `factor` times as wide."""
    grid = Grid(math.ceil(whole.size / factor), whole.pixel_mm * factor, margin=math.ceil(whole.margin / factor))
    fine = whole.along_axis

    def covering(heights: range) -> range:
        return span_of(coarse_height(np.array([heights[0], heights[-1]]), whole, factor).tolist())

    rows = range(math.ceil(len(fine.rows) / factor))
    slices = covering(fine.slices)
    core = covering(fine.core)
    extent = replace(
        fine,
        rows=rows,
        slices=range(min(slices.start, 0), max(slices.stop, rows.stop)),
        core=range(max(core.start, 0), min(core.stop, rows.stop)),
        source_height=float(coarse_height(fine.source_height, whole, factor)),
        radius=fine.radius / factor,
    )
    return whole.of_same_kind(grid, extent)


def _binned(views: Array, binning: int, factor: int) -> Array:
    binned = binned_columns(views, binning)
    if views.ndim == 2:
        return binned
    binned = np.pad(binned, ((0, 0), (0, 0), (0, -views.shape[2] % factor)), "edge")
    return np.asarray(binned.reshape(*binned.shape[:2], -1, factor).mean(axis=3))


def support_on(support: Mask, whole: Grid, grid: Grid, theta_deg: float = 0.0) -> Mask:
    """A mask that spans the whole field, on another grid that is turned about its own middle."""
    x_mm, y_mm = grid_points_mm(grid, theta_deg)
    pixel_mm = whole.shown.size * whole.pixel_mm / len(support)
    rows, columns = (np.clip(each / pixel_mm + (len(support) - 1) / 2, 0, len(support) - 1) for each in (y_mm, x_mm))
    return bilinear(support.astype(np.float32), rows, columns) > 0.25


def grid_points_mm(grid: Grid, theta_deg: float) -> tuple[F64, F64]:
    """x and y [row, column], from the axis, of the points of the object that a twin's pixels hold."""
    x_mm, y_mm = replace(grid, center_mm=(0.0, 0.0)).positions_mm()
    points = complex(*grid.center_mm) + (x_mm + 1j * y_mm) * np.exp(1j * math.radians(theta_deg))
    return points.real, points.imag


class Coarse:
    """A solver for the whole object, whose alpha is given as the fine grid's."""

    def __init__(
        self, zoom: Zoom, whole: Grid, data: Views, prior: Prior, backend: str, threads: int, guess: Guess | None
    ) -> None:
        self.grid = grid = coarse_grid(whole, zoom.factor)
        self.geometry = geometry = coarse_geometry(zoom)
        self.binned = np.concatenate([_binned(views, geometry.binning, zoom.factor) for _, views in view_batches(data)])
        step_deg = None
        if zoom.may_average:
            step_deg = longest_step_deg(grid.core_rows(self.binned), geometry, grid, prior.regularizer)
        averaging = averaging_at_step(geometry, step_deg)

        support = None if prior.support is None else support_on(prior.support, whole, grid)
        prior = replace(prior, support=support, views_each=averaging.views_each)
        self.projector = make_projector(backend, geometry, grid, threads=threads)
        """Of all the scan's views."""
        fewer = self.projector
        if averaging.step_deg is not None:
            fewer = make_projector(backend, averaging.geometry, grid, threads=threads)
        self.solver = Solver(System(fewer, threads), averaging.averaged(self.binned), prior)
        # Binning divides the data term by its factor, and the penalty is summed over fewer, larger pixels.
        self._alpha_scale = zoom.factor ** (2 - prior.regularizer.derivatives) / geometry.binning
        self._guess = None if guess is None else guess(grid, _fine_heights(whole, grid, zoom.factor))
        self._is_cold = True

    def solve(self, alpha: float, left_out: Mask) -> Iterator[None]:
        """Converge at `alpha` without these of the solver's views. Yields after each iteration."""
        solver = self.solver
        alpha *= self._alpha_scale
        # What was learnt from a view must not help to predict it.
        must_forget = bool((left_out & ~solver.objective.left_out).any())
        solver.leave_out(left_out)
        if self._is_cold and self._guess is not None and not must_forget:
            solver.start(alpha, solver.state_from_image(self._guess))
        elif self._is_cold or must_forget:
            yield from start_cold(solver, alpha)
        else:
            solver.start(alpha)
        self._is_cold = False
        while not solver.is_done(_ERROR, _MOST_ITERATIONS):
            iterate([solver])
            yield


def _fine_heights(whole: Grid, coarse: Grid, factor: int) -> F64:
    if not whole.in_3d:
        return np.zeros(1)
    return np.asarray((np.array(coarse.along_axis.slices) + 0.5) * factor - 0.5 + whole.along_axis.rows.start)


def guess_from(image: F32, pixel_mm: float) -> Guess:
    """For a centred slice [y, x] of the whole object. In a slab it stands for every slice."""

    def on_grid(grid: Grid, heights: F64) -> F32:
        plane = at_points(image, pixel_mm, *grid.positions_mm())
        return np.repeat(plane[..., None], len(heights), axis=2).reshape(grid.shape)

    return on_grid
